"""A clause is one provision of a note, such as its coupons. A note's rule runs its clauses on each date.

A clause says what it pays, and declares its own numbers, levels and state. No engine needs to know which
clauses exist.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.contracts.note.performance import Worst
from gpu_barrier.contracts.parts.claim import Edge
from gpu_barrier.programs.parts import FixingDates, Observed


class Exit(NamedTuple):
    """An exit says whether a clause ends the note on a date, and what the note then repays."""

    happens: Value
    amount: Value


class Balance(NamedTuple):
    """A balance is an amount in a clause's state that grows on each date until it is paid off."""

    name: str
    additions: Array
    """What each date adds to the balance, unless that date pays it off."""
    is_carried: bool
    """Whether an unpaid amount is carried to the next date. If it is not, the balance is always zero."""


@dataclass(frozen=True)
class Day:
    """A day is one path on one observation date, as the clauses see it."""

    xp: Namespace
    own: State
    """The note's state: `is_live`, and whatever the clauses declare."""
    path: Observed
    date: Row
    """The numbers of this date, from the tables of the note and of its clauses."""
    reading: Worst
    """How the note reads its performance from the assets."""
    clauses: Sequence["Clause"]

    @property
    def performance(self) -> Value:
        return self.reading.of(self.xp, self.path, self.date)

    def meets(self, level: Value) -> Value:
        """Return whether the performance is at or above a level that `Worst.levels` put in the table."""
        return self.reading.meets(self.xp, self.path, self.date, level)

    def answers(self, ask: Callable[["Clause"], Any]) -> Iterator[Any]:
        """Ask each clause in turn, and yield the answers of those that have one."""
        return (answer for clause in self.clauses if (answer := ask(clause)) is not None)

    def bonus(self) -> Value:
        """Return what the clauses add to the repayment if the note ends today."""
        return reduce(add, list(self.answers(lambda clause: clause.bonus(self))) or [0.0])


class Clause:
    """A clause overrides the members that concern it. The defaults are safe, and pay nothing.

    The four methods that take a `Day` are part of a path program, so they never branch on a path's numbers.
    They are called in the order in which they stand here.
    """

    # What the clause needs.

    def table(self, reading: Worst, dates: FixingDates) -> Table:
        """Return the numbers that the clause reads from `day.date`, under names that no other clause uses."""
        return Table()

    @property
    def state(self) -> Mapping[str, float | bool]:
        """Return the name and today's value of each thing that the clause remembers in `day.own`."""
        return {}

    @property
    def statistics(self) -> frozenset[str]:
        """Return the names of the statistics that it reads from `day.path`, such as "low" or "high"."""
        return frozenset()

    # What the clause does on each date.

    def earn(self, day: Day) -> Value | None:
        """Update the clause's state, and return what it pays today whether or not the note ends.

        The payment must be zero where `day.own.is_live` is false.
        """
        return None

    def exit(self, day: Day) -> Exit | None:
        """Return whether the clause ends the note today. If several do, the first one's amount is repaid."""
        return None

    def bonus(self, day: Day) -> Value | None:
        """Return what the clause adds if the note ends today, whether early or at maturity."""
        return None

    def repay(self, day: Day) -> Value | None:
        """Return what the clause pays at maturity on a note that has not ended early."""
        return None

    # What the engines may assume.

    @property
    def ending(self) -> Hashable:
        """Return a key that is equal for clauses that end the same paths on the same dates."""
        return id(self)

    @property
    def is_unbounded(self) -> bool:
        """Return whether the clause's payments might grow with the price without limit."""
        return True

    @property
    def edges(self) -> list[Edge]:
        """Return the levels at which a payment jumps, over which a simulation may integrate."""
        return []

    def price_levels(self, scale: float) -> Array | None:
        """Return the prices of a single asset at which the clause changes what it does, for each date.

        Between these prices its payments must be straight lines in the price. `scale` turns a price into a
        performance. A clause that returns None is priced by simulation alone.
        """
        return None

    @property
    def lowest_levels(self) -> Array:
        """Return the performances with which the clause compares the lowest one so far.

        None of them may lie below the knock-in level.
        """
        return np.empty(0)

    @property
    def balance(self) -> Balance | None:
        """Return how the clause's state behaves, if it is a balance. No grid can hold any other state."""
        return None


def edges_at(levels: Array) -> list[Edge]:
    """Return an edge for each date on which every asset has a finite level."""
    return [Edge(date, prices) for date, prices in enumerate(levels) if np.isfinite(prices).all()]
