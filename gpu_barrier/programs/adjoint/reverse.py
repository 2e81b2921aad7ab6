"""The adjoint of traced code: from the slopes of the value in what it writes, those in what it reads."""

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


@dataclass(frozen=True)
class Adjoint:
    """An adjoint implements `cpu_fallback.adjoints.AdjointProgram` for a pruned program."""

    program: PrunedProgram
    columns: Columns
    infinite: frozenset[str]
    """The names of the numbers in the tables that are not all finite."""

    def back(self, part: str, xp: Namespace, slopes: State, sums: Sums, **places: Any) -> None:
        self.back_from(part, xp, slopes, sums, reader_of(**places))

    def back_from(self, part: str, xp: Namespace, slopes: State, sums: Sums, read: Reader) -> None:
        if part == "start":
            for place, name in self.program.states:
                if (entry := Entry(TABLES[place], "fixed", START + name)) in self.columns:
                    sums.add(entry, getattr(slopes, f"{place}_{name}"))
            return
        replay = Replay(xp, getattr(self.program, part), read, self.program.precision)
        sweep, after = _Sweep(replay, *self._kinds[part]), dict(vars(slopes))
        for number, node in enumerate(replay.nodes):
            if node.operation == "write" and node.dtype != BOOL:
                name = SEED if node.detail == VALUE else "_".join(node.detail)
                sweep.slopes[number] = after.pop(name)
        if part == "last":
            sums.add(None, getattr(slopes, SEED) * replay.written[VALUE])
        for node, operand, slope in sweep.leaves():
            entry = _entry(part, node)
            if node.operation == "look_up":
                sums.add_at(entry, operand, slope)
            elif node.operation == "correlate":
                sums.add_products(entry, slope, replay.draws(node))
            elif node.detail[0] in STATES:
                name = "_".join(node.detail)
                after[name] = after[name] + slope if name in after else slope
            else:
                sums.add(entry, slope)
        for name, before in vars(slopes).copy().items():
            setattr(slopes, name, after[name] if name in after else shaped_like(xp, before, replay.real(0)))

    @cached_property
    def _kinds(self) -> dict[str, tuple[list[bool], list[bool]]]:
        """For each node of each part: whether its slope is wanted, and whether its value may not be
        finite."""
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


class _Sweep:
    """Goes once through the nodes, from the last to the first."""

    def __init__(self, replay: Replay, wanted: list[bool], may_overflow: list[bool]) -> None:
        self.xp, self.replay, self.wanted, self.may_overflow = replay.xp, replay, wanted, may_overflow
        self.slopes: dict[int, Value] = {}
        self.zero = replay.real(0)

    def leaves(self) -> list[tuple[Node, Value, Value]]:
        """Each wanted node that reads, with the place that it looks up, if any, and its slope."""
        nodes, values, found = self.replay.nodes, self.replay.values, []
        for number, node in reversed(list(enumerate(nodes))):
            if not self.wanted[number] or (slope := self.slopes.pop(number, None)) is None:
                continue
            if node.operation in ("read", "look_up", "correlate"):
                found.append((node, values[node.operands[0]] if node.operands else None, slope))
                continue
            for place, operand in enumerate(node.operands):
                if self.wanted[operand]:
                    term = self._through(number, place, slope)
                    if node.per_asset and not nodes[operand].per_asset:
                        term = self.xp.sum(term)
                    self.slopes[operand] = self.slopes[operand] + term if operand in self.slopes else term
        return found

    def _through(self, number: int, place: int, slope: Value) -> Value:
        """The slope in one operand of a node."""
        xp, node, result = self.xp, self.replay.nodes[number], self.replay.values[number]
        operands = [self.replay.values[each] for each in node.operands]
        match node.operation, place:
            case ("write" | "add", _) | ("sub", 0):
                return slope
            case ("neg", _) | ("sub", 1):
                return -slope
            case "mul", _:
                product = slope * operands[1 - place]
                return (
                    self._unless_idle(slope, product)
                    if self.may_overflow[node.operands[1 - place]]
                    else product
                )
            case "div", _:
                share = slope / operands[1]
                return self._unless_idle(slope, -share * result if place else share)
            case "exp", _:
                return self._unless_idle(slope, slope * result)
            case "log", _:
                return self._unless_idle(slope, slope / operands[0])
            case "sqrt", _:
                return xp.where(result > 0, 0.5 * slope / result, self.zero)
            case "where", _:
                return self._if(operands[0], place == 1, slope)
            case "minimum", _:
                return self._if(operands[0] < operands[1], place == 0, slope)
            case "maximum", _:
                return self._if(operands[0] > operands[1], place == 0, slope)
        return self._across(node.detail, operands[0], result, slope)

    def _across(self, operation: str, values: Value, result: Value, slope: Value) -> Value:
        xp = self.xp
        if operation == "add":
            return shaped_like(xp, values, slope)
        if operation == "mul":
            return self._unless_idle(values, self._unless_idle(slope, slope * result) / values)
        is_chosen = values <= result if operation == "minimum" else values >= result
        ties = xp.sum(xp.where(is_chosen, self.replay.real(1), self.zero))
        return xp.where(is_chosen, slope / ties, self.zero)

    def _if(self, test: Value, wanted: bool, slope: Value) -> Value:
        return self.xp.where(test, slope, self.zero) if wanted else self.xp.where(test, self.zero, slope)

    def _unless_idle(self, slope: Value, term: Value) -> Value:
        """A branch that is not taken has no slope, though its numbers may be infinite."""
        return self.xp.where((slope <= 0) & (slope >= 0), self.zero, term)


def infinite_in(numbers: Mapping[Entry, Any]) -> frozenset[str]:
    return frozenset(entry.name for entry, each in numbers.items() if not np.isfinite(each).all())
