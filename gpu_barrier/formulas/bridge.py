"""The chance that a Brownian bridge touches either of two straight lines."""

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array

NARROW = 1.5
"""In deviations, the width below which a corridor takes the sine series instead of images."""

IMAGES = 3
"""At that width, the first image left out is below exp(-2 * 4 * 3 * 1.5^2) = 4e-24."""

SINES = 5
"""At that width, the first sine left out is below exp(-35 pi^2 / (2 * 1.5^2)) = 5e-34 of the first."""


def bridge_hit(
    below_start: ArrayLike,
    below_end: ArrayLike,
    above_start: ArrayLike,
    above_end: ArrayLike,
    variance: ArrayLike,
) -> Array:
    """The probability of a hit, from the distances to the lower and upper lines at both ends.

    A missing line is infinitely far. This is Jäckel's (2006) equation 1 for one line, and his 3 with
    30 or 31 for two. Lines that are not parallel become so under a change of time that keeps a bridge
    a bridge (Anderson 1960); their width is then the geometric mean of the widths at the two ends.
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
    """`start` and `end` are fractions of the way across."""
    total, sharpness = np.zeros_like(width), 2 * width**2
    for image in range(1, IMAGES + 1):
        total -= np.exp(-sharpness * image * (image + start - end))
        total -= np.exp(-sharpness * image * (image - start + end))
        total += np.exp(-sharpness * (image + start) * (image + end))
        total += np.exp(-sharpness * (image + 1 - start) * (image + 1 - end))
    return total


def _sine_survival(start: Array, end: Array, width: Array) -> Array:
    modes = np.pi * np.arange(1, SINES + 1)[:, None]
    terms = np.sin(modes * start) * np.sin(modes * end) * np.exp(-((modes / width) ** 2) / 2)
    return terms.sum(axis=0) * np.sqrt(8 * np.pi) / width * np.exp((width * (end - start)) ** 2 / 2)
