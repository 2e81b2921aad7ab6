"""Jäckel's (2006) conundrum: what becomes of the continuity correction when the barrier is near.

Both functions are of a standard Brownian motion on the unit interval, watched at intervals of `step`.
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
"""Beyond this distance the probability of a hit underflows."""


def equivalent_barrier(distance: ArrayLike, step: ArrayLike) -> Array:
    """The distance of the continuous barrier that is hit as often as the discrete one.

    This is Jäckel's h_c of equation 17, with its sign mended: the inverse normal of (1 + survival) / 2.

    Parameters
    ----------
    distance
        From the start to the discrete barrier (his h_d), from 0 to 35.
    step
        The time between dates (his tau): one over a whole number.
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
    """How far the equivalent barrier lies beyond the discrete one, in step deviations.

    This is Jäckel's f1(h, tau) of equation 25. As the step shrinks it tends to 1 / sqrt(2) on the
    barrier, and to the Broadie-Glasserman-Kou constant 0.5826 at any fixed distance from it.
    """
    return (equivalent_barrier(distance, step) - distance) / np.sqrt(step)


def _equivalent(distance: float, dates: float) -> float:
    if distance == 0:  # Sparre Andersen: the survival probability is C(2n, n) / 4^n.
        return np.sqrt(2) * erfinv(1 / (np.sqrt(np.pi) * poch(dates + 0.5, 0.5)))
    hit = evaluate(
        Hit(Barrier(lower=-distance, dates=int(dates)), maturity=1), Bachelier(spot=0, vol=1), Exact()
    )
    return -ndtri(hit.value / 2)
