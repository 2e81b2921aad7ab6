"""Smooths a payoff by integrating over one factor of the path.

The factor raises every asset on every date, so each hit and each edge of the payoff happens at one value
of it. Between those values the payoff is smooth. The path is moved into each such stratum in turn, and
weighted by the stratum's probability. That leaves the mean as it was, and makes each path's value
continuous in the inputs: which is what differences need for Greeks, and Sobol points for their rate.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR, Lever, Observed
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim, Edge
from gpu_barrier.contracts.parts.observations import Lens, Observations
from gpu_barrier.models.walk import Walk

BEYOND = 40.0
"""A value of the factor past all its probability."""

MOST_HIT_STRATA = 32


@dataclass(frozen=True, eq=False)
class Strata:
    weights: Array
    rise: Array
    """How much each position rises with the factor, in the backend's units."""
    sides: tuple[bool, bool]
    at_hit: Array | None
    when_inside: Array | None

    @classmethod
    def of(
        cls, walk: Walk, unit: Array, shape: str, at_hit: Array | None, when_inside: Array | None
    ) -> "Strata | None":
        """None where no factor raises everything: before any variance, or at a correlation of -1.

        A factor that rises with the root of time has the same hold on an early date as on a late one,
        which suits Greeks. One that rises with time is the first dimension of the Sobol points.
        """
        deviation = walk.deviation / unit
        blend = np.linalg.pinv(walk.correlation, hermitian=True, rtol=1e-10).sum(axis=1)
        if not deviation[0].all() or not np.allclose(walk.correlation @ blend, 1):
            return None
        moves = deviation.all(axis=1)
        clock = (deviation**2).mean(axis=1)
        shares = np.diff(np.cumsum(clock) ** (1 if shape == "linear" else 0.5), prepend=0)
        loadings = np.where(moves, shares / np.sqrt(np.where(moves, clock, 1)), 0)[:, None]
        loadings /= np.sqrt((loadings**2).sum() * blend.sum())
        weights = loadings * blend / np.where(deviation > 0, deviation, 1)
        sides = bool((walk.lower > -np.inf).any()), bool((walk.upper < np.inf).any())
        return cls(weights, np.cumsum(loadings * deviation, axis=0), sides, at_hit, when_inside)

    def lever(self, precision: str) -> Lever:
        return Lever(self.weights.astype(precision), np.minimum(1 / self.rise, FAR).astype(precision))

    def payoff(self, claim: Claim, seen: Observed, lens: Lens, backend: Backend) -> Any:
        xp, cdf = backend.xp, backend.normal_cdf
        factor = xp.astype(seen.factor, xp.float64)
        least, most = (xp.astype(room, xp.float64) + factor for room in (seen.least, seen.most))
        inside = (
            None
            if self.when_inside is None
            else _weighted(xp.maximum(cdf(most) - cdf(least), 0.0), self.when_inside, backend)
        )
        rows = range(least.shape[0])
        least = xp.stack(list(accumulate((least[row, ...] for row in rows), xp.maximum)))
        most = xp.stack(list(accumulate((most[row, ...] for row in rows), xp.minimum)))

        # What is linear in the hits is integrated exactly.
        at_hit: Any = None
        survival: Any = None
        if self.at_hit is not None or claim.edges is None:
            survival = xp.maximum(cdf(most) - cdf(least), 0.0)
        if self.at_hit is not None:
            at_hit = _weighted(1 - survival, -np.diff(self.at_hit, append=0), backend)
        if claim.edges is None:
            return claim.payoff(
                Observations(Observed(seen.position, survival, at_hit=at_hit, when_inside=inside), lens)
            )

        position = xp.astype(seen.position, xp.float64)
        rise = backend.to_device(self.rise[lens.steps, :, None])
        hits = (
            slice(None)
            if "hit_price" in claim.statistics and len(rows) <= MOST_HIT_STRATA
            else slice(-1, None)
        )
        cuts = [room[hits, ...] for room, exists in zip((least, most), self.sides, strict=True) if exists]
        cuts += [factor + _crossing(edge, position, rise, lens, backend) for edge in claim.edges]
        stacked = xp.concat([*cuts, xp.full_like(least[:1, ...], BEYOND)])

        uniform, low, below, total = cdf(factor), xp.full_like(factor, -BEYOND), 0.0, 0.0
        for _ in range(stacked.shape[0]):
            low = xp.min(xp.where(stacked > low, stacked, BEYOND), axis=0)
            chance = cdf(low) - below
            moved = xp.clip(backend.normal_quantile(xp.minimum(below + uniform * chance, 1.0)), -9.0, 9.0)
            alive = xp.astype((least < moved) & (moved < most), xp.float64)
            shifted = Observed(position + (moved - factor) * rise, alive, at_hit=at_hit, when_inside=inside)
            total, below = total + chance * claim.payoff(Observations(shifted, lens)), below + chance
        return total


def _weighted(rows: Any, weights: Array, backend: Backend) -> Any:
    return backend.xp.sum(rows * backend.to_device(weights[:, None]), axis=0)


def _crossing(edge: Edge, position: Any, rise: Any, lens: Lens, backend: Backend) -> Any:
    """The change in the factor that takes each path to the edge. Shape (1, paths)."""
    xp, row = backend.xp, int(lens.fixings[edge.fixing])
    levels = np.clip(lens.prices.position(edge.levels)[row] / lens.unit, -FAR, FAR)
    changes = (backend.to_device(levels[:, None]) - position[row, ...]) / rise[row, ...]
    return (xp.max if edge.needs_all else xp.min)(changes, axis=0, keepdims=True)
