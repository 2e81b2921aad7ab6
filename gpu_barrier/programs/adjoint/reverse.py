"""This module builds the adjoint of traced code, by reverse-mode automatic differentiation.

Given the derivatives of the value in what the code writes, it finds the derivatives in what the code reads.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpu_fallback.adjoints import SEED, START, Columns, Entry, Sums
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import State
from gpu_barrier.programs.adjoint.pruning import STATES, VALUE, PrunedProgram
from gpu_barrier.programs.adjoint.replay import Reader, Replay, depends_on, reader_of, shaped_like
from gpu_barrier.programs.code import Nodes
from gpu_barrier.programs.trace import BOOL, Node

TABLES = {"stepping": "steps", "fixing": "dates", "last": "dates", "path": "steps", "own": "dates"}
"""The table that each part of a program reads, and the one that holds each state's first values."""


@dataclass(frozen=True)
class Adjoint:
    """An adjoint implements `cpu_fallback.adjoints.AdjointProgram` for a pruned program."""

    program: PrunedProgram
    columns: Columns
    """The numbers in the tables whose derivatives are wanted, and where their sums go."""
    infinite: frozenset[str]
    """The names of the numbers in the tables that are not all finite."""

    def propagate(self, part: str, xp: Namespace, derivatives: State, sums: Sums, **places: Any) -> None:
        self.propagate_from(part, xp, derivatives, sums, reader_of(**places))

    def propagate_from(self, part: str, xp: Namespace, derivatives: State, sums: Sums, read: Reader) -> None:
        """Do the work of `propagate`, with the part's inputs given by a reader."""
        if part == "start":
            for place, name in self.program.states:
                if (entry := Entry(TABLES[place], "fixed", START + name)) in self.columns:
                    sums.add(entry, getattr(derivatives, f"{place}_{name}"))
            return
        replay = Replay(xp, getattr(self.program, part), read, self.program.precision)
        adjoint_pass, after = _AdjointPass(replay, *self._kinds[part]), dict(vars(derivatives))
        for number, node in enumerate(replay.nodes):
            if node.operation == "write" and node.dtype != BOOL:
                name = SEED if node.detail == VALUE else "_".join(node.detail)
                adjoint_pass.derivatives[number] = after.pop(name)
        if part == "last":
            sums.add(None, getattr(derivatives, SEED) * replay.written[VALUE])
        for node, operand, derivative in adjoint_pass.leaves():
            entry = _entry(part, node)
            if node.operation == "look_up":
                sums.add_at(entry, operand, derivative)
            elif node.operation == "correlate":
                sums.add_products(entry, derivative, replay.draws(node))
            elif node.detail[0] in STATES:
                name = "_".join(node.detail)
                after[name] = after[name] + derivative if name in after else derivative
            else:
                sums.add(entry, derivative)
        for name, before in vars(derivatives).copy().items():
            setattr(
                derivatives, name, after[name] if name in after else shaped_like(xp, before, replay.real(0))
            )

    @cached_property
    def _kinds(self) -> dict[str, tuple[list[bool], list[bool]]]:
        """Return two flags for each node of each part: its derivative is wanted, and it may not be finite."""
        return {
            part: self._kinds_in(part, getattr(self.program, part)) for part in ("stepping", "fixing", "last")
        }

    def _kinds_in(self, part: str, nodes: Nodes) -> tuple[list[bool], list[bool]]:
        wanted: list[bool] = []
        for node in nodes:
            if node.operation in ("read", "look_up", "correlate"):
                is_wanted = node.detail[0] in STATES or _entry(part, node) in self.columns
            else:
                is_wanted = any(wanted[each] for each in node.operands)
            wanted.append(is_wanted and node.dtype != BOOL)

        def may_overflow(_: int, node: Node) -> bool:
            if node.operation == "read":
                return not self.infinite.isdisjoint({node.detail[1], f"{START}{node.detail[1]}"})
            return node.operation in ("exp", "log", "div", "sqrt")

        return wanted, depends_on(nodes, may_overflow)


def _entry(part: str, node: Node) -> Entry:
    return Entry(TABLES[part], node.detail[0] if node.operation == "read" else "fixed", node.detail[-1])


class _AdjointPass:
    """This pass applies the chain rule to the nodes of one part, from the last to the first."""

    def __init__(self, replay: Replay, wanted: list[bool], may_overflow: list[bool]) -> None:
        self.xp, self.replay, self.wanted, self.may_overflow = replay.xp, replay, wanted, may_overflow
        self.derivatives: dict[int, Value] = {}
        self.zero = replay.real(0)

    def leaves(self) -> list[tuple[Node, Value, Value]]:
        """Return each wanted node that reads an input, with its look-up index, if any, and its derivative."""
        nodes, values, found = self.replay.nodes, self.replay.values, []
        for number, node in reversed(list(enumerate(nodes))):
            if not self.wanted[number] or (derivative := self.derivatives.pop(number, None)) is None:
                continue
            if node.operation in ("read", "look_up", "correlate"):
                found.append((node, values[node.operands[0]] if node.operands else None, derivative))
                continue
            for place, operand in enumerate(node.operands):
                if self.wanted[operand]:
                    term = self._through(number, place, derivative)
                    if node.per_asset and not nodes[operand].per_asset:
                        term = self.xp.sum(term)
                    self.derivatives[operand] = (
                        self.derivatives[operand] + term if operand in self.derivatives else term
                    )
        return found

    def _through(self, number: int, place: int, derivative: Value) -> Value:
        """Return the value's derivative in operand `place` of a node, given that in the node's result."""
        xp, node, result = self.xp, self.replay.nodes[number], self.replay.values[number]
        operands = [self.replay.values[each] for each in node.operands]
        match node.operation, place:
            case ("write" | "add", _) | ("sub", 0):
                return derivative
            case ("neg", _) | ("sub", 1):
                return -derivative
            case "mul", _:
                product = derivative * operands[1 - place]
                return (
                    self._zero_where_zero(derivative, product)
                    if self.may_overflow[node.operands[1 - place]]
                    else product
                )
            case "div", _:
                share = derivative / operands[1]
                return self._zero_where_zero(derivative, -share * result if place else share)
            case "exp", _:
                return self._zero_where_zero(derivative, derivative * result)
            case "log", _:
                return self._zero_where_zero(derivative, derivative / operands[0])
            case "sqrt", _:
                return xp.where(result > 0, 0.5 * derivative / result, self.zero)
            case "where", _:
                return self._if(operands[0], place == 1, derivative)
            case "minimum", _:
                return self._if(operands[0] < operands[1], place == 0, derivative)
            case "maximum", _:
                return self._if(operands[0] > operands[1], place == 0, derivative)
        return self._across(node.detail, operands[0], result, derivative)

    def _across(self, operation: str, values: Value, result: Value, derivative: Value) -> Value:
        """Return the derivative in each asset's operand of a reduction. Tied extremes share it equally."""
        xp = self.xp
        if operation == "add":
            return shaped_like(xp, values, derivative)
        if operation == "mul":
            return self._zero_where_zero(
                values, self._zero_where_zero(derivative, derivative * result) / values
            )
        is_chosen = values <= result if operation == "minimum" else values >= result
        ties = xp.sum(xp.where(is_chosen, self.replay.real(1), self.zero))
        return xp.where(is_chosen, derivative / ties, self.zero)

    def _if(self, test: Value, wanted: bool, derivative: Value) -> Value:
        return (
            self.xp.where(test, derivative, self.zero)
            if wanted
            else self.xp.where(test, self.zero, derivative)
        )

    def _zero_where_zero(self, factor: Value, term: Value) -> Value:
        """Return `term`, but exactly zero wherever `factor` is zero.

        A branch that is not taken has a zero derivative, and must add nothing even if its numbers are
        infinite.
        """
        return self.xp.where((factor <= 0) & (factor >= 0), self.zero, term)


def infinite_in(numbers: Mapping[Entry, Any]) -> frozenset[str]:
    """Return the names of the entries that hold any infinity or NaN."""
    return frozenset(entry.name for entry, each in numbers.items() if not np.isfinite(each).all())
