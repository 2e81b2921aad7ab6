"""A simulated issuer calls a note when that costs less than its estimate of what the note is worth otherwise.

The estimate is a weighted sum of basis functions of the note's state, as in Longstaff and Schwartz (2001).
The simulation's planning stage finds the weights by regression, and the kernel reads them from its table.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import NUMPY, Namespace, Value
from cpu_fallback.programs import Row, Table
from gpu_barrier.contracts.note.clause import Day
from gpu_barrier.contracts.parts.claim import Fitted

QUANTILES = np.array([0.01, 0.04, 0.1, 0.18, 0.28, 0.4, 0.55, 0.72, 0.9])
"""The quantiles of the performance at which the basis functions have their knots."""

KNOTS = len(QUANTILES)
TERMS = 2 * (KNOTS + 4) + 3
"""The number of basis functions that `Situation.terms` returns."""


class Situation(NamedTuple):
    """A situation is what the issuer sees of a note when it decides whether to call."""

    performance: Value
    lead: Value
    """The amount by which the assets' mean performance exceeds the note's performance."""
    is_clean: Value
    """A number that is 1 if the note has not knocked in, and 0 if it has."""
    owed: Value
    """The sum of the clauses' balances, such as the missed coupons of a note with memory."""

    @classmethod
    def on(cls, day: Day) -> Self:
        performance = day.performance
        lead = day.xp.sum(day.path.prices * day.date.shares) - performance
        balances = [getattr(day.own, balance.name) for balance in day.answers(lambda clause: clause.balance)]
        return cls(performance, lead, day.path.survival, reduce(add, balances or [0 * performance]))

    def terms(self, xp: Namespace, knots: list[Value]) -> list[Value]:
        """Return the values of the basis functions in this situation.

        The first group is piecewise linear in the performance, with two terms in the lead. The second repeats
        it for notes that have not knocked in. The last three are proportional to the amount owed.
        """
        performance, lead, is_clean, owed = self
        hinges = [xp.maximum(knot - performance, 0.0) for knot in knots]
        line = [0 * performance + 1, performance, lead, lead * hinges[KNOTS // 2], *hinges]
        return [*line, *(is_clean * term for term in line), owed, owed * hinges[1], owed * hinges[KNOTS // 2]]


def basis(reports: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the knots for one date, and the basis functions on each path, from the reported situations."""
    situation = Situation(*(reports[name] for name in Situation._fields))
    knots = np.quantile(situation.performance, QUANTILES)
    return knots, np.array(situation.terms(NUMPY, list(knots)))


@dataclass(frozen=True, eq=False)
class Policy:
    """A policy has the knots and the weights of the issuer's estimate, with a row for each date."""

    knots: Array
    weights: Array

    @classmethod
    def calling_on(cls, dates: Array) -> Self:
        """Return the policy that always calls on the flagged dates, and never on the others."""
        # Only the constant has a weight, so the estimate is far above or far below any cost of calling.
        return cls(np.zeros((len(dates), KNOTS)), np.outer(np.where(dates, FAR, -FAR), np.eye(1, TERMS)))

    @classmethod
    def of(cls, regressions: Mapping[int, Fitted], dates: int) -> Self:
        """Return the policy that follows each date's regression, and never calls on a date without one."""
        policy = cls.calling_on(np.zeros(dates, bool))
        for date, fitted in regressions.items():
            policy.knots[date], policy.weights[date] = fitted
        return policy

    @property
    def table(self) -> Table:
        numbered = (("knot", self.knots), ("term_weight", self.weights))
        return Table(
            {f"{name}_{place}": column for name, each in numbered for place, column in enumerate(each.T)}
        )

    def worth(self, xp: Namespace, situation: Situation, date: Row) -> Value:
        """Return the estimated value of the note if it is not called, as of this date's payment time."""
        terms = situation.terms(xp, [getattr(date, f"knot_{place}") for place in range(KNOTS)])
        return reduce(add, (getattr(date, f"term_weight_{place}") * term for place, term in enumerate(terms)))
