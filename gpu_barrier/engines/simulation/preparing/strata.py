"""This module smooths a payoff by conditioning: it integrates over one Gaussian factor of the path.

The factor raises every asset on every date, so each hit, and each edge (a jump or kink) of the payoff,
happens at one value of it. The intervals between those values are the strata, and within each the payoff is
smooth. The path is moved into each stratum in turn, and weighted by the stratum's probability. This leaves
the mean unchanged, and makes each path's value continuous in the inputs. Greeks by finite differences need
that continuity, and so do Sobol points if they are to converge quickly.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Namespace
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Edge
from gpu_barrier.contracts.parts.observations import Constants
from gpu_barrier.engines.simulation.preparing.monitoring import Monitoring
from gpu_barrier.programs.parts import Monitor, Move

BEYOND = 40.0
"""A value of the factor so large that no probability lies beyond it."""

MOST_HIT_STRATA = 32
"""The most time steps for which a claim that pays the price at the hit gets a stratum for each."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Factor(Monitor):
    """This monitor tracks the factor, and how far it could change without causing a hit.

    The path stays inside the barrier for changes between `path.least` and `path.most`. Those cover all the
    time steps so far or, if `by_step`, only the latest.
    """

    weights: Array
    """The weight in the factor of each asset's move on each time step."""
    slack: Array
    """The change in the factor that raises each position by one unit."""
    sides: tuple[bool, bool]
    by_step: bool

    statistic = "factor"

    @property
    def table(self) -> Table:
        ends = {"no_factor": 0, "no_least": -np.inf, "no_most": np.inf}
        fixed = {name: np.array(value, self.weights.dtype) for name, value in ends.items()}
        return Table({"factor_weight": self.weights, "slack": self.slack}, fixed)

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.factor, path.least, path.most = row.no_factor, row.no_least, row.no_most

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        path.factor = path.factor + xp.sum(row.factor_weight * (move.end - move.start))
        has_lower, has_upper = self.sides
        if has_lower:
            least = xp.max((row.lower - move.end) * row.slack)
            path.least = least if self.by_step else xp.maximum(path.least, least)
        if has_upper:
            most = xp.min((row.upper - move.end) * row.slack)
            path.most = most if self.by_step else xp.minimum(path.most, most)


@dataclass(frozen=True, eq=False, kw_only=True)
class Strata:
    """Strata average one claim's recorded paths over the factor."""

    monitoring: Monitoring
    unit: Array
    backend: Backend
    constants: Constants
    weights: Array
    rise: Array
    """The rise in each position for one unit of the factor, with shape (steps, assets)."""

    @classmethod
    def of(
        cls, monitoring: Monitoring, unit: Array, backend: Backend, constants: Constants
    ) -> "Strata | None":
        """Return the strata for a claim, or None if it has nothing to smooth or cannot be smoothed.

        No factor raises every position if the first time step has no variance, or at a correlation of -1.

        A factor whose effect grows with the square root of time moves early and late dates by the same number
        of standard deviations, which suits Greeks. One whose effect grows in proportion to time is the first
        dimension of the Sobol points.
        """
        claim, walk, shape = monitoring.claim, monitoring.walk, monitoring.scheme.smoothing
        if shape is None or monitoring.is_bridged or claim.statistics & {"low", "high"}:
            return None
        if monitoring.scheme.tilts or not claim.schedule.counts_any_hit:
            return None
        if (
            monitoring.own_barrier(unit)
            or not monitoring.model.is_brownian
            or not (claim.edges or any(walk.sides))
        ):
            return None
        deviation = walk.deviation / unit
        blend = np.linalg.pinv(walk.correlation, hermitian=True, rtol=1e-10).sum(axis=1)
        if not deviation[0].all() or not np.allclose(walk.correlation @ blend, 1):
            return None
        deviation = deviation[: claim.fixing_rows[-1] + 1]
        moves = deviation.all(axis=1)
        clock = (deviation**2).mean(axis=1)
        shares = np.diff(np.cumsum(clock) ** (1 if shape == "linear" else 0.5), prepend=0)
        loadings = np.where(moves, shares / np.sqrt(np.where(moves, clock, 1)), 0)[:, None]
        loadings /= np.sqrt((loadings**2).sum() * blend.sum())
        return cls(
            monitoring=monitoring,
            unit=unit,
            backend=backend,
            constants=constants,
            weights=loadings * blend / np.where(deviation > 0, deviation, 1),
            rise=np.cumsum(loadings * deviation, axis=0),
        )

    @property
    def rows(self) -> Array:
        """Return the time steps to record: all of them if the claim has a statistic, or else its fixings."""
        claim = self.monitoring.claim
        return np.arange(len(self.rise)) if claim.statistics else claim.fixing_rows

    def monitor(self) -> Factor:
        precision = self.monitoring.scheme.precision
        return Factor(
            weights=self.weights.astype(precision),
            slack=np.minimum(1 / self.rise, FAR).astype(precision),
            sides=self.monitoring.walk.sides,
            by_step=bool(self.monitoring.claim.statistics),
        )

    def mean(self, values_of: Callable[[Mapping[str, Any]], Any], record: Mapping[str, Any]) -> Any:
        """Return each recorded path's values, averaged over the factor."""
        claim, xp, cdf = self.monitoring.claim, self.backend.xp, self.backend.normal_cdf
        position, factor = record["position"], record["factor"]
        least, most = record["least"] + factor, record["most"] + factor

        # A statistic that is linear in the hits is integrated exactly, without strata.
        linear = {}
        if "share_inside" in claim.statistics:
            linear["share_inside"] = self._weighted(
                self._probability_between(least, most), self.monitoring.shares
            )
        if claim.statistics:
            least, most = self._running(xp.maximum, least), self._running(xp.minimum, most)
        if claim.schedule.touched:
            least = xp.full_like(least, BEYOND)
        if "hit_discount" in claim.statistics:
            losses = -np.diff(self.monitoring.hit_discounts, append=0)
            worth = np.zeros_like(losses) if claim.schedule.touched else losses
            linear["hit_discount"] = self._weighted(1 - self._probability_between(least, most), worth)
        if claim.edges is None:
            return values_of(
                {"position": position, "survival": self._probability_between(least, most), **linear}
            )

        rise, cuts = self.constants(self.rise[self.rows, :, None]), self._cuts(record, least, most)
        uniform, low, below, total = cdf(factor), xp.full_like(factor, -BEYOND), 0.0, 0.0
        for _ in range(cuts.shape[0]):
            low = xp.min(xp.where(cuts > low, cuts, BEYOND), axis=0)
            probability = cdf(low) - below
            moved = xp.clip(
                self.backend.normal_quantile(xp.minimum(below + uniform * probability, 1.0)), -9.0, 9.0
            )
            shifted = {
                "position": position + (moved - factor) * rise,
                "survival": (least < moved) & (moved < most),
            }
            total, below = total + probability * values_of(shifted | linear), below + probability
        return total

    def _cuts(self, record: Mapping[str, Any], least: Any, most: Any) -> Any:
        """Return the values of the factor at which the strata end, unsorted, with shape (strata, paths)."""
        claim, xp = self.monitoring.claim, self.backend.xp
        each_hit = "hit_price" in claim.statistics and least.shape[0] <= MOST_HIT_STRATA
        hits = slice(None) if each_hit else slice(-1, None)
        rooms = zip((least, most), self.monitoring.walk.sides, strict=True)
        cuts = [room[hits, ...] for room, exists in rooms if exists]
        for needs_all, place, levels, rise in self._edges:
            changes = (levels - record["position"][place, ...]) / rise
            cuts.append(record["factor"] + (xp.max if needs_all else xp.min)(changes, axis=0, keepdims=True))
        return xp.concat([*cuts, xp.full_like(least[:1, ...], BEYOND)])

    @cached_property
    def _edges(self) -> list[tuple[bool, int, Any, Any]]:
        """Return each edge's `needs_all`, its row in the record, its levels as positions, and their rise."""
        claim, send = self.monitoring.claim, self.backend.to_device
        rows = claim.fixing_rows
        dates = self.monitoring.fixing_dates(rows, self.unit, "float64")

        def placed(edge: Edge) -> tuple[bool, int, Any, Any]:
            row, levels = rows[edge.fixing], dates.positions(edge.levels)[edge.fixing]
            place = int(np.searchsorted(self.rows, row))
            return edge.needs_all, place, send(levels[:, None]), send(self.rise[row, :, None])

        return list(map(placed, claim.edges or []))

    def _probability_between(self, least: Any, most: Any) -> Any:
        return self.backend.xp.maximum(self.backend.normal_cdf(most) - self.backend.normal_cdf(least), 0.0)

    def _running(self, further: Callable[[Any, Any], Any], rows: Any) -> Any:
        return self.backend.xp.stack(
            list(accumulate((rows[row, ...] for row in range(rows.shape[0])), further))
        )

    def _weighted(self, rows: Any, weights: Array) -> Any:
        return self.backend.xp.sum(rows * self.constants(weights[:, None]), axis=0)
