"""This module turns each usable quote into a strike and Black's implied vol, given a market's forwards."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import InputError
from gpu_barrier.formulas.implied import implied_deviation
from gpu_barrier.market.inputs import Input, Kind
from gpu_barrier.market.quotes import VOLS, warn_of_unused

FURTHEST = 6.0
"""The furthest that a usable strike may lie from the forward, in standard deviations at its own vol.

Beyond that, an option is worth a billionth of the forward or less.
"""


@dataclass(frozen=True, eq=False, kw_only=True)
class Smiles:
    """The smiles of one asset are its usable quotes as implied vols, over all expiries.

    Each array has an entry for each quote, in the file's order. `rows` are the quotes' row numbers in the
    file, and `bids` and `asks` are vols, or NaN where a quote lacks either.
    """

    name: str
    rows: Array
    times: Array
    strikes: Array
    vols: Array
    bids: Array
    asks: Array

    def moved(self, input: Input, by: float) -> Self:
        """Return the smiles with an amount added to the vol, bid and ask of the quotes that are named."""
        shifts = by * self.weights(input)
        return replace(self, vols=self.vols + shifts, bids=self.bids + shifts, asks=self.asks + shifts)

    def weights(self, input: Input) -> Array:
        """Return how far each quote moves when the input moves by one."""
        match input.kind:
            case Kind.VOL:
                return np.ones(len(self.vols))
            case Kind.VOL_PILLAR:
                return 1.0 * (self.times == np.unique(self.times)[input.place])
            case Kind.QUOTE:
                return 1.0 * (np.arange(len(self.vols)) == input.place)
            case Kind.PROBE:
                return np.random.default_rng(*input.place).choice([-1.0, 1.0], len(self.vols))
        raise ValueError(f"The input {input} does not name any quotes.")


def smiles_of(name: str, columns: Mapping[str, Array], forwards: Array, discounts: Array) -> Smiles:
    """Return the usable quotes as implied vols, and warn of those that are left out.

    The strikes must be prices, not shares of the spot. There is a forward and a discount factor for each row.
    """
    rows, times, strikes = columns["row"], columns["maturity"], columns["strike"]
    _check_scale(name, strikes, forwards)
    vols, bids, asks = (columns[key] for key in VOLS)

    # Where a row has both a call and a put, use the one out of the money, which says more about the vol.
    has_call, has_put = (~np.isnan(columns[f"{side}_ask"]) for side in ("call", "put"))
    is_call = has_call & ((strikes >= forwards) | ~has_put)
    intrinsic = np.maximum(np.where(is_call, forwards - strikes, strikes - forwards), 0)
    bid, ask = (np.where(is_call, columns[f"call_{key}"], columns[f"put_{key}"]) for key in ("bid", "ask"))
    is_priced = np.isnan(vols) & np.isnan(asks) & (has_call | has_put)
    values = np.array([bid, ask, (bid + ask) / 2]) / discounts - intrinsic
    implied = implied_deviation(forwards, strikes, values) / np.sqrt(times)
    bids, asks, mids = np.where(is_priced, implied, [bids, asks, (bids + asks) / 2])
    vols = np.where(vols > 0, vols, np.where((bids > 0) & (asks > 0), mids, np.nan))

    faults = {
        "a bid above the ask": (bids > asks) | (is_priced & (bid > ask)),
        "a price that no vol gives": is_priced & (bid > 0) & np.isnan(vols),
        "a zero or missing bid, ask or vol": np.isnan(vols),
        "lying too far from the money to have a value": (
            np.abs(np.log(strikes / forwards)) > FURTHEST * vols * np.sqrt(times)
        ),
    }
    used = np.ones(len(rows), bool)
    for why, is_faulty in faults.items():
        warn_of_unused(name, rows[used & is_faulty], why)
        used &= ~is_faulty
    if not used.any():
        raise InputError(f"{name} has no quote that can be used. Check its columns, and spot.")
    has_both = (bids >= 0) & (asks > 0)
    return Smiles(
        name=name,
        rows=rows[used].astype(int),
        times=times[used],
        strikes=strikes[used],
        vols=vols[used],
        bids=np.where(has_both, bids, np.nan)[used],
        asks=np.where(has_both, asks, np.nan)[used],
    )


def _check_scale(name: str, strikes: Array, forwards: Array) -> None:
    """Refuse forwards that are not positive, and strikes that all lie far from their forwards."""
    if (forwards <= 0).any():
        raise InputError(f"cash_dividends take the whole price before the last expiry of {name}.")
    moneyness = strikes / forwards
    if moneyness.max() < 0.7 or moneyness.min() > 1.4:
        raise InputError(
            f"{name} has strikes from {strikes.min():g} to {strikes.max():g}, all far from the forward of "
            f"{forwards[0]:.6g}. Check spot and quoted_spot. If they are shares of the spot, write them "
            "like 90%."
        )
