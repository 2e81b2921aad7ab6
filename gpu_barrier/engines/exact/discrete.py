"""A walk watched on dates. It is Markov, so the multivariate normal integral is a chain of convolutions."""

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
"""Cases that differ only in what they read off a pass come one after another in a sweep, and share it."""

SHARED_REACH = 10.0
MOST_SHARED_DATES = 400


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

    def spread(self, deviation: float, band: float, grid: PanelGrid) -> Density:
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
    return _solve(replace(ask, kinks=()))  # Any strike can be read off the same pass.


@lru_cache(maxsize=PASSES_KEPT)
def _solve(ask: Ask) -> Outcome:
    walk, variance = ask.walk, ask.walk.variance[:, 0]
    resolution = Resolution.of(walk.deviation[:, 0], ask.rarity, ask.lognormal)
    hits, survival, sudden = np.empty(len(walk)), np.empty(len(walk)), np.zeros((len(walk), 2))
    for step, date in enumerate(_dates(walk, resolution, ask.after_hit, ask.side)):
        # First hits are summed, not taken from one, so that small ones keep their digits.
        hits[step], survival[step] = date.newly_hit.total(), date.alive.total()
        if ask.at_hit:
            sudden[step] = ask.moments(date.newly_hit.nodes, date.newly_hit.masses, variance[step])

    def ending(low: float, high: float, hit: bool) -> Array:
        part = date.ending(low, high, hit)
        return ask.moments(part.nodes, part.masses, variance[-1])

    accuracy = quadrature_accuracy(len(walk)) if variance[-1] else 0.0
    return Outcome(hits.clip(0, 1), survival.clip(0, 1), ending, accuracy, sudden, np.zeros_like(sudden))


def pinned_hit(walk: Walk, end: float) -> float | None:
    """The probability of a hit, given the end point, from a pass that serves all end points.

    It is the density of the paths that have hit, over that of all paths. Returns None for a case that the
    shared pass would not hold, or would be slow for.
    """
    deviation, variance = walk.deviation[:, 0], walk.variance[:, 0]
    if not walk.lower[-1, 0] < end < walk.upper[-1, 0]:
        return 1.0
    if not (1 < len(walk) <= MOST_SHARED_DATES and deviation.min() > deviation.max() / 10):
        return None
    # How many deviations the shortest way to a bound, and on to the end, spans.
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
