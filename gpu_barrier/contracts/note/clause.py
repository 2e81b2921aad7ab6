"""A clause is one provision of a note, such as its coupons. A note's rule runs its clauses on each date.

A clause says what it pays, and declares its own numbers, levels and state. No engine needs to know which
clauses exist. A performance is a price, or a basket of prices, as a share of its initial value.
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
from gpu_barrier.contracts.note.performance import WorstOf
from gpu_barrier.contracts.parts.claim import Edge
from gpu_barrier.programs.parts import FixingDates, Observed


class Exit(NamedTuple):
    """An exit says whether a clause ends the note on a date, and what the note then repays."""

    happens: Value
    amount: Value


class Balance(NamedTuple):
    """A balance is an amount in a clause's state that grows on each date until it is paid off."""

    name: str
    """The name under which the clause's `state` holds the balance."""
    additions: Array
    """What each date adds to the balance, unless that date pays it off."""
    is_carried: bool
    """Whether an unpaid amount is carried to the next date. If it is not, the balance is always zero."""


@dataclass(frozen=True)
class Day:
    """A day is one path on one observation date, as the clauses see it."""

    xp: Namespace
    own: State
    """The note's state: the rule's own entries, such as `is_live`, and whatever the clauses declare."""
    path: Observed
    date: Row
    """The numbers of this date, from the tables of the note and of its clauses."""
    reading: WorstOf
    """The way in which the note finds its performance: as the worst asset's, or as a basket's."""
    clauses: Sequence["Clause"]

    @property
    def performance(self) -> Value:
        return self.reading.of(self.xp, self.path, self.date)

    def meets(self, level: Value) -> Value:
        """Return whether the performance is at or above a level that `WorstOf.levels` put in the table."""
        return self.reading.meets(self.xp, self.path, self.date, level)

    def answers(self, ask: Callable[["Clause"], Any]) -> Iterator[Any]:
        """Call `ask` on each clause in turn, and yield the answers that are not None."""
        return (answer for clause in self.clauses if (answer := ask(clause)) is not None)

    def bonus(self) -> Value:
        """Return what the clauses add to the repayment if the note ends today."""
        return reduce(add, list(self.answers(lambda clause: clause.bonus(self))) or [0.0])


class Clause:
    """A clause overrides the members that concern it. The defaults are safe, and pay nothing.

    The four methods that take a `Day` are traced into a kernel, so they never branch on a path's numbers. The
    rule calls each on all the clauses before the next: `earn`, `exit`, `bonus` and, at maturity, `repay`. In
    their docstrings, "today" is the date of the `Day`.
    """

    # What the clause needs.

    def table(self, reading: WorstOf, dates: FixingDates) -> Table:
        """Return the numbers that the clause reads from `day.date`, under names that no other clause uses."""
        return Table()

    @property
    def state(self) -> Mapping[str, float | bool]:
        """Return the name and starting value of each thing that the clause remembers in `day.own`.

        Each name also goes into the note's table, so it must differ from the names there.
        """
        return {}

    @property
    def statistics(self) -> frozenset[str]:
        """Return the names of the statistics that the clause reads from `day.path`, such as "low"."""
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
        """Return what the clause adds if the note ends today, whether early or at maturity.

        An issuer's call asks for this too, so it must not change the state.
        """
        return None

    def repay(self, day: Day) -> Value | None:
        """Return what the clause pays at maturity on a note that has not ended early."""
        return None

    # What the engines may assume.

    @property
    def ending(self) -> Hashable:
        """Return a key that clauses share if they end the same paths on the same dates.

        A clause that never ends the note returns None.
        """
        return id(self)

    @property
    def is_unbounded(self) -> bool:
        """Return whether the clause's payments might grow with the price without limit."""
        return True

    @property
    def edges(self) -> list[Edge]:
        """Return the levels at which a payment jumps or has a kink, over which a simulation may integrate."""
        return []

    def price_levels(self, scale: float) -> Array | None:
        """Return the prices of a single asset at which the clause's behaviour changes, with a row per date.

        Between these prices its payments must be straight lines in the price. A price times `scale` is a
        performance. If any clause returns None, the note is priced by simulation alone.
        """
        return None

    @property
    def lowest_levels(self) -> Array:
        """Return the levels, as performances, with which the clause compares the lowest performance so far.

        No level may lie below the knock-in level.
        """
        return np.empty(0)

    @property
    def balance(self) -> Balance | None:
        """Return the clause's state as a balance, if it is one. Any other state needs simulation."""
        return None


def edges_at(levels: Array) -> list[Edge]:
    """Return an edge for each date on which every asset has a finite level."""
    return [Edge(date, prices) for date, prices in enumerate(levels) if np.isfinite(prices).all()]
