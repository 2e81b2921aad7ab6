"""Constant elasticity of variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.market import curves
from gpu_barrier.models.base import WithVol
from gpu_barrier.models.geometric import Geometric
from gpu_barrier.models.milstein import MOST_SKEW, MilsteinStep
from gpu_barrier.models.price_map import ZERO
from gpu_barrier.models.step import Step, in_precision
from gpu_barrier.models.walk import Walk

MOST_ELASTICITY = 10.0
OUT_OF_REACH = 3.5
"""In deviations."""
WIDENING, WIDEST = 0.25, 12.0
"""How the limit on a step's deviation grows as the log price falls, and where it stops."""


@dataclass(frozen=True, kw_only=True)
class CEV(WithVol, Geometric):
    """The local vol is `vol` times the price over today's spot, to the power `elasticity`. Zero absorbs.

    A negative `elasticity` gives an equity's skew: -0.5 is the square-root process, and -1 has normal prices.
    Under a positive one the vol is capped at 500%, which keeps the forward. The other parameters are those of
    `BlackScholes`.
    """

    elasticity: float | Sequence[float]

    name: ClassVar[str] = "cev"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (worst := np.abs(checks.numbers("elasticity", self.elasticity)).max()) > MOST_ELASTICITY:
            raise InputError(f"elasticity must be within {MOST_ELASTICITY:g} of zero, not {worst:g} away.")
        self._check_terms("elasticity", lambda *_: None)

    @property
    def powers(self) -> Array:
        return np.broadcast_to(self.elasticity, self.assets)

    def bumped(self, key: str, by: float, asset: int = 0, place: tuple[int, ...] = ()) -> Self:
        """The local vol stays put as the spot moves."""
        bumped = super().bumped(key, by, asset, place)
        if key != "spot":
            return bumped
        vols, ratios = (
            checks.per_asset("vol", self.vol, self.assets),
            (bumped.spots / self.spots) ** self.powers,
        )
        return bumped.altered(vol=tuple(map(curves.scaled, vols, ratios.tolist())))

    def has_smooth_paths(self, maturity: float) -> bool:
        """Not if zero is within reach: one path is absorbed, and its neighbour is not."""
        return bool((-self.powers * np.sqrt(self.variance(np.array([maturity]))[0]) < 1 / OUT_OF_REACH).all())

    def diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        variances, durations = np.diff(self.variance(times)[:, 0]), np.diff(times)
        caps = checks.MOST_VOL**2 * durations if self.powers[0] > 0 else np.full_like(durations, np.inf)
        shape = np.maximum(prices / self.spots, ZERO) ** (2 * self.powers)
        return lambda step: np.minimum(variances[step] * shape, caps[step]) * prices**2

    def step(self, walk: Walk, precision: str) -> Step:
        growth = self.growth(walk.times - walk.duration / 2)
        return PowerStep(walk.deviation * np.exp(self.powers * growth), self.powers, walk, precision)


class PowerStep(MilsteinStep):
    """Towards zero the vol has no bound, and one lognormal step at it could throw a price far up. So the
    deviation is held to what Milstein's step can take, and grows again only as the price sinks out of reach.
    That just slows a price on its way to zero, by some tens of steps: it changes no chance of getting there.
    """

    def __init__(self, at_forward: Array, powers: Array, walk: Walk, precision: str) -> None:
        super().__init__(walk.correlation, precision)
        steepness = np.maximum(np.abs(powers), 0.1)
        limits = np.sqrt(4 * MOST_SKEW / steepness) * np.ones_like(at_forward)
        by_row = {
            "deviation": at_forward,
            "limit": np.where(powers > 0, checks.MOST_VOL * np.sqrt(walk.duration)[:, None], limits),
            "knee": np.log(np.maximum(at_forward, 1e-30) / limits) / steepness,
        }
        fixed = {"elasticity": powers, "widening": WIDENING * (powers < 0)}
        self.table |= Table(in_precision(by_row, precision), in_precision(fixed, precision))

    def deviation_at(self, xp: Namespace, position: Value, row: Row) -> tuple[Value, Value]:
        true = row.deviation * xp.exp(xp.minimum(row.elasticity * position, 80.0))
        limit = xp.minimum(row.limit + row.widening * xp.maximum(row.knee - position, 0.0), WIDEST)
        return xp.minimum(true, limit), 0.5 * xp.where(true < limit, row.elasticity * true, -row.widening)
