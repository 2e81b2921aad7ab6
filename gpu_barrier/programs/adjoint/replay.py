"""This module runs traced code again, either on arrays or on the symbols of another trace."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from cpu_fallback.operations import Namespace, Value
from gpu_barrier.programs.code import Nodes
from gpu_barrier.programs.trace import BOOL, COMPARISONS, Node, Trace

Reader: TypeAlias = Callable[[Node], Value]
"""A function that gives the value of a "read" node."""

OPERATORS = {name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "xor", *COMPARISONS)}
OPERATORS |= {"div": operator.truediv, "and": operator.and_, "or": operator.or_}
REDUCTIONS = {"minimum": "min", "maximum": "max", "add": "sum", "mul": "prod", "and": "all", "or": "any"}


def reader_of(row: Any = None, **places: Any) -> Reader:
    """Return a reader of the given row, states and draws. Draws are lists, and the rest have attributes."""
    places |= {"row": row, "fixed": row}

    def read(node: Node) -> Value:
        place, name = node.detail
        return places[place][name] if isinstance(name, int) else getattr(places[place], name)

    return read


def rereader(xp: Trace, precision: str) -> Reader:
    """Return a reader that repeats each read in another trace, with numbers in `precision`."""
    return lambda node: xp.add(node._replace(dtype=BOOL if node.dtype == BOOL else np.dtype(precision)))


class Replay:
    """A replay evaluates every node, with all numbers in one precision whatever they were traced in."""

    def __init__(self, xp: Namespace, nodes: Nodes, read: Reader, precision: str) -> None:
        self.xp, self.nodes, self.read, self.real = xp, nodes, read, np.dtype(precision).type
        self.values: list[Value] = []
        for node in nodes:
            self.values.append(self.applied(node, [self.values[each] for each in node.operands]))

    @property
    def written(self) -> dict[tuple[str, Any], Value]:
        """Return the value of each write, keyed by its place and name."""
        pairs = zip(self.nodes, self.values, strict=True)
        return {node.detail: value for node, value in pairs if node.operation == "write"}

    def applied(self, node: Node, operands: Sequence[Value]) -> Value:
        xp = self.xp
        match node.operation:
            case "read":
                return self.read(node)
            case "write":
                return operands[0]
            case "constant":
                return np.bool(node.detail) if node.dtype == BOOL else self.real(node.detail)
            case "cast" if node.dtype == BOOL:
                return (operands[0] < 0) | (operands[0] > 0)
            case "cast" if self.nodes[node.operands[0]].dtype == BOOL:
                return xp.where(operands[0], self.real(1), self.real(0))
            case "cast":
                return operands[0]
            case "where" if isinstance(operands[0], np.bool) and not node.per_asset:
                return operands[1 if operands[0] else 2]
            case "reduce":
                return getattr(xp, REDUCTIONS[node.detail])(*operands)
            case "look_up":
                return xp.look_up(self._table(node), *operands)
            case "correlate":
                return xp.correlate(self._table(node), self.draws(node))
            case "lt" if len(set(node.operands)) == 1 and not node.per_asset:
                return np.False_
        return (OPERATORS.get(node.operation) or getattr(xp, node.operation))(*operands)

    def draws(self, correlate: Node) -> Value:
        return self.read(Node("read", (), correlate.dtype, True, correlate.detail[:2]))

    def _table(self, node: Node) -> Value:
        return self.read(Node("read", (), node.dtype, True, ("fixed", node.detail[-1])))


def shaped_like(xp: Namespace, like: Value, value: Value) -> Value:
    """Return `value`, repeated for each asset if `like` has an entry for each.

    The test below never holds, which compilers can see.
    """
    return xp.where(like < like, like, value)


def depends_on(nodes: Nodes, is_source: Callable[[int, Node], bool]) -> list[bool]:
    """Return for each node whether it is a source or is computed from one."""
    flags: list[bool] = []
    for number, node in enumerate(nodes):
        flags.append(is_source(number, node) or any(flags[each] for each in node.operands))
    return flags
