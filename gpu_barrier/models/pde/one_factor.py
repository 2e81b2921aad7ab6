"""This module has the pricing equation of every model whose vol depends on time and price alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.models.pde.equation import Discretisation, Equation, Pde
from gpu_barrier.models.pde.operators import Bands, Operator
from gpu_barrier.models.reach import DEVIATIONS, MOVES, reach
from gpu_barrier.models.vol_fields import VolField

Diffusion: TypeAlias = Callable[[Array, Array], Callable[[int], Array]]
"""A diffusion takes times and prices, and returns a function of a time step's number.

That function gives the variance of the move from each price. Step 0 runs from the first time to the second.
"""


@dataclass(frozen=True)
class OneFactorPde(Pde):
    """A one-factor PDE has the price as its only axis besides time."""

    diffusion: Diffusion
    spot: float

    def highest_rise(self, times: Array) -> float:
        prices = self.spot * np.exp(MOVES)
        by_step = map(self.diffusion(times, prices), range(len(times) - 1))
        return reach(np.sum(list(by_step), axis=0) / prices**2)[1]

    def on(self, grid: Discretisation) -> Equation:
        return _OneFactorEquation(grid, self.diffusion(grid.times, grid.prices))


@dataclass(frozen=True)
class GaussianPde(OneFactorPde):
    """A Gaussian PDE knows the variance of its position, which says at once how far the price may rise."""

    variance: Callable[[Array], Array]

    def highest_rise(self, times: Array) -> float:
        return min(DEVIATIONS * np.sqrt(self.variance(times[-1:]).item()), 50)


@dataclass(frozen=True)
class LocalVolPde(OneFactorPde):
    """A local-vol PDE can also turn derivatives in the vol at each node into those in the fit's knots."""

    field: VolField

    def knot_derivatives(self, times: Array, prices: Array, in_log_vol: Array) -> Array:
        return self.field.knot_derivatives(times, prices, in_log_vol)


class _OneFactorEquation(Equation):
    def __init__(self, grid: Discretisation, variance_of_step: Callable[[int], Array]) -> None:
        super().__init__(grid)
        self._variance_of_step = variance_of_step

    def operators(self, steps: range, moves: Array) -> Iterator[Operator]:
        for step in steps:
            yield Operator(self._along_prices(step, self._variance_of_step(step)[None], moves))

    def in_log_vol(self, step: int, moves: Array) -> Bands:
        return Bands((self._variance_of_step(step) * self._second)[:, None, None] * moves)
