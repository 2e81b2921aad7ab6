"""This module has the box that holds the surviving paths, and marches their density through time."""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from cpu_fallback.arrays import Array
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.pde.forward.operator import Operator
from gpu_barrier.engines.pde.forward.schemes import Scheme
from gpu_barrier.models.base import Model

REACH = 5.5
"""The standard deviations out at which a wall stands in for a missing barrier. It absorbs 4e-8 of paths."""

DAMPED_STEPS = 4
"""The number of first time steps that are each taken as two damping half steps, to smooth the spike."""
STENCIL = 6
"""The number of nodes on each axis over which the initial spike, a unit mass at the spot, is shared."""


@dataclass(frozen=True, eq=False)
class Box:
    """A box has the absorbing walls of the grid as positions, the driftless coordinate of each asset.

    `low`, `high` and `variance` have a row for today and for each time step, and a column for each asset.
    """

    low: Array
    high: Array
    variance: Array
    correlation: Array

    @classmethod
    def of(cls, schedule: Schedule, model: Model, times: Array, tilted: bool) -> "Box":
        """Return the box at these times. `tilted` makes room for a payoff that grows with the price."""
        prices = model.price_map(np.append(0, times))
        sample = model.price_map(np.linspace(0, schedule.maturity, 65))  # Every grid samples these times.
        spread = np.sqrt(sample.variance[-1])
        reach = (REACH + tilted * model.lognormal * spread) * spread
        levels = schedule.lower[0], schedule.upper[0]
        lower, upper = (prices.position(level) for level in levels)
        seen_lower, seen_upper = (sample.position(level) for level in levels)
        has_lower, has_upper = seen_lower.max(axis=0) > -reach, seen_upper.min(axis=0) < reach

        # A lone barrier takes the opposite wall along with it, so that the spacing stays the same.
        above, below = reach - seen_lower.min(axis=0), reach + seen_upper.max(axis=0)
        with np.errstate(invalid="ignore"):
            low = np.where(has_lower, lower, np.where(has_upper, upper - below, -reach))
            high = np.where(has_upper, upper, np.where(has_lower, lower + above, reach))
        return cls(low, high, prices.variance, model.correlations)

    def nodes(self, intervals: int, row: int = -1) -> Array:
        """Return the nodes at one time, walls included, in shape (assets, intervals + 1)."""
        return np.linspace(self.low[row], self.high[row], intervals + 1, axis=1)

    def diffusion(self, intervals: int) -> Array:
        """Return each step's variance divided by the squared spacing, for each asset.

        Jäckel's stability bound (4) for an explicit scheme holds the sum over the assets below 1.
        """
        spacing = (self.high - self.low) / intervals
        return np.diff(self.variance, axis=0) / (spacing[1:] * spacing[:-1])

    def peclet(self, intervals: int) -> float:
        """Return the largest Péclet number, which is the drift times the spacing over the variance.

        Past 1, central differences oscillate.
        """
        travel = np.maximum(np.abs(np.diff(self.low, axis=0)), np.abs(np.diff(self.high, axis=0)))
        spacing, variance = (self.high - self.low)[1:] / intervals, np.diff(self.variance, axis=0)
        return float(
            np.divide(travel * spacing, variance, out=np.full_like(travel, np.inf), where=variance > 0).max()
        )

    def march(self, intervals: int, scheme: Scheme) -> tuple[Array, Array]:
        """Return the probability of survival after each time step, and the final masses on all the nodes."""
        masses = reduce(np.multiply.outer, map(_spike, self.nodes(intervals, row=0)))
        across, survival = np.arange(1, intervals) / intervals, []
        walls = zip(pairwise(self.low), pairwise(self.high), self.diffusion(intervals), strict=True)
        for step, ((low, next_low), (high, next_high), diffusion) in enumerate(tracked(list(walls))):
            spacing = (high - low + next_high - next_low) / (2 * intervals)
            drifts = (np.outer(low - next_low, 1 - across) + np.outer(high - next_high, across)) / spacing[
                :, None
            ]
            operator = Operator(diffusion, list(drifts), self.correlation)
            if step < DAMPED_STEPS:
                half = operator.scaled(0.5)
                masses = scheme.damping_step(half, scheme.damping_step(half, masses))
            else:
                masses = scheme.step(operator, masses)
            survival.append(masses.sum())
        return np.array(survival), np.pad(masses, 1)


def _spike(nodes: Array) -> Array:
    """Return masses on the interior nodes that act like a unit mass at zero: its interpolation weights."""
    first = int(np.clip(nodes.searchsorted(0) - STENCIL // 2, 0, len(nodes) - STENCIL))
    near = slice(first, first + STENCIL)
    masses = np.zeros_like(nodes)
    masses[near] = BarycentricInterpolator(nodes[near] / np.ptp(nodes), np.eye(STENCIL), rng=0)(0.0)
    return masses[1:-1]
