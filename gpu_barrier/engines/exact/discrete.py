"""This module solves a walk that is monitored on dates.

The walk is Markov, so its multivariate normal integral is a chain of convolutions, called a pass.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.schedule import Side
from gpu_barrier.engines.exact.lattice import Density, PanelGrid
from gpu_barrier.engines.exact.outcome import Ask, Outcome, quadrature_accuracy
from gpu_barrier.engines.exact.resolution import Resolution
from gpu_barrier.formulas import normal
from gpu_barrier.models.walk import Walk

PASSES_KEPT = 4
"""The number of passes to cache. A sweep runs the cases that can share a pass one after another."""

SHARED_REACH = 10.0
"""The rarest hit, in standard deviations, that the pass shared by all pinned end points resolves."""
MOST_SHARED_DATES = 400


@dataclass(slots=True)
class Start:
    """A start is a point mass at zero, which stands in for a `Density` until the walk first moves."""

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

    def spread(self, deviation: float, band: float, grid: PanelGrid) -> Density:
        return Density.gaussian(0, deviation, grid, self.total())


@dataclass(slots=True)
class Date:
    """A date sorts the paths on a monitoring date. Each field but the bounds is a `Start` or a `Density`."""

    arrived: Any
    """The paths that were alive going into the latest step with any variance, as that step left them."""
    low: float
    high: float
    """`low` and `high` are the tightest bounds that have applied since that step."""
    alive: Any
    newly_hit: Any
    """The paths whose first hit is on this date, and on a side that counts."""
    earlier_hit: Any
    """The paths that had hit before the latest step with any variance, or zero if they are not followed."""

    def ending(self, low: float, high: float, hit: bool) -> Any:
        """Return the paths that lie between two positions and have hit, or have not."""
        alive = self.arrived.within(max(low, self.low), min(high, self.high))
        return self.arrived.within(low, high) - alive + self.earlier_hit.within(low, high) if hit else alive


def solve(ask: Ask) -> Outcome:
    return _solve(replace(ask, kinks=()))  # Any strike can be read off the same pass.


@lru_cache(maxsize=PASSES_KEPT)
def _solve(ask: Ask) -> Outcome:
    walk, variance = ask.walk, ask.walk.variance[:, 0]
    resolution = Resolution.of(walk.deviation[:, 0], ask.rarity, ask.lognormal)
    hits, survival, sudden = np.empty(len(walk)), np.empty(len(walk)), np.zeros((len(walk), 2))
    for step, date in enumerate(_dates(walk, resolution, ask.after_hit, ask.side)):
        # First hits are summed directly, and not found from the survival, so small ones keep their digits.
        hits[step], survival[step] = date.newly_hit.total(), date.alive.total()
        if ask.at_hit:
            sudden[step] = ask.moments(date.newly_hit.nodes, date.newly_hit.masses, variance[step])

    def ending(low: float, high: float, hit: bool) -> Array:
        part = date.ending(low, high, hit)
        return ask.moments(part.nodes, part.masses, variance[-1])

    accuracy = quadrature_accuracy(len(walk)) if variance[-1] else 0.0
    return Outcome(hits.clip(0, 1), survival.clip(0, 1), ending, accuracy, sudden, np.zeros_like(sudden))


def pinned_hit(walk: Walk, end: float) -> float | None:
    """Return the probability of a hit given the final position, from a pass that serves all end points.

    It is the density at `end` of the paths that have hit, divided by that of all paths. Return None for a
    case that the shared pass would not resolve, or would be slow for.
    """
    deviation, variance = walk.deviation[:, 0], walk.variance[:, 0]
    if not walk.lower[-1, 0] < end < walk.upper[-1, 0]:
        return 1.0
    if not (1 < len(walk) <= MOST_SHARED_DATES and deviation.min() > deviation.max() / 10):
        return None
    # The likeliest way to a bound and on to the end must span fewer than SHARED_REACH standard deviations.
    bounds, before = np.hstack([walk.lower, walk.upper])[:-1], variance[:-1, None]
    with np.errstate(over="ignore"):
        if not (bounds**2 / before + (end - bounds) ** 2 / (variance[-1] - before)).min() < SHARED_REACH**2:
            return None
    nodes, masses = _hit_before_the_last_date(walk)
    arriving = (normal.density((end - nodes) / deviation[-1]) * masses).sum() / deviation[-1]
    spread = math.sqrt(variance[-1])
    return float(np.clip(arriving * spread / normal.density(end / spread), 0, 1))


@lru_cache(maxsize=PASSES_KEPT)
def _hit_before_the_last_date(walk: Walk) -> tuple[Array, Array]:
    dates = _dates(walk, Resolution.of(walk.deviation[:, 0], SHARED_REACH, lognormal=False), follow_hits=True)
    hit = next(islice(dates, len(walk) - 2, None)).ending(-math.inf, math.inf, hit=True)
    return hit.nodes, hit.masses


def _dates(walk: Walk, resolution: Resolution, follow_hits: bool, side: Side | None = None) -> Iterator[Date]:
    """Carry the density through the walk, and yield its paths on each date."""
    start = Start(np.ones(1))
    date = Date(start, -math.inf, math.inf, start, None, start - start)
    left = right = 0.0  # No live path lies outside these.
    columns = walk.deviation[:, 0], walk.lower[:, 0], walk.upper[:, 0], *vars(resolution).values()
    for deviation, lower, upper, window, band, width in tracked(np.column_stack(columns).tolist()):
        arrived, before, earlier_hit = date.arrived, date.alive, date.earlier_hit
        low, high = (-math.inf, math.inf) if deviation else (date.low, date.high)
        if deviation:
            left, right = max(-window, left - band * deviation), min(window, right + band * deviation)
            grid = (
                PanelGrid.covering(-window, window, width)
                if follow_hits
                else PanelGrid.covering(left, right, width)
            )
            if follow_hits:
                earlier_hit = (date.arrived - date.alive + earlier_hit).spread(deviation, band, grid)
            arrived = before = date.alive.spread(deviation, band, grid)
        lower, upper = max(lower, low), min(upper, high)
        alive = arrived.within(lower, upper)
        left, right = min(max(left, lower), right), max(min(right, upper), left)
        wider = arrived.within(low, upper) if side == "lower" else before
        narrower = arrived.within(low, upper) if side == "upper" else alive
        date = Date(arrived, lower, upper, alive, wider - narrower, earlier_hit)
        yield date
