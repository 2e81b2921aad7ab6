"""These monitors test a barrier and keep `path.survival`. Their bounds are positions, not prices."""

from dataclasses import dataclass
from functools import reduce
from operator import and_

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.programs.bridges import Bridged, all_at_once
from gpu_barrier.programs.parts import Monitor, Move, OnDates


@dataclass(frozen=True, eq=False, kw_only=True)
class AtStepEnds(OnDates):
    """This monitor counts a hit when any asset ends a time step at or past a bound. Survival is a flag."""

    lower: Array | None
    upper: Array | None
    """The bounds, each of shape (steps, assets). At least one of the two is given."""
    touched: bool = False
    """Whether the barrier was already hit before the path starts."""
    tells_sides: bool = False
    """Whether to record in `move.sides` which bound was hit."""

    @property
    def sides(self) -> list[str]:
        return [side for side in ("lower", "upper") if getattr(self, side) is not None]

    @property
    def table(self) -> Table:
        given = {side: getattr(self, side) for side in self.sides}
        return Table(by_row=given, fixed={"untouched": np.asarray(not self.touched)})

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.survival = row.untouched

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        move.survival, move.inside = path.survival, xp.all(self.each_inside(move, row))
        path.survival = path.survival & move.inside
        if self.tells_sides:
            is_upper = xp.any(move.end >= row.upper)
            move.sides = ~is_upper, is_upper

    def each_inside(self, move: Move, row: Row) -> Value:
        tests = []
        if self.lower is not None:
            tests.append(move.end > row.lower)
        if self.upper is not None:
            tests.append(move.end < row.upper)
        return reduce(and_, tests)


@dataclass(frozen=True, eq=False)
class EveryAsset(Monitor):
    """This monitor counts a hit only once every asset has hit the `inner` barrier, each at its own time."""

    inner: AtStepEnds | Bridged

    statistic = "survival"

    @property
    def table(self) -> Table:
        return self.inner.table

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.survival = row.untouched
        path.each_survives = row.origin <= 0 if isinstance(self.inner, AtStepEnds) else row.origin + 1

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        move.survival = path.survival
        if isinstance(self.inner, AtStepEnds):
            path.each_survives = path.each_survives & self.inner.each_inside(move, row)
            path.survival = xp.any(path.each_survives)
        else:
            path.each_survives = path.each_survives * self.inner.each_survives(xp, move, row)[0]
            path.survival = 1 - all_at_once(xp, 1 - path.each_survives, row)
