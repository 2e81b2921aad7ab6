"""This module joins a model's step, some monitors and a rule into one job for a backend."""

import pickle
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Job, Reports, Row, State
from gpu_barrier.programs.parts import Dynamics, FixingDates, Monitor, Move, Observed, Rule
from gpu_barrier.programs.prices import Prices


def job_of(
    dynamics: Dynamics,
    monitors: Sequence[Monitor],
    rule: Rule,
    dates: FixingDates,
    fixings: Array,
    **settings: Any,
) -> Job:
    """Return the job that runs these parts: their path program, with all their tables merged.

    The barrier's monitor must come first in `monitors`. `fixings` and the settings are passed on to `Job`.
    """
    return Job(
        program=PathProgram(dynamics, monitors, rule, dates.prices),
        steps=reduce(or_, (monitor.table for monitor in monitors), dynamics.table),
        dates=reduce(or_, (monitor.date_table for monitor in monitors), dates.table | rule.table(dates)),
        fixings=fixings,
        assets=len(dynamics.unit),
        **settings,
    )


@dataclass(frozen=True, eq=False)
class PathProgram:
    """A path program calls its parts in turn, and so implements `cpu_fallback.programs.Program`."""

    dynamics: Dynamics
    monitors: Sequence[Monitor]
    rule: Rule
    prices: Prices
    """The map from positions to prices on the fixing dates."""

    positions = ("position",)

    @property
    def draws(self) -> int:
        return self.dynamics.draws

    @property
    def spare_draws(self) -> int:
        return max(monitor.spare_draws for monitor in self.monitors)

    @property
    def walk_key(self) -> Hashable:
        return pickle.dumps((self.dynamics, self.monitors)), self.rule.ending

    def start_path(self, xp: Namespace, path: State, row: Row) -> None:
        self.dynamics.start(xp, path, row)
        for monitor in self.monitors:
            monitor.start(xp, path, row)

    def step(
        self, xp: Namespace, path: State, draws: Sequence[Value], spare: Sequence[Value], row: Row
    ) -> None:
        start = path.position
        spread = self.dynamics.step(xp, path, draws, row)
        move = Move(start, path.position, spread, spare)
        for monitor in self.monitors:
            monitor.step(xp, path, move, row)

    def start_own(self, xp: Namespace, own: State, date: Row) -> None:
        self.rule.start(xp, own, date)

    def fix(self, xp: Namespace, own: State, path: State, date: Row) -> Reports:
        return self.rule.fix(xp, own, self._observed(xp, path, date), date)

    def goes_on(self, xp: Namespace, own: State, path: State) -> Value:
        survival = path.survival
        return self.rule.goes_on(xp, own, survival if survival.dtype == xp.bool else survival > 0)

    def finish(self, xp: Namespace, own: State, path: State, date: Row) -> Reports:
        return self.rule.finish(xp, own, self._observed(xp, path, date), date)

    def _observed(self, xp: Namespace, path: State, date: Row) -> Observed:
        return Observed(xp, path, date, self.prices, {each.statistic: each for each in self.monitors})
