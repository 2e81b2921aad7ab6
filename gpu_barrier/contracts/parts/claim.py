"""A claim is a contract, or one part of it, resolved to numbers. Every engine works from claims.

A fixing is a date on which a payoff reads prices. A report is a named number that a rule gives for each path.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.layout import VALUE
from gpu_barrier.contracts.parts.observations import Observations
from gpu_barrier.contracts.parts.reports import ReportMeans
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import Monitor, Rule
from gpu_barrier.programs.prices import Prices


@dataclass(frozen=True, eq=False)
class Edge:
    """An edge is a set of levels, one for each asset, at which a payoff jumps or has a kink on one fixing."""

    fixing: int
    """The index of the fixing in `Claim.fixings`."""
    levels: Array
    needs_all: bool = True
    """Whether the payoff changes once all the assets are above their levels, or once any one is."""


class RunningExtreme(NamedTuple):
    """A running extreme is the highest or lowest price so far, beyond which a payoff starts to change."""

    level: float
    side: int
    """The direction of the extreme: 1 for a maximum and -1 for a minimum."""


class Fitted(NamedTuple):
    """A fitted regression holds, for one date, the knots of the basis functions and each one's weight."""

    knots: Array
    weights: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Exercise:
    """An exercise is the payer's right to end a claim early. A regression decides when it is used."""

    is_open: Array
    """Whether the right may be used on each fixing date."""
    payment_times: Array
    rehearsal: "Claim"
    """The rehearsal is the claim with the right never used. Its simulated paths are the regression's data.

    On each date it reports whether it is still live ("goes_on"), what it "paid", what it would cost to end
    ("offer"), and whatever `basis` reads.
    """
    basis: Callable[[Mapping[str, Array]], tuple[Array, Array]]
    """A function from one date's reports to the knots and the basis functions' values on each path.

    The first basis function is the constant 1.
    """
    with_policy: Callable[[Mapping[int, Fitted]], "Claim"]
    """A function from the regressions, keyed by date index, to the claim in which the right is used."""


@dataclass(frozen=True, eq=False)
class Claim(Rule, ABC):
    """A claim is a schedule of barrier levels and a rule that says what one path is paid.

    The rule is all that a simulation needs. The other members tell the engines what they may assume, so that
    no engine has to ask which kind of claim it was given. Their defaults are safe for any rule.
    """

    schedule: Schedule

    is_probability: ClassVar[bool] = False
    """Whether the claim asks for the probability of a hit, which is neither paid nor discounted."""

    @abstractmethod
    def size(self, spots: Array) -> float:
        """Return the rough size of one path's payoff, which bounds the error when no simulated path paid."""

    # When the rule looks at the path, and what it reads.

    @property
    def fixings(self) -> Array:
        """Return the times at which the payoff reads prices. The last is maturity."""
        return self.schedule.times[-1:]

    @property
    def fixing_rows(self) -> Array:
        """Return the row of each fixing in the schedule, which must include them all."""
        return np.append(self.schedule.index(self.fixings[:-1]), len(self.schedule.times) - 1)

    @property
    def statistics(self) -> frozenset[str]:
        """Return the names of the path statistics, such as "low", that the rule reads besides `survival`."""
        return frozenset()

    def own_barrier(self, prices: Prices) -> Monitor | None:
        """Return the claim's own barrier monitor, or None to compare each asset with its own level.

        `prices` gives the prices at the end of each time step.
        """
        return None

    @property
    def terminal(self) -> Array | None:
        """Return the final price to which every path is pinned, if there is one."""
        return None

    @property
    def array_payoff(self) -> Callable[[Observations], Any] | None:
        """Return the function that prices recorded paths, if the claim has that in place of a rule."""
        return None

    @property
    def exercise(self) -> Exercise | None:
        """Return the payer's right to end the claim early, if there is one."""
        return None

    # The shape of the payoff.

    @property
    def is_unbounded(self) -> bool:
        """Return whether the payoff might grow with the price without limit."""
        return True

    @property
    def needs_a_hit(self) -> bool:
        """Return whether a path that never hits the barrier adds nothing to the value."""
        return False

    @property
    def reads_price_without_hit(self) -> bool:
        """Return whether prices matter on a path that never hits, which rules out importance sampling."""
        return True

    @property
    def pays_price_if_hit(self) -> bool:
        """Return whether a hit brings a payment at maturity that depends on the final price."""
        return False

    @property
    def needs_definite_hits(self) -> bool:
        """Return whether the rule is not linear in `survival`, which must then be exactly 0 or 1."""
        return self.exercise is not None

    @property
    def edges(self) -> list[Edge] | None:
        """Return the payoff's jumps and kinks, over which a simulation may integrate.

        An empty list means that none is known. None means that the payoff reads no price, and is linear in
        the statistics that it does read.
        """
        return []

    @property
    def running_extreme(self) -> RunningExtreme | None:
        """Return the extreme so far, if the payoff depends on it. A bump of the spot must not cross it."""
        return None

    # Related claims.

    def later(self, elapsed: float, model: Model) -> Self:
        """Return the claim as seen `elapsed` years from today, if the spots stay where they are."""
        return replace(self, schedule=self.schedule.later(elapsed))

    def value_only(self) -> Self:
        """Return the simplest claim that has the same value, for risks, which need no other report."""
        return self

    # From reports to a result.

    @property
    def is_passage(self) -> bool:
        """Return whether the claim asks for the probability of a first hit on each of its dates."""
        return False

    @property
    def value_report(self) -> str:
        """Return the name of the report that holds the value. If it is by date, its last entry does."""
        return VALUE

    def reports_from_hits(self, hits_so_far: Array) -> dict[str, Array]:
        """Return a probability's reports, summed over the paths, from the hits up to each time step."""
        raise NotImplementedError

    def report(self, result: Result, reports: ReportMeans) -> Result:
        """Return the result with whatever the rule reports besides the value added to it."""
        return result

    def completed(self, result: Result, model: Model) -> Result:
        """Return the result with whatever follows from its value, such as an implied vol, added to it."""
        return result
