"""A barrier resolved to numbers: the times, and the price levels in force at each."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array

SAME_TIME = 1e-13
"""Times closer than this share of the maturity differ only by rounding."""

Side: TypeAlias = Literal["lower", "upper"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """Levels have a row for each time and a column for each asset, and are infinite where there is none.

    When `continuous`, a row holds throughout the period that ends at its time.
    """

    times: Array
    """Rising, and ending at maturity."""
    lower: Array
    upper: Array
    monitored: Array
    """Which of the times are the contract's own dates. The rest serve fixings and curves."""
    continuous: bool
    touched: bool = False
    side: Side | None = None
    """Only a first hit on this side counts, and one on the other ends the path. Hits on both at once are
    upper."""
    needs_all: bool = False
    """The barrier is hit once every asset has reached a level of its own."""
    lag: float = 0.0
    """How many years after it falls due each payment is made."""

    @property
    def maturity(self) -> float:
        return float(self.times[-1])

    @property
    def starts(self) -> Array:
        return np.append(0.0, self.times[:-1])

    @property
    def barrier_assets(self) -> Array:
        """The numbers of the assets that have a barrier at some time."""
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
        """Whether the same levels hold on evenly spaced dates that end at maturity."""
        even = np.allclose(self.times - self.starts, self.maturity / len(self.times), rtol=1e-6, atol=0)
        return bool(even and self.monitored.all() and not self.changes().any())

    def has_hit(self, spots: Array) -> bool:
        """Before today, or now under continuous monitoring."""
        is_inside = (self.lower[0] < spots) & (spots < self.upper[0])
        return self.touched or (
            self.continuous and not (is_inside.any() if self.needs_all else is_inside.all())
        )

    def counts(self, prices: Array, row: int = 0) -> Array:
        """For one asset: whether a hit at each of these prices is one that counts."""
        return ((prices >= self.upper[row, 0]) == (self.side == "upper")) | (self.side is None)

    def index(self, times: Array) -> Array:
        """The row of each time, or of the period in which it falls."""
        return np.searchsorted(self.times, np.asarray(times) - SAME_TIME * self.maturity)

    def including(self, times: Array) -> "Schedule":
        """The same barrier, with rows at those of the times that fall between today and maturity."""
        slack = SAME_TIME * self.maturity
        times = np.unique(times[(times > slack) & (times < self.maturity)])
        times = times[(self.times[self.index(times)] - times > slack) & (np.diff(times, prepend=0) > slack)]
        return self._inserted(self.index(times), times)

    def split(self, share: float) -> "Schedule":
        """With each period cut in two, so far through it."""
        return self._inserted(np.arange(len(self.times)), self.starts + share * (self.times - self.starts))

    def in_steps(self, count: int | Array) -> "Schedule":
        """With each period cut evenly, so that none is longer than the maturity over its count."""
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
        """A continuous barrier with a period of no length today and after each change of level.

        A path that a new level finds on its wrong side then hits at that very moment.
        """
        rows = np.flatnonzero(np.append(True, self.changes()) & (self.times > self.starts))
        return self._inserted(rows, self.starts[rows])

    def with_today(self) -> "Schedule":
        """With a first step of no length."""
        return self._inserted(np.zeros(1, int), np.zeros(1))

    def merged(self) -> "Schedule":
        """A continuous barrier in as few periods as its levels allow."""
        return self.rows(np.flatnonzero(np.append(self.changes(), True)))

    def later(self, elapsed: float) -> "Schedule":
        """As seen a little later, or earlier. A row that opens today stays today."""
        return replace(self, times=np.where((self.times == 0) & (self.maturity > 0), 0, self.times - elapsed))

    def without_levels(self) -> "Schedule":
        """Maturity alone."""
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
        """For each row but the last, whether the next has other levels."""
        return ((self.lower[1:] != self.lower[:-1]) | (self.upper[1:] != self.upper[:-1])).any(axis=1)
