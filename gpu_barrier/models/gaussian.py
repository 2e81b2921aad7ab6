"""Models whose position is a Brownian motion, and their step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.models.base import WithVol
from gpu_barrier.models.step import Step
from gpu_barrier.models.walk import Walk
from gpu_barrier.programs.parts import Spread
from gpu_barrier.programs.prices import in_units


@dataclass(frozen=True, kw_only=True)
class Gaussian(WithVol):
    is_gaussian: ClassVar[bool] = True

    def step(self, walk: Walk, precision: str) -> Step:
        return GaussianStep(walk.deviation, walk.correlation, precision, self.steady_unit)

    def diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        if not self.is_gaussian:
            return super().diffusion(times, prices)
        variances = np.diff(self.variance(times)[:, 0])
        if not self.lognormal:
            return lambda step: np.full_like(prices, variances[step])
        lowest = self.price_map((times[:-1] + times[1:]) / 2).offset[:, 0]
        return lambda step: variances[step] * np.maximum(prices - lowest[step], 0) ** 2


class GaussianStep(Step):
    """`deviation` has a row for each step and a column for each asset."""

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
    """For each asset, a power of two near its usual step. Dividing by it is exact, and keeps float32 in
    range."""
    moving = [np.sort(column[column > 0]) for column in deviation.T]
    usual = [moves[(len(moves) - 1) // 2] if len(moves) else 1 for moves in moving]
    return 2.0 ** np.round(np.log2(usual))
