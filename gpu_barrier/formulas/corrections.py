"""This module gives the shift that turns a barrier monitored on dates into an equivalent continuous one.

Shifts and distances are in standard deviations of one time step between dates.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cpu_fallback.arrays import Array
from gpu_barrier.formulas import normal
from gpu_barrier.formulas.panels import panel_rule

BETA = 0.5825971579390107
"""The barrier shift of Broadie, Glasserman and Kou (1997), which is -zeta(1/2) / sqrt(2 pi)."""

SETTLED = 16
"""The distance beyond which the mean overshoot equals BETA to the last digit."""


def overshoot(distance: ArrayLike) -> Array:
    """Return the mean amount by which a standard Gaussian random walk overshoots a level on first passing it.

    Parameters
    ----------
    distance
        The distance from the start to the level, in standard deviations of one step. It is negative if the
        start is already past the level.

    Returns
    -------
    ndarray
        The overshoot, in the same unit. It is 1 / sqrt(2) at zero distance, and tends to the
        Broadie-Glasserman-Kou constant 0.5826 far away.
    """
    distance = np.asarray(distance, float)
    near = np.clip(distance, -40, SETTLED)
    nodes, weighted = _solution()
    value = _first_step(near) + normal.density(nodes - near[..., None]) @ weighted
    return np.where(distance < -40, -distance, np.where(distance < SETTLED, value, BETA))[()]


def _first_step(distance: Array) -> Array:
    """Return the mean overshoot's part from first steps that pass the level or land over SETTLED from it."""
    return normal.density(distance) - distance * ndtr(-distance) + BETA * ndtr(distance - SETTLED)


@cache
def _solution() -> tuple[Array, Array]:
    """Solve the integral equation for the mean overshoot R, and return the nodes and R times the weights.

    The equation is R(u) = E[(z - u)+] + the integral over y > 0 of phi(y - u) R(y), for a standard normal z
    with density phi. It is solved by Nyström's method.
    """
    nodes, weights = panel_rule(np.linspace(0, SETTLED, SETTLED // 2 + 1), 12)
    kernel = normal.density(nodes - nodes[:, None]) * weights
    return nodes, weights * np.linalg.solve(np.eye(len(nodes)) - kernel, _first_step(nodes))


def error_and_ratio(formula: Array, truth: Array) -> tuple[Array, Array]:
    """Return Zou's two measures of a formula: its absolute error, and that error divided by its value."""
    error = np.abs(formula - truth)
    return error, np.divide(error, formula, out=np.zeros_like(error), where=formula > 0)
