"""This module holds the smoothing ramp, and the monitor that applies it to a barrier on dates.

A jump has no derivative, so for risks alone it is replaced by a ramp that goes smoothly from 0 to 1. A margin
is the signed distance from the level at which the jump happens.
"""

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
"""The name of the number, in the tables of both steps and dates, that divides the width of every ramp."""


def ramp(xp: Namespace, margin: Value) -> Value:
    """Return the smoothing ramp, which goes from 0 at a margin of -1 to 1 at a margin of 1.

    It overshoots, so that its derivative has no variance when taken as a density. That leaves a bias of
    fourth order in the ramp's width.
    """
    odd = polynomial([105 / 64, -175 / 64, 147 / 64, -45 / 64], margin * margin)
    return 0.5 + margin * odd


@dataclass(frozen=True, eq=False)
class Clearance(Monitor):
    """This monitor keeps the path's least margin from each side of a barrier on dates.

    Margins are in half-widths of the smoothing ramp. A rule then finds its survival by one test on each side,
    and not by one on every date, which leaves several times less noise in the risks. The other monitors see
    `path.survival` as a weight, already smoothed.
    """

    barrier: OnDates
    widths: Array
    """The ramp's half-widths, measured in the position, with shape (steps, assets)."""

    statistic = "survival"

    @property
    def table(self) -> Table:
        table = self.barrier.table
        by_step = {name: each.T for name, each in table.by_row.items()}
        rows = SimpleNamespace(**by_step, **{name: each[..., None] for name, each in table.fixed.items()})
        low, high = (self.barrier.monitored(NUMPY, way * self.widths.T, rows).T for way in (-0.5, 0.5))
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
        self.barrier.step(xp, path, move, row)  # The sharp barrier may keep other state too.
        monitored, now, least = self.barrier.monitored(xp, move.end, row), [], []
        for side in self.barrier.sides:
            margin = (monitored - row.lower if side == "lower" else row.upper - monitored) * row.sharpness
            now.append(xp.min(margin) if self.barrier.is_by_asset else margin)
            least.append(xp.minimum(now[-1], getattr(path, f"clear_of_{side}")))
            setattr(path, f"clear_of_{side}", least[-1])
        move.survival, move.inside, path.survival = before, _inside(xp, now, row), _inside(xp, least, row)

    def read(self, xp: Namespace, path: State, date: Row) -> Value:
        lower, *upper = (getattr(path, f"clear_of_{side}") > 0 for side in self.barrier.sides)
        return xp.double(lower & upper[0] if upper else lower)


def _inside(xp: Namespace, margins: list[Value], row: Row) -> Value:
    """Return the smoothed indicator that a path is inside the barrier, from its margin on each side."""
    ramps = [ramp(xp, xp.minimum(xp.maximum(each * row.narrowing, -1.0), 1.0)) for each in margins]
    return ramps[0] if len(ramps) == 1 else xp.where(reduce(add, margins) > 0, reduce(add, ramps) - 1, 0.0)
