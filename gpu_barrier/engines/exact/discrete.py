"""A walk watched on dates. It is Markov, so the multivariate normal integral is a chain of convolutions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.engines.exact.lattice import Density, Grid
from gpu_barrier.engines.exact.outcome import Ask, Outcome, quadrature_accuracy
from gpu_barrier.engines.exact.resolution import Resolution, rarity
from gpu_barrier.formulas import normal
from gpu_barrier.walk import Walk


@dataclass(slots=True)
class Start:
    """A mass at zero: the walk before it has moved. It does what a `Density` does."""

    masses: Array
    nodes = np.zeros(1)

    def total(self) -> float:
        return float(self.masses[0])

    def __add__(self, other: "Start") -> "Start":
        return Start(self.masses + other.masses)

    def __sub__(self, other: "Start") -> "Start":
        return Start(self.masses - other.masses)

    def __mul__(self, factor: float) -> "Start":
        return Start(self.masses * factor)

    def within(self, low: float, high: float) -> "Start":
        return Start(self.masses * (low < 0 < high))

    def spread(self, deviation: float, band: float, grid: Grid) -> Density:
        return Density.gaussian(0, deviation, grid, self.total())


@dataclass(slots=True)
class Date:
    """The paths on one date. Each field but the bounds is a `Start` or a `Density`."""

    arrived: Any
    """Those that were alive after the last step that moved."""
    low: float
    high: float
    """The tightest bounds since then."""
    alive: Any
    newly_hit: Any
    earlier_hit: Any
    """Those that had hit before that step, if they are followed."""

    def ending(self, low: float, high: float, hit: bool) -> Any:
        alive = self.arrived.within(max(low, self.low), min(high, self.high))
        return self.arrived.within(low, high) - alive + self.earlier_hit.within(low, high) if hit else alive


def solve(ask: Ask) -> Outcome:
    walk, variance = ask.walk, ask.walk.variance[:, 0]
    resolution = Resolution.of(walk.deviation[:, 0], rarity(walk, ask.rare_hits), ask.lognormal)
    hits, survival, sudden = np.empty(len(walk)), np.empty(len(walk)), np.zeros((len(walk), 2))
    for step, date in enumerate(_dates(walk, resolution, ask.after_hit)):
        # First hits are summed, not taken from one, so that small ones keep their digits.
        hits[step], survival[step] = date.newly_hit.total(), date.alive.total()
        if ask.at_hit:
            sudden[step] = ask.moments(date.newly_hit.nodes, date.newly_hit.masses, variance[step])

    def ending(low: float, high: float, hit: bool) -> Array:
        part = date.ending(low, high, hit)
        return ask.moments(part.nodes, part.masses, variance[-1])

    accuracy = quadrature_accuracy(len(walk)) if variance[-1] else 0.0
    return Outcome(hits.clip(0, 1), survival.clip(0, 1), ending, accuracy, sudden, np.zeros_like(sudden))


def pinned_at_each(walk: Walk, ends: Array, reach: float) -> Array:
    """The probability of a hit before the last date, given each of many end points, from one pass.

    It is the density of the paths that have hit, over that of all paths. `reach` is how many deviations
    the longest way to a barrier and on to an end point spans.
    """
    deviation = walk.deviation[:, 0]
    if len(walk) == 1:
        return np.zeros(len(ends))
    dates = _dates(walk, Resolution.of(deviation, reach, lognormal=False), follow_hits=True)
    for _ in range(len(walk) - 1):
        date = next(dates)
    hit, spread = date.ending(-math.inf, math.inf, hit=True), math.sqrt(walk.variance[-1, 0])
    arriving = normal.density((ends[:, None] - hit.nodes.ravel()) / deviation[-1]) @ hit.masses.ravel()
    return np.clip(arriving / deviation[-1] / (normal.density(ends / spread) / spread), 0, 1)


def _dates(walk: Walk, resolution: Resolution, follow_hits: bool) -> Iterator[Date]:
    start = Start(np.ones(1))
    date = Date(start, -math.inf, math.inf, start, None, start - start)
    left = right = 0.0  # No live path lies outside these.
    columns = walk.deviation[:, 0], walk.lower[:, 0], walk.upper[:, 0], *vars(resolution).values()
    for deviation, lower, upper, window, band, width in np.column_stack(columns).tolist():
        arrived, before, earlier_hit = date.arrived, date.alive, date.earlier_hit
        if deviation:
            left, right = max(-window, left - band * deviation), min(window, right + band * deviation)
            grid = Grid.covering(-window, window, width) if follow_hits else Grid.covering(left, right, width)
            if follow_hits:
                earlier_hit = (date.arrived - date.alive + earlier_hit).spread(deviation, band, grid)
            arrived = before = date.alive.spread(deviation, band, grid)
        else:
            lower, upper = max(lower, date.low), min(upper, date.high)
        alive = arrived.within(lower, upper)
        left, right = min(max(left, lower), right), max(min(right, upper), left)
        date = Date(arrived, lower, upper, alive, before - alive, earlier_hit)
        yield date
