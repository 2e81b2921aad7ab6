"""This module has Heston's pricing equation, in the price and the variance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.heston import Parameters
from gpu_barrier.models.pde.equation import Discretisation, Equation, Pde, Refinement
from gpu_barrier.models.pde.interpolation import interpolation
from gpu_barrier.models.pde.operators import Bands, Operator, derivatives
from gpu_barrier.models.reach import DEVIATIONS, MOVES

NODES, NODES_FOR_MANY_PERIODS, MANY_PERIODS = 321, 201, 64
"""The default number of prices, and the smaller one for contracts with more than MANY_PERIODS periods."""
PRICES_PER_VARIANCE = 5
"""The number of price nodes for each node of variance."""


@dataclass(frozen=True, eq=False)
class HestonPde(Pde):
    """Heston's PDE has an axis of variance, which is refined separately from time and price."""

    parameters: Parameters
    """The asset's parameters, each as an array with one entry."""

    # Where the variance is zero a jump in the payoff is not smoothed, and the error falls more slowly.
    order = 1
    refinements = (Refinement(1, 1, 1), Refinement(2, 1, 1), Refinement(2, 1, 2), Refinement(2, 2, 2))
    has_mixed_term = True

    def default_nodes(self, periods: int) -> int:
        return NODES_FOR_MANY_PERIODS if periods > MANY_PERIODS else NODES

    def variance_lines(self, nodes: int) -> int:
        return nodes // PRICES_PER_VARIANCE

    def highest_rise(self, times: Array) -> float:
        return min(DEVIATIONS * np.sqrt(self._highest_variance(times[-1]) / 2 * times[-1]), MOVES[-1])

    def on(self, grid: Discretisation) -> Equation:
        return _HestonEquation(
            grid, self.parameters, self._variances(grid.times[-1], grid.variance_intervals)
        )

    def _highest_variance(self, maturity: float) -> float:
        """Return a variance that almost no path exceeds. Its root is about normal, with a heavier tail."""
        initial, long, reversion, vol_of_vol, _ = (each.item() for each in self.parameters)
        memory = maturity / (1 + reversion * maturity)
        usual = max(initial, initial + (long - initial) * -np.expm1(-reversion * maturity))
        return (1.2 * np.sqrt(usual) + 2.5 * vol_of_vol * np.sqrt(memory)) ** 2

    def _variances(self, maturity: float, intervals: int) -> Array:
        """Return nodes that crowd at zero, where a variance that breaks the Feller condition lingers."""
        width = self.parameters.mean_variance(np.array([[maturity]])).item() / maturity / 8
        return width * np.sinh(
            np.linspace(0, np.arcsinh(self._highest_variance(maturity) / width), intervals + 1)
        )


class _HestonEquation(Equation):
    def __init__(self, grid: Discretisation, parameters: Parameters, variances: Array) -> None:
        super().__init__(grid)
        self._initial, long, reversion, vol_of_vol, correlation = (each.item() for each in parameters)
        self._variances, column = variances, variances[:, None]
        first, second = map(_matrix, derivatives(variances))
        # At zero only the drift is left, and it points inwards. Use a second-order one-sided difference.
        near, far = variances[1:3]
        first[0, :3] = -1 / near - 1 / far, far / near / (far - near), -near / far / (far - near)
        drifts = reversion * (long - column)
        drifts[-1] = min(drifts[-1, 0], 0)
        self._along_variances = vol_of_vol**2 * column / 2 * second + drifts * first
        self._mixed = correlation * vol_of_vol * column * first
        self._mixed[-1] = 0

    @property
    def variance_weights(self) -> Array:
        return interpolation(self._variances, [self._initial]).toarray()[0]

    def operators(self, steps: range, moves: Array) -> Iterator[Operator]:
        # A held value is the same at every variance, so only the terms in the price need be switched off.
        in_price, last = Bands(self._drifts[:, None, None] * moves), np.nan
        for step in steps:
            duration = self.grid.times[step + 1] - self.grid.times[step]
            if not math.isclose(duration, last):
                diffusion = np.outer(duration * self._variances, self.grid.prices**2)
                operator = HestonOperator(
                    self._along_prices(step, diffusion, moves),
                    duration * self._along_variances,
                    duration * self._mixed,
                    in_price,
                )
                last = duration
            yield operator


class HestonOperator(Operator):
    """Heston's operator is implicit along the prices and the variances in turn.

    The mixed term stays explicit. It applies `in_price` along the prices, and then `mixed` along the
    variances.
    """

    weight = 1 / 3
    """The least implicit weight at which the scheme is stable with a mixed term."""

    def __init__(self, along_prices: Bands, along_variances: Array, mixed: Array, in_price: Bands) -> None:
        super().__init__(along_prices)
        self._in_price = in_price
        inverse = np.linalg.inv(np.eye(len(mixed)) - self.weight * along_variances)
        self._along, self._mixed, self._inverse = (
            {False: each, True: each.T} for each in (along_variances, mixed, inverse)
        )

    def _times(self, values: Array, transposed: bool) -> Array:
        return self._unmixed(values, transposed) + self._mixed_term(values, transposed)

    def _correction(self, predicted: Array, transposed: bool) -> Array:
        unmixed = self._unmixed(predicted, transposed)
        return (0.5 - self.weight) * unmixed + 0.5 * self._mixed_term(predicted, transposed)

    def _solve(self, right: Array, transposed: bool) -> Array:
        if transposed:
            return super()._solve(self._inverse[True] @ right, transposed)
        return self._inverse[False] @ super()._solve(right, transposed)

    def _unmixed(self, values: Array, transposed: bool) -> Array:
        return self.along_prices.times(values, transposed) + self._along[transposed] @ values

    def _mixed_term(self, values: Array, transposed: bool) -> Array:
        return self._mixed[transposed] @ self._in_price.times(values, transposed)


def _matrix(bands: Array) -> Array:
    """Return the dense matrix of a tridiagonal operator, from its three bands."""
    return np.diag(bands[0, 1:], -1) + np.diag(bands[1]) + np.diag(bands[2, :-1], 1)
