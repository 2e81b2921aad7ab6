"""One step in time. Values have shape (states, variances, prices), with a single variance if the vol is
local.

The scheme is the modified Craig-Sneyd one of in 't Hout and Welfert (2009), written for the change in the
values. It is of second order, and damps the jumps that each date brings.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from cpu_fallback.arrays import Array
from gpu_barrier.models.base import Model
from gpu_barrier.models.heston import Heston


@dataclass(frozen=True, eq=False)
class Bands:
    """A tridiagonal operator along the prices: the weights of the node below, the node, and the node
    above."""

    weights: Array

    def times(self, values: Array, transposed: bool) -> Array:
        below, middle, above = self.weights
        result = middle * values
        if transposed:
            result[..., :-1] += (below * values)[..., 1:]
            result[..., 1:] += (above * values)[..., :-1]
        else:
            result[..., 1:] += below[..., 1:] * values[..., :-1]
            result[..., :-1] += above[..., :-1] * values[..., 1:]
        return result

    def factors(self, weight: float) -> tuple[Array, ...]:
        """Of one less the weight times the operator. All the lines are one system."""
        below, middle, above = -weight * self.weights.reshape(3, -1)
        return dgttrf(below[1:], 1 + middle, above[:-1])[:-1]


def derivatives(nodes: Array) -> tuple[Array, Array]:
    """The bands of the first and the second. At the ends the value is taken to be a straight line."""
    left, right = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    first, second = np.zeros((2, 3, len(nodes)))
    first[:, 1:-1] = np.array([-right / left, right / left - left / right, left / right]) / (left + right)
    second[:, 1:-1] = 2 * np.array([1 / left, -1 / left - 1 / right, 1 / right]) / (left + right)
    first[1:, 0], first[:2, -1] = np.array([-1, 1]) / left[0], np.array([-1, 1]) / right[-1]
    return first, second


class Operator:
    """The equation's right side times one step's length."""

    weight = 1 - math.sqrt(0.5)
    """How implicit a stage is. This one takes the finest ripple out in a single step."""

    def __init__(self, along_prices: Bands) -> None:
        self.along_prices, self._factors = along_prices, along_prices.factors(self.weight)

    def backward(self, values: Array) -> Array:
        return values + self._implicit(self._times(values, transposed=False), transposed=False)

    def forward(self, masses: Array) -> Array:
        """The exact transpose of `backward`."""
        return masses + self._times(self._implicit(masses, transposed=True), transposed=True)

    def slopes(self, masses: Array, values: Array, change: Bands) -> Array:
        """How the sum of the masses times `backward` of the values grows with each node's share of a change
        to the operator."""
        sides = []
        for given, transposed in ((masses, True), (values, False)):
            solved = self._solve(given, transposed)
            sides.append((solved, (0.5 / self.weight - 1) * self._solve(solved - given, transposed)))
        (left, more_left), (right, more_right) = sides
        return (left + more_left) * change.times(right, False) + left * change.times(more_right, False)

    def _implicit(self, change: Array, transposed: bool) -> Array:
        return self._solve(change + self._correction(self._solve(change, transposed), transposed), transposed)

    def _times(self, values: Array, transposed: bool) -> Array:
        return self.along_prices.times(values, transposed)

    def _correction(self, predicted: Array, transposed: bool) -> Array:
        return (0.5 - self.weight) * self.along_prices.times(predicted, transposed)

    def _solve(self, right: Array, transposed: bool) -> Array:
        return dgttrs(*self._factors, right.ravel(), trans="T" if transposed else "N")[0].reshape(right.shape)


class HestonOperator(Operator):
    """The mixed term is `mixed` along the variances of `slopes` along the prices, and stays explicit."""

    weight = 1 / 3
    """The least that is stable with a mixed term."""

    def __init__(self, along_prices: Bands, along_variances: Array, mixed: Array, slopes: Bands) -> None:
        super().__init__(along_prices)
        self._slopes = slopes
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
        return self._mixed[transposed] @ self._slopes.times(values, transposed)


class Equation:
    """For a vol that depends on time and price alone. Step n runs from `times[n]` to the next."""

    variances = np.ones(1)

    def __init__(self, model: Model, prices: Array, times: Array, discounts: bool) -> None:
        self.model, self.prices, self.times = model, prices, times
        self.slopes, self.bends = derivatives(prices)
        self._drifts = self.slopes * (prices if model.lognormal else 1)
        self._growth = np.diff(model.growth(times)[:, 0])
        self._interest = -np.diff(np.log(model.discount(times))) * discounts

    def operators(self, steps: range, moves: Array) -> Iterator[Operator]:
        """For some steps within which no curve bends. `moves` has shape (states, 1, prices), and is
        false where a state's value is held, as beyond a barrier."""
        for step in steps:
            yield Operator(self._along_prices(step, self._diffusion(step)[None], moves))

    def in_log_vol(self, step: int, moves: Array) -> Bands:
        """The slope of a step's operator in the logarithm of each node's vol."""
        return Bands((self._diffusion(step) * self.bends)[:, None, None] * moves)

    @cached_property
    def _diffusion(self) -> Callable[[int], Array]:
        return self.model.diffusion(self.times, self.prices)

    def _along_prices(self, step: int, diffusion: Array, moves: Array) -> Bands:
        weights = diffusion / 2 * self.bends[:, None] + self._growth[step] * self._drifts[:, None]
        weights[1] -= self._interest[step]
        return Bands(weights[:, None] * moves)


class HestonEquation(Equation):
    def __init__(self, model: Heston, prices: Array, variances: Array, times: Array, discounts: bool) -> None:
        super().__init__(model, prices, times, discounts)
        _, long, reversion, vol_of_vol, correlation = (each.item() for each in model.parameters)
        self.variances, column = variances, variances[:, None]
        slopes, bends = map(_matrix, derivatives(variances))
        # At zero only the drift is left, and it points inwards. One more node makes that of second order.
        near, far = variances[1:3]
        slopes[0, :3] = -1 / near - 1 / far, far / near / (far - near), -near / far / (far - near)
        drifts = reversion * (long - column)
        drifts[-1] = min(drifts[-1, 0], 0)
        self._along_variances = vol_of_vol**2 * column / 2 * bends + drifts * slopes
        self._mixed = correlation * vol_of_vol * column * slopes
        self._mixed[-1] = 0

    def operators(self, steps: range, moves: Array) -> Iterator[Operator]:
        """A held value is the same at every variance, so only the terms in the price need be switched off."""
        slopes, last = Bands(self._drifts[:, None, None] * moves), np.nan
        for step in steps:
            duration = self.times[step + 1] - self.times[step]
            if not math.isclose(duration, last):
                along_prices = self._along_prices(
                    step, np.outer(duration * self.variances, self.prices**2), moves
                )
                operator = HestonOperator(
                    along_prices, duration * self._along_variances, duration * self._mixed, slopes
                )
                last = duration
            yield operator


def _matrix(bands: Array) -> Array:
    return np.diag(bands[0, 1:], -1) + np.diag(bands[1]) + np.diag(bands[2, :-1], 1)
