"""Term structures of volatility, interest and dividends."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class Curve:
    """Implied vols or zero rates to each expiry, with flat forwards between and beyond.

    Parameters
    ----------
    times
        The expiries in years, rising.
    values
        The vol or the continuously compounded rate from today to each.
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
    """The interest (power 1) or the variance (power 2) from today to each time."""
    if not isinstance(term, Curve):
        return term**power * times
    knots = np.array([0, *term.times])
    totals = np.array([0, *term.values]) ** power * knots
    # A forward of zero comes out of the subtraction as rounding noise.
    for index in np.flatnonzero(np.abs(np.diff(totals)) < 1e-14 * np.abs(totals[1:])):
        totals[index + 1] = totals[index]
    last_forward = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
    return np.interp(times, knots, totals) + last_forward * np.maximum(times - knots[-1], 0)


def shifted(term: Term, by: float, pillar: int | None = None) -> Term:
    """With one quote moved, or every one in parallel."""
    if not isinstance(term, Curve):
        return term + by
    return Curve(
        term.times, [value + by * (pillar in (None, place)) for place, value in enumerate(term.values)]
    )


def room_of_vols(vol: Term) -> list[tuple[float, float]]:
    """How far each may fall and rise before a forward variance is negative."""
    times, vols = np.array(vol.times if isinstance(vol, Curve) else [1.0]), quoted(vol)
    variances = np.concatenate([[0], vols**2 * times, [np.inf]])
    least, most = np.sqrt(np.array([variances[:-2], variances[2:]]) / times)
    return list(zip((vols - least).clip(0).tolist(), (most - vols).clip(0).tolist(), strict=True))


def scaled(term: Term, by: float) -> Term:
    return Curve(term.times, np.multiply(term.values, by).tolist()) if isinstance(term, Curve) else term * by


def later(term: Term, elapsed: float, power: int = 1) -> Term:
    """The same forwards, as seen a little later, before the first expiry."""
    if not breakpoints(term):
        return float(quoted(term)[0])
    assert isinstance(term, Curve)
    times = np.array(term.times)
    means = (accrued(term, times, power) - term.values[0] ** power * elapsed) / (times - elapsed)
    return Curve((times - elapsed).tolist(), (means if power == 1 else np.sqrt(means.clip(0))).tolist())


def breakpoints(term: Term) -> Sequence[float]:
    """The times at which the forward changes."""
    return term.times[:-1] if isinstance(term, Curve) and len(set(term.values)) > 1 else ()


def quoted(term: Term) -> Array:
    return np.array(term.values if isinstance(term, Curve) else [term])


def check_variance(vol: Term) -> None:
    if isinstance(vol, Curve):
        variances = accrued(vol, np.array(vol.times), 2)
        for index in np.flatnonzero(np.diff(variances) < 0)[:1]:
            least = np.sqrt(variances[index] / vol.times[index + 1])
            raise InputError(
                f"vol_curve has a negative forward variance between {vol.times[index]:g} and "
                f"{vol.times[index + 1]:g} years. Raise the later vol from {vol.values[index + 1]:g} "
                f"to at least {least:.6g}."
            )
