"""This module shows what becomes of the continuity correction near the barrier: Jäckel's (2006) conundrum.

Both functions concern a standard Brownian motion from time 0 to 1, monitored at intervals of `step`.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfinv, ndtri, poch

from cpu_fallback.arrays import Array
from gpu_barrier.answers.evaluation import evaluate
from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.questions import Hit
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import Exact
from gpu_barrier.models.bachelier import Bachelier

FURTHEST = 35.0
"""The greatest distance allowed, beyond which the probability of a hit underflows."""


def equivalent_barrier(distance: ArrayLike, step: ArrayLike) -> Array:
    """Return the distance of the continuous barrier that is hit as often as a given discrete one.

    The process is a standard Brownian motion from time 0 to 1. The result is h_c in Jäckel's (2006) equation
    17, with its sign corrected: the inverse normal of (1 + survival) / 2.

    Parameters
    ----------
    distance
        The distance from the start to the discrete barrier (Jäckel's h_d), between 0 and 35.
    step
        The time between monitoring dates (Jäckel's tau), which must be one over a whole number.
    """
    distance, dates = (
        checks.numbers("distance", distance, at_least=0),
        1 / checks.numbers("step", step, above=0),
    )
    if (distance > FURTHEST).any():
        raise InputError(f"distance must be {FURTHEST:g} or less, not {distance.max():g}.")
    for count in dates[np.abs(dates - np.round(dates)) > 1e-9 * dates][:1]:
        raise InputError(f"step must be one over a whole number of dates, not {1 / count:g}.")
    return np.vectorize(_equivalent, otypes=[float])(distance, np.round(dates))[()]


def equivalent_shift(distance: ArrayLike, step: ArrayLike) -> Array:
    """Return how far `equivalent_barrier` lies beyond the discrete barrier, divided by sqrt(step).

    The unit is thus the standard deviation of one time step, and the result is f1(h, tau) in Jäckel's (2006)
    equation 25. As the time step shrinks, the shift tends to 1 / sqrt(2) for a start on the barrier, and to
    the Broadie-Glasserman-Kou constant 0.5826 at any fixed distance from it.
    """
    return (equivalent_barrier(distance, step) - distance) / np.sqrt(step)


def _equivalent(distance: float, dates: float) -> float:
    if distance == 0:  # Sparre Andersen: the survival probability is C(2n, n) / 4^n.
        return np.sqrt(2) * erfinv(1 / (np.sqrt(np.pi) * poch(dates + 0.5, 0.5)))
    hit = evaluate(
        Hit(Barrier(lower=-distance, dates=int(dates)), maturity=1), Bachelier(spot=0, vol=1), Exact()
    )
    return -ndtri(hit.value / 2)
