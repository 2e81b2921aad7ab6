"""This module has the constant elasticity of variance (CEV) model and its time step."""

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
SAFE_DISTANCE_TO_ZERO = 3.5
"""The number of standard deviations by which zero must lie from the spot for the adjoint to be used."""
WIDENING, WIDEST = 0.25, 12.0
"""The rate at which the cap on a step's standard deviation grows as the log price falls, and its limit."""


@dataclass(frozen=True, kw_only=True)
class CEV(WithVol, Geometric):
    """In the CEV (constant elasticity of variance) model, the local vol is vol * (S / spot) ** elasticity.

    A price that reaches zero stays there. The parameters not listed here are those of `BlackScholes`.

    Parameters
    ----------
    vol
        The local vol at today's spot, as a number or a `Curve`, or one for each asset.
    elasticity
        The power, from -10 to 10, or one for each asset. A negative one gives an equity's skew: -0.5 is the
        square-root process, and -1 has normal price moves. Under a positive one the vol is capped at 500%,
        because without a cap the model would not reproduce the forward.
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
        if (-self.powers * deviations < 1 / SAFE_DISTANCE_TO_ZERO).all():
            return None
        return "the price can reach zero, which absorbs one path and not its neighbour"

    def pde(self) -> "Pde":
        from gpu_barrier.models.pde.one_factor import OneFactorPde  # Its solvers are slow to import.

        return OneFactorPde(self._diffusion, self.spots[0])

    def _diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        """Return the variance of the price's move by time step, as `one_factor.Diffusion` describes."""
        variances, durations = np.diff(self.variance(times)[:, 0]), np.diff(times)
        caps = checks.MOST_VOL**2 * durations if self.powers[0] > 0 else np.full_like(durations, np.inf)
        shape = np.maximum(prices / self.spots, ZERO) ** (2 * self.powers)
        return lambda step: np.minimum(variances[step] * shape, caps[step]) * prices**2

    def step(self, walk: Walk, form: TableFormat) -> Step:
        growth = self.growth(walk.times - walk.duration / 2)
        return PowerStep(walk.deviation * np.exp(self.powers * growth), self.powers, walk, form.precision)


class PowerStep(MilsteinStep):
    """A power step is Milstein's step for CEV, with a cap on its standard deviation.

    Under a negative elasticity the vol has no bound near zero, and one lognormal step at such a vol could
    throw a price far up. So the standard deviation is capped at what Milstein's step can handle, and the cap
    widens only as the price sinks further, below the table's `knee`. That slows a price on its way to zero by
    some tens of steps, but does not change its probability of getting there.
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
        uncapped = row.deviation * xp.exp(xp.minimum(row.elasticity * position, 80.0))
        limit = xp.minimum(row.limit + row.widening * xp.maximum(row.knee - position, 0.0), WIDEST)
        return xp.minimum(uncapped, limit), 0.5 * xp.where(
            uncapped < limit, row.elasticity * uncapped, -row.widening
        )
