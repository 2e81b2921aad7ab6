"""This module finds the expected excess of a Brownian motion's maximum over a level, for lookbacks."""

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array
from gpu_barrier.formulas import normal
from gpu_barrier.formulas.motion import LEAST_DEVIATION
from gpu_barrier.formulas.panels import gauss_legendre


def maximum_excess(level: ArrayLike, drift: ArrayLike, deviation: ArrayLike, power: ArrayLike) -> Array:
    """Return the integral of exp(power h) P(maximum > h) over h from `level` up, for a level of zero or more.

    The motion starts at zero, and its end point has mean `drift` and standard deviation `deviation`. With
    `power` 0 the integral is a call on the maximum, with 1 a call on its exponential, and with -1 a put on
    the exponential of the minimum of the mirrored motion.
    """
    level, drift, deviation, power = np.array(np.broadcast_arrays(level, drift, deviation, power), float)
    scale = np.maximum(deviation, LEAST_DEVIATION)
    reachable = np.isfinite(level)
    level, drift, power = np.where(reachable, level, 0) / scale, drift / scale, power * scale
    peak, whole = power * level - (level - drift) ** 2 / 2, power * (drift + power / 2)
    # The reflection principle: P(maximum > h) = P(Z > h - drift) + exp(2 drift h) P(Z > h + drift).
    direct = _integrated_tail(level, -drift, power, peak, whole)
    reflected = _integrated_tail(level, drift, 2 * drift + power, peak, whole)
    return np.where(reachable, scale * (direct + reflected), 0)


def _integrated_tail(level: Array, offset: Array, growth: Array, peak: Array, whole: Array) -> Array:
    """Return the integral of exp(growth h) P(Z > h + offset) over h from `level` up, for a standard normal Z.

    `peak` and `whole` are the exponents that `normal.scaled_tail` takes.
    """
    start = level + offset
    with np.errstate(all="ignore"):  # Each of the two forms is discarded where it misbehaves.
        closed = (
            normal.scaled_tail(start - growth, peak, whole) - normal.scaled_tail(start, peak, growth * level)
        ) / growth

        # The closed form is a difference quotient in `growth`, and is 0 / 0 when the rate equals the dividend
        # yield. Near that point, average the derivative by quadrature instead.
        averaged = np.exp(peak) / normal.ROOT_TWO_PI
        for node, weight in zip(*gauss_legendre(8), strict=True):
            part = node * growth
            exponent = growth * level - start * part + part**2 / 2
            averaged = averaged + weight * (part - start) * normal.scaled_tail(start - part, peak, exponent)
        return np.where(np.abs(growth) * (1 + np.abs(start)) < 0.5, averaged, closed)
