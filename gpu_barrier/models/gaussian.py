"""This module has the base of the models whose position is a Brownian motion, and their time step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.models.step import Step, TableFormat
from gpu_barrier.models.walk import Walk
from gpu_barrier.models.with_vol import WithVol
from gpu_barrier.programs.parts import Spread
from gpu_barrier.programs.prices import in_units

if TYPE_CHECKING:
    from gpu_barrier.models.pde.equation import Pde


@dataclass(frozen=True, kw_only=True)
class Gaussian(WithVol):
    """A Gaussian model's position is a Brownian motion between cash dividends."""

    is_gaussian: ClassVar[bool] = True

    def step(self, walk: Walk, form: TableFormat) -> Step:
        return GaussianStep(walk.deviation, walk.correlation, form.precision, form.unit)

    def pde(self) -> "Pde":
        from gpu_barrier.models.pde.one_factor import GaussianPde  # Its solvers are slow to import.

        if not self.is_gaussian:  # A subclass has changed the dynamics, and has given no equation for them.
            return super().pde()
        return GaussianPde(self._diffusion, self.spots[0], self.variance)

    def _diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        """Return the variance of the price's move by time step, as `one_factor.Diffusion` describes."""
        variances = np.diff(self.variance(times)[:, 0])
        if not self.lognormal:
            return lambda step: np.full_like(prices, variances[step])
        lowest = self.price_map((times[:-1] + times[1:]) / 2).offset[:, 0]
        return lambda step: variances[step] * np.maximum(prices - lowest[step], 0) ** 2


class GaussianStep(Step):
    """A Gaussian step adds a normal draw times `deviation`, which has shape (time steps, assets)."""

    def __init__(
        self, deviation: Array, correlation: Array, precision: str, unit: Array | None = None
    ) -> None:
        super().__init__(correlation, precision)
        self.unit = unit_of(deviation) if unit is None else unit
        self.table |= Table(by_row={"deviation": in_units(deviation, self.unit, precision)})

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        path.position = path.position + row.deviation * normals[0]
        return Spread(row.deviation)


def unit_of(deviation: Array) -> Array:
    """Return, for each asset, a power of two near the median standard deviation of its steps.

    Dividing by a power of two is exact, and this one keeps float32 in range.
    """
    moving = [np.sort(column[column > 0]) for column in deviation.T]
    usual = [moves[(len(moves) - 1) // 2] if len(moves) else 1 for moves in moving]
    return 2.0 ** np.round(np.log2(usual))
