"""This module has the forward equation's operator, which acts on the masses at a box's interior nodes.

The nodes keep their relative places between the box's walls, which move with the bounds, so the outer nodes
always lie on the barriers. Everything is in units of one node's spacing and one time step.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from cpu_fallback.arrays import Array


class Operator:
    """An operator gives one time step's change in the masses, by central differences.

    Parameters
    ----------
    diffusion
        For each asset, the step's variance.
    drifts
        For each asset, the step's drift at each interior node.
    """

    def __init__(self, diffusion: Array, drifts: Sequence[Array], correlation: Array) -> None:
        self.diffusion, self.drifts, self.correlation = diffusion, drifts, correlation
        self.axes = range(len(diffusion))
        self._factors: dict[tuple[int, float], Sequence[Array]] = {}

    def scaled(self, share: float) -> "Operator":
        return Operator(share * self.diffusion, [share * drift for drift in self.drifts], self.correlation)

    def along(self, axis: int, masses: Array) -> Array:
        """Return the change from the diffusion and the drift along one axis."""
        lined, (upward, downward) = np.moveaxis(masses, axis, -1), self._flows(axis)
        change = -self.diffusion[axis] * lined
        change[..., 1:] += upward * lined[..., :-1]
        change[..., :-1] += downward * lined[..., 1:]
        return np.moveaxis(change, -1, axis)

    def mixed(self, masses: Array) -> Array:
        """Return the change from the mixed derivatives, which carry the correlation."""
        change = np.zeros_like(masses)
        for first, second in combinations(self.axes, 2):
            covariance = self.correlation[first, second] * np.sqrt(
                self.diffusion[first] * self.diffusion[second]
            )
            if covariance:
                change += covariance / 4 * _difference(_difference(masses, first), second)
                if len(self.axes) == 2:
                    # Skew the stencil along the diagonal that the paths follow: seven points instead of
                    # nine, and far less error at high correlation. In three dimensions that is unstable.
                    change += abs(covariance) / 4 * _curvature(_curvature(masses, first), second)
        return change

    def whole(self, masses: Array) -> Array:
        return sum((self.along(axis, masses) for axis in self.axes), self.mixed(masses))

    def solve_along(self, axis: int, weight: float, right: Array) -> Array:
        """Return the masses m for which m - weight * along(axis, m) equals `right`."""
        if (axis, weight) not in self._factors:
            upward, downward = self._flows(axis)
            middle = np.full(len(upward) + 1, 1 + weight * self.diffusion[axis])
            self._factors[axis, weight] = dgttrf(-weight * upward, middle, -weight * downward)[:-1]
        lined = np.moveaxis(right, axis, -1)
        solved, _ = dgttrs(*self._factors[axis, weight], lined.reshape(-1, lined.shape[-1]).T)
        return np.moveaxis(solved.T.reshape(lined.shape), -1, axis)

    def _flows(self, axis: int) -> tuple[Array, Array]:
        """Return the shares of each node's mass that go to the node above, and to the node below."""
        return (self.diffusion[axis] + self.drifts[axis][:-1]) / 2, (
            self.diffusion[axis] - self.drifts[axis][1:]
        ) / 2


def _difference(masses: Array, axis: int) -> Array:
    lined = np.moveaxis(masses, axis, -1)
    change = np.zeros_like(lined)
    change[..., :-1] = lined[..., 1:]
    change[..., 1:] -= lined[..., :-1]
    return np.moveaxis(change, -1, axis)


def _curvature(masses: Array, axis: int) -> Array:
    lined = np.moveaxis(masses, axis, -1)
    change = -2 * lined
    change[..., :-1] += lined[..., 1:]
    change[..., 1:] += lined[..., :-1]
    return np.moveaxis(change, -1, axis)
