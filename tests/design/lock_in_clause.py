"""This file holds a whole clause with a state of its own: a bonus that one good observation locks in."""

from dataclasses import dataclass

import numpy as np

import gpu_barrier as gb
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Clause


@dataclass(frozen=True, eq=False)
class LockIn(Clause):
    """Once the performance has met `levels` on an observation, the note pays `amount` more when it ends."""

    levels: np.ndarray
    amount: float

    @property
    def state(self):
        return {"is_locked": False}

    def table(self, reading, dates):
        return Table({"lock_level": reading.levels(dates, self.levels)}, {"lock_amount": self.amount})

    def earn(self, day):
        day.own.is_locked = day.own.is_locked | day.meets(day.date.lock_level)

    def bonus(self, day):
        return day.xp.where(day.own.is_locked, day.date.lock_amount, 0.0)


@dataclass(frozen=True, kw_only=True)
class LockInNote(gb.Note):
    lock_level: float
    lock_amount: float

    def _clauses(self, fixing):
        levels = np.tile(fixing.by_asset("lock_level", self.lock_level), (len(self._times_to_come), 1))
        return [*super()._clauses(fixing), LockIn(levels, self.lock_amount)]
