"""Constant elasticity of variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.market import curves
from gpu_barrier.market.inputs import Input, Kind
from gpu_barrier.models.geometric import Geometric
from gpu_barrier.models.milstein import MOST_SKEW, MilsteinStep
from gpu_barrier.models.price_map import ZERO
from gpu_barrier.models.step import Step, TableFormat, in_precision
from gpu_barrier.models.walk import Walk
from gpu_barrier.models.with_vol import WithVol

if TYPE_CHECKING:
    from gpu_barrier.models.pde.equation import Pde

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
        self._check_terms("elasticity")

    @property
    def powers(self) -> Array:
        return np.broadcast_to(self.elasticity, self.assets)

    def moved(self, input: Input, by: float) -> Self:
        """Move an input. When a spot moves, `vol` is rescaled to keep the local vol at each price."""
        moved = super().moved(input, by)
        if input.kind is not Kind.SPOT:
            return moved
        ratios = (moved.spots / self.spots) ** self.powers
        return moved.altered(vol=tuple(map(curves.scaled, self.vols, ratios.tolist())))

    def obstacle_to_adjoint(self, maturity: float) -> str | None:
        deviations = np.sqrt(self.variance(np.array([maturity]))[0])
        if (-self.powers * deviations < 1 / OUT_OF_REACH).all():
            return None
        return "the price can reach zero, which absorbs one path and not its neighbour"

    def pde(self) -> "Pde":
        from gpu_barrier.models.pde.one_factor import OneFactorPde  # Its solvers are slow to import.

        return OneFactorPde(self._diffusion, self.spots[0])

    def _diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        variances, durations = np.diff(self.variance(times)[:, 0]), np.diff(times)
        caps = checks.MOST_VOL**2 * durations if self.powers[0] > 0 else np.full_like(durations, np.inf)
        shape = np.maximum(prices / self.spots, ZERO) ** (2 * self.powers)
        return lambda step: np.minimum(variances[step] * shape, caps[step]) * prices**2

    def step(self, walk: Walk, form: TableFormat) -> Step:
        growth = self.growth(walk.times - walk.duration / 2)
        return PowerStep(walk.deviation * np.exp(self.powers * growth), self.powers, walk, form.precision)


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
