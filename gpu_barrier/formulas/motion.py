"""This module has closed forms for a Brownian motion with drift, monitored continuously between two levels.

All arguments broadcast. The private functions measure levels and drifts in standard deviations of the end
point, and time as a share of the whole period. Equation numbers refer to Jäckel (2006).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from cpu_fallback.arrays import Array
from gpu_barrier.formulas import normal
from gpu_barrier.formulas.bridge import IMAGES, NARROW, SINES

LEAST_DEVIATION = 1e-100
"""The stand-in for a standard deviation of zero. Every formula is at its limit here, and none overflows."""


@dataclass(frozen=True)
class Motion:
    """A motion starts at zero, and its end point has mean `drift` and standard deviation `deviation`.

    `lower` and `upper` are the barrier levels, and are infinite where there is no barrier.
    """

    lower: ArrayLike
    upper: ArrayLike
    drift: ArrayLike
    deviation: ArrayLike

    def tilted(self) -> "Motion":
        """Return the motion under the measure whose numeraire is the asset of which it is the log price."""
        return replace(self, drift=self.drift + np.square(self.deviation))

    def ending(self, low: ArrayLike = -np.inf, high: ArrayLike = np.inf, *, hit: bool) -> tuple[Array, Array]:
        """Return the probability of ending strictly between `low` and `high`, and that event's first moment.

        The event counts the paths that hit a barrier on the way if `hit` is true, and otherwise those that do
        not. Its first moment is the expectation of the end point times the event's indicator.
        """
        scale, drift, lower, upper, low, high, double = self._in_deviations(low, high)
        started = (lower < 0) & (upper > 0)
        lower, upper = np.where(started, lower, -1), np.where(started, upper, 1)
        near = np.clip(low, lower, upper)
        far = np.clip(high, near, upper)
        within = _free(drift, near, far)

        returned = np.zeros_like(within)
        for sign, source, counts in _images(lower, upper, double):
            returned += np.where(counts, sign * _image(drift, source, near, far), 0)
        alive = within - returned
        narrow = upper - lower < NARROW
        if narrow.any():
            alive[:, narrow] = _sines(*(value[narrow] for value in (drift, lower, upper, near, far)))
            returned = np.where(narrow, within - alive, returned)

        if hit:
            beyond = _free(drift, low, np.minimum(high, lower)) + _free(drift, np.maximum(low, upper), high)
            probability, mean = np.where(started, returned + beyond, _free(drift, low, high))
        else:
            probability, mean = np.where(started, alive, 0)
        return np.clip(probability, 0, 1), mean * scale

    def discounted_hits(self, rate: ArrayLike) -> tuple[Array, Array]:
        """Return the present values of 1 paid at a first hit of the lower level, and of the upper level.

        `rate` is the interest rate times the length of the whole period, and may be negative.
        """
        _, drift, lower, upper, _, _, double = self._in_deviations(-np.inf, np.inf)
        started = (lower < 0) & (upper > 0)
        below, above = np.where(started, -lower, 1), np.where(started, upper, 1)
        rate = np.asarray(rate, float)
        return (
            np.where(started, _discounted_hit(below, below + above, -drift, rate, double), lower >= 0),
            np.where(started, _discounted_hit(above, below + above, drift, rate, double), lower < 0),
        )

    def _in_deviations(self, low: ArrayLike, high: ArrayLike) -> tuple[Array, ...]:
        """Return the standard deviation, the drift and levels in that unit, and a mask of double barriers.

        The levels are `lower`, `upper`, `low` and `high`. Infinite or very distant ones are clipped to a
        finite distance that no path reaches.
        """
        values = self.deviation, self.drift, self.lower, self.upper, low, high
        deviation, drift, *levels = np.array(np.broadcast_arrays(*values), float)
        scale = np.maximum(deviation, LEAST_DEVIATION)
        # With no noise to break a tie, a path that ends on a level has reached it.
        tie = np.where(deviation > LEAST_DEVIATION, 0, 1e-15 * np.abs(drift) + 1e10 * LEAST_DEVIATION)
        unreachable = 2 * np.abs(drift) + 60 * scale
        standard = [
            np.clip(level + inward * tie, -unreachable - 2 * tie, unreachable + 2 * tie) / scale
            for level, inward in zip(levels, (1, -1, 1, -1), strict=True)
        ]
        return scale, drift / scale, *standard, np.isfinite(levels[0]) & np.isfinite(levels[1])


def _free(drift: Array, low: Array, high: Array) -> Array:
    """Return the probability and first moment of ending between `low` and `high`, with no barrier."""
    high = np.maximum(low, high)
    probability = normal.between(low - drift, high - drift)
    return np.array(
        [probability, drift * probability + normal.density(low - drift) - normal.density(high - drift)]
    )


def _images(lower: Array, upper: Array, double: Array) -> Iterator[tuple[int, Array, Array | bool]]:
    """Yield the sign and source of each image, and a mask of where it applies (Jäckel's equation 30).

    Together the images give the density of the paths that hit a barrier and end inside the corridor.
    """
    yield 1, 2 * lower, True
    yield 1, 2 * upper, True
    for image in range(1, IMAGES + 1 if double.any() else 1):
        across = 2 * image * (upper - lower)
        yield -1, across, double
        yield -1, -across, double
        yield 1, 2 * lower - across, double
        yield 1, 2 * upper + across, double


def _image(drift: Array, source: Array, low: Array, high: Array) -> Array:
    """Return what `_free` does, for a motion that starts at `source` and has weight exp(drift * source)."""
    centre, weight = drift + source, np.minimum(drift * source, 0)
    peak_low, peak_high = (-((end - drift) ** 2 + source * (source - 2 * end)) / 2 for end in (low, high))
    side = np.where(high < centre, -1, 1)  # Take both ends from the tail in which they are small.
    from_low = normal.scaled_tail(side * (low - centre), peak_low, weight)
    from_high = normal.scaled_tail(side * (high - centre), peak_high, weight)
    probability = side * (from_low - from_high)
    return np.array(
        [probability, centre * probability + (np.exp(peak_low) - np.exp(peak_high)) / normal.ROOT_TWO_PI]
    )


def _sines(drift: Array, lower: Array, upper: Array, low: Array, high: Array) -> Array:
    """Return what `_free` does, for the paths that never hit, by the sine series.

    This is Jäckel's equation 31, with one correction: the argument of its first sine should be omega l.
    """
    width = upper - lower
    frequency = np.pi * np.arange(1, SINES + 1)[:, None] / width
    growth = drift + 1j * frequency

    def primitive(end: Array) -> Array:
        wave = np.exp(drift * end - (drift**2 + frequency**2) / 2 + 1j * frequency * (end - lower)) / growth
        return np.array([wave, wave * (end - 1 / growth)]).imag

    return 2 / width * (np.sin(-frequency * lower) * (primitive(high) - primitive(low))).sum(axis=1)


def _discounted_hit(distance: Array, width: Array, drift: Array, rate: Array, double: Array) -> Array:
    """Return the present value of 1 paid at a first hit of the level at `distance`, with `drift` towards it.

    Images cover the time until the corridor becomes narrow compared with the spread of the paths, and the
    sine series covers the rest. Unlike the usual form, a perpetual value less a tail, this has no poles under
    negative rates.
    """
    early = np.minimum(1, (width / NARROW) ** 2)
    root = np.sqrt(drift**2 + 2 * rate + 0j)
    with np.errstate(divide="ignore", invalid="ignore"):
        drift_less_root = np.where(drift > 0, -2 * rate / (drift + root), drift - root)

    total = np.zeros(np.broadcast(distance, rate).shape)
    for image in range(-IMAGES - 1, IMAGES + 1) if double.any() else [0]:
        far = np.abs(distance + 2 * image * width)
        peak = (
            -((distance - drift * early) ** 2 + (far - distance) * (far + distance)) / (2 * early)
            - rate * early
        )
        whole = drift_less_root * distance - root * (far - distance)
        behind, ahead = (far - root * early) / np.sqrt(early), (far + root * early) / np.sqrt(early)
        term = normal.scaled_tail(behind, peak, whole) + normal.scaled_tail(ahead, peak, whole)
        total += np.where(double | (image == 0), np.real(term) * (1 if image >= 0 else -1), 0)

    for mode in range(1, SINES + 1 if (early < 1).any() else 1):
        frequency = mode * np.pi / width
        decay = (drift**2 + frequency**2) / 2 + rate
        start = np.exp(np.where(early < 1, drift * distance - decay * early, -np.inf))
        total += (
            frequency
            / width
            * np.sin(frequency * distance)
            * start
            * (1 - early)
            * exprel(-decay * (1 - early))
        )
    return total
