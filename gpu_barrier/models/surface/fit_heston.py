"""Fits those of Heston's parameters that are not given, by least squares in implied vol."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, logit

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.formulas.heston import Parameters, time_values
from gpu_barrier.models.surface.least_squares import minimised
from gpu_barrier.models.surface.targets import Targets

LEAST = np.array([1e-5, 1e-5, 1e-3, 1e-3, -0.99])
MOST = np.array([25.0, 25.0, 50.0, 10.0, 0.99])
STARTS = ((1.5, 0.5, -0.6), (8.0, 2.0, -0.3))
"""The mean reversion, vol of vol and correlation from which it sets out."""
ANCHOR = 1e-3
"""The weight of the distance from the start, which settles what the quotes leave open."""
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class HestonFit:
    parameters: Parameters
    vols: Array
    """As it reprices the quotes."""


@lru_cache(maxsize=4 * checks.MOST_ASSETS)
def fit_heston(targets: Targets, given: Parameters) -> HestonFit:
    """`given` has None for each that is free."""
    expiries = [quotes for _, quotes in targets.by_expiry()]
    first, last = (
        targets.vols[quotes[np.abs(np.log(targets.strikes / targets.forwards))[quotes].argmin()]] ** 2
        for quotes in (expiries[0], expiries[-1])
    )
    fits = [_from(np.array([first, last, *start]), targets, given) for start in STARTS]
    return min(fits, key=lambda fit: np.square((fit.vols - targets.vols) / targets.precisions).sum())


def _from(start: Array, targets: Targets, given: Parameters) -> HestonFit:
    is_free = np.array([each is None for each in given])
    least, room = LEAST[is_free], (MOST - LEAST)[is_free]
    guess = logit(((start[is_free] - least) / room).clip(1e-9, 1 - 1e-9))

    def sets_at(points: Array) -> Array:
        sets = np.tile(np.array(given, float), (len(points), 1))
        sets[:, is_free] = least + room * expit(points)
        return sets

    def residuals(point: Array) -> tuple[Array, Array]:
        values = _values(sets_at(point + NUDGE * np.eye(len(point) + 1, len(point), -1)), targets)
        vols, slopes = targets.vols_at(values[0], slice(None))
        jacobian = ((values[1:] - values[0]) / NUDGE * slopes / targets.precisions).T
        return (
            np.append((vols - targets.vols) / targets.precisions, ANCHOR * (point - guess)),
            np.vstack([jacobian, ANCHOR * np.eye(len(point))]),
        )

    best = sets_at(np.array([minimised(residuals, guess, 100, tolerance=1e-10) if len(guess) else guess]))
    return HestonFit(
        Parameters(*best[0].tolist()), targets.vols_at(_values(best, targets)[0], slice(None))[0]
    )


def _values(sets: Array, targets: Targets) -> Array:
    """Time values, with a row for each set of parameters.

    There is no transform with cash dividends. As in Bos and Vandermark (2002), each is taken off the spot so
    far as it is early, and added to the strike so far as it is late.
    """
    values, (dates, amounts) = np.empty((len(sets), len(targets.times))), targets.drops
    for expiry, quotes in targets.by_expiry():
        late = (dates <= expiry) * dates / expiry @ amounts
        forward, strikes = targets.forwards[quotes[0]] + late, targets.strikes[quotes] + late
        values[:, quotes] = time_values(Parameters(*sets.T[..., None]), expiry, forward, strikes, 12, 400)[0]
    return values
