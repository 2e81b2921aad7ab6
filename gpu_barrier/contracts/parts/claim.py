"""Contracts resolved to numbers. Every engine works from these."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import Monitor, Rule
from gpu_barrier.programs.prices import Prices


@dataclass(frozen=True, eq=False)
class Edge:
    """Where a payoff jumps or bends: at a fixing, as the last of the assets rises past its level, or the
    first."""

    fixing: int
    levels: Array
    needs_all: bool = True


@dataclass(frozen=True, eq=False)
class Claim(Rule, ABC):
    """Its rule says what one path is paid. The rest serves the engines."""

    schedule: Schedule
    lag: float = field(default=0.0, kw_only=True)
    """How long after it falls due each payment is made. Engines find it in `Model.discount`."""

    @property
    def fixings(self) -> Array:
        """The times at which the payoff reads prices, ending with maturity."""
        return self.schedule.times[-1:]

    @property
    def fixing_rows(self) -> Array:
        """Their rows in the schedule, which must include them."""
        return np.append(self.schedule.index(self.fixings[:-1]), len(self.schedule.times) - 1)

    @property
    def statistics(self) -> frozenset[str]:
        """Which of the monitors' statistics the rule reads, besides `survival`."""
        return frozenset()

    @property
    def is_unbounded(self) -> bool:
        """Whether the payoff can grow with the price without limit, or might."""
        return True

    @property
    def needs_a_hit(self) -> bool:
        """Whether a path that never hits counts for nothing."""
        return False

    @property
    def needs_definite_hits(self) -> bool:
        """Whether the rule is not linear in `survival`, which must then be 0 or 1 and never a chance."""
        return False

    def own_barrier(self, prices: Prices) -> Monitor | None:
        """In place of the monitor that watches each asset's own level. `prices` are those at each step."""
        return None

    @property
    def edges(self) -> list[Edge] | None:
        """For a simulation to smooth over. None if the payoff reads no price, and is linear in what it
        does read."""
        return []

    def later(self, elapsed: float, model: Model) -> Self:
        """The claim as seen a little later, if the spots stay where they are."""
        return replace(self, schedule=self.schedule.later(elapsed))

    def report(self, result: Result, means: Array, errors: Array | None = None) -> Result:
        """Adds the means of the rule's reports but the last: each one by date in turn, and then the final
        ones."""
        return result

    def completed(self, result: Result, model: Model) -> Result:
        """Adds what follows from the value, whichever engine found that."""
        return result

    @abstractmethod
    def size(self, spots: Array) -> float:
        """Roughly what one path pays, for the error of a simulation in which none did."""


def size_of(claims: Sequence[Claim], model: Model) -> float:
    return max(claim.size(model.spots) for claim in claims)


def with_course(
    result: Result, times: Array, finals: Sequence[str], means: Array, errors: Array | None
) -> Result:
    """From the chance of an early end on each date, then the cash flow on each, and then some final
    figures."""
    fields: dict[str, Any] = {"times": tuple(times.tolist())}
    for suffix, numbers in (("", means), ("_error", errors)):
        if numbers is not None:
            ends, flows, last = np.split(numbers, [len(times), 2 * len(times)])
            found = {"by_date": tuple(ends.tolist()), "cash_flows": tuple(flows.tolist())}
            fields |= {
                name + suffix: value
                for name, value in (*found.items(), *zip(finals, last.tolist(), strict=True))
            }
    return replace(result, **fields)
