"""This module monitors a barrier between the time steps, by Brownian bridges.

`path.survival` is then a probability rather than a flag. Bounds are positions, not prices.
"""

from dataclasses import dataclass
from enum import Enum
from functools import reduce
from operator import add

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.programs.parts import Monitor, Move

LEAST_VARIANCE = 1e-30
LEAST_PROBABILITY = 1e-15
"""The floors under a variance and a probability that are used as divisors."""


class Joint(Enum):
    """A joint says how the assets' probabilities of surviving one time step are combined."""

    PRODUCT = "product"
    LEAST = "least"
    """Fréchet's lower bound: no two assets hit in the same step."""
    MOST = "most"
    """Fréchet's upper bound: the asset most at risk hits whenever another does."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Bridged(Monitor):
    """This monitor tests the bounds throughout each time step, taking them as straight lines within it.

    A path's survival is the probability that the Brownian bridges between its points never hit.
    """

    lower: tuple[Array, Array] | None
    upper: tuple[Array, Array] | None
    """Each bound's values at the start and at the end of each step, as two arrays of shape (steps,
    assets)."""
    images: int
    """The number of reflections to sum in the method of images, when there are two bounds."""
    joint: Joint = Joint.PRODUCT
    touched: bool = False
    is_drawn: bool = False
    """Whether to draw at random if each step hit, so that the survival is 0 or 1."""
    tells_sides: bool = False

    statistic = "survival"

    @property
    def spare_draws(self) -> int:
        return 2 if self.is_drawn else 0

    @property
    def table(self) -> Table:
        by_row = {}
        for side, line in (("lower", self.lower), ("upper", self.upper)):
            if line is not None:
                by_row[f"{side}_start"], by_row[f"{side}_end"] = line
        one = next(iter(by_row.values()))
        precision, is_first = one.dtype, np.eye(1, one.shape[1], dtype=one.dtype)[0]
        joints = {f"joint_{each.value}": np.asarray(each is self.joint) for each in (Joint.LEAST, Joint.MOST)}
        return Table(
            by_row, {"untouched": np.asarray(not self.touched, precision), "is_first": is_first, **joints}
        )

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.survival = row.untouched

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        each, series = self.each_survives(xp, move, row)
        move.survival, survives = path.survival, self._joined(xp, each, row)
        if self.tells_sides:
            move.sides = self._sides(xp, move, row, series, 1 - survives)
        if self.is_drawn:
            # exp(-(a^2 + b^2) / 2) is uniform for normal a and b. The first asset's spare draws give it.
            first, second = move.spare
            uniform = xp.exp(-0.5 * xp.sum(row.is_first * (first * first + second * second)))
            path.survival = xp.where(survives >= uniform, path.survival, 0.0)
        else:
            path.survival = path.survival * survives

    def each_survives(self, xp: Namespace, move: Move, row: Row) -> tuple[Value, list[Value]]:
        """Return each asset's probability of surviving the step, and a series for each bound.

        A bound's series gives the probability that the asset reaches that bound first.
        """
        sides = {}
        if self.lower is not None:
            sides[-1] = move.start - row.lower_start, move.end - row.lower_end
        if self.upper is not None:
            sides[1] = row.upper_start - move.start, row.upper_end - move.end
        series = [
            _one_bound(xp, _decay(xp, move.spread.towards(xp, side, *gaps)), *gaps)
            for side, gaps in sides.items()
        ]
        distances = [gap for gaps in sides.values() for gap in gaps]
        if len(sides) == 2:
            decay = _decay(xp, move.spread.deviation * move.spread.deviation)
            series = [
                reduce(add, terms, first)
                for first, terms in zip(series, _images(xp, decay, self.images, *distances), strict=True)
            ]
        is_clear = reduce(xp.minimum, distances) > 0
        return xp.where(is_clear, xp.maximum(1 - reduce(add, series), 0.0), 0.0), series

    def _sides(
        self, xp: Namespace, move: Move, row: Row, series: list[Value], hit: Value
    ) -> tuple[Value, Value]:
        """Return the shares of the step's hit that fall on the lower bound and on the upper one.

        A bound's series is valid only if the step does not end past that bound. Neither share is computed as
        one less the other, which would lose a rare side to rounding.
        """
        starts_above = move.start >= row.upper_start
        starts_below = move.start <= row.lower_start
        lower, upper = (xp.minimum(xp.maximum(probability, 0.0), 1.0) for probability in series)
        ends = (
            xp.where(move.end <= row.lower_end, 1 - upper, lower),
            xp.where(move.end >= row.upper_end, 1 - lower, upper),
        )
        lower, upper = (xp.sum(xp.where(starts_above | starts_below, 0.0, each)) for each in ends)
        lower, upper = self._share(xp, row, lower, upper, hit), self._share(xp, row, upper, lower, hit)
        is_above, is_below = xp.any(starts_above), xp.any(starts_below)
        return (
            xp.where(is_above, 0.0, xp.where(is_below, 1.0, lower)),
            xp.where(is_above, 1.0, xp.where(is_below, 0.0, upper)),
        )

    def _share(self, xp: Namespace, row: Row, own: Value, other: Value, hit: Value) -> Value:
        """Return one side's share of a step's hit, given that side's probability and the other's.

        If assets hit on both sides, either may have been first. The control runs, which use the Fréchet
        bounds, take the two extremes.
        """
        share = own / xp.maximum(own + other, LEAST_PROBABILITY)
        if not self.has_several:
            return share
        hit = xp.maximum(hit, LEAST_PROBABILITY)
        most, least = xp.minimum(own / hit, 1.0), xp.minimum(xp.maximum(1 - other / hit, 0.0), share)
        return xp.where(row.joint_least, most, xp.where(row.joint_most, least, share))

    @property
    def has_several(self) -> bool:
        line = self.lower or self.upper
        assert line is not None
        return line[0].shape[1] > 1

    def _joined(self, xp: Namespace, survives: Value, row: Row) -> Value:
        return all_at_once(xp, survives, row) if self.has_several else xp.prod(survives)


def all_at_once(xp: Namespace, probabilities: Value, row: Row) -> Value:
    """Return the probability that an event happens to every asset, combined as the job's `Joint` says."""
    least = xp.maximum(1 - xp.sum(1 - probabilities), 0.0)
    return xp.where(
        row.joint_least, least, xp.where(row.joint_most, xp.min(probabilities), xp.prod(probabilities))
    )


def _decay(xp: Namespace, variance: Value) -> Value:
    return -2 / xp.maximum(variance, LEAST_VARIANCE)


def _one_bound(xp: Namespace, decay: Value, start: Value, end: Value) -> Value:
    """Return the probability that a bridge hits one bound, from the distances of its two ends.

    This is equation 1 of Jäckel (2006). `decay` is -2 over the bridge's variance.
    """
    return xp.exp(decay * (start * end))


def _images(xp: Namespace, decay: Value, images: int, *distances: Value) -> tuple[list[Value], list[Value]]:
    """Return the terms by which each of two bounds corrects the other's probability of being hit first.

    These are Jäckel's equations 3 and 30, in Anderson's (1960) form for bounds that need not be parallel.
    """
    below_start, below_end, above_start, above_end = distances
    width_start, width_end = below_start + above_start, below_end + above_end
    twist = below_start * above_end - below_end * above_start
    lower, upper = [], []
    for image in range(1, images + 1):
        start, end = image * width_start, image * width_end
        lower += [
            -xp.exp(decay * (start * end - image * twist)),
            _one_bound(xp, decay, below_start + start, below_end + end),
        ]
        upper += [
            -xp.exp(decay * (start * end + image * twist)),
            _one_bound(xp, decay, above_start + start, above_end + end),
        ]
    return lower, upper
