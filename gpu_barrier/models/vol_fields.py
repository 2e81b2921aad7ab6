"""A vol field is one asset's local vol as a function of time and price, either fitted or the user's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.market import curves
from gpu_barrier.market.curves import Curve
from gpu_barrier.models.reach import MOVES, distances, reach

if TYPE_CHECKING:
    from gpu_barrier.models.fitting.fit_local_vol import LocalVolFit

SAMPLES = 8
"""The number of times at which a user's function is sampled, to check it or to find its usual size."""


class Span(NamedTuple):
    """A span is the range of prices that a time step's table covers. Equal `shape`s mean equal tables."""

    shape: Hashable
    low: float
    high: float


@dataclass(frozen=True, eq=False, kw_only=True)
class VolField(ABC):
    """A vol field gives the local vol at any time and price, and the ranges over which to tabulate it."""

    elapsed: float = 0.0
    """The time that has passed since the field was made, which is not zero after a bump of today's date."""

    @property
    def breakpoints(self) -> Array:
        """Return the times at which the vol jumps."""
        return np.empty(0)

    def later(self, elapsed: float) -> Self:
        return replace(self, elapsed=self.elapsed + elapsed)

    def knot_counts(self, maturity: float) -> list[int]:
        """Return how many knots the spline of each expiry has, for those that matter up to a maturity."""
        return []

    def knot_derivatives(self, times: Array, prices: Array, in_log_vol: Array) -> Array:
        """Return a value's derivatives in the knots, from those in the log of the vol by time and price."""
        return np.empty(0)

    @abstractmethod
    def raised(self, by: float, *place: int) -> Self:
        """Return the field with its vol raised: at the knot that `place` names, or else everywhere."""

    @abstractmethod
    def at(self, time: float, prices: Array) -> Array:
        """Return the local vol at one time, for each of the prices."""

    @abstractmethod
    def variance(self, times: Array) -> Array:
        """Return the variance of the log price near the money, from today to each time."""

    @abstractmethod
    def spans(self, times: Array, durations: Array, growth: Array) -> list[Span]:
        """Return a span for each time step, from its middle time, length and log forward's growth."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedVol(VolField):
    """A fitted vol reads a fit, whose unit of price is `spot` grown at `rate` less `dividend`."""

    fit: "LocalVolFit"
    spot: float
    rate: float | Curve
    dividend: float | Curve

    @property
    def breakpoints(self) -> Array:
        return self.fit.expiries[:-1] - self.elapsed

    def knot_counts(self, maturity: float) -> list[int]:
        slices = self.fit.slices[: self.breakpoints.searchsorted(maturity * (1 - 1e-12)) + 1]
        return [len(each.spline.x) for each in slices]

    def knot_derivatives(self, times: Array, prices: Array, in_log_vol: Array) -> Array:
        numbers, logs = (
            self.breakpoints.searchsorted(times),
            np.log(np.maximum(prices, 1e-300) / self._units(times)[:, None]),
        )
        slices = enumerate(self.fit.slices[: numbers[-1] + 1])
        return np.concatenate(
            [
                each.knot_derivatives(logs[numbers == place], in_log_vol[numbers == place])
                for place, each in slices
            ]
        )

    def raised(self, by: float, *place: int) -> Self:
        expiry, knot = place
        slices = [
            each.raised(knot, by) if number == expiry else each for number, each in enumerate(self.fit.slices)
        ]
        return replace(self, fit=replace(self.fit, slices=slices))

    def at(self, time: float, prices: Array) -> Array:
        logs = np.log(np.maximum(prices, 1e-300) / self._units(np.array([time])))
        return self.fit.slices[int(self.breakpoints.searchsorted(time))].at(logs)

    def variance(self, times: Array) -> Array:
        rates = np.array([each.at_the_money_variance for each in self.fit.slices])
        starts = np.append(0, self.breakpoints)
        return (times[:, None] - starts).clip(0, np.append(np.diff(starts), np.inf)) @ rates

    def spans(self, times: Array, durations: Array, growth: Array) -> list[Span]:
        slices = [self.fit.slices[index] for index in self.breakpoints.searchsorted(times)]
        ends = self._units(times)[:, None] * np.exp([each.span for each in slices])
        return [Span(each, low, high) for each, (low, high) in zip(slices, ends.tolist(), strict=True)]

    def _units(self, times: Array) -> Array:
        """Return the fit's unit of price at each time."""
        times = times + self.elapsed
        return self.spot * np.exp(curves.accrued(self.rate, times) - curves.accrued(self.dividend, times))


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionVol(VolField):
    """A function vol calls the user's function, and adds `shift` to it when the vol is bumped."""

    function: Callable[[float, Array], Any]
    spot: float
    shift: float = 0.0

    def raised(self, by: float, *place: int) -> Self:
        return replace(self, shift=self.shift + by)

    def at(self, time: float, prices: Array) -> Array:
        """Return the vols, clipped to a valid range, as a formula may give nonsense where no path goes."""
        return np.nan_to_num(self._given(time, prices) + self.shift).clip(0, 10 * checks.MOST_VOL)

    def variance(self, times: Array) -> Array:
        edges = np.linspace(0, times.max(initial=0), SAMPLES + 1)
        vols = [self.at(time, np.array([self.spot]))[0] for time in (edges[:-1] + edges[1:]) / 2]
        return np.interp(times, edges, np.append(0, np.cumsum(np.square(vols) * np.diff(edges))))

    def spans(self, times: Array, durations: Array, growth: Array) -> list[Span]:
        prices, variances, spans = self.spot * np.exp(MOVES), np.zeros(len(MOVES)), []
        # The reach moves in jumps, so it is taken from the function and the steps as they were before any
        # bump. Otherwise a bump could move the cells of a table, and spoil the adjoint's vega or theta.
        unbumped, ends = replace(self, shift=0.0, elapsed=0.0), times + durations / 2
        ends = np.where(ends > 0, ends + self.elapsed, 0)
        for time, end, duration, drift in zip(
            times.tolist(), ends, np.diff(ends, prepend=0), growth, strict=True
        ):
            variances += unbumped.at(end - duration / 2, prices) ** 2 * duration
            low, high = self.spot * np.exp(np.add(reach(variances), [min(drift, 0), max(drift, 0)]))
            spans.append(Span((id(self.function), self.shift, time, low, high), low, high))
        return spans

    def check(self, maturity: float) -> None:
        """Refuse a vol that is negative or not finite within four standard deviations of the spot."""
        prices = self.spot * np.exp(MOVES)
        for time in (maturity * (np.arange(SAMPLES) + 0.5) / SAMPLES).tolist():
            vols = self._given(time, prices)
            checks.lognormal_vol(vols[MOVES == 0])
            is_valid = np.isfinite(vols) & (vols >= 0)
            is_near = distances(np.where(is_valid, vols, np.inf) ** 2 * maturity) < 4
            for place in sorted(np.flatnonzero(is_near & ~is_valid), key=lambda each: abs(MOVES[each]))[:1]:
                raise InputError(
                    f"vol is {vols[place]:g} at time {time:.4g} and price {prices[place]:.6g}. The function "
                    "must give a finite vol of 0 or more wherever the price may go."
                )

    def _given(self, time: float, prices: Array) -> Array:
        """Return the vols just as the user's function gives them."""
        time, prices = max(time + self.elapsed, 0.0), np.maximum(prices, 1e-12 * self.spot)
        with np.errstate(all="ignore"):
            try:
                return np.broadcast_to(np.asarray(self.function(time, prices), float), prices.shape)
            except (TypeError, ValueError):  # The function may take only one price at a time.
                pass
            try:
                return np.array([self.function(time, price) for price in prices.tolist()], float).reshape(-1)
            except (TypeError, ValueError, ArithmeticError) as error:
                raise InputError(
                    f"vol must be a function of a time and any price above zero, but it raised {error!r}."
                ) from error
