"""This file holds a whole clause that the package does not know: a twin-win, which pays a fall as a gain."""

from dataclasses import dataclass

import numpy as np

import gpu_barrier as gb
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Clause


@dataclass(frozen=True, eq=False)
class TwinWin(Clause):
    """At maturity, a note that never knocked in also pays `amount` times its fall below `level`."""

    dates: int
    amount: float
    level: float

    is_unbounded = False
    ending = None

    def table(self, reading, dates):
        return Table(fixed={"twin_amount": self.amount, "twin_level": self.level})

    def repay(self, day):
        fall = day.xp.maximum(day.date.twin_level - day.performance, 0.0)
        return day.path.survival * day.date.twin_amount * fall

    def price_levels(self, scale):
        return np.full((self.dates, 1), self.level / scale)


@dataclass(frozen=True, kw_only=True)
class TwinWinNote(gb.Note):
    twin_level: float

    def _clauses(self, fixing):
        twin_win = TwinWin(len(self._times_to_come), self.notional, self.twin_level)
        return [*super()._clauses(fixing), twin_win]
