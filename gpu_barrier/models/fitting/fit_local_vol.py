"""This module fits the local vol directly to the quotes, and so never differentiates them.

Between one expiry and the next, the vol is constant in time. Its logarithm is a cubic spline in the log
strike, flat beyond the quotes, and held softly between a floor and a cap. Whatever the quotes are, that is a
smooth and positive vol, whose prices are free of arbitrage. The fit minimises the errors in implied vol, each
divided by its quote's precision, plus a penalty on the spline's curvature.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.models.fitting.forward_equation import StrikeGrid
from gpu_barrier.models.fitting.least_squares import minimised
from gpu_barrier.models.fitting.targets import Targets

KNOTS = 15
"""The most knots that a spline has among the quotes. It has one more beyond them on each side."""
MARGIN = 0.5
"""The distance beyond the outermost quotes at which the vol levels off, in their standard deviations."""
CURVATURE_WEIGHT = 0.3
"""The weight of the penalty on the spline's curvature."""
HESSIAN_BUMP = 1e-5
"""The move in a knot's height that gives second derivatives by finite differences."""
GUESS_WEIGHT = 0.02
"""The weight of the penalty on distance from the implied vols, which settles what the quotes leave open."""


@dataclass(frozen=True, eq=False)
class Slice:
    """A slice is the local vol between one expiry and the next.

    Its spline gives a height at each log strike, which `_bounded_vols` turns into a vol.
    """

    spline: PPoly
    floor: float
    cap: float
    forward: float

    @cached_property
    def at_the_money_variance(self) -> float:
        """Return the mean annual variance over the log strikes near the forward."""
        low, high = self.span - np.log(self.forward)
        return float(np.mean(self.at(np.log(self.forward) + np.linspace(low, high, 9) / 8) ** 2))

    @property
    def span(self) -> Array:
        """Return the two log strikes beyond which the vol is flat."""
        return self.spline.x[[0, -1]]

    @property
    def heights(self) -> Array:
        return self.spline(self.spline.x)

    def knot_derivatives(self, logs: Array, in_log_vol: Array) -> Array:
        """Return a value's derivatives in the knots' heights, from those in the log vol at `logs`."""
        logs = logs.clip(*self.span).ravel()
        return (
            in_log_vol.ravel() * _bounded_vols(self.floor, self.cap, self.spline(logs))[1] @ self._basis(logs)
        )

    def raised(self, knot: int, by: float) -> "Slice":
        """Return the slice with an amount added to the height of one knot."""
        pieces = self.spline.c + by * self._basis.c[..., knot]
        return replace(self, spline=PPoly.construct_fast(pieces, self.spline.x))

    @property
    def _basis(self) -> CubicSpline:
        return _basis_on(self.spline.x.tobytes())

    def at(self, logs: Array) -> Array:
        """Return the vol at each log strike."""
        return _bounded_vols(self.floor, self.cap, self.spline(logs.clip(*self.span)))[0]


@dataclass(frozen=True, eq=False)
class LocalVolFit:
    """A local vol fit has a slice for each expiry of one asset's quotes."""

    expiries: Array
    slices: list[Slice]
    vols: Array
    """The implied vols at which the fit reprices the quotes."""


@lru_cache(maxsize=4 * checks.MOST_ASSETS)
def fit_local_vol(targets: Targets) -> LocalVolFit:
    """Fit the slices in order of expiry, starting each from the call prices that the last one left."""
    grid = _grid_for(targets)
    calls, start, slices, vols = grid.expiring(), 0.0, [], np.empty(len(targets.vols))
    for expiry, quotes in targets.by_expiry():
        period = _Period(targets, quotes, grid, calls, start)
        heights = minimised(period.residuals, period.guess, most_trials=60, tolerance=1e-8)
        after = period.calls_at(heights)
        vols[quotes] = period.vols_of(after)[0]
        slices.append(Slice(_spline(period.knots, heights), period.floor, period.cap, period.forward))
        calls, start = after[0], expiry
    return LocalVolFit(np.unique(targets.times), slices, vols)


@lru_cache(maxsize=8)
def height_derivatives(targets: Targets) -> dict[tuple[int, int], Array]:
    """Return the derivatives of each knot's height with respect to the quotes' vols, by (knot, slice).

    They keep the gradient of each period's squared errors at zero, with the knots' log strikes held fixed. A
    quote also moves the later slices, which make up for what it does to their own quotes.
    """
    grid, count = _grid_for(targets), len(targets.vols)
    calls, start = grid.expiring(), 0.0
    derivatives: dict[tuple[int, int], Array] = {}
    for number, ((expiry, quotes), own) in enumerate(
        zip(targets.by_expiry(), fit_local_vol(targets).slices, strict=True)
    ):
        period = _Period(targets, quotes, grid, calls, start)
        gradient, jacobian = period.gradient(own.heights)
        moved = [period.gradient(own.heights + move)[0] for move in HESSIAN_BUMP * np.eye(len(own.heights))]
        earlier, curvature = np.hsplit((moved - gradient) / HESSIAN_BUMP, [len(derivatives)])
        cross_derivatives = jacobian[:, len(derivatives) :].T @ (
            (np.arange(count) == quotes[:, None]) / targets.precisions[quotes, None]
        )
        cross_derivatives -= earlier @ np.reshape([*derivatives.values()], (-1, count))
        calls, start = period.calls_at(own.heights), expiry
        derivatives |= {
            (knot, number): row for knot, row in enumerate(np.linalg.solve(curvature, cross_derivatives))
        }
    return derivatives


def _grid_for(targets: Targets) -> StrikeGrid:
    """Return a grid of strikes that reaches six standard deviations past the quotes on each side."""
    deviations, logs = targets.vols * np.sqrt(targets.times), np.log(targets.strikes)
    low, high = (logs - 6 * deviations).min(), (logs + 6 * deviations).max()
    finest = deviations.min()
    # A cash dividend can take the price to zero. It may also come early, when the density is still narrow.
    if len(targets.dividends.times):
        low, finest = min(low, -10), min(finest, targets.vols.min() * np.sqrt(targets.dividends.times[0]))
    return StrikeGrid(finest, np.clip(low, -30, -0.5), np.clip(high, 0.5, 30))


class _Period:
    """A period is the fit from one expiry to the next, whose unknowns are the spline's heights at the knots.

    `quotes` are the indices of the quotes at its end, and `calls` are the call prices at its `start`.
    """

    def __init__(self, targets: Targets, quotes: Array, grid: StrikeGrid, calls: Array, start: float) -> None:
        self.targets, self.quotes, self.grid, self.calls, self.start = targets, quotes, grid, calls, start
        self.expiry, self.forward = targets.times[quotes[0]], targets.forwards[quotes[0]]
        logs, first = np.unique(np.log(targets.strikes[quotes]), return_index=True)
        vols = targets.vols[quotes][first]
        middle, at_the_money = np.log(self.forward), np.interp(np.log(self.forward), logs, vols)
        self.floor = min(at_the_money / 5, vols.min() / 2)
        self.cap = max(min(4 * vols.max(), checks.MOST_VOL), 1.5 * vols.max())

        # Knots and curvature are measured in standard deviations near the money, and in their log far away.
        scale = at_the_money * np.sqrt(self.expiry)
        margins = MARGIN * np.sqrt(self.expiry) * vols[[0, -1]]
        ends = np.arcsinh((logs[[0, -1]] + [-1, 1] * margins - middle) / scale)
        places = np.insert(ends, 1, _knots_among(np.arcsinh((logs - middle) / scale)))
        self.knots = middle + scale * np.sinh(places)
        self.basis = _spline(self.knots, np.eye(len(places)))(grid.logs.clip(*self.knots[[0, -1]])).T

        shares = np.log(np.interp(self.knots, logs, vols) / self.floor) / np.log(self.cap / self.floor)
        self.guess = np.arctanh(2 * shares - 1) * np.log(self.cap / self.floor) / 2
        slopes = np.diff(np.eye(len(places)), axis=0) / np.diff(places)[:, None]
        self.curvatures = (
            CURVATURE_WEIGHT * np.diff(slopes, axis=0) / np.sqrt((places[2:] - places[:-2]) / 2)[:, None]
        )

    def calls_at(self, heights: Array) -> Array:
        """Return the calls at the expiry, then any derivatives they came with, then those in the heights."""
        vols, log_derivatives = _bounded_vols(self.floor, self.cap, heights @ self.basis)
        calls, time = np.vstack([self.calls, np.zeros_like(self.basis)]), self.start
        log_derivatives = np.pad(log_derivatives * self.basis, [(len(calls) - 1 - len(heights), 0), (0, 0)])
        for date, amount in zip(*self.targets.dividends, strict=True):
            if self.start < date <= self.expiry:
                calls = self.grid.advanced(calls, vols, log_derivatives, date - time)
                calls, time = self.grid.after_dividend(calls, amount), date
        if time < self.expiry:
            calls = self.grid.advanced(calls, vols, log_derivatives, self.expiry - time)
        return calls

    def vols_of(self, calls: Array) -> tuple[Array, Array]:
        """Return the implied vols of the period's quotes, and their Jacobian."""
        values = self.grid.time_values(calls, self.targets.strikes[self.quotes], self.forward)
        vols, in_value = self.targets.vols_at(values[0], self.quotes)
        return vols, (values[1:] * in_value).T

    def residuals(self, heights: Array) -> tuple[Array, Array]:
        """Return the weighted errors in vol followed by the penalties, and their Jacobian."""
        vols, jacobian = self.vols_of(self.calls_at(heights))
        precisions = self.targets.precisions[self.quotes]
        misses = (vols - self.targets.vols[self.quotes]) / precisions
        penalties = np.vstack([self.curvatures, GUESS_WEIGHT * np.eye(len(heights))])
        return (
            np.concatenate([misses, self.curvatures @ heights, GUESS_WEIGHT * (heights - self.guess)]),
            np.vstack(
                [
                    jacobian / precisions[:, None],
                    np.pad(penalties, [(0, 0), (jacobian.shape[1] - len(heights), 0)]),
                ]
            ),
        )

    def gradient(self, heights: Array) -> tuple[Array, Array]:
        """Return the gradient of half the squared residuals, and the Jacobian of the errors in vol.

        Both are with respect to every height in which the calls have derivatives, earlier slices' included.
        """
        residuals, jacobian = self.residuals(heights)
        return residuals @ jacobian, jacobian[: len(self.quotes)]


def _knots_among(places: Array) -> Array:
    """Return knots from the first quote to the last, spaced half evenly and half as the quotes are."""
    if len(places) == 1:
        return places
    ranks = np.linspace(0, 1, len(places)) + (places - places[0]) / np.ptp(places)
    return np.interp(np.linspace(0, 2, min(KNOTS, len(places))), ranks, places)


def _spline(knots: Array, heights: Array) -> CubicSpline:
    return CubicSpline(knots, heights, bc_type="clamped")


@lru_cache(maxsize=1024)
def _basis_on(knots: bytes) -> CubicSpline:
    """Return the splines that are 1 at one knot and 0 at the others. The knots are bytes, for the cache."""
    return _spline(np.frombuffer(knots), np.eye(len(knots) // 8))


def _bounded_vols(floor: float, cap: float, heights: Array) -> tuple[Array, Array]:
    """Return the vols for some heights, between floor and cap, and the derivatives of their logarithms."""
    half = np.log(cap / floor) / 2
    shares = np.tanh(heights / half)
    return floor * np.exp(half * (1 + shares)), 1 - shares**2
