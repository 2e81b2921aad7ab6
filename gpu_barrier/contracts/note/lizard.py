"""A lizard clause ends a snowball early if its performance has never fallen far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Clause, Day, Exit
from gpu_barrier.contracts.note.coupons import CouponTerms
from gpu_barrier.contracts.note.downside import DownsideTerms
from gpu_barrier.contracts.note.performance import WorstOf
from gpu_barrier.contracts.note.timeline import Conflicts, as_list, performances, warn_if_large
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, checked, checked_list
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.programs.parts import FixingDates


@dataclass(frozen=True, eq=False)
class Lizard(Clause):
    """A lizard ends a note early if its performance has stayed above a level on every knock-in date so far.

    Each array has a row for each date to come.
    """

    levels: Array
    """The lizard levels as performances, which are infinite on a date that has no exit."""
    amounts: Array
    """The amount that an exit on each date repays: the notional and the accrued coupon."""

    statistics = frozenset({"low"})
    is_unbounded = False

    def table(self, reading: WorstOf, dates: FixingDates) -> Table:
        return Table({"lizard_level": self.levels, "lizard_amount": self.amounts})

    def exit(self, day: Day) -> Exit:
        lowest = day.reading.lowest(day.xp, day.path, day.date)
        return Exit(lowest > day.date.lizard_level, day.date.lizard_amount)

    def price_levels(self, scale: float) -> Array:
        return np.empty((len(self.levels), 0))

    @property
    def lowest_levels(self) -> Array:
        return self.levels[np.isfinite(self.levels)]


@dataclass(frozen=True, kw_only=True)
class LizardTerms(CouponTerms, DownsideTerms):
    """These terms of a `Note` state its lizard clause."""

    lizard_by_date: Sequence[Level | None] | None = None
    lizard_coupon: float | None = None
    lowest_so_far: Level | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            lizard_by_date=checked_list("lizard_by_date", as_list(self.lizard_by_date)),
            lowest_so_far=checked("lowest_so_far", self.lowest_so_far),
        )
        if self.lizard_coupon is not None:
            checks.store(self, lizard_coupon=checks.number("lizard_coupon", self.lizard_coupon))

    def _conflicts(self) -> Conflicts:
        yield from super()._conflicts()
        if self.lizard_by_date is None:
            for key in ("lizard_coupon", "lowest_so_far"):
                yield getattr(self, key) is not None, f"{key} is given, but lizard_by_date is missing."
            is_unused = not self._may_knock_in and self.knock_in_dates != "maturity"
            yield is_unused, "knock_in_dates is given, but knock_in_level is missing."
            return
        yield self._is_phoenix, "lizard_by_date is for a snowball. Leave it out, or leave coupon_level out."
        yield (
            isinstance(self.knock_in_dates, str),
            f"lizard_by_date looks at the knock-in dates, but knock_in_dates is {self.knock_in_dates}. Give "
            "a count, a rule or a list.",
        )

    def _lizard(self, fixing: InitialFixing) -> Lizard | None:
        if self.lizard_by_date is None:
            return None
        prices = fixing.by_date("lizard_by_date", self.lizard_by_date, np.inf)
        if (prices < np.maximum.accumulate(self._knock_in_levels(fixing))).any():
            raise InputError("lizard_by_date has a level below the knock-in level. Raise it.")
        levels = self._to_come(performances("lizard_by_date", prices, fixing), np.inf)
        # A level that the performance has already fallen to, or a past knock-in, rules out the exit.
        levels[(levels >= self._lowest(fixing, levels)) | self.touched] = np.inf
        warn_if_large("lizard_coupon", self.lizard_coupon or 0)
        earned = (
            self._accrued
            if self.lizard_coupon is None
            else self.notional * self.lizard_coupon * self._elapsed
        )
        return Lizard(levels, self._to_come(self.notional + earned, 0)) if np.isfinite(levels).any() else None

    def _lowest(self, fixing: InitialFixing, levels: Array) -> float:
        """Return the lowest performance on past knock-in dates, or infinity if it is not needed."""
        if self.lowest_so_far is not None:
            return float(
                performances("lowest_so_far", fixing.by_asset("lowest_so_far", self.lowest_so_far), fixing)
            )
        if (
            self._past(self._as_times(self.knock_in_dates)).any()
            and np.isfinite(levels).any()
            and not self.touched
        ):
            raise InputError(
                "lowest_so_far is missing. A lizard exit of a live note depends on the lowest performance on "
                "the knock-in dates that have passed."
            )
        return np.inf
