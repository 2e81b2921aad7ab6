"""This module solves Dupire's forward equation for calls, dc/dt = vol^2 k^2 / 2 d2c/dk2.

In strike it uses Numerov's scheme, of fourth order. In time it is exact while the vol stays the same: the
matrix exponential is a contour integral (Trefethen, Weideman and Schmelzer 2006), and each point on the
contour takes one tridiagonal solve. The calls' derivatives in the vol reuse the same LU factors.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import zgttrf, zgttrs

from cpu_fallback.arrays import Array

SPACING = 0.04
"""The gap between neighbouring nodes, as a share of their distance from the money in log strike."""
CONTOUR_POINTS = 20


def _talbot(count: int) -> tuple[Array, Array]:
    """Return the points z and the weights w of the upper half of Talbot's contour.

    The matrix exponential exp(A) is then the real part of the sum of w / (z - A).
    """
    angles = np.pi * np.arange(1, count, 2) / count
    turn = 0.6407 * angles
    points = count * (0.5017 * angles / np.tan(turn) - 0.6122 + 0.2645j * angles)
    tangents = 0.5017 * (1 / np.tan(turn) - turn / np.sin(turn) ** 2) + 0.2645j
    return points[:, None], -2j * np.exp(points) * tangents


POINTS, WEIGHTS = _talbot(CONTOUR_POINTS)


class StrikeGrid:
    """A strike grid carries call prices forward in time, with their derivatives.

    An array of calls has the nodes along its last axis. Its first row holds the prices, and any other rows
    hold their derivatives in the parameters of the vol.
    """

    def __init__(self, finest: float, low: float, high: float) -> None:
        """Lay nodes from log strike `low` to `high`, about evenly spaced within `finest` of the money."""
        below, above = (int(np.arcsinh(abs(end) / finest) / SPACING) + 1 for end in (low, high))
        self.logs = finest * np.sinh(SPACING * np.arange(-below, above + 1))
        self.nodes, self._money = np.exp(self.logs), below
        left, right = np.diff(self.nodes)[:-1], np.diff(self.nodes)[1:]
        self._slope_changes = np.array([1 / left, -1 / left - 1 / right, 1 / right])
        outer = np.array(
            [(left**2 + left * right - right**2) / left, (right**2 + left * right - left**2) / right]
        )
        self._masses = np.array([outer[0], 6 * (left + right) - outer.sum(axis=0), outer[1]]) / 12

    def expiring(self) -> Array:
        """Return the calls at time zero. Raising the kink by a twelfth of the spacing keeps fourth order."""
        calls = np.maximum(1 - self.nodes, 0)
        calls[self._money] += (self.nodes[self._money + 1] - self.nodes[self._money - 1]) / 24
        return calls

    def advanced(self, calls: Array, vols: Array, log_derivatives: Array, duration: float) -> Array:
        """Return the calls after `duration`, under the given vol at each node.

        `log_derivatives` are the derivatives of the log vols, with a row for each parameter.
        """
        slowness = 2 / (vols * self.nodes) ** 2 / duration
        bands = POINTS * (self._masses * _neighbours(slowness))[:, None] - self._slope_changes[:, None]
        bands[0, :, 0] = bands[2, :, -1] = 0  # The systems of all the points are solved as one.
        factors = zgttrf(bands[0].ravel()[1:], bands[1].ravel(), bands[2].ravel()[:-1])[:-1]

        def solved(right: Array) -> Array:
            return zgttrs(*factors, right.reshape(len(right), -1).T, overwrite_b=True)[0].T.reshape(
                right.shape
            )

        slope_changes = (self._slope_changes[:, None] * _neighbours(calls)).sum(axis=0)[:, None]
        (change,) = solved(slope_changes[:1] / POINTS)
        sources = (
            2 * POINTS * self._masses[:, None] * _neighbours(slowness * np.pad(change, [(0, 0), (1, 1)]))
        )
        right = np.einsum("bjn,bpn->pjn", sources, _neighbours(log_derivatives))
        if slope_changes[1:].any():
            right += slope_changes[1:] / POINTS
        changes = np.vstack([WEIGHTS @ change, WEIGHTS @ solved(right)]).real
        return calls + np.pad(changes, [(0, 0), (1, 1)])

    def after_dividend(self, calls: Array, amount: float) -> Array:
        """Return the calls after a cash dividend: each is worth what one struck that much higher was."""
        return self._at(calls, np.minimum(self.nodes + amount, self.nodes[-1]))

    def time_values(self, calls: Array, strikes: Array, forward: float) -> Array:
        """Return the calls' values at or above the forward, and the puts' below it.

        The puts come from parity with the call at the lowest node, whose strike is all but zero.
        """
        puts = -calls[:, :1] * np.ones(len(strikes))
        puts[0] += strikes - self.nodes[0]
        return self._at(calls, strikes) + (strikes < forward) * puts

    def _at(self, calls: Array, strikes: Array) -> Array:
        return CubicSpline(self.nodes, calls, axis=1)(strikes)


def _neighbours(values: Array) -> Array:
    """Return the values below, at and above each inner node, along a new first axis."""
    return np.array([values[..., :-2], values[..., 1:-1], values[..., 2:]])
