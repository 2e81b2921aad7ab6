"""Heston's step: Andersen's (2008) quadratic-exponential scheme, with its martingale correction.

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
SWITCH = 0.75
"""Half of Andersen's 1.5: the variance over the squared mean, past which the law is exponential."""
LEAST_ROOM = 0.1
"""With a positive correlation and a very long step the price would have no mean to correct."""
ABOVE = (0.69314735, 1.1837188, 0.85957974, 0.33447183, 0.070572034, 0.0065845937)
BELOW = (1.0, 0.55664132, 0.14013857, 0.013180701)
"""The ratio of these polynomials is minus the log of the normal tail, to 2e-6 from -1 to 8.6. They were
fitted by least squares."""


class QuadraticExponential(Step):
    draws = 2

    def __init__(self, parameters: Parameters, durations: Array, correlation: Array, precision: str) -> None:
        super().__init__(correlation, precision)
        initial, long, reversion, vol_of_vol, own = parameters
        vol_of_vol, time = np.maximum(vol_of_vol, LEAST_VOL_OF_VOL), durations[:, None]
        decay, span = np.exp(-reversion * time), time * exprel(-reversion * time)
        weight = span / (1 + decay)  # Of each end in the step's variance. With it, the mean of that is exact.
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

    def _parted(self, normals: Sequence[Value], row: Row) -> Sequence[Value]:
        """That of the variance, and the part of the price's that is independent of it."""
        if len(self.unit) == 1:
            return normals
        price, own = normals
        return row.tie * price + row.freedom * own, row.freedom * price - row.tie * own

    def liveliness(self, xp: Namespace, path: State, row: Row) -> Value:
        return xp.sqrt(row.mean_base + row.decay * path.variance)

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        before, normals = path.variance, self._parted(normals, row)
        mean = row.mean_base + row.decay * before
        scatter = row.scatter_base + row.scatter_slope * before  # Half the variance of the next variance.
        is_quadratic = scatter <= SWITCH * (mean * mean)
        laws = (law(xp, mean, scatter, normals[0], row.loading) for law in (_quadratic, _exponential))
        shock, excess, room = (xp.where(is_quadratic, *each) for each in zip(*laws, strict=True))
        path.variance = xp.maximum(mean + shock, 0.0)

        free = row.free_base + row.free_weight * (before + path.variance)
        move = (
            row.loading * shock
            - excess / xp.maximum(room, LEAST_ROOM)
            - 0.5 * free
            + xp.sqrt(free) * normals[1]
        )
        path.position = path.position + move
        return LeveragedSpread(xp, before, path.variance, row.duration, row.leverage)


def _quadratic(xp: Namespace, mean: Value, scatter: Value, normal: Value, loading: Value) -> list[Value]:
    """The variance is (sqrt(centre) + sqrt(width) normal)^2. This gives its shock, and as a fraction the log
    of the mean of exp(loading * shock). The logarithm in that is of a number next to 1, so a series
    serves."""
    centre = xp.sqrt(xp.maximum(mean * mean - scatter, 0.0))
    width = scatter / (mean + centre)
    shock = normal * (2 * xp.sqrt(width * centre) + width * normal) - width
    lean = loading * width
    return [shock, lean * (2 * loading * centre + lean * (1 - 2 / 3 * lean)), 1 - 2 * lean]


def _exponential(xp: Namespace, mean: Value, scatter: Value, normal: Value, loading: Value) -> list[Value]:
    """The same for a variance that is zero, or else exponential with the mean `size`. It is zero at least a
    fifth of the time, and so for any normal under -1."""
    size, normal = 0.5 * mean + scatter / mean, xp.maximum(normal, -1.0)
    surprise = polynomial(ABOVE, normal) / polynomial(BELOW, normal)
    shock = size * xp.maximum(surprise + xp.log(mean / size), 0.0) - mean
    lean = loading * (size - 0.5 * mean)
    return [shock, loading * mean * lean, 1 - lean]


class LeveragedSpread(Spread):
    """On its way to a level the price takes the variance with it, by the correlation times the vol of vol."""

    def __init__(self, xp: Namespace, before: Value, after: Value, duration: Value, leverage: Value) -> None:
        self.before, self.after, self.duration, self.leverage = before, after, duration, leverage
        self.mean = 0.5 * (before + after)
        super().__init__(xp.sqrt(self.mean * duration))

    def towards(self, xp: Namespace, side: int, start: Value, end: Value) -> Value:
        there = xp.sqrt(xp.maximum(self.mean + self.leverage * (side * 0.5 * (start + end)), 0.0))
        return 0.25 * self.duration * (xp.sqrt(self.before) + there) * (xp.sqrt(self.after) + there)
