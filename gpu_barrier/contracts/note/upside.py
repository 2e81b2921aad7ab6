"""A note's share in a rise, which it pays however it ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.timeline import Conflicts, Timeline, as_list, performances, warn_if_large
from gpu_barrier.contracts.parts.levels import Fixing, Level, checked, checked_list
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


class Upside(NamedTuple):
    """Levels are performances."""

    amount: float
    """For a rise of 100%."""
    levels: Array
    cap: float


@dataclass(frozen=True, kw_only=True)
class UpsideTerms(Timeline):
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
            is_idle = self.participation is None and getattr(self, key) is not None
            yield is_idle, f"{key} is given, but participation is missing."

    def _upside(self, fixing: Fixing) -> Upside | None:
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
