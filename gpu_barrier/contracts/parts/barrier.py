"""A barrier states its levels and the times at which they are monitored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.dates import check_dates, resolve_times, schedule_to
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, Levels, checked_list
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class Barrier:
    """A barrier is hit when any asset is at or below its lower level, or at or above its upper one.

    For example, ``Barrier(lower=90)`` is monitored continuously, and ``Barrier(upper=Relative(1.2),
    dates=12)`` on twelve evenly spaced dates. At least one level must be given.

    Parameters
    ----------
    lower, upper
        A price or a `Relative` level. With several assets, it may be a list with one for each asset, where
        None means that the asset has no such level.
    lower_by_date, upper_by_date
        One level for each date, in place of `lower` or `upper`. None skips a date.
    dates, times
        The monitoring dates: a count of evenly spaced dates that end at maturity, or their times in years.
        Today is not a monitoring date. With neither, the barrier is monitored continuously.
    monitoring
        ``"discrete"``, the default when there are dates, or ``"continuous"``, which monitors between the
        dates too. Each date then ends a period, and a level by date holds throughout its period.
    touched
        Whether the barrier was hit before today. Whatever was due at that hit counts as already paid.
    """

    lower: Levels = None
    upper: Levels = None
    lower_by_date: Sequence[Level | None] | None = None
    upper_by_date: Sequence[Level | None] | None = None
    dates: int | None = None
    times: Sequence[float] | None = None
    monitoring: Literal["discrete", "continuous"] | None = None
    touched: bool = False

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        checks.switch("touched", self.touched)
        if self.monitoring is not None:
            checks.choice("monitoring", self.monitoring, ("discrete", "continuous"))
        if self.monitoring == "discrete" and not self._count:
            raise InputError("monitoring is discrete, but there are no dates. Give dates or times.")
        for side in ("lower", "upper"):
            self._check_side(side)
        if all(levels is None for levels in (self.lower, self.upper, self.lower_by_date, self.upper_by_date)):
            raise InputError("There is no barrier. Give lower, upper or both.")

    @property
    def _count(self) -> int:
        return self.dates or len(self.times or ())

    def _check_side(self, side: str) -> None:
        checks.store(self, **{side: checked_list(side, getattr(self, side))})
        key = f"{side}_by_date"
        if (given := getattr(self, key)) is None:
            return
        if getattr(self, side) is not None:
            raise InputError(f"{side} and {key} are both given. Keep one.")
        levels = checked_list(key, given if checks.is_list(given) else [given])
        if len(levels) != self._count:
            raise InputError(
                f"{key} has {len(levels)} levels for {self._count} dates. Give dates or times, and one level "
                "for each, with none to skip a date."
            )
        checks.store(self, **{key: levels})

    def _schedule(self, maturity: float, fixing: InitialFixing) -> Schedule:
        times = resolve_times(self.dates, self.times, maturity)
        continuous = self.monitoring == "continuous" or not self._count
        if continuous and times[-1] < maturity and (self.lower is not None or self.upper is not None):
            side = "lower" if self.lower is not None else "upper"
            warn(
                f"times end at {times[-1]:.4g}, but {side} is monitored continuously until maturity at "
                f"{maturity:.4g}. For a window that closes with times, give {side}_by_date instead."
            )
            times = np.append(times, maturity)
        lower, upper = (
            self._levels("lower", -np.inf, len(times), fixing),
            self._levels("upper", np.inf, len(times), fixing),
        )
        checks.ordered(lower, upper, may_meet=not continuous)
        return schedule_to(maturity, times, lower, upper, continuous, self.touched)

    def _levels(self, side: str, missing: float, rows: int, fixing: InitialFixing) -> Array:
        """Return one side's prices, with shape (rows, assets), and `missing` where there is no level."""
        if (by_date := getattr(self, f"{side}_by_date")) is not None:
            return fixing.by_date(f"{side}_by_date", by_date + (None,) * (rows - len(by_date)), missing)
        return np.tile(fixing.by_asset(side, getattr(self, side), missing), (rows, 1))
