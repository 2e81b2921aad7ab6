"""This module defines `Schedule`, a barrier resolved to numbers: its times, and the price levels at each."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array

SAME_TIME = 1e-13
"""The share of the maturity within which two times are taken to differ only by rounding."""

Side: TypeAlias = Literal["lower", "upper"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """A schedule holds a barrier's lower and upper levels at each of its times.

    The levels have shape (times, assets), and are infinite where there is no barrier. Under `continuous`
    monitoring, a row of levels holds throughout the period that ends at its time.
    """

    times: Array
    """The times in years, in rising order. The last is the maturity."""
    lower: Array
    upper: Array
    monitored: Array
    """A flag for each time that is one of the contract's own dates. The rest serve fixings and curves."""
    continuous: bool
    touched: bool = False
    """Whether the barrier was hit before today."""
    side: Side | None = None
    """The only side on which a first hit counts, if there is one.

    A hit on the other side ends the path. A hit on both sides at once counts as an upper hit.
    """
    needs_all: bool = False
    """Whether the barrier counts as hit only once every asset has reached a level of its own."""
    lag: float = 0.0
    """The delay in years between a payment's falling due and its being made."""

    @property
    def maturity(self) -> float:
        return float(self.times[-1])

    @property
    def starts(self) -> Array:
        """Return the time at which each row's period starts."""
        return np.append(0.0, self.times[:-1])

    @property
    def barrier_assets(self) -> Array:
        """Return the indices of the assets that have a barrier at some time."""
        return np.flatnonzero((np.isfinite(self.lower) | np.isfinite(self.upper)).any(axis=0))

    @property
    def can_still_hit(self) -> bool:
        """Return whether there is a barrier that has not been hit before today."""
        return len(self.barrier_assets) > 0 and not self.touched

    @property
    def counts_any_hit(self) -> bool:
        return not (self.side or self.needs_all)

    @property
    def is_regular(self) -> bool:
        """Return whether the same levels hold on evenly spaced dates that end at maturity."""
        even = np.allclose(self.times - self.starts, self.maturity / len(self.times), rtol=1e-6, atol=0)
        return bool(even and self.monitored.all() and not self.changes().any())

    def has_hit(self, spots: Array) -> bool:
        """Return whether the barrier was hit before today or, if it is continuous, is hit at these spots."""
        is_inside = (self.lower[0] < spots) & (spots < self.upper[0])
        return self.touched or (
            self.continuous and not (is_inside.any() if self.needs_all else is_inside.all())
        )

    def counts(self, prices: Array, row: int = 0) -> Array:
        """Return whether a hit at each of these prices of a single asset is on the side that counts."""
        return ((prices >= self.upper[row, 0]) == (self.side == "upper")) | (self.side is None)

    def index(self, times: Array) -> Array:
        """Return the row of each time, or the row of the period in which it falls."""
        return np.searchsorted(self.times, np.asarray(times) - SAME_TIME * self.maturity)

    def including(self, times: Array) -> "Schedule":
        """Return the same barrier with rows added at the given times that fall between today and maturity."""
        slack = SAME_TIME * self.maturity
        times = np.unique(times[(times > slack) & (times < self.maturity)])
        times = times[(self.times[self.index(times)] - times > slack) & (np.diff(times, prepend=0) > slack)]
        return self._inserted(self.index(times), times)

    def split(self, share: float) -> "Schedule":
        """Return the schedule with each period cut in two, at `share` of the way through it."""
        return self._inserted(np.arange(len(self.times)), self.starts + share * (self.times - self.starts))

    def in_steps(self, count: int | Array) -> "Schedule":
        """Return the schedule with each period cut into equal time steps of at most maturity / `count`.

        `count` is one number, or one for each period.
        """
        parts = np.ceil((self.times - self.starts) / (self.maturity or 1) * count - 1e-9).clip(1)
        ends = np.append(0, parts.cumsum())
        return self.including(np.interp(np.arange(ends[-1]), ends, np.append(0, self.times)))

    def _inserted(self, rows: Array, times: Array) -> "Schedule":
        lower, upper = (self.lower[rows], self.upper[rows]) if self.continuous else (-np.inf, np.inf)
        return replace(
            self,
            times=np.insert(self.times, rows, times),
            lower=np.insert(self.lower, rows, lower, axis=0),
            upper=np.insert(self.upper, rows, upper, axis=0),
            monitored=np.insert(self.monitored, rows, False),
        )

    def with_openings(self) -> "Schedule":
        """Return a continuous barrier with a period of zero length today and after each change of level.

        A path that is already beyond a new level then hits at the very moment when that level starts.
        """
        rows = np.flatnonzero(np.append(True, self.changes()) & (self.times > self.starts))
        return self._inserted(rows, self.starts[rows])

    def with_today(self) -> "Schedule":
        """Return the schedule with a first time step of zero length."""
        return self._inserted(np.zeros(1, int), np.zeros(1))

    def merged(self) -> "Schedule":
        """Return a continuous barrier with neighbouring periods merged wherever their levels are the same."""
        return self.rows(np.flatnonzero(np.append(self.changes(), True)))

    def later(self, elapsed: float) -> "Schedule":
        """Return the schedule as seen `elapsed` years later (or earlier). A row at time zero stays there."""
        return replace(self, times=np.where((self.times == 0) & (self.maturity > 0), 0, self.times - elapsed))

    def without_levels(self) -> "Schedule":
        """Return a schedule that has only the maturity, and no barrier."""
        none = np.full_like(self.lower[:1], np.inf)
        return Schedule(self.times[-1:], -none, none, np.ones(1, bool), continuous=True, lag=self.lag)

    def of_assets(self, assets: Array) -> "Schedule":
        return replace(self, lower=self.lower[:, assets], upper=self.upper[:, assets])

    def rows(self, rows: Array) -> "Schedule":
        return replace(
            self,
            times=self.times[rows],
            lower=self.lower[rows],
            upper=self.upper[rows],
            monitored=self.monitored[rows],
        )

    def changes(self) -> Array:
        """Return, for each row but the last, whether the next row has different levels."""
        return ((self.lower[1:] != self.lower[:-1]) | (self.upper[1:] != self.upper[:-1])).any(axis=1)
