"""This module gives the standard normal distribution in forms that keep their precision in the tails."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr

from cpu_fallback.arrays import Array

ROOT_TWO_PI = np.sqrt(2 * np.pi)


def density(z: ArrayLike) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(-np.square(z) / 2) / ROOT_TWO_PI


def between(low: ArrayLike, high: ArrayLike) -> Array:
    """Return the probability of the interval, computed from the nearer tail, or zero if it is empty."""
    low, high = np.asarray(low), np.maximum(low, high)
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def scaled_tail(z: Array, peak: Array, whole: Array) -> Array:
    """Return exp(whole) P(Z > z) for a standard normal Z. `z` may be complex.

    The caller supplies `peak` = whole - z^2 / 2, computed without cancellation. At low volatility the first
    factor overflows and the second underflows, but this form does neither.
    """
    upper_tail = z.real >= 0
    tail = np.exp(peak) * erfcx(np.where(upper_tail, z, -z) / np.sqrt(2)) / 2
    return np.where(upper_tail, tail, np.exp(np.where(upper_tail, 0, whole)) - tail)
