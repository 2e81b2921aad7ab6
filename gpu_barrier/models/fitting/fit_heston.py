"""This module fits those of Heston's parameters that are not given, by least squares in implied vol."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.special import expit, logit

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.formulas.heston import Parameters, time_values
from gpu_barrier.models.fitting.least_squares import minimised
from gpu_barrier.models.fitting.targets import Targets

LEAST = np.array([1e-5, 1e-5, 1e-3, 1e-3, -0.99])
MOST = np.array([25.0, 25.0, 50.0, 10.0, 0.99])
"""The bounds on the fitted parameters, in the order of `Parameters`."""
STARTS = ((1.5, 0.5, -0.6), (8.0, 2.0, -0.3))
"""The mean reversion, vol of vol and correlation from which each of two searches starts."""
GUESS_WEIGHT = 1e-3
"""The weight of the penalty on distance from the first guess, which settles what the quotes leave open."""
JACOBIAN_BUMP, HESSIAN_BUMP = 1e-6, 3e-3
"""The sizes of the finite differences that give first derivatives and second derivatives."""


@dataclass(frozen=True, eq=False)
class HestonFit:
    """A Heston fit has one asset's parameters, with what is needed to differentiate them in the quotes."""

    parameters: Parameters
    vols: Array
    """The implied vols at which the fit reprices the quotes."""
    point: Array
    guess: Array
    """The points at which the search ended and began, in the coordinates of `_Search`."""


@lru_cache(maxsize=4 * checks.MOST_ASSETS)
def fit_heston(targets: Targets, given: Parameters) -> HestonFit:
    """Fit the parameters that are None in `given`, by refining the better of two rough searches."""
    expiries = [quotes for _, quotes in targets.by_expiry()]
    first, last = (
        targets.vols[quotes[np.abs(np.log(targets.strikes / targets.forwards))[quotes].argmin()]] ** 2
        for quotes in (expiries[0], expiries[-1])
    )
    search = _Search(targets, given)
    if not search.is_free.any():
        return search.fit_at(np.empty(0), np.empty(0))
    guesses = [search.point_of(np.array([first, last, *start])) for start in STARTS]
    rough = [
        (minimised(partial(search.residuals, guess), guess, 12, tolerance=1e-3), guess) for guess in guesses
    ]
    point, guess = min(rough, key=lambda pair: np.square(search.residuals(pair[1], pair[0])[0]).sum())
    return search.fit_at(minimised(partial(search.residuals, guess), point, 40, tolerance=1e-10), guess)


def parameter_derivatives(targets: Targets, given: Parameters) -> dict[str, Array]:
    """Return the derivatives of each fitted parameter with respect to the quotes' vols.

    They follow from the implicit function theorem: the gradient of the squared errors must stay at zero.
    """
    search, fit = _Search(targets, given), fit_heston(targets, given)

    def gradient(point: Array) -> Array:
        residuals, jacobian = search.residuals(fit.guess, point)
        return residuals @ jacobian

    hessian = [
        (gradient(fit.point + move) - gradient(fit.point - move)) / (2 * HESSIAN_BUMP)
        for move in HESSIAN_BUMP * np.eye(len(fit.point))
    ]
    cross_derivatives = search.residuals(fit.guess, fit.point)[1][: len(targets.vols)].T / targets.precisions
    in_point = search.width * expit(fit.point) * expit(-fit.point)
    names = np.array(Parameters._fields)[search.is_free].tolist()
    return dict(zip(names, in_point[:, None] * np.linalg.solve(hessian, cross_derivatives), strict=True))


class _Search:
    """A search runs over points with one unbounded number for each free parameter.

    A logistic curve maps each number into its parameter's range.
    """

    def __init__(self, targets: Targets, given: Parameters) -> None:
        self.targets, self.given, self.is_free = targets, given, np.array([each is None for each in given])
        self.least, self.width = LEAST[self.is_free], (MOST - LEAST)[self.is_free]

    def point_of(self, parameters: Array) -> Array:
        return logit(((parameters[self.is_free] - self.least) / self.width).clip(1e-9, 1 - 1e-9))

    def residuals(self, guess: Array, point: Array) -> tuple[Array, Array]:
        """Return the weighted errors in vol followed by the penalties, and their Jacobian in the point."""
        targets, count = self.targets, len(point)
        values = _values(self._sets_at(point + JACOBIAN_BUMP * np.eye(count + 1, count, -1)), targets)
        vols, in_value = targets.vols_at(values[0], slice(None))
        jacobian = ((values[1:] - values[0]) / JACOBIAN_BUMP * in_value / targets.precisions).T
        return (
            np.append((vols - targets.vols) / targets.precisions, GUESS_WEIGHT * (point - guess)),
            np.vstack([jacobian, GUESS_WEIGHT * np.eye(count)]),
        )

    def fit_at(self, point: Array, guess: Array) -> HestonFit:
        sets = self._sets_at(point[None])
        vols, _ = self.targets.vols_at(_values(sets, self.targets)[0], slice(None))
        return HestonFit(Parameters(*sets[0].tolist()), vols, point, guess)

    def _sets_at(self, points: Array) -> Array:
        """Return a row of all five parameters for each point."""
        sets = np.tile(np.array(self.given, float), (len(points), 1))
        sets[:, self.is_free] = self.least + self.width * expit(points)
        return sets


def _values(sets: Array, targets: Targets) -> Array:
    """Return the quotes' time values, with a row for each set of parameters.

    Heston's Fourier transform does not allow for cash dividends. As in Bos and Vandermark (2002), each
    dividend is split: the share ex-date / expiry is added to the strike, and the rest is taken off the spot.
    """
    values, (dates, amounts) = np.empty((len(sets), len(targets.times))), targets.dividends
    for expiry, quotes in targets.by_expiry():
        late = (dates <= expiry) * dates / expiry @ amounts
        forward, strikes = targets.forwards[quotes[0]] + late, targets.strikes[quotes] + late
        values[:, quotes] = time_values(Parameters(*sets.T[..., None]), expiry, forward, strikes, 12, 400)[0]
    return values
