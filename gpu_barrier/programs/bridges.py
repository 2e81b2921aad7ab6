"""The monitor that watches a barrier between the steps, and keeps `path.survival` as a chance. Bounds are
positions."""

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

LEAST_CHANCE = 1e-15


class Joint(Enum):
    """How the assets' chances of surviving one step are joined."""

    PRODUCT = "product"
    LEAST = "least"
    """Fréchet's lower bound: no two assets hit in the same step."""
    MOST = "most"
    """Fréchet's upper bound: the asset most at risk hits whenever another does."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Bridged(Monitor):
    """Watches the bounds throughout each step, along straight lines. A path's survival is the chance that
    the Brownian bridges between its points never hit."""

    lower: tuple[Array, Array] | None
    upper: tuple[Array, Array] | None
    """At the start and at the end of each step."""
    images: int
    """How many reflections between two bounds to sum."""
    joint: Joint = Joint.PRODUCT
    touched: bool = False
    is_drawn: bool = False
    """Draw whether each step hit, so that the survival is 0 or 1."""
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
            first, second = move.spare
            uniform = xp.exp(-0.5 * xp.sum(row.is_first * (first * first + second * second)))
            path.survival = xp.where(survives >= uniform, path.survival, 0.0)
        else:
            path.survival = path.survival * survives

    def each_survives(self, xp: Namespace, move: Move, row: Row) -> tuple[Value, list[Value]]:
        """Each asset's chance, and for each bound the series for reaching it first."""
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
        """A series holds for as long as the step does not end past its own bound. Neither side is taken as
        what the other leaves, which would lose a rare one to rounding."""
        starts_above = move.start >= row.upper_start
        starts_below = move.start <= row.lower_start
        lower, upper = (xp.minimum(xp.maximum(chance, 0.0), 1.0) for chance in series)
        ends = (
            xp.where(move.end <= row.lower_end, 1 - upper, lower),
            xp.where(move.end >= row.upper_end, 1 - lower, upper),
        )
        lower, upper = (xp.sum(xp.where(starts_above | starts_below, 0.0, chance)) for chance in ends)
        lower, upper = self._share(xp, row, lower, upper, hit), self._share(xp, row, upper, lower, hit)
        is_above, is_below = xp.any(starts_above), xp.any(starts_below)
        return (
            xp.where(is_above, 0.0, xp.where(is_below, 1.0, lower)),
            xp.where(is_above, 1.0, xp.where(is_below, 0.0, upper)),
        )

    def _share(self, xp: Namespace, row: Row, own: Value, other: Value, hit: Value) -> Value:
        """One side's, of a step's hit. If assets hit on both sides, either may have been first, and the
        control runs take the two extremes."""
        share = own / xp.maximum(own + other, LEAST_CHANCE)
        if not self.has_several:
            return share
        hit = xp.maximum(hit, LEAST_CHANCE)
        most, least = xp.minimum(own / hit, 1.0), xp.minimum(xp.maximum(1 - other / hit, 0.0), share)
        return xp.where(row.joint_least, most, xp.where(row.joint_most, least, share))

    @property
    def has_several(self) -> bool:
        line = self.lower or self.upper
        assert line is not None
        return line[0].shape[1] > 1

    def _joined(self, xp: Namespace, survives: Value, row: Row) -> Value:
        return all_at_once(xp, survives, row) if self.has_several else xp.prod(survives)


def all_at_once(xp: Namespace, chances: Value, row: Row) -> Value:
    """The chance that each asset's event happens, by the job's `Joint`."""
    least = xp.maximum(1 - xp.sum(1 - chances), 0.0)
    return xp.where(row.joint_least, least, xp.where(row.joint_most, xp.min(chances), xp.prod(chances)))


def _decay(xp: Namespace, variance: Value) -> Value:
    return -2 / xp.maximum(variance, LEAST_VARIANCE)


def _one_bound(xp: Namespace, decay: Value, start: Value, end: Value) -> Value:
    """Jäckel (2006), equation 1."""
    return xp.exp(decay * (start * end))


def _images(xp: Namespace, decay: Value, images: int, *distances: Value) -> tuple[list[Value], list[Value]]:
    """What each of two bounds adds to the other's chance of being first: Jäckel's equations 3 and 30, in
    Anderson's (1960) form for bounds that need not be parallel."""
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
