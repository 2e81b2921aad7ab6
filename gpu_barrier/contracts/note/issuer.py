"""How a simulated issuer decides to call: by an estimate of what the note is worth if it goes on.

The estimate is a sum of terms in the state of the note, whose weights are numbers in the table like any
others. `engines/simulation/regression.py` finds them.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, Table

KNOTS = 9
TERMS = 2 * (KNOTS + 4) + 3


class Situation(NamedTuple):
    """What the issuer sees."""

    performance: Value
    lead: Value
    """Of the assets' mean performance over it."""
    is_clean: Value
    owed: Value

    def terms(self, xp: Namespace, knots: list[Value]) -> list[Value]:
        """A broken line in the performance, and another for notes that have not knocked in."""
        performance, lead, is_clean, owed = self
        bends = [xp.maximum(knot - performance, 0.0) for knot in knots]
        line = [0 * performance + 1, performance, lead, lead * bends[KNOTS // 2], *bends]
        return [*line, *(is_clean * term for term in line), owed, owed * bends[1], owed * bends[KNOTS // 2]]


@dataclass(frozen=True, eq=False)
class Policy:
    """With a row for each date."""

    knots: Array
    weights: Array

    @classmethod
    def calling_on(cls, dates: Array) -> Self:
        """On the flagged dates whatever happens, and never on the others."""
        return cls(np.zeros((len(dates), KNOTS)), np.outer(np.where(dates, FAR, -FAR), np.eye(1, TERMS)))

    @property
    def table(self) -> Table:
        numbered = (("knot", self.knots), ("term_weight", self.weights))
        return Table(
            {f"{name}_{place}": column for name, each in numbered for place, column in enumerate(each.T)}
        )

    def worth(self, xp: Namespace, situation: Situation, date: Row) -> Value:
        """Of going on, in money of this date's payment."""
        terms = situation.terms(xp, [getattr(date, f"knot_{place}") for place in range(KNOTS)])
        return reduce(add, (getattr(date, f"term_weight_{place}") * term for place, term in enumerate(terms)))
