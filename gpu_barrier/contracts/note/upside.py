"""A note's upside is its participation in a rise, which it pays however it ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Value
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Clause, Day
from gpu_barrier.contracts.note.performance import WorstOf
from gpu_barrier.contracts.note.timeline import Conflicts, Timeline, as_list, performances, warn_if_large
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, checked, checked_list
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.programs.parts import FixingDates


@dataclass(frozen=True, eq=False)
class Upside(Clause):
    """The upside pays a share of the rise above a level, however the note ends. Levels are performances."""

    amount: float
    """The amount that a performance of 100 points above the level would pay, before the cap."""
    levels: Array
    cap: float

    ending = None

    def table(self, reading: WorstOf, dates: FixingDates) -> Table:
        return Table({"upside_level": self.levels.clip(None, FAR)}, {"upside": self.amount, "cap": self.cap})

    def bonus(self, day: Day) -> Value:
        capped = day.xp.minimum(day.performance, day.date.cap)
        return day.date.upside * day.xp.maximum(capped - day.date.upside_level, 0.0)

    @property
    def is_unbounded(self) -> bool:
        return self.cap == np.inf

    def price_levels(self, scale: float) -> Array:
        return np.column_stack([self.levels, np.full(len(self.levels), self.cap)]) / scale


@dataclass(frozen=True, kw_only=True)
class UpsideTerms(Timeline):
    """These terms of a `Note` state its participation in a rise."""

    participation: float | None = None
    participation_level: Level | None = None
    participation_by_date: Sequence[Level | None] | None = None
    participation_cap: Level | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.participation is not None:
            checks.store(self, participation=checks.number("participation", self.participation))
        for key in ("participation_level", "participation_cap"):
            checks.store(self, **{key: checked(key, getattr(self, key))})
        checks.store(
            self,
            participation_by_date=checked_list("participation_by_date", as_list(self.participation_by_date)),
        )

    def _conflicts(self) -> Conflicts:
        yield from super()._conflicts()
        yield self._both("participation_level", "participation_by_date")
        for key in ("participation_level", "participation_by_date", "participation_cap"):
            is_unused = self.participation is None and getattr(self, key) is not None
            yield is_unused, f"{key} is given, but participation is missing."

    def _upside(self, fixing: InitialFixing) -> Upside | None:
        if self.participation is None:
            return None
        warn_if_large("participation", self.participation, most=10)
        prices = self._levels(fixing, "participation_level", "participation_by_date", np.inf)
        levels = performances("participation_level", prices, fixing)
        if self.participation_level is None and self.participation_by_date is None:
            levels = np.ones_like(levels)
        cap = float(
            performances(
                "participation_cap",
                fixing.by_asset("participation_cap", self.participation_cap, np.inf),
                fixing,
            )
        )
        if cap <= levels.min() < np.inf:
            raise InputError(
                f"participation_cap is {cap:.0%}, which is not above the level of {levels.min():.0%}. Raise "
                "it."
            )
        return Upside(self.notional * self.participation, self._to_come(levels, levels[-1]), cap)
