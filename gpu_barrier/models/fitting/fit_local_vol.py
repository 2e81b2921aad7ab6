"""Fits the local vol itself, and so never differentiates a quote.

Expiry by expiry, its logarithm is a cubic spline in the log strike, flat beyond the quotes and constant in
time, and held softly between a floor and a cap. Whatever the quotes hold, that is a smooth and positive vol,
whose prices are free of arbitrage. The fit minimises the errors in implied vol, each over its quote's
precision, plus a penalty on the spline's curvature.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.models.fitting.forward_equation import Strikes
from gpu_barrier.models.fitting.least_squares import minimised
from gpu_barrier.models.fitting.targets import Targets

KNOTS = 15
MARGIN = 0.5
"""How far beyond the quotes the vol levels off, in their own deviations."""
STIFFNESS = 0.3
"""The weight of the curvature."""
NUDGE = 1e-5
ANCHOR = 0.02
"""The weight of the distance from the implied vols, which settles what the quotes leave open."""


@dataclass(frozen=True, eq=False)
class Slice:
    """The local vol up to one expiry."""

    spline: PPoly
    floor: float
    cap: float
    forward: float

    @cached_property
    def money_variance(self) -> float:
        """A year's, within reach of the forward."""
        low, high = self.span - np.log(self.forward)
        return float(np.mean(self.at(np.log(self.forward) + np.linspace(low, high, 9) / 8) ** 2))

    @property
    def span(self) -> Array:
        """The log strikes beyond which it is flat."""
        return self.spline.x[[0, -1]]

    @property
    def heights(self) -> Array:
        return self.spline(self.spline.x)

    def at_knots(self, logs: Array, slopes: Array) -> Array:
        """From a value's slopes in the log of the vol at some log strikes, those in the heights."""
        logs = logs.clip(*self.span).ravel()
        return slopes.ravel() * _between(self.floor, self.cap, self.spline(logs))[1] @ self._basis(logs)

    def raised(self, knot: int, by: float) -> "Slice":
        pieces = self.spline.c + by * self._basis.c[..., knot]
        return replace(self, spline=PPoly.construct_fast(pieces, self.spline.x))

    @property
    def _basis(self) -> CubicSpline:
        return _basis_on(self.spline.x.tobytes())

    def at(self, logs: Array) -> Array:
        return _between(self.floor, self.cap, self.spline(logs.clip(*self.span)))[0]


@dataclass(frozen=True, eq=False)
class LocalVolFit:
    expiries: Array
    slices: list[Slice]
    vols: Array
    """As it reprices the quotes."""


@lru_cache(maxsize=4 * checks.MOST_ASSETS)
def fit_local_vol(targets: Targets) -> LocalVolFit:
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
def responses_of(targets: Targets) -> dict[tuple[int, int], Array]:
    """The slopes of the height of each knot of each slice in the quotes.

    They keep the gradient of each period's squared errors at zero, with the knots held. A quote also moves
    the later slices, which make up for what it does to their own quotes.
    """
    grid, count = _grid_for(targets), len(targets.vols)
    calls, start = grid.expiring(), 0.0
    responses: dict[tuple[int, int], Array] = {}
    for number, ((expiry, quotes), own) in enumerate(
        zip(targets.by_expiry(), fit_local_vol(targets).slices, strict=True)
    ):
        period = _Period(targets, quotes, grid, calls, start)
        gradient, jacobian = period.gradient(own.heights)
        moved = [period.gradient(own.heights + move)[0] for move in NUDGE * np.eye(len(own.heights))]
        earlier, curvature = np.hsplit((moved - gradient) / NUDGE, [len(responses)])
        pulls = jacobian[:, len(responses) :].T @ (
            (np.arange(count) == quotes[:, None]) / targets.precisions[quotes, None]
        )
        pulls -= earlier @ np.reshape([*responses.values()], (-1, count))
        calls, start = period.calls_at(own.heights), expiry
        responses |= {(knot, number): row for knot, row in enumerate(np.linalg.solve(curvature, pulls))}
    return responses


def _grid_for(targets: Targets) -> Strikes:
    deviations, logs = targets.vols * np.sqrt(targets.times), np.log(targets.strikes)
    low, high = (logs - 6 * deviations).min(), (logs + 6 * deviations).max()
    finest = deviations.min()
    if len(targets.drops.times):  # A price may now get to zero, and is spread for less time before a drop.
        low, finest = min(low, -10), min(finest, targets.vols.min() * np.sqrt(targets.drops.times[0]))
    return Strikes(finest, np.clip(low, -30, -0.5), np.clip(high, 0.5, 30))


class _Period:
    """The fit from one expiry to the next. Its unknowns are the spline's heights at the knots."""

    def __init__(self, targets: Targets, quotes: Array, grid: Strikes, calls: Array, start: float) -> None:
        self.targets, self.quotes, self.grid, self.calls, self.start = targets, quotes, grid, calls, start
        self.expiry, self.forward = targets.times[quotes[0]], targets.forwards[quotes[0]]
        logs, first = np.unique(np.log(targets.strikes[quotes]), return_index=True)
        vols = targets.vols[quotes][first]
        middle, at_the_money = np.log(self.forward), np.interp(np.log(self.forward), logs, vols)
        self.floor = min(at_the_money / 5, vols.min() / 2)
        self.cap = max(min(4 * vols.max(), checks.MOST_VOL), 1.5 * vols.max())

        # Knots and curvature are measured in deviations near the money, and in their logarithm far from it.
        scale = at_the_money * np.sqrt(self.expiry)
        margins = MARGIN * np.sqrt(self.expiry) * vols[[0, -1]]
        ends = np.arcsinh((logs[[0, -1]] + [-1, 1] * margins - middle) / scale)
        places = np.insert(ends, 1, _among(np.arcsinh((logs - middle) / scale)))
        self.knots = middle + scale * np.sinh(places)
        self.basis = _spline(self.knots, np.eye(len(places)))(grid.logs.clip(*self.knots[[0, -1]])).T

        shares = np.log(np.interp(self.knots, logs, vols) / self.floor) / np.log(self.cap / self.floor)
        self.guess = np.arctanh(2 * shares - 1) * np.log(self.cap / self.floor) / 2
        slopes = np.diff(np.eye(len(places)), axis=0) / np.diff(places)[:, None]
        self.bends = STIFFNESS * np.diff(slopes, axis=0) / np.sqrt((places[2:] - places[:-2]) / 2)[:, None]

    def calls_at(self, heights: Array) -> Array:
        """With their derivatives: any that they came with, and then those in the heights."""
        vols, slopes = _between(self.floor, self.cap, heights @ self.basis)
        calls, time = np.vstack([self.calls, np.zeros_like(self.basis)]), self.start
        slopes = np.pad(slopes * self.basis, [(len(calls) - 1 - len(heights), 0), (0, 0)])
        for date, amount in zip(*self.targets.drops, strict=True):
            if self.start < date <= self.expiry:
                calls = self.grid.advanced(calls, vols, slopes, date - time)
                calls, time = self.grid.dropped(calls, amount), date
        if time < self.expiry:
            calls = self.grid.advanced(calls, vols, slopes, self.expiry - time)
        return calls

    def vols_of(self, calls: Array) -> tuple[Array, Array]:
        """The implied vols, and their Jacobian."""
        values = self.grid.time_values(calls, self.targets.strikes[self.quotes], self.forward)
        vols, slopes = self.targets.vols_at(values[0], self.quotes)
        return vols, (values[1:] * slopes).T

    def residuals(self, heights: Array) -> tuple[Array, Array]:
        vols, jacobian = self.vols_of(self.calls_at(heights))
        precisions = self.targets.precisions[self.quotes]
        misses = (vols - self.targets.vols[self.quotes]) / precisions
        penalties = np.vstack([self.bends, ANCHOR * np.eye(len(heights))])
        return (
            np.concatenate([misses, self.bends @ heights, ANCHOR * (heights - self.guess)]),
            np.vstack(
                [
                    jacobian / precisions[:, None],
                    np.pad(penalties, [(0, 0), (jacobian.shape[1] - len(heights), 0)]),
                ]
            ),
        )

    def gradient(self, heights: Array) -> tuple[Array, Array]:
        """That of half the squared residuals, in all that the calls have derivatives in. And the misses'
        Jacobian."""
        residuals, jacobian = self.residuals(heights)
        return residuals @ jacobian, jacobian[: len(self.quotes)]


def _among(places: Array) -> Array:
    """Knots from the first to the last: half evenly spaced, and half as the quotes lie."""
    if len(places) == 1:
        return places
    ranks = np.linspace(0, 1, len(places)) + (places - places[0]) / np.ptp(places)
    return np.interp(np.linspace(0, 2, min(KNOTS, len(places))), ranks, places)


def _spline(knots: Array, heights: Array) -> CubicSpline:
    return CubicSpline(knots, heights, bc_type="clamped")


@lru_cache(maxsize=1024)
def _basis_on(knots: bytes) -> CubicSpline:
    """The splines that are 1 at one knot and 0 at the others."""
    return _spline(np.frombuffer(knots), np.eye(len(knots) // 8))


def _between(floor: float, cap: float, heights: Array) -> tuple[Array, Array]:
    """The vols, and the slopes of their logarithms in the heights."""
    half = np.log(cap / floor) / 2
    shares = np.tanh(heights / half)
    return floor * np.exp(half * (1 + shares)), 1 - shares**2
