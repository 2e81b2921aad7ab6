"""This module holds Black's formula and its inverse, both in terms of time value.

The time value is an option's undiscounted value less its intrinsic value on the forward. It is the same for a
call and a put, and keeps its precision far from the money. A `deviation` is the standard deviation of the log
price: the vol times the square root of the time.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.normal import ROOT_TWO_PI, density

MOST_ITERATIONS = 100


def time_value(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Array:
    """Return the time value by Black's formula. The standard deviation must be above zero."""
    distance = np.abs(np.log(np.divide(forward, strike)))
    return black_derivative(forward, strike, deviation) * _value_over_derivative(
        distance, np.asarray(deviation)
    )


def black_derivative(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Array:
    """Return the derivative of Black's undiscounted value with respect to the standard deviation."""
    upper = np.log(np.divide(forward, strike)) / deviation + np.multiply(deviation, 0.5)
    return np.multiply(forward, density(upper))


def implied_deviation(forward: ArrayLike, strike: ArrayLike, value: ArrayLike) -> Array:
    """Return the standard deviation at which Black's formula gives the time value `value`.

    The result is NaN unless `value` lies between zero and the lesser of the forward and the strike. The
    logarithm of the value is concave in the standard deviation, so Newton's method rises to the root from any
    lower bound.
    """
    forward, strike, value = np.broadcast_arrays(forward, strike, value)
    is_possible = (value > 0) & (value < np.minimum(forward, strike))
    forward, strike, value = forward[is_possible], strike[is_possible], value[is_possible]
    distance, goal = np.abs(np.log(forward / strike)), np.log(value / np.sqrt(forward * strike))
    deviation = np.maximum(ROOT_TWO_PI * np.exp(goal), distance / np.sqrt(-2 * goal)).clip(1e-12)
    for _ in range(MOST_ITERATIONS):
        ratio = _value_over_derivative(distance, deviation)
        reached = np.log(ratio / ROOT_TWO_PI) - (distance / deviation) ** 2 / 2 - deviation**2 / 8
        change = np.maximum(goal - reached, 0) * ratio
        deviation += change
        if (change <= 1e-9 * deviation).all():
            break
    found = np.full(is_possible.shape, np.nan)
    found[is_possible] = deviation
    return found


def _value_over_derivative(distance: Array, deviation: Array) -> Array:
    """Return the time value divided by `black_derivative`, where `distance` is abs(log(forward / strike))."""
    middle, half = distance / deviation / np.sqrt(2), deviation / np.sqrt(8)
    return np.maximum(np.sqrt(np.pi / 2) * (erfcx(middle - half) - erfcx(middle + half)), 1e-300)
