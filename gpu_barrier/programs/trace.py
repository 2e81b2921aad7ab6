"""Tracing turns branch-free Python into straight-line code, by running it on symbols.

A `Trace` has the same methods as `cpu_fallback.operations.Operations`. Each one computes nothing, but adds a
node to a list and returns a `Symbol` that stands for its result.
"""

from collections.abc import Callable, Sequence
from functools import partialmethod, reduce
from operator import mul
from typing import Any, NamedTuple, NoReturn

import numpy as np

BOOL, FLOAT64 = np.dtype(bool), np.dtype(np.float64)

COMPARISONS = ("lt", "le", "gt", "ge")
LOGIC = ("and", "or", "xor")


class Node(NamedTuple):
    """A node is one operation in traced code.

    The meaning of `detail` depends on the operation:

    - "read" and "write" have a place and a name, such as ("path", "position").
    - "constant" has its value.
    - "look_up" has the name of its table.
    - "reduce" has the operation that combines the assets, such as "minimum".
    - "correlate" has the place and number of the draws that it reads, and then the correlation factor's name.
    """

    operation: str
    operands: tuple[int, ...]
    """The indices of the earlier nodes whose results this one takes."""
    dtype: np.dtype[Any]
    per_asset: bool
    detail: Any = None


def _operator(operation: str, reflected: bool = False) -> Callable[["Symbol", Any], "Symbol"]:
    def method(self: "Symbol", other: Any) -> "Symbol":
        return self.trace.apply(operation, *((other, self) if reflected else (self, other)))

    return method


class Symbol:
    """A symbol stands for the result of one node, and arithmetic on it adds further nodes to the trace."""

    __slots__ = "dtype", "node", "number", "trace"
    __array_ufunc__ = None

    def __init__(self, trace: "Trace", number: int) -> None:
        self.trace, self.number, self.node = trace, number, trace.nodes[number]
        self.dtype = self.node.dtype

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", reflected=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", reflected=True)
    __and__, __rand__ = _operator("and"), _operator("and", reflected=True)
    __or__, __ror__ = _operator("or"), _operator("or", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _operator("lt"), _operator("le"), _operator("gt"), _operator("ge")
    __xor__, __lshift__, __rshift__ = _operator("xor"), _operator("shl"), _operator("shr")

    def __neg__(self) -> "Symbol":
        return self.trace.apply("neg", self)

    def __abs__(self) -> "Symbol":
        return self.trace.apply("maximum", self, -self)

    def __pow__(self, power: Any) -> "Symbol":
        if type(power) is int and 0 < power <= 8:
            return reduce(mul, [self] * power)
        return self.trace.apply("exp", power * self.trace.apply("log", self))

    def __invert__(self) -> "Symbol":
        return self ^ True

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A path program cannot branch on a path's own numbers. For if, use xp.where(test, yes, no); for "
            "max and min, xp.maximum and xp.minimum; and for and, or and not, the signs &, | and ~."
        )

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("A path program has no == or !=. Compare with <, <=, > or >=.")


class Trace:
    """A trace is the `xp` that records a program's operations in place of computing them."""

    bool, float64 = BOOL, FLOAT64

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}

    def add(self, node: Node) -> Symbol:
        """Add a node and return its symbol. An equal earlier node is reused, so nothing is computed twice."""
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return Symbol(self, number)

    def read(self, place: str, name: str | int, dtype: Any, per_asset: Any = False) -> Symbol:
        return self.add(Node("read", (), np.dtype(dtype), per_asset, (place, name)))

    def write(self, place: str, name: str | int, value: Symbol, per_asset: Any) -> None:
        self.add(Node("write", (value.number,), value.dtype, per_asset, (place, name)))

    def cast(self, value: Any, dtype: Any = None) -> Symbol:
        """Return a symbol or a plain number as a symbol of `dtype`, which defaults to the value's own."""
        if not isinstance(value, Symbol):
            constant = np.asarray(value, dtype)
            return self.add(Node("constant", (), constant.dtype, False, constant.item()))
        if dtype is None or value.dtype == dtype:
            return value
        return self.add(Node("cast", (value.number,), np.dtype(dtype), value.node.per_asset))

    def apply(self, operation: str, *values: Any) -> Symbol:
        dtype = _common_dtype(values)
        if dtype == BOOL and operation not in (*COMPARISONS, *LOGIC):
            raise TypeError("A path program cannot do arithmetic on flags alone. Use xp.double(flag).")
        operands = [self.cast(value, dtype) for value in values]
        return self._on(operation, operands, BOOL if operation in COMPARISONS else dtype)

    minimum, maximum = partialmethod(apply, "minimum"), partialmethod(apply, "maximum")
    exp, log, sqrt = partialmethod(apply, "exp"), partialmethod(apply, "log"), partialmethod(apply, "sqrt")

    def where(self, test: Any, yes: Any, no: Any) -> Symbol:
        dtype = _common_dtype((yes, no), least=FLOAT64)
        return self._on("where", [self.cast(test, BOOL), self.cast(yes, dtype), self.cast(no, dtype)], dtype)

    def double(self, value: Any) -> Symbol:
        return self.cast(value, FLOAT64)

    def correlate(self, factor: Symbol, draws: Symbol) -> Symbol:
        if draws.node.operation != "read" or draws.node.detail[0] != "draws":
            raise TypeError("xp.correlate needs the step's draws unchanged. Correlate first, then scale.")
        return self.add(Node("correlate", (), draws.dtype, True, (*draws.node.detail, factor.node.detail[1])))

    def look_up(self, table: Symbol, place: Symbol) -> Symbol:
        return self.add(
            Node("look_up", (place.number,), table.dtype, place.node.per_asset, table.node.detail[1:])
        )

    def _across(self, operation: str, values: Symbol) -> Symbol:
        if not values.node.per_asset:
            raise TypeError("xp.min, xp.sum and the like reduce over assets, but were given only one value.")
        return self.add(Node("reduce", (values.number,), values.dtype, False, operation))

    min, max = partialmethod(_across, "minimum"), partialmethod(_across, "maximum")
    sum, prod = partialmethod(_across, "add"), partialmethod(_across, "mul")
    all, any = partialmethod(_across, "and"), partialmethod(_across, "or")

    def _on(self, operation: str, operands: list[Symbol], dtype: np.dtype[Any]) -> Symbol:
        numbers = tuple(operand.number for operand in operands)
        return self.add(Node(operation, numbers, dtype, any(operand.node.per_asset for operand in operands)))

    def code(self) -> tuple[Node, ...]:
        """Return the nodes on which some write depends, renumbered from zero."""
        needed = {number for number, node in enumerate(self.nodes) if node.operation == "write"}
        for number in reversed(range(len(self.nodes))):
            if number in needed:
                needed.update(self.nodes[number].operands)
        renumbered = {old: new for new, old in enumerate(sorted(needed))}
        kept = (self.nodes[old] for old in renumbered)
        return tuple(
            Node(operation, tuple(renumbered[old] for old in operands), dtype, per_asset, detail)
            for operation, operands, dtype, per_asset, detail in kept
        )


def polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """Evaluate a polynomial at a symbol or an array, by Horner's rule. The lowest power comes first."""
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def _common_dtype(values: tuple[Any, ...], least: np.dtype[Any] | None = None) -> np.dtype[Any]:
    """Return the dtype in which an operation on these values is done, by numpy's rules.

    If only plain Python integers make the result an integer, it becomes `least`, or is refused without that.
    """
    typed = [value.dtype for value in values if isinstance(value, Symbol | np.generic)]
    if len(typed) == len(values) and typed.count(typed[0]) == len(typed):
        return typed[0]
    dtype = np.result_type(*typed, *(value for value in values if not isinstance(value, Symbol)))
    if dtype.kind == "i" and not any(each.kind == "i" for each in typed):
        if least is not None:
            return least
        raise TypeError("A path program has no integers. Use xp.double(flag), and write 1.0 for 1.")
    return dtype
