"""This module says when a note knocks in, and what it repays at maturity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Value
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Clause, Day
from gpu_barrier.contracts.note.performance import MARGIN, WorstOf
from gpu_barrier.contracts.note.timeline import Conflicts, Timeline, as_list, performances
from gpu_barrier.contracts.parts.claim import Edge
from gpu_barrier.contracts.parts.dates import schedule_to, without_barrier
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, Levels, Relative, checked_list
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.schedule import SAME_TIME, Schedule
from gpu_barrier.programs.parts import FixingDates

AT_PAR = Relative(1.0)


@dataclass(frozen=True, eq=False)
class Repayment(Clause):
    """The repayment is what a note that was never called pays at maturity, with or without a knock-in."""

    dates: int
    """The number of dates still to come. The last is maturity."""
    clean_amount: float
    """The amount that the note repays if it never knocked in."""
    strikes: Array
    """The strike of each asset, as a price."""
    slope: float
    """The share of the notional that a knocked-in note loses, per unit of 1 - performance / strike."""
    floor: float
    """The least share of the notional that is repaid."""

    is_unbounded = False
    ending = None

    def table(self, reading: WorstOf, dates: FixingDates) -> Table:
        after_knock_in = {"strike": self.strikes, "loss_slope": self.slope, "floor": self.floor}
        return Table(fixed={"clean_amount": self.clean_amount, **after_knock_in})

    def repay(self, day: Day) -> Value:
        xp, own, path, date = day.xp, day.own, day.path, day.date
        shortfall = xp.maximum(1 - day.reading.over_strike(xp, path, date), 0.0)
        knocked_in = 1 - path.survival
        share = xp.maximum(1 - date.loss_slope * shortfall, date.floor)
        own.loss = xp.where(own.is_live & (share < 1), knocked_in, 0.0)
        return path.survival * date.clean_amount + knocked_in * date.notional * share

    @property
    def edges(self) -> list[Edge]:
        return [Edge(self.dates - 1, self.strikes)]

    def price_levels(self, scale: float) -> Array:
        (strike,), levels = self.strikes, np.full((self.dates, 2), np.inf)
        at_the_floor = strike * (1 - (1 - self.floor) / self.slope) if self.slope else strike
        levels[-1] = strike, at_the_floor
        return levels


@dataclass(frozen=True, kw_only=True)
class DownsideTerms(Timeline):
    """These terms of a `Note` state its knock-in and the loss that follows one."""

    knock_in_level: Levels = None
    knock_in_by_date: Sequence[Level | None] | None = None
    knock_in_dates: Literal["maturity", "continuous"] | int | Sequence[float] = "maturity"
    strict_knock_in: bool = False
    touched: bool = False
    strike: Levels = AT_PAR
    loss_gearing: float | None = None
    capital_floor: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("knock_in_level", "strike"):
            checks.store(self, **{key: checked_list(key, getattr(self, key))})
        checks.store(self, knock_in_by_date=checked_list("knock_in_by_date", as_list(self.knock_in_by_date)))
        for key in ("touched", "strict_knock_in"):
            checks.switch(key, getattr(self, key))
        for key in ("loss_gearing", "capital_floor"):
            if getattr(self, key) is not None:
                checks.store(self, **{key: checks.number(key, getattr(self, key), at_least=0)})
        dates = self.knock_in_dates
        if isinstance(dates, str):
            checks.choice("knock_in_dates", dates, ("maturity", "continuous"))
        elif checks.is_list(dates):
            checks.store(self, knock_in_dates=checks.rising_times("knock_in_dates", dates, past=True))
        else:
            checks.store(self, knock_in_dates=checks.count("knock_in_dates", dates, checks.MOST_DATES))

    def _conflicts(self) -> Conflicts:
        yield from super()._conflicts()
        yield self._both("knock_in_level", "knock_in_by_date")
        yield self.strike is None, "strike cannot be none. Leave it out for 100%."
        yield (
            (self.capital_floor or 0) > 1,
            f"capital_floor is {self.capital_floor}, above the notional. Write it like 80%.",
        )
        if not self._may_knock_in:
            yield self.strict_knock_in, "strict_knock_in is given, but knock_in_level is missing."
            for key, usual in (("strike", AT_PAR), ("loss_gearing", None), ("capital_floor", None)):
                is_unused = getattr(self, key) != usual and not self.touched
                yield is_unused, f"{key} matters only after a knock-in, but knock_in_level is missing."

    @property
    def _may_knock_in(self) -> bool:
        return self.knock_in_level is not None or self.knock_in_by_date is not None

    def _repayment(self, fixing: InitialFixing, clean_amount: float) -> Repayment:
        """Return the repayment clause.

        With neither a gearing nor a floor there is no floor at all, so a negative price is repaid as it is.
        """
        strikes = checks.numbers("strike", fixing.by_asset("strike", self.strike), above=0)
        dates = len(self._times_to_come)
        if self.loss_gearing is None:
            floor = -np.inf if self.capital_floor is None else self.capital_floor
            return Repayment(dates, clean_amount, strikes, 1.0, floor)
        slope = self.loss_gearing * float(performances("strike", strikes, fixing))
        return Repayment(dates, clean_amount, strikes, slope, self.capital_floor or 0.0)

    def _knock_in_levels(self, fixing: InitialFixing) -> Array:
        """Return the knock-in prices for the period up to each observation, with a column per asset."""
        levels = self._levels(fixing, "knock_in_level", "knock_in_by_date", -np.inf)
        return levels * (1 - MARGIN * np.sign(levels)) if self.strict_knock_in else levels

    def _knock_in(self, fixing: InitialFixing) -> Schedule:
        """Return the schedule of the knock-in dates still to come, each with the level of its period."""
        maturity, rule = self._maturity, self.knock_in_dates
        times = np.array([maturity]) if isinstance(rule, str) else self._as_times(rule)
        if rule == "continuous" and self.knock_in_by_date is not None:
            times = np.union1d(self._observations, times)
        if times[-1] > maturity * (1 + SAME_TIME):
            raise InputError(
                f"knock_in_dates run to {times[-1]:.10g}, past maturity at {maturity:.10g}. Change one."
            )
        times = np.minimum(times, maturity)[~self._past(times)]
        if not len(times):
            schedule = without_barrier(maturity, np.array([maturity]), fixing.model.assets)
            return replace(schedule, monitored=np.zeros(1, bool), touched=self.touched)
        levels = self._knock_in_levels(fixing)
        self._warn_if_knocked_in(levels[0], fixing)
        periods = self._observations.searchsorted(times - SAME_TIME * (maturity - self.start))
        lower = levels[np.minimum(periods, len(levels) - 1)]
        return schedule_to(
            maturity, times, lower, np.full_like(lower, np.inf), rule == "continuous", self.touched
        )

    def _warn_if_knocked_in(self, levels: Array, fixing: InitialFixing) -> None:
        """Warn if the initial price is already on the knocked-in side of the first level."""
        is_past = levels >= fixing.initial if self.knock_in_dates == "continuous" else levels > fixing.initial
        if is_past.any() and not self.touched:
            warn(
                f"knock_in_level is {levels[is_past][0]:g}, which is not below the initial price of "
                f"{fixing.initial[is_past][0]:g}, so the note starts on its knocked-in side. A note knocks "
                "in on a fall. For one that began at a higher price, give initial."
            )
