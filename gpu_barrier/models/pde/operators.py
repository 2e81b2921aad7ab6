"""This module takes one time step of a pricing equation.

Values have shape (states, variances, prices), with a single variance if the vol is not random. The scheme is
the modified Craig-Sneyd one of in 't Hout and Welfert (2009), written for the change in the values. It is of
second order, and damps the jumps in value that each of a contract's dates brings.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from cpu_fallback.arrays import Array


@dataclass(frozen=True, eq=False)
class Bands:
    """Bands are a tridiagonal operator along the prices."""

    weights: Array
    """The weights of the node below, the node itself and the node above, along the first axis."""

    def times(self, values: Array, transposed: bool) -> Array:
        """Return the operator, or its transpose, applied to the values."""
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
        """Return the LU factors of I - weight * operator, with all the lines of prices as one system."""
        below, middle, above = -weight * self.weights.reshape(3, -1)
        return dgttrf(below[1:], 1 + middle, above[:-1])[:-1]


def derivatives(nodes: Array) -> tuple[Array, Array]:
    """Return the bands of the first and second derivatives. The value is taken to be linear at the ends."""
    left, right = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    first, second = np.zeros((2, 3, len(nodes)))
    first[:, 1:-1] = np.array([-right / left, right / left - left / right, left / right]) / (left + right)
    second[:, 1:-1] = 2 * np.array([1 / left, -1 / left - 1 / right, 1 / right]) / (left + right)
    first[1:, 0], first[:2, -1] = np.array([-1, 1]) / left[0], np.array([-1, 1]) / right[-1]
    return first, second


class Operator:
    """An operator is the equation's right side times the length of one time step, and can take that step."""

    weight = 1 - math.sqrt(0.5)
    """The implicit weight (theta) of each stage. This value damps the finest ripple in a single step."""

    def __init__(self, along_prices: Bands) -> None:
        self.along_prices, self._factors = along_prices, along_prices.factors(self.weight)

    def backward(self, values: Array) -> Array:
        """Return the values one time step earlier."""
        return values + self._implicit(self._times(values, transposed=False), transposed=False)

    def forward(self, masses: Array) -> Array:
        """Return the discounted probability masses one time step later, by the transpose of `backward`."""
        return masses + self._times(self._implicit(masses, transposed=True), transposed=True)

    def node_derivatives(self, masses: Array, values: Array, change: Bands) -> Array:
        """Return the derivative of sum(masses * backward(values)) in each node's own part of `change`.

        `change` is a change to the operator, and a node's part is its row.
        """
        sides = []
        for given, transposed in ((masses, True), (values, False)):
            solved = self._solve(given, transposed)
            sides.append((solved, (0.5 / self.weight - 1) * self._solve(solved - given, transposed)))
        (left, more_left), (right, more_right) = sides
        return (left + more_left) * change.times(right, False) + left * change.times(more_right, False)

    def _implicit(self, change: Array, transposed: bool) -> Array:
        """Return the change in the values after the predictor and the corrector, from the explicit change."""
        return self._solve(change + self._correction(self._solve(change, transposed), transposed), transposed)

    def _times(self, values: Array, transposed: bool) -> Array:
        return self.along_prices.times(values, transposed)

    def _correction(self, predicted: Array, transposed: bool) -> Array:
        return (0.5 - self.weight) * self.along_prices.times(predicted, transposed)

    def _solve(self, right: Array, transposed: bool) -> Array:
        return dgttrs(*self._factors, right.ravel(), trans="T" if transposed else "N")[0].reshape(right.shape)
