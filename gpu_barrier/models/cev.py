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
from gpu_barrier.models import curves
from gpu_barrier.models.base import WithVol
from gpu_barrier.models.geometric import Geometric
from gpu_barrier.models.milstein import MilsteinStep
from gpu_barrier.models.price_map import ZERO
from gpu_barrier.models.step import Step, in_precision
from gpu_barrier.models.walk import Walk

MOST_ELASTICITY = 10.0
ABSORBING = 12.0
"""One step with this deviation takes any price to zero, so none need be larger."""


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

    def bumped(self, key: str, by: float, asset: int = 0) -> Self:
        """The local vol stays put as the spot moves."""
        bumped = super().bumped(key, by, asset)
        if key != "spot":
            return bumped
        vols, ratios = (
            checks.per_asset("vol", self.vol, self.assets),
            (bumped.spots / self.spots) ** self.powers,
        )
        return bumped.altered(vol=tuple(map(curves.scaled, vols, ratios.tolist())))

    def diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        variances, caps = np.diff(self.variance(times)[:, 0]), self._most_deviation(np.diff(times))[:, 0] ** 2
        shape = np.maximum(prices / self.spots, ZERO) ** (2 * self.powers)
        return lambda step: np.minimum(variances[step] * shape, caps[step]) * prices**2

    def step(self, walk: Walk, precision: str) -> Step:
        growth = self.growth(walk.times - walk.duration / 2)
        at_forward = walk.deviation * np.exp(self.powers * growth)
        return PowerStep(at_forward, self._most_deviation(walk.duration), self.powers, walk, precision)

    def _most_deviation(self, durations: Array) -> Array:
        return np.where(self.powers > 0, checks.MOST_VOL * np.sqrt(durations)[:, None], ABSORBING)


class PowerStep(MilsteinStep):
    def __init__(self, at_forward: Array, most: Array, powers: Array, walk: Walk, precision: str) -> None:
        super().__init__(walk.correlation, precision)
        by_row = in_precision({"deviation": at_forward, "most_deviation": most}, precision)
        self.table |= Table(by_row, in_precision({"elasticity": powers}, precision))

    def deviation_at(self, xp: Namespace, position: Value, row: Row) -> tuple[Value, Value]:
        shape = xp.exp(xp.minimum(row.elasticity * position, 80.0))
        deviation = xp.minimum(row.deviation * shape, row.most_deviation)
        return deviation, xp.where(deviation < row.most_deviation, 0.5 * row.elasticity * deviation, 0.0)
