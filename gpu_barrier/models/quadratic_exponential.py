"""Heston's time step is Andersen's (2008) quadratic-exponential scheme, with its martingale correction.

The next variance has the right mean and variance, and is never negative, whether or not the Feller condition
holds. It is written here as its mean plus a shock, so that nothing cancels in float32 at a small vol of vol.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import exprel

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.formulas.heston import LEAST_VOL_OF_VOL, Parameters
from gpu_barrier.models.step import Step, in_precision
from gpu_barrier.programs.parts import Spread
from gpu_barrier.programs.trace import polynomial

LEAST_MEAN = 1e-15
"""The floor on the mean of the next variance, by which the step divides."""
SWITCH = 0.75
"""Half of Andersen's 1.5, the ratio of variance to squared mean above which the law is exponential."""
LEAST_DENOMINATOR = 0.1
"""The floor on the denominator of the martingale correction.

With a positive correlation and a very long step, the price would otherwise have no finite mean to correct.
"""
ABOVE = (0.69314735, 1.1837188, 0.85957974, 0.33447183, 0.070572034, 0.0065845937)
BELOW = (1.0, 0.55664132, 0.14013857, 0.013180701)
"""The numerator and denominator of a rational function for minus the log of the normal tail probability.

The coefficients were fitted by least squares, and the function is good to 2e-6 from -1 to 8.6.
"""


class QuadraticExponential(Step):
    """This step moves the variance and then the log price, with two normal draws for each asset.

    In the table, `loading` is the log price's move for each unit of the variance's shock. The `scatter` terms
    give half the variance of the next variance, and the `free` terms the variance of the rest of the move.
    """

    draws = 2

    def __init__(self, parameters: Parameters, durations: Array, correlation: Array, precision: str) -> None:
        super().__init__(correlation, precision)
        initial, long, reversion, vol_of_vol, own = parameters
        vol_of_vol, time = np.maximum(vol_of_vol, LEAST_VOL_OF_VOL), durations[:, None]
        decay, span = np.exp(-reversion * time), time * exprel(-reversion * time)
        # This weight on the variance at each end of the step makes the mean of its integral exact.
        weight = span / (1 + decay)
        by_row = {
            "decay": decay,
            "mean_base": np.maximum(long * reversion * span, LEAST_MEAN),
            "scatter_slope": vol_of_vol**2 * decay * span / 2,
            "scatter_base": vol_of_vol**2 * long * reversion * span**2 / 4,
            "loading": own / vol_of_vol * (1 + reversion * weight) - own**2 * weight / 2,
            "free_weight": (1 - own**2) * weight,
            "free_base": (1 - own**2) * long * np.maximum(time - 2 * weight, 0),
            "duration": durations,
        }
        fixed = {"initial": initial, "tie": own, "freedom": np.sqrt(1 - own**2), "leverage": own * vol_of_vol}
        self.table |= Table(in_precision(by_row, precision), in_precision(fixed, precision))

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        super().start(xp, path, row)
        path.variance = row.initial

    def _independent_normals(self, normals: Sequence[Value], row: Row) -> Sequence[Value]:
        """Return the variance's normal, and the part of the price's normal that is independent of it.

        With one asset the draws serve as they are. With several, the first is the price's, since it is the
        prices that are correlated between the assets.
        """
        if len(self.unit) == 1:
            return normals
        price, own = normals
        return row.tie * price + row.freedom * own, row.freedom * price - row.tie * own

    def relative_vol(self, xp: Namespace, path: State, row: Row) -> Value:
        return xp.sqrt(row.mean_base + row.decay * path.variance)

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        before, normals = path.variance, self._independent_normals(normals, row)
        mean = row.mean_base + row.decay * before
        half_variance = row.scatter_base + row.scatter_slope * before
        is_quadratic = half_variance <= SWITCH * (mean * mean)
        laws = (law(xp, mean, half_variance, normals[0], row.loading) for law in (_quadratic, _exponential))
        shock, numerator, denominator = (xp.where(is_quadratic, *each) for each in zip(*laws, strict=True))
        path.variance = xp.maximum(mean + shock, 0.0)

        free = row.free_base + row.free_weight * (before + path.variance)
        move = (
            row.loading * shock
            - numerator / xp.maximum(denominator, LEAST_DENOMINATOR)
            - 0.5 * free
            + xp.sqrt(free) * normals[1]
        )
        path.position = path.position + move
        return LeveragedSpread(xp, before, path.variance, row.duration, row.leverage)


def _quadratic(
    xp: Namespace, mean: Value, half_variance: Value, normal: Value, loading: Value
) -> list[Value]:
    """Return the variance's shock under the quadratic law, and the martingale correction as a fraction.

    The next variance is (sqrt(centre) + sqrt(width) normal)^2. The correction is the log of the mean of
    exp(loading * shock), given as a numerator and a denominator. The logarithm within it is of a number next
    to 1, so a series serves.
    """
    centre = xp.sqrt(xp.maximum(mean * mean - half_variance, 0.0))
    width = half_variance / (mean + centre)
    shock = normal * (2 * xp.sqrt(width * centre) + width * normal) - width
    loaded = loading * width
    return [shock, loaded * (2 * loading * centre + loaded * (1 - 2 / 3 * loaded)), 1 - 2 * loaded]


def _exponential(
    xp: Namespace, mean: Value, half_variance: Value, normal: Value, loading: Value
) -> list[Value]:
    """Return what `_quadratic` does, for a variance that is zero or else exponential with the mean `size`.

    The variance is zero at least a fifth of the time, and so for any normal below -1.
    """
    size, normal = 0.5 * mean + half_variance / mean, xp.maximum(normal, -1.0)
    exponential_draw = polynomial(ABOVE, normal) / polynomial(BELOW, normal)
    shock = size * xp.maximum(exponential_draw + xp.log(mean / size), 0.0) - mean
    loaded = loading * (size - 0.5 * mean)
    return [shock, loading * mean * loaded, 1 - loaded]


class LeveragedSpread(Spread):
    """This spread allows for the variance moving with the price on its way to a level.

    The variance moves by `leverage`, the correlation times the vol of vol, for each unit of the log price.
    """

    def __init__(self, xp: Namespace, before: Value, after: Value, duration: Value, leverage: Value) -> None:
        self.before, self.after, self.duration, self.leverage = before, after, duration, leverage
        self.mean = 0.5 * (before + after)
        super().__init__(xp.sqrt(self.mean * duration))

    def towards(self, xp: Namespace, side: int, start: Value, end: Value) -> Value:
        there = xp.sqrt(xp.maximum(self.mean + self.leverage * (side * 0.5 * (start + end)), 0.0))
        return 0.25 * self.duration * (xp.sqrt(self.before) + there) * (xp.sqrt(self.after) + there)
