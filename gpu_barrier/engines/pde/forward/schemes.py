"""A scheme is a way to take one time step of the forward equation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.engines.pde.forward.operator import Operator

HUNDSDORFER_VERWER = 0.5 + np.sqrt(3) / 6
"""The implicit weight at which the Hundsdorfer-Verwer scheme is unconditionally stable with mixed terms.

That holds in two and three dimensions (in 't Hout and Welfert 2009).
"""


@dataclass(frozen=True)
class Scheme:
    step: Callable[[Operator, Array], Array]
    damping_step: Callable[[Operator, Array], Array]
    """A first-order step that smooths the initial spike, as Rannacher (1984) proposed."""
    is_explicit: bool
    arrays: int
    """How many copies of the grid a step holds at once."""
    nodes: tuple[int, int, int]
    """The default number of nodes on each axis, for one, two and three assets."""


def explicit(operator: Operator, masses: Array) -> Array:
    return masses + operator.whole(masses)


def predictor_corrector(operator: Operator, masses: Array) -> Array:
    return (masses + explicit(operator, explicit(operator, masses))) / 2


def crank_nicolson(operator: Operator, masses: Array, weight: float = 0.5) -> Array:
    """Take an implicit step by BiCGSTAB, preconditioned with the tridiagonal solves along the axes."""

    def acting(function: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator(
            (masses.size,) * 2, lambda flat: function(flat.reshape(masses.shape)).ravel(), dtype=float
        )

    right = weight * masses + (1 - weight) * explicit(operator, masses)
    scale = np.abs(right).max() or 1.0  # scipy's test for a breakdown is absolute.
    system = acting(lambda guess: guess - weight * operator.whole(guess))
    preconditioner = acting(lambda residual: _along_each(operator, weight, residual))
    solved, failure = bicgstab(
        system, right.ravel() / scale, masses.ravel() / scale, rtol=1e-11, maxiter=2000, M=preconditioner
    )
    if failure:
        raise UnsupportedError(
            "did not converge with crank-nicolson on this grid; use scheme adi, or more steps"
        )
    return scale * solved.reshape(masses.shape)


def backward_euler(operator: Operator, masses: Array) -> Array:
    return crank_nicolson(operator, masses, weight=1.0)


def yanenko(operator: Operator, masses: Array) -> Array:
    """Take a backward Euler step along each axis in turn. Unlike most splittings, it damps a checkerboard."""
    return _along_each(operator, 1.0, masses + operator.mixed(masses))


def hundsdorfer_verwer(operator: Operator, masses: Array) -> Array:
    """Take a Hundsdorfer-Verwer ADI step, with each stage solving for a change. Mixed terms stay explicit."""
    change = operator.whole(masses)
    predicted = _along_each(operator, HUNDSDORFER_VERWER, change)
    missing = change + operator.whole(predicted) / 2 - predicted
    return masses + predicted + _along_each(operator, HUNDSDORFER_VERWER, missing)


def _along_each(operator: Operator, weight: float, right: Array) -> Array:
    for axis in operator.axes:
        right = operator.solve_along(axis, weight, right)
    return right


SCHEMES = {
    "adi": Scheme(hundsdorfer_verwer, yanenko, is_explicit=False, arrays=12, nodes=(801, 129, 65)),
    "crank-nicolson": Scheme(
        crank_nicolson, backward_euler, is_explicit=False, arrays=22, nodes=(401, 81, 41)
    ),
    "explicit": Scheme(explicit, explicit, is_explicit=True, arrays=8, nodes=(201, 81, 41)),
    "predictor-corrector": Scheme(
        predictor_corrector, explicit, is_explicit=True, arrays=10, nodes=(201, 81, 41)
    ),
}
