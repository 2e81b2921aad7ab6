"""Which quotes hold arbitrage among themselves, at their mid vols."""

from itertools import pairwise

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.implied import time_value
from gpu_barrier.market.smiles import Smiles

ROUNDING = 1e-8
"""A gain under this share of the forward may come from the digits of the quotes."""


def arbitrage_in(smiles: Smiles, forwards: Array) -> dict[str, Array]:
    """For each kind, flags on the quotes.

    - spread: the call is dearer than at the strike below, or the put cheaper.
    - butterfly: the option is dearer than the mix of its two neighbours that always pays as much.
    - calendar: it has less variance than the expiry before has, at the same share of the forward.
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
        # Between two strikes, the lesser variance is all that is sure.
        above = moneyness[before].searchsorted(moneyness[quotes] * (1 - 1e-12))
        below = moneyness[before].searchsorted(moneyness[quotes] * (1 + 1e-12)) - 1
        earlier = np.append(variances[before], 0)
        found["calendar"][quotes] = variances[quotes] < (1 - 1e-6) * np.minimum(
            earlier[above], earlier[below]
        )
    return found
