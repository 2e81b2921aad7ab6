"""This module finds the probability that a Brownian bridge touches either of two straight lines."""

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array

NARROW = 1.5
"""The corridor width, in standard deviations, below which the sine series replaces the method of images."""

IMAGES = 3
"""The number of images on each side. At width NARROW, the next is below exp(-2 * 4 * 3 * 1.5^2) = 4e-24."""

SINES = 5
"""The number of terms in the sine series.

At width NARROW, the next term is below exp(-35 pi^2 / (2 * 1.5^2)) = 5e-34 times the first.
"""


def bridge_hit(
    below_start: ArrayLike,
    below_end: ArrayLike,
    above_start: ArrayLike,
    above_end: ArrayLike,
    variance: ArrayLike,
) -> Array:
    """Return the probability of a hit, given the bridge's distances to the two lines at its start and end.

    `below_*` are the distances down to the lower line, `above_*` those up to the upper line, and `variance`
    is that of the free motion over the interval. A missing line is infinitely far away.

    This is equation 1 of Jäckel (2006) for one line, and his equation 3 with 30 or 31 for two. Lines that are
    not parallel become so under a change of time that keeps a bridge a bridge (Anderson 1960). The corridor's
    width is then the geometric mean of its widths at the two ends.
    """
    distances = np.array(np.broadcast_arrays(below_start, below_end, above_start, above_end, variance), float)
    clear = (distances[:4] > 0).all(axis=0)
    below_start, below_end, above_start, above_end, variance = distances[:, clear]
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        some = np.exp(-2 * below_start * below_end / variance) + np.exp(
            -2 * above_start * above_end / variance
        )
        width_start, width_end = below_start + above_start, below_end + above_end
        width = np.sqrt(width_start * width_end / variance)
        start, end = below_start / width_start, below_end / width_end

    narrow, wide = width < NARROW, (width >= NARROW) & np.isfinite(width) & (some > 0)
    some[wide] += _further_images(start[wide], end[wide], width[wide])
    some[narrow] = 1 - _sine_survival(start[narrow], end[narrow], width[narrow])
    hit = np.ones(clear.shape)
    hit[clear] = np.minimum(some, 1)
    return hit


def _further_images(start: Array, end: Array, width: Array) -> Array:
    """Return the terms that correct the sum of the two one-line probabilities to that of a corridor.

    `start` and `end` are fractions of the way across the corridor, and `width` is in standard deviations.
    """
    total, sharpness = np.zeros_like(width), 2 * width**2
    for image in range(1, IMAGES + 1):
        total -= np.exp(-sharpness * image * (image + start - end))
        total -= np.exp(-sharpness * image * (image - start + end))
        total += np.exp(-sharpness * (image + start) * (image + end))
        total += np.exp(-sharpness * (image + 1 - start) * (image + 1 - end))
    return total


def _sine_survival(start: Array, end: Array, width: Array) -> Array:
    """Return the probability that the bridge stays inside a narrow corridor, by the sine series."""
    modes = np.pi * np.arange(1, SINES + 1)[:, None]
    terms = np.sin(modes * start) * np.sin(modes * end) * np.exp(-((modes / width) ** 2) / 2)
    return terms.sum(axis=0) * np.sqrt(8 * np.pi) / width * np.exp((width * (end - start)) ** 2 / 2)
