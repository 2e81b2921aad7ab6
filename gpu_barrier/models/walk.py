"""This module has the walk, the one problem to which every Brownian model and every barrier reduces."""

from dataclasses import dataclass, replace

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.price_map import PriceMap


@dataclass(frozen=True, eq=False)
class Walk:
    """A walk is a driftless Gaussian random walk from zero, with the bounds that it must stay between.

    Arrays have a row for each time step and a column for each asset. The drift is already subtracted from the
    bounds, which are infinite where there is no barrier. `lower` and `upper` apply at the end of each step.
    If `continuous`, the bounds also apply along straight lines from `lower_start` and `upper_start`.
    """

    deviation: Array
    """The standard deviation of each step."""
    lower: Array
    upper: Array
    lower_start: Array
    upper_start: Array
    continuous: bool
    correlation: Array
    duration: Array
    """The length of each step, in years."""

    @classmethod
    def between(cls, start: PriceMap, end: PriceMap, schedule: Schedule, correlation: Array) -> "Walk":
        """Make the walk of a schedule, from a model's maps at the start and at the end of each period."""
        return cls(
            np.sqrt(np.maximum(end.variance - start.variance, 0)),
            end.position(schedule.lower),
            end.position(schedule.upper),
            start.position(schedule.lower),
            start.position(schedule.upper),
            schedule.continuous,
            correlation,
            schedule.times - schedule.starts,
        )

    def __len__(self) -> int:
        return len(self.deviation)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Walk) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @property
    def _content(self) -> tuple[bytes, ...]:
        return tuple(np.asarray(value).tobytes() for value in vars(self).values())

    @property
    def times(self) -> Array:
        """Return the time at which each step ends."""
        return np.cumsum(self.duration)

    @property
    def sides(self) -> tuple[bool, bool]:
        """Return whether the walk ever has a lower bound, and whether it ever has an upper one."""
        lower, upper = np.maximum(self.lower, self.lower_start), np.minimum(self.upper, self.upper_start)
        return bool((lower > -np.inf).any()), bool((upper < np.inf).any())

    @property
    def variance(self) -> Array:
        """Return the variance from today to the end of each step."""
        return np.cumsum(self.deviation**2, axis=0)

    def widened(self, by: Array | float) -> "Walk":
        """Return the walk with both bounds moved outwards by an amount."""
        return self.moved(-by, by, -by, by)

    def moved(
        self,
        lower: Array | float,
        upper: Array | float,
        lower_start: Array | float,
        upper_start: Array | float,
    ) -> "Walk":
        """Return the walk with an amount added to each of its bounds."""
        return replace(
            self,
            lower=self.lower + lower,
            upper=self.upper + upper,
            lower_start=self.lower_start + lower_start,
            upper_start=self.upper_start + upper_start,
        )

    def pinned(self, end: Array, endless: float = 1e24) -> "Walk":
        """Return the free walk that hits its bounds exactly when this one does, if this one ends at `end`.

        A Brownian bridge divided by the share of the variance still to come is a Brownian motion in the time
        v / (1 - v / V), where v is the variance so far and V the total. Straight bounds stay straight under
        that change, so no engine needs to know of pinning. A continuously monitored last step becomes
        infinitely long, and `endless` stands in for that infinity.
        """
        step = self.deviation**2
        # With no variance the bridge is a straight line in time. With no time either, it is a single jump.
        in_time = self.duration if self.duration.any() else np.eye(1, len(self))[0]
        to_come = np.cumsum(np.where(step.any(axis=0), step, in_time[:, None])[::-1], axis=0)[::-1]
        left_before = to_come / to_come[0]
        left_after = np.append(left_before[1:], np.zeros_like(step[:1]), axis=0)

        def stretched(bound: Array, left: Array) -> Array:
            gap = bound - end * (1 - left)
            return gap / np.where(left > 0, left, 1 / endless)

        stretch = np.maximum(left_before, 1 / endless) * np.where(left_after > 0, left_after, 1 / endless)
        walk = replace(
            self,
            deviation=np.sqrt(step / stretch),
            lower=stretched(self.lower, left_after),
            upper=stretched(self.upper, left_after),
            lower_start=stretched(self.lower_start, left_before),
            upper_start=stretched(self.upper_start, left_before),
        )
        # Once the variance is spent the position is known, so the bounds decide for all paths alike.
        known = left_after == 0
        hit = known & ((end <= self.lower) | (end >= self.upper))
        if not self.continuous:
            walk.deviation[known], walk.lower[known], walk.upper[known] = 0, -np.inf, np.inf
        is_upper = hit & (end >= self.upper) & (not self.continuous)
        walk.lower[hit & ~is_upper], walk.upper[is_upper] = np.inf, -np.inf
        return walk
