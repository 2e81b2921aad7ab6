"""For risk alone: the ramp that stands in for a jump, and the monitor that watches a barrier through it."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from types import SimpleNamespace

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import NUMPY, Namespace, Value
from cpu_fallback.programs import Role, Row, State, Table
from gpu_barrier.programs.parts import Monitor, Move, OnDates
from gpu_barrier.programs.trace import polynomial

NARROWING = "narrowing"
"""The number in both tables that divides the width of every ramp."""


def ramp(xp: Namespace, margin: Value) -> Value:
    """From 0 at -1 to 1 at 1. It overshoots so that its slope has no variance, which leaves a bias of fourth
    order in the width."""
    odd = polynomial([105 / 64, -175 / 64, 147 / 64, -45 / 64], margin * margin)
    return 0.5 + margin * odd


@dataclass(frozen=True, eq=False)
class Clearance(Monitor):
    """Keeps the path's least margin from each side of a barrier on dates, in half-widths.

    A rule then finds its survival by one test on each side, and not by one on every date. That leaves several
    times less noise in the risks. For the other monitors, `path.survival` is a weight.
    """

    barrier: OnDates
    widths: Array
    """In the position, for each step and asset."""

    statistic = "survival"

    @property
    def table(self) -> Table:
        table = self.barrier.table
        by_step = {name: each.T for name, each in table.by_row.items()}
        rows = SimpleNamespace(**by_step, **{name: each[..., None] for name, each in table.fixed.items()})
        low, high = (self.barrier.watched(NUMPY, way * self.widths.T, rows).T for way in (-0.5, 0.5))
        dtype, sharpness = high.dtype, 1 / np.maximum(high - low, 1 / FAR)
        fixed = {"clear": FAR, "whole": 1, NARROWING: 1}
        return table | Table(
            {"sharpness": sharpness.astype(dtype)},
            {name: np.asarray(each, dtype) for name, each in fixed.items()},
            {"sharpness": Role.RAMP_SHARPNESS, NARROWING: Role.RAMP_NARROWING},
        )

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        self.barrier.start(xp, path, row)
        path.survival = row.whole
        for side in self.barrier.sides:
            setattr(path, f"clear_of_{side}", row.clear)

    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None:
        before, path.survival = path.survival, row.untouched
        self.barrier.step(xp, path, move, row)  # For what else it keeps.
        watched, now, least = self.barrier.watched(xp, move.end, row), [], []
        for side in self.barrier.sides:
            margin = (watched - row.lower if side == "lower" else row.upper - watched) * row.sharpness
            now.append(xp.min(margin) if self.barrier.is_by_asset else margin)
            least.append(xp.minimum(now[-1], getattr(path, f"clear_of_{side}")))
            setattr(path, f"clear_of_{side}", least[-1])
        move.survival, move.inside, path.survival = before, _inside(xp, now, row), _inside(xp, least, row)

    def read(self, xp: Namespace, path: State, date: Row) -> Value:
        lower, *upper = (getattr(path, f"clear_of_{side}") > 0 for side in self.barrier.sides)
        return xp.double(lower & upper[0] if upper else lower)


def _inside(xp: Namespace, margins: list[Value], row: Row) -> Value:
    ramps = [ramp(xp, xp.minimum(xp.maximum(each * row.narrowing, -1.0), 1.0)) for each in margins]
    return ramps[0] if len(ramps) == 1 else xp.where(reduce(add, margins) > 0, reduce(add, ramps) - 1, 0.0)
