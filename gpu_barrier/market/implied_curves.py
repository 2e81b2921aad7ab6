"""The rates and forwards that a file of quotes holds: in columns of their own, or by put-call parity."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import InputError
from gpu_barrier.market.quotes import rows_text

AGREEMENT = 1e-3
"""Forwards or discount factors that differ by less than this share agree."""

RATE_SCATTER = 0.005
"""How far one expiry's rate is expected to lie from the others'."""


class Pillars(NamedTuple):
    times: Array
    values: Array


def rates_in(name: str, columns: Mapping[str, Array]) -> Pillars | None:
    """Zero rates."""
    times = columns["maturity"]
    discounts = np.where(np.isnan(columns["discount"]), np.exp(-columns["rate"] * times), columns["discount"])
    if found := _by_expiry(name, "rate or discount", columns, discounts):
        return Pillars(found.times, -np.log(found.values) / found.times)
    return _rates_by_parity(columns)


def forwards_in(
    name: str, columns: Mapping[str, Array], discount: Callable[[Array], Array]
) -> Pillars | None:
    if found := _by_expiry(name, "forward", columns, columns["forward"]):
        return found
    forwards = {
        time: np.average(strikes + gaps / discount(np.array([time])), weights=weights)
        for time, strikes, gaps, weights in _pairs(columns)
    }
    return Pillars(np.array(list(forwards)), np.array(list(forwards.values()))) if forwards else None


def _by_expiry(name: str, what: str, columns: Mapping[str, Array], values: Array) -> Pillars | None:
    given = ~np.isnan(values)
    times, expiry = np.unique(columns["maturity"][given], return_inverse=True)
    values, rows = values[given], columns["row"][given]
    middles = np.array([np.sort(each := values[expiry == n])[len(each) // 2] for n in range(len(times))])
    if (differs := np.abs(values / middles[expiry] - 1) > 5 * AGREEMENT).any():
        raise InputError(
            f"{name}, {rows_text(rows[differs])}: the {what} differs from that in the other rows of the "
            "same expiry. Give one for each expiry, and one asset in each file."
        )
    return Pillars(times, middles) if len(times) else None


def _pairs(columns: Mapping[str, Array]) -> Iterator[tuple[float, Array, Array, Array]]:
    """For each expiry with two-way prices in both a call and a put: the strikes, the call less the put, and
    weights that favour tight spreads."""
    call_bid, call_ask, put_bid, put_ask = (
        columns[key] for key in ("call_bid", "call_ask", "put_bid", "put_ask")
    )
    is_pair = (call_bid > 0) & (call_bid <= call_ask) & (put_bid > 0) & (put_bid <= put_ask)
    gaps = (call_bid + call_ask - put_bid - put_ask) / 2
    spreads = call_ask - call_bid + put_ask - put_bid + 1e-5 * columns["strike"]
    for time in np.unique(columns["maturity"][is_pair]).tolist():
        here = is_pair & (columns["maturity"] == time)
        strikes = columns["strike"][here]
        is_sound = _near_a_line(strikes, gaps[here], spreads[here])
        yield time, strikes[is_sound], gaps[here][is_sound], spreads[here][is_sound] ** -2.0


def _near_a_line(strikes: Array, gaps: Array, spreads: Array) -> Array:
    """Flags all but the stale or mistyped pairs, from a line of medians that those cannot pull."""
    from scipy.stats import siegelslopes

    if len(set(strikes)) < 4:
        return np.ones(len(strikes), bool)
    slope, intercept = siegelslopes(gaps, strikes)
    misses = np.abs(gaps - intercept - slope * strikes)
    return misses <= spreads + 5 * np.median(misses)


def _rates_by_parity(columns: Mapping[str, Array]) -> Pillars | None:
    """The call less the put falls with the strike at the discount factor. At a short expiry that says little
    of the rate, so each is drawn towards their common mean as far as it is uncertain."""
    found = []
    for time, strikes, gaps, weights in _pairs(columns):
        if len(set(strikes)) >= 3:
            (slope, _), covariance = np.polyfit(strikes, gaps, 1, w=np.sqrt(weights), cov=True)
            if slope < 0:
                found.append((time, -np.log(-slope) / time, covariance[0, 0] / (slope * time) ** 2))
    if not found:
        return None
    times, rates, variances = np.transpose(found)
    trust = RATE_SCATTER**2 / (RATE_SCATTER**2 + variances)
    mean = np.average(rates, weights=trust)
    return Pillars(times, mean + trust * (rates - mean))
