"""This module finds the rates and forwards in a file of quotes, from its columns or by put-call parity."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import InputError
from gpu_barrier.market.quotes import rows_text

AGREEMENT = 1e-3
"""The relative difference below which two forwards, or two discount factors, are taken to agree."""

RATE_DEVIATION = 0.005
"""The prior standard deviation of one expiry's rate about the mean of all the expiries' rates."""


class Pillars(NamedTuple):
    """Pillars are some expiries, with a rate, a discount factor or a forward at each."""

    times: Array
    values: Array


def rates_in(name: str, columns: Mapping[str, Array]) -> Pillars | None:
    """Return the zero rate to each expiry, or None if the quotes imply no rate."""
    times = columns["maturity"]
    discounts = np.where(np.isnan(columns["discount"]), np.exp(-columns["rate"] * times), columns["discount"])
    if found := _by_expiry(name, "rate or discount", columns, discounts):
        return Pillars(found.times, -np.log(found.values) / found.times)
    return _rates_by_parity(columns)


def forwards_in(
    name: str, columns: Mapping[str, Array], discount: Callable[[Array], Array]
) -> Pillars | None:
    """Return the forward at each expiry, or None if the quotes imply none. Parity needs `discount`."""
    if found := _by_expiry(name, "forward", columns, columns["forward"]):
        return found
    forwards = {
        time: np.average(strikes + differences / discount(np.array([time])), weights=weights)
        for time, strikes, differences, weights in _parity_pairs(columns)
    }
    return Pillars(np.array(list(forwards)), np.array(list(forwards.values()))) if forwards else None


def _by_expiry(name: str, what: str, columns: Mapping[str, Array], values: Array) -> Pillars | None:
    """Return the median of a column at each expiry, and refuse rows that disagree with it."""
    given = ~np.isnan(values)
    times, expiry = np.unique(columns["maturity"][given], return_inverse=True)
    values, rows = values[given], columns["row"][given]
    medians = np.array([np.sort(each := values[expiry == n])[len(each) // 2] for n in range(len(times))])
    if (differs := np.abs(values / medians[expiry] - 1) > 5 * AGREEMENT).any():
        raise InputError(
            f"{name}, {rows_text(rows[differs])}: the {what} differs from that in the other rows of the "
            "same expiry. Give one for each expiry, and one asset in each file."
        )
    return Pillars(times, medians) if len(times) else None


def _parity_pairs(columns: Mapping[str, Array]) -> Iterator[tuple[float, Array, Array, Array]]:
    """Yield the data for put-call parity at each expiry where a call and a put both have a bid and an ask.

    Each item has the expiry, the strikes, the mid call less the mid put, and weights that favour tight
    spreads.
    """
    call_bid, call_ask, put_bid, put_ask = (
        columns[key] for key in ("call_bid", "call_ask", "put_bid", "put_ask")
    )
    is_pair = (call_bid > 0) & (call_bid <= call_ask) & (put_bid > 0) & (put_bid <= put_ask)
    differences = (call_bid + call_ask - put_bid - put_ask) / 2
    spreads = call_ask - call_bid + put_ask - put_bid + 1e-5 * columns["strike"]
    for time in np.unique(columns["maturity"][is_pair]).tolist():
        here = is_pair & (columns["maturity"] == time)
        strikes = columns["strike"][here]
        is_valid = _near_a_line(strikes, differences[here], spreads[here])
        yield time, strikes[is_valid], differences[here][is_valid], spreads[here][is_valid] ** -2.0


def _near_a_line(strikes: Array, differences: Array, spreads: Array) -> Array:
    """Flag the pairs that lie near a repeated-median line, which stale or mistyped pairs cannot pull."""
    from scipy.stats import siegelslopes

    if len(set(strikes)) < 4:
        return np.ones(len(strikes), bool)
    slope, intercept = siegelslopes(differences, strikes)
    misses = np.abs(differences - intercept - slope * strikes)
    return misses <= spreads + 5 * np.median(misses)


def _rates_by_parity(columns: Mapping[str, Array]) -> Pillars | None:
    """Return the zero rates that put-call parity implies, or None if no expiry has enough pairs.

    The call less the put is a straight line in the strike, whose slope is minus the discount factor. At a
    short expiry that says little about the rate, so each rate is shrunk towards their mean by its own
    uncertainty.
    """
    found = []
    for time, strikes, differences, weights in _parity_pairs(columns):
        if len(set(strikes)) >= 3:
            (slope, _), covariance = np.polyfit(strikes, differences, 1, w=np.sqrt(weights), cov=True)
            if slope < 0:
                found.append((time, -np.log(-slope) / time, covariance[0, 0] / (slope * time) ** 2))
    if not found:
        return None
    times, rates, variances = np.transpose(found)
    trust = RATE_DEVIATION**2 / (RATE_DEVIATION**2 + variances)
    mean = np.average(rates, weights=trust)
    return Pillars(times, mean + trust * (rates - mean))
