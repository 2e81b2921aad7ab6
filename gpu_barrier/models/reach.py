"""This module estimates how far a price can go when its vol depends on the price itself."""

import numpy as np

from cpu_fallback.arrays import Array

MOVES = 1e-3 * np.sinh(np.arange(-100, 101) / 10)
"""The moves in the log price at which the vol is sampled: dense near zero, out to a factor of 60,000."""

DEVIATIONS = 6.5
"""The number of standard deviations beyond which almost no path goes."""


def distances(variances: Array) -> Array:
    """Return how many standard deviations away each of MOVES lies, given the log price's variance there."""
    each = np.diff(MOVES) / np.sqrt(np.maximum(np.maximum(variances[1:], variances[:-1]), 1e-20))
    below, above = np.split(each, 2)
    return np.concatenate([below[::-1].cumsum()[::-1], [0], above.cumsum()])


def reach(variances: Array) -> tuple[float, float]:
    """Return the moves down and up in the log price that almost no path exceeds, given variances at MOVES."""
    within = np.flatnonzero(distances(variances) < DEVIATIONS)
    return MOVES[max(within[0] - 1, 0)], MOVES[min(within[-1] + 1, len(MOVES) - 1)]
