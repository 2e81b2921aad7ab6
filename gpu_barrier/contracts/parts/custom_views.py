"""This module holds the `date` and `own` that a `Custom` rule receives, and explains errors in a rule.

A rule is traced: it runs on symbols in place of numbers, and the recorded operations become a kernel.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from traceback import StackSummary
from typing import Any

from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State
from gpu_barrier.programs.trace import Symbol

FUNCTIONS = ("where", "minimum", "maximum", "exp", "log", "sqrt", "double")
REDUCTIONS = ("min", "max", "sum", "prod", "all", "any")


class Functions:
    """A rule sees this as `date.xp`: the functions that it may call on a path's numbers.

    With one asset, prices are single numbers, which a reduction over the assets leaves as they are.
    """

    def __init__(self, xp: Namespace, is_single: bool) -> None:
        vars(self).update({name: getattr(xp, name) for name in (*FUNCTIONS, *REDUCTIONS)})
        if is_single:
            vars(self).update(dict.fromkeys(REDUCTIONS, lambda value: value))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"xp has no {name}. It has {', '.join((*FUNCTIONS, *REDUCTIONS))}.")


class Date:
    """A rule sees this as `date`: one path on one date. `Custom` describes its members."""

    xp: Functions
    time: Value
    is_last: bool
    paid: Value
    ends: Value

    def __init__(
        self, xp: Namespace, path: Any, row: Row, terms: Mapping[str, Value], is_single: bool
    ) -> None:
        self._xp, self._path, self._row, self._terms, self._is_single = xp, path, row, terms, is_single
        self.xp, self.time, self.is_last = Functions(xp, is_single), row.time, row.is_last
        # These are zero and false, made from `row.time` so that they have the type of a path's numbers.
        self.paid, self.ends = 0 * row.time, row.time < row.time

    @property
    def prices(self) -> Value:
        return self._by_asset(self._path.prices)

    @property
    def performances(self) -> Value:
        return self._by_asset(self._path.prices * self._row.per_initial)

    @property
    def survival(self) -> Value:
        return self._path.survival

    def pay(self, amount: Value) -> None:
        _check_single("date.pay", amount, "xp.sum or xp.min")
        self.paid = self.paid + amount

    def end(self, flag: Value) -> None:
        _check_single("date.end", flag, "xp.all or xp.any")
        if getattr(flag, "dtype", type(flag)) not in (bool, self._xp.bool):
            raise TypeError("date.end takes a comparison, such as date.prices >= 105, and not a number.")
        self.ends = self.ends | flag

    def __getattr__(self, name: str) -> Value:
        if name not in self._terms:
            raise AttributeError(f"date has no {name}. Give it in terms, as terms={{{name!r}: ...}}.")
        return self._terms[name]

    def _by_asset(self, values: Value) -> Value:
        return self._xp.sum(values) if self._is_single else values


class Memory:
    """A rule sees this as `own`: its state. Each value must stay a flag, a number or a list by asset."""

    def __init__(self, xp: Namespace, own: State, names: Sequence[str], number: Value) -> None:
        vars(self).update(_xp=xp, _own=own, _names=names, _never=number < number)

    def __getattr__(self, name: str) -> Value:
        return getattr(self._own, self._slot(name))

    def __setattr__(self, name: str, value: Value) -> None:
        before = getattr(self, name)
        # This always picks `value`, but turns a plain Python number into one of the path's numbers.
        after = self._xp.where(self._never, before, value)
        if isinstance(after, Symbol) and (after.dtype, after.node.per_asset) != (
            before.dtype,
            before.node.per_asset,
        ):
            raise TypeError(
                f"own.{name} must stay what it starts as in state: a flag, a number, or a list by asset."
            )
        setattr(self._own, self._slot(name), after)

    def _slot(self, name: str) -> str:
        if name not in self._names:
            raise AttributeError(
                f"own has no {name}. Give its first value in state, as state={{{name!r}: 0.0}}."
            )
        return f"state_{self._names.index(name)}"


def _check_single(what: str, value: Value, remedy: str) -> None:
    if isinstance(value, Symbol) and value.node.per_asset:
        raise TypeError(
            f"{what} takes one value, and this has one for each asset. Join them, as by {remedy}."
        )


def explained(error: Exception, stack: StackSummary) -> str:
    """Return the message for a rule that cannot be traced, quoting the user's line that failed."""
    ours = Path(__file__).parents[2]
    frames = [frame for frame in stack if ours not in Path(frame.filename).parents]
    place = (
        f" at line {frames[-1].lineno}{f', `{frames[-1].line}`' if frames[-1].line else ''}" if frames else ""
    )
    is_foreign = "Symbol" in str(error)
    reason = f"use the functions of date.xp on a path's numbers, and not those of math or numpy ({error})."
    return f"The rule cannot be traced{place}: {reason if is_foreign else error}"
