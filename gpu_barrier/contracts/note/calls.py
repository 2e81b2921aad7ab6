"""This module says when a note is called, and what a call repays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Value
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Clause, Day, Exit, edges_at
from gpu_barrier.contracts.note.issuer import Policy, Situation
from gpu_barrier.contracts.note.performance import WorstOf
from gpu_barrier.contracts.note.timeline import (
    Conflicts,
    Timeline,
    always_met_at_zero,
    as_list,
    checked_rates,
)
from gpu_barrier.contracts.parts.claim import Edge
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, Levels, checked, checked_list
from gpu_barrier.core import checks
from gpu_barrier.programs.parts import FixingDates

ISSUER = "issuer"
SAME_DAY = 1e-6
"""The distance in years within which a call date counts as falling on an observation."""


@dataclass(frozen=True, eq=False)
class Calls(Clause):
    """The calls end a note when its performance meets a level, or when its issuer chooses to end it.

    Each array has a row for each date to come.
    """

    levels: Array
    """The call level of each asset, as a price. An infinite level is never met."""
    amounts: Array
    """The amount that a call repays: the notional, any premium, and a snowball's accrued coupon."""
    issuer_may_call: Array
    """Whether the issuer may call on each date."""
    policy: Policy | None = None
    """The rule by which the issuer decides to call. Without a policy the issuer never calls."""

    is_unbounded = False

    def table(self, reading: WorstOf, dates: FixingDates) -> Table:
        table = Table({"call_level": reading.levels(dates, self.levels), "call_amount": self.amounts})
        return table | self.policy.table if self.policy else table

    def exit(self, day: Day) -> Exit:
        is_called = day.meets(day.date.call_level)
        if self.policy:
            worth = self.policy.worth(day.xp, Situation.on(day), day.date)
            is_called = is_called | (self.offer(day) < worth)
        return Exit(is_called, day.date.call_amount)

    def offer(self, day: Day) -> Value:
        """Return what a call on this date would cost the issuer, apart from a Phoenix's coupon."""
        return day.date.call_amount + day.bonus()

    @property
    def ending(self) -> Hashable:
        return id(self) if self.policy else self.levels.tobytes()

    @property
    def edges(self) -> list[Edge]:
        return edges_at(self.levels)

    def price_levels(self, scale: float) -> Array:
        return self.levels


@dataclass(frozen=True, kw_only=True)
class CallTerms(Timeline):
    """These terms of a `Note` state its autocalls and its issuer's calls."""

    call_level: Levels | Literal["issuer"] = None
    call_by_date: Sequence[Level | Literal["issuer"] | None] | None = None
    call_dates: int | Sequence[float] | None = None
    first_call: float | None = None
    premium_by_date: Sequence[float | None] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _is_issuer(self.call_level):
            checks.store(self, call_level=checked_list("call_level", self.call_level))
        if self.call_by_date is not None:
            entries = as_list(self.call_by_date)
            checks.store(
                self,
                call_by_date=tuple(
                    each if _is_issuer(each) else checked("call_by_date", each) for each in entries
                ),
            )
        if checks.is_list(self.call_dates):
            checks.store(self, call_dates=checks.rising_times("call_dates", self.call_dates, past=True))
        elif self.call_dates is not None:
            checks.store(self, call_dates=checks.count("call_dates", self.call_dates, checks.MOST_DATES))
        if self.first_call is not None:
            checks.store(self, first_call=checks.number("first_call", self.first_call))
        checks.store(self, premium_by_date=checked_rates("premium_by_date", self.premium_by_date))

    def _conflicts(self) -> Conflicts:
        yield from super()._conflicts()
        yield self._both("call_level", "call_by_date")
        for key in ("call_dates", "first_call", "premium_by_date"):
            is_unused = (
                getattr(self, key) is not None and self.call_level is None and self.call_by_date is None
            )
            yield is_unused, f"{key} is given, but the note is never called. Give call_level."
        for time in () if self.call_dates is None else self._as_times(self.call_dates):
            yield (
                np.abs(self._observations - time).min() > SAME_DAY,
                f"call_dates has a date at {time:.6g} years, which is not one of the observation dates.",
            )
        yield (
            self.first_call is not None and self.first_call > self._observations[-1] + SAME_DAY,
            "first_call comes after the last observation date. Move it, or leave the call out.",
        )

    @property
    def _is_open(self) -> Array:
        """Return whether `call_dates` and `first_call` allow a call on each observation."""
        times = self._observations
        is_open = times > (-np.inf if self.first_call is None else self.first_call - SAME_DAY)
        if self.call_dates is not None:
            is_open &= np.isin(
                np.arange(len(times)), times.searchsorted(self._as_times(self.call_dates) - SAME_DAY)
            )
        return is_open

    @property
    def _issuer_may_call(self) -> Array:
        """Return whether the issuer may call on each observation. At maturity there is nothing to call."""
        entries: Any = self.call_by_date or (self.call_level,) * len(self._observations)
        return (
            np.array(list(map(_is_issuer, entries))) & self._is_open & (self._observations < self._maturity)
        )

    def _calls(self, fixing: InitialFixing, accrued: Array) -> Calls:
        """Return the call clause. `accrued` is the coupon that a call on each observation pays."""
        if self.call_by_date is not None:
            entries: Any = [None if _is_issuer(each) else each for each in self.call_by_date]
            levels = fixing.by_date("call_by_date", entries, np.inf)
        else:
            level: Any = None if _is_issuer(self.call_level) else self.call_level
            levels = np.tile(fixing.by_asset("call_level", level, np.inf), (len(self._observations), 1))
        levels = always_met_at_zero(np.where(self._is_open[:, None], levels, np.inf))
        amounts = self.notional * (1 + np.array(self.premium_by_date or 0)) + accrued
        return Calls(
            self._to_come(levels, np.inf),
            self._to_come(amounts, 0),
            self._to_come(self._issuer_may_call, False),
        )


def _is_issuer(level: Any) -> bool:
    return isinstance(level, str) and level == ISSUER
