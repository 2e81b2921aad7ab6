"""How far a barrier watched on dates lies beyond its continuous equivalent, in step deviations."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cpu_fallback.arrays import Array
from gpu_barrier.formulas import normal
from gpu_barrier.formulas.panels import panel_rule

BETA = 0.5825971579390107
"""-zeta(1/2) / sqrt(2 pi): the shift of Broadie, Glasserman and Kou (1997)."""

SETTLED = 16
"""Beyond this many steps' deviations the mean overshoot equals BETA to the last digit."""


def overshoot(distance: ArrayLike) -> Array:
    """The mean overshoot of a standard Gaussian walk when it first passes a level.

    Parameters
    ----------
    distance
        From the start to the level, in step deviations. Negative if the start is already past it.

    Returns
    -------
    ndarray
        1 / sqrt(2) at zero distance, tending to the Broadie-Glasserman-Kou constant 0.5826 far away.
    """
    distance = np.asarray(distance, float)
    near = np.clip(distance, -40, SETTLED)
    nodes, weighted = _solution()
    value = _first_step(near) + normal.density(nodes - near[..., None]) @ weighted
    return np.where(distance < -40, -distance, np.where(distance < SETTLED, value, BETA))[()]


def _first_step(distance: Array) -> Array:
    """The overshoot if the first step passes the level, or lands where it has settled."""
    return normal.density(distance) - distance * ndtr(-distance) + BETA * ndtr(distance - SETTLED)


@cache
def _solution() -> tuple[Array, Array]:
    """Nyström's method on R(u) = E[(z - u)+] + the integral over y > 0 of phi(y - u) R(y)."""
    nodes, weights = panel_rule(np.linspace(0, SETTLED, SETTLED // 2 + 1), 12)
    kernel = normal.density(nodes - nodes[:, None]) * weights
    return nodes, weights * np.linalg.solve(np.eye(len(nodes)) - kernel, _first_step(nodes))


def error_and_ratio(formula: Array, truth: Array) -> tuple[Array, Array]:
    """Zou's two measures: the absolute error, and that over the formula's value."""
    error = np.abs(formula - truth)
    return error, np.divide(error, formula, out=np.zeros_like(error), where=formula > 0)
