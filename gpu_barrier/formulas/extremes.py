"""The expected excess of a Brownian motion's maximum over a level: the core of every lookback."""

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array
from gpu_barrier.formulas import normal
from gpu_barrier.formulas.motion import STILL
from gpu_barrier.formulas.panels import gauss_legendre


def maximum_excess(level: ArrayLike, drift: ArrayLike, deviation: ArrayLike, power: ArrayLike) -> Array:
    """The integral of exp(power h) P(maximum > h) over h from `level` up, for a level of zero or more.

    With `power` 0 that is a call on the maximum, with 1 a call on its exponential, and with -1 a put
    on the exponential of the minimum of the mirrored motion.
    """
    level, drift, deviation, power = np.array(np.broadcast_arrays(level, drift, deviation, power), float)
    scale = np.maximum(deviation, STILL)
    reachable = np.isfinite(level)
    level, drift, power = np.where(reachable, level, 0) / scale, drift / scale, power * scale
    peak, whole = power * level - (level - drift) ** 2 / 2, power * (drift + power / 2)
    # The reflection principle: P(maximum > h) = P(Z > h - drift) + exp(2 drift h) P(Z > h + drift).
    direct = _integrated_tail(level, -drift, power, peak, whole)
    reflected = _integrated_tail(level, drift, 2 * drift + power, peak, whole)
    return np.where(reachable, scale * (direct + reflected), 0)


def _integrated_tail(level: Array, offset: Array, growth: Array, peak: Array, whole: Array) -> Array:
    """The integral of exp(growth h) P(Z > h + offset) over h from `level` up."""
    start = level + offset
    with np.errstate(all="ignore"):  # Each form is thrown away where it misbehaves.
        closed = (
            normal.scaled_tail(start - growth, peak, whole) - normal.scaled_tail(start, peak, growth * level)
        ) / growth

        # That is a difference quotient, and 0 / 0 when the rate equals the dividend. Near there,
        # average the derivative instead.
        averaged = np.exp(peak) / normal.ROOT_TWO_PI
        for node, weight in zip(*gauss_legendre(8), strict=True):
            part = node * growth
            exponent = growth * level - start * part + part**2 / 2
            averaged = averaged + weight * (part - start) * normal.scaled_tail(start - part, peak, exponent)
        return np.where(np.abs(growth) * (1 + np.abs(start)) < 0.5, averaged, closed)
