"""This module has the term structures of vols, interest rates and dividend yields.

A term is a flat number or a `Curve`. Functions that take a `power` treat it as a rate if that is 1, and as a
vol, whose square accrues over time, if it is 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class Curve:
    """A curve is a term structure of implied vols, zero rates or dividend yields.

    The forward vol or rate is constant between one expiry and the next, and the last one continues after the
    last expiry. For example, ``Curve([0.5, 1], [0.20, 0.22])`` is a vol of 20% to six months and 22% to a
    year.

    Parameters
    ----------
    times
        The expiries in years, above zero and in increasing order.
    values
        The implied vol, or the continuously compounded rate, from today to each expiry, as a decimal.
    """

    times: Sequence[float]
    values: Sequence[float]

    def __post_init__(self) -> None:
        times = checks.rising_times(
            "a curve's expiries", checks.numbers("a curve's expiry", self.times, above=0)
        )
        values = np.atleast_1d(checks.numbers("a curve's value", self.values))
        if values.shape != (len(times),):
            raise InputError(
                f"A curve has {len(times)} expiries and {values.size} values. Give one for each."
            )
        checks.store(self, times=times, values=tuple(values.tolist()))


Term: TypeAlias = float | Curve
"""A vol, a rate or a yield, which is either flat or a curve."""

Terms: TypeAlias = Term | Sequence[Term]
"""One term for all the assets, or one for each."""


def listed(terms: Terms | None) -> Sequence[Term]:
    """Return the terms that were given, whether there are none, one or several."""
    return () if terms is None else terms if isinstance(terms, Sequence) else (terms,)


def accrued_by_asset(terms: Terms, assets: int, times: Array, power: int = 1) -> Array:
    """Return `accrued` with a row for each time and a column for each asset."""
    return np.stack([accrued(term, times, power) for term in checks.per_asset("", terms, assets)], axis=-1)


def shifted_by_asset(terms: Any, assets: int, moved: Sequence[int], by: float, *pillar: int) -> Any:
    """Return a tuple with a term for each asset, in which those of the `moved` assets are `shifted`."""
    each = enumerate(checks.per_asset("", terms, assets))
    return tuple(shifted(term, by, *pillar) if asset in moved else term for asset, term in each)


def later_by_asset(terms: Terms, elapsed: float, power: int = 1) -> Any:
    """Return `later` of one term, or of each of several."""
    if isinstance(terms, Sequence):
        return tuple(later(term, elapsed, power) for term in terms)
    return later(terms, elapsed, power)


def pillars(term: Term) -> Sequence[float]:
    """Return the expiries of a curve. A flat term has none."""
    return term.times if isinstance(term, Curve) else ()


def accrued(term: Term, times: Array, power: int = 1) -> Array:
    """Return the interest (power 1) or the variance (power 2) that accrues from today to each time."""
    if not isinstance(term, Curve):
        return term**power * times
    knots = np.array([0, *term.times])
    totals = np.array([0, *term.values]) ** power * knots
    # A forward of zero would come out of the subtraction as rounding noise, so make it exactly zero.
    for index in np.flatnonzero(np.abs(np.diff(totals)) < 1e-14 * np.abs(totals[1:])):
        totals[index + 1] = totals[index]
    last_forward = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
    return np.interp(times, knots, totals) + last_forward * np.maximum(times - knots[-1], 0)


def shifted(term: Term, by: float, pillar: int | None = None) -> Term:
    """Return the term with an amount added to one pillar, or to all of them if none is named."""
    if not isinstance(term, Curve):
        return term + by
    return Curve(
        term.times, [value + by * (pillar in (None, place)) for place, value in enumerate(term.values)]
    )


def room_of_vols(vol: Term) -> list[tuple[float, float]]:
    """Return how far each pillar's vol may fall and rise before some forward variance is negative."""
    times, vols = np.array(vol.times if isinstance(vol, Curve) else [1.0]), quoted(vol)
    variances = np.concatenate([[0], vols**2 * times, [np.inf]])
    least, most = np.sqrt(np.array([variances[:-2], variances[2:]]) / times)
    return list(zip((vols - least).clip(0).tolist(), (most - vols).clip(0).tolist(), strict=True))


def scaled(term: Term, by: float) -> Term:
    return Curve(term.times, np.multiply(term.values, by).tolist()) if isinstance(term, Curve) else term * by


def later(term: Term, elapsed: float, power: int = 1) -> Term:
    """Return the term as seen after `elapsed`, with the same forwards. No expiry may have passed by then."""
    if not breakpoints(term):
        return float(quoted(term)[0])
    assert isinstance(term, Curve)
    times = np.array(term.times)
    means = (accrued(term, times, power) - term.values[0] ** power * elapsed) / (times - elapsed)
    return Curve((times - elapsed).tolist(), (means if power == 1 else np.sqrt(means.clip(0))).tolist())


def breakpoints(term: Term) -> Sequence[float]:
    """Return the times at which the forward vol or rate may change."""
    return term.times[:-1] if isinstance(term, Curve) and len(set(term.values)) > 1 else ()


def quoted(term: Term) -> Array:
    """Return a curve's value at each pillar, or a flat term as an array of one."""
    return np.array(term.values if isinstance(term, Curve) else [term])


def check_variance(vol: Term) -> None:
    """Raise an `InputError` if a curve of vols has a negative forward variance."""
    if isinstance(vol, Curve):
        variances = accrued(vol, np.array(vol.times), 2)
        for index in np.flatnonzero(np.diff(variances) < 0)[:1]:
            least = np.sqrt(variances[index] / vol.times[index + 1])
            raise InputError(
                f"vol_curve has a negative forward variance between {vol.times[index]:g} and "
                f"{vol.times[index + 1]:g} years. Raise the later vol from {vol.values[index + 1]:g} "
                f"to at least {least:.6g}."
            )
