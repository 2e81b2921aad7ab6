"""This module finds the quotes whose mid vols allow an arbitrage against other quotes."""

from itertools import pairwise

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.implied import time_value
from gpu_barrier.market.smiles import Smiles

ROUNDING = 1e-8
"""The largest gain, as a share of the forward, that is put down to the rounding of the quotes."""


def arbitrage_in(smiles: Smiles, forwards: Array) -> dict[str, Array]:
    """Return, for each kind of arbitrage, a flag for each quote that allows it.

    - spread: the call costs more than at the next lower strike, or the put costs less.
    - butterfly: the option costs more than the mix of its two neighbours that always pays as much.
    - calendar: the total variance is less than at the expiry before, at the same ratio of strike to forward.
    """
    found = {kind: np.zeros(len(forwards), bool) for kind in ("spread", "butterfly", "calendar")}
    moneyness, variances = smiles.strikes / forwards, smiles.vols**2 * smiles.times
    values = time_value(1, moneyness, np.sqrt(variances))
    expiries = [np.flatnonzero(smiles.times == time) for time in np.unique(smiles.times)]
    expiries = [quotes[np.argsort(moneyness[quotes])] for quotes in expiries]
    for quotes in expiries:
        strikes, place = np.unique(moneyness[quotes], return_inverse=True)
        calls = np.bincount(place, values[quotes]) / np.bincount(place) + np.maximum(1 - strikes, 0)
        rises, widths = np.diff(calls), np.diff(strikes)
        found["spread"][quotes] = np.append(False, np.maximum(rises, -rises - widths) > ROUNDING)[place]
        excess = -np.diff(rises / widths) / (1 / widths[1:] + 1 / widths[:-1])
        found["butterfly"][quotes] = np.pad(excess > ROUNDING, 1)[place]
    for before, quotes in pairwise(expiries):
        # Between two strikes of the earlier expiry, only the lesser of their variances can be relied on.
        above = moneyness[before].searchsorted(moneyness[quotes] * (1 - 1e-12))
        below = moneyness[before].searchsorted(moneyness[quotes] * (1 + 1e-12)) - 1
        earlier = np.append(variances[before], 0)
        found["calendar"][quotes] = variances[quotes] < (1 - 1e-6) * np.minimum(
            earlier[above], earlier[below]
        )
    return found
