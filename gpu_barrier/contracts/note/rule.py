"""This module holds an autocallable note as a claim, whose rule runs the note's clauses on each date.

The rule is the only place that says what a note pays. A simulation traces it, and the exact and grid engines
read it through `engines/note_states.py`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from operator import or_
from typing import Self, TypeVar

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.layout import VALUE
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.contracts.note.calls import Calls
from gpu_barrier.contracts.note.clause import Clause, Day
from gpu_barrier.contracts.note.issuer import Policy, Situation, basis
from gpu_barrier.contracts.note.performance import BasketBarrier, OfBasket, WorstOf
from gpu_barrier.contracts.parts.claim import Claim, Edge, Exercise
from gpu_barrier.contracts.parts.reports import ReportMeans, with_figures_by_date
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import FixingDates, Monitor, Observed
from gpu_barrier.programs.prices import Prices

RULES_STATE = ("is_live", "value", "life", "survival", "loss")
"""The names that the rule itself keeps in a note's state."""

Found = TypeVar("Found", bound=Clause)


@dataclass(frozen=True, eq=False, kw_only=True)
class Autocall(Claim):
    """An autocall is a note resolved to numbers. Its schedule holds the knock-in levels."""

    times: Array
    """The times of the observations still to come. The last is maturity."""
    payment_times: Array
    """The time at which the payment for each of `times` is made."""
    notional: float
    performance: WorstOf
    calls: Calls
    """The first clause, which every note has, even if none of its levels can be met."""
    others: tuple[Clause, ...]
    """The note's other clauses. A clause that it lacks is left out, and adds no code to the kernel."""
    amount_due: float
    """An amount that is already fixed, and is paid at `due_time`."""
    due_time: float

    @cached_property
    def clauses(self) -> tuple[Clause, ...]:
        return self.calls, *self.others

    def find(self, kind: type[Found]) -> Found | None:
        """Return the clause of one class, if the note has it, for code that describes a note to a reader."""
        return next((clause for clause in self.clauses if isinstance(clause, kind)), None)

    def size(self, spots: Array) -> float:
        return self.notional

    @property
    def fixings(self) -> Array:
        return self.times

    @property
    def is_on_basket(self) -> bool:
        return isinstance(self.performance, OfBasket)

    @property
    def is_callable(self) -> bool:
        """Return whether the issuer may call the note."""
        return bool(self.calls.issuer_may_call.any())

    @property
    def statistics(self) -> frozenset[str]:
        wanted = frozenset().union(*(clause.statistics for clause in self.clauses))
        return wanted - {"low"} if self.is_on_basket else wanted  # `BasketBarrier` tracks a basket's low.

    @property
    def is_unbounded(self) -> bool:
        return any(clause.is_unbounded for clause in self.clauses)

    @property
    def edges(self) -> list[Edge]:
        return [edge for clause in self.clauses for edge in clause.edges]

    @property
    def ending(self) -> Hashable:
        endings = tuple(clause.ending for clause in self.clauses if clause.ending is not None)
        return id(self) if self.is_on_basket else endings

    def own_barrier(self, prices: Prices) -> Monitor | None:
        return BasketBarrier(self.performance.basket, prices, self.schedule) if self.is_on_basket else None

    @property
    def exercise(self) -> Exercise | None:
        if not self.is_callable:
            return None
        return Exercise(
            is_open=self.calls.issuer_may_call,
            payment_times=self.payment_times,
            rehearsal=_Rehearsal(**{field.name: getattr(self, field.name) for field in fields(self)}),
            basis=basis,
            with_policy=lambda regressions: self.with_policy(Policy.of(regressions, len(self.times))),
        )

    def with_policy(self, policy: Policy) -> Self:
        """Return the note with an issuer who calls by this policy."""
        return replace(self, calls=replace(self.calls, policy=policy))

    def later(self, elapsed: float, model: Model) -> Self:
        moved = {name: getattr(self, name) - elapsed for name in ("times", "payment_times", "due_time")}
        return replace(super().later(elapsed, model), **moved)

    def table(self, dates: FixingDates) -> Table:
        amount_due = self.amount_due * dates.discount_at(np.array(self.due_time))
        own = Table(
            {"payment_discount": dates.discount_at(self.payment_times)},
            {"amount_due": amount_due, "notional": self.notional},
        )
        tables = [own, self.performance.basket.table]
        for clause in self.clauses:
            tables += [clause.table(self.performance, dates), _first_state(clause)]
        return reduce(or_, tables)

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        own.is_live, own.value = True, date.amount_due
        # `survival` is the path's on the last date of the note's life. The `Repayment` clause sets `loss`.
        own.life = own.survival = own.loss = 0.0
        for clause in self.clauses:
            for name in clause.state:
                if name in RULES_STATE:
                    raise ValueError(
                        f"A clause keeps {name} in its state, as the note's rule does. Rename it."
                    )
                setattr(own, name, getattr(date, name))

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        day = Day(xp, own, path, date, self.performance, self.clauses)
        earnings = list(day.answers(lambda clause: clause.earn(day)))
        ends, paid = _early_end(day)
        for amount in earnings:
            paid = paid + amount
        for amount in day.answers(lambda clause: clause.bonus(day)):
            paid = paid + xp.where(own.is_live if date.is_last else ends, amount, 0.0)

        own.life = xp.where(own.is_live, date.time, own.life)
        own.survival = xp.where(own.is_live, path.survival, own.survival)
        own.is_live = own.is_live & ~ends
        if date.is_last:
            for amount in day.answers(lambda clause: clause.repay(day)):
                paid = paid + xp.where(own.is_live, amount, 0.0)
        own.value = own.value + date.payment_discount * paid
        return {"end": ends, "cash_flow": paid}

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return own.is_live

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {"knock_in": 1 - own.survival, "loss": own.loss, "life": own.life, VALUE: own.value}

    def report(self, result: Result, reports: ReportMeans) -> Result:
        result = with_figures_by_date(result, self.times, reports, finals=["knock_in", "loss", "life"])
        # The best policy for the issuer minimises the value, so an estimated policy can only overstate it.
        return replace(result, is_upper_bound=True) if self.calls.policy else result


def _first_state(clause: Clause) -> Table:
    """Return a clause's starting state as a table, so that other starting values need no new kernel."""
    state = clause.state.items()
    return Table(
        fixed={name: np.asarray(first, bool if isinstance(first, bool) else float) for name, first in state}
    )


def _early_end(day: Day) -> tuple[Value, Value]:
    """Return whether a live note ends early on this date, and what it then repays."""
    exits = day.answers(lambda clause: clause.exit(day))
    ends, amount = next(exits)
    for exit in exits:
        ends, amount = ends | exit.happens, day.xp.where(ends, amount, exit.amount)
    ends = day.own.is_live & ends
    return ends, day.xp.where(ends, amount, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rehearsal(Autocall):
    """A rehearsal is a note whose issuer never calls, and which reports the data for the regression.

    `Exercise.rehearsal` lists the reports.
    """

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        paid = super().fix(xp, own, path, date)["cash_flow"]
        day = Day(xp, own, path, date, self.performance, self.clauses)
        seen = {"goes_on": own.is_live, "paid": paid, "offer": self.calls.offer(day)}
        return seen | Situation.on(day)._asdict()

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return True

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {VALUE: own.value}
