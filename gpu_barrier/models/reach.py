"""How far a price can go when its vol depends on where it is."""

import numpy as np

from cpu_fallback.arrays import Array

MOVES = 1e-3 * np.sinh(np.arange(-100, 101) / 10)
"""In the log price, out to a factor of 60,000 each way."""

DEVIATIONS = 6.5


def distances(variances: Array) -> Array:
    """How many deviations away each of MOVES lies, given the variance of the log price there."""
    each = np.diff(MOVES) / np.sqrt(np.maximum(np.maximum(variances[1:], variances[:-1]), 1e-20))
    below, above = np.split(each, 2)
    return np.concatenate([below[::-1].cumsum()[::-1], [0], above.cumsum()])


def reach(variances: Array) -> tuple[float, float]:
    """The moves down and up that next to no path exceeds."""
    within = np.flatnonzero(distances(variances) < DEVIATIONS)
    return MOVES[max(within[0] - 1, 0)], MOVES[min(within[-1] + 1, len(MOVES) - 1)]
