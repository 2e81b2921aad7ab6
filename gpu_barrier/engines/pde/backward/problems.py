"""A problem poses one form of claim to the backward grid, and reads the grid's answers as a result."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.parts.reports import ReportMeans
from gpu_barrier.core.methods import FiniteDifferences
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.forms import entry_for
from gpu_barrier.engines.note_states import NoteStates, in_range
from gpu_barrier.engines.pde import richardson
from gpu_barrier.engines.pde.backward.events import Events, LegEvents, Survival
from gpu_barrier.engines.pde.backward.grid import BackwardGrid, refinements
from gpu_barrier.engines.pde.backward.note import NoteEvents
from gpu_barrier.models.base import Model

EDGES = 1e-8
"""The error allowed for cutting the grid off at its ends, as a share of the contract's size."""

Form = TypeVar("Form", bound=Claim)


@dataclass(frozen=True, eq=False)
class Problem(ABC, Generic[Form]):
    """A problem turns a claim into events, and solves them on each of a few ever finer grids."""

    claim: Form
    model: Model
    method: FiniteDifferences

    def check(self) -> None:
        """Raise UnsupportedError if the claim has a term that no grid can hold. By default, accept it."""

    @abstractmethod
    def events(self) -> Events:
        """Return what the claim does on its dates."""

    @abstractmethod
    def solve(self) -> Result: ...

    def grids(self) -> Iterator[BackwardGrid]:
        return refinements(self.events(), self.model, self.method)

    def values(self) -> Array:
        """Return the claim's value today on each grid, from the coarsest to the finest."""
        return (self.known_amount + np.array([grid.value() for grid in self.grids()])) * self.discount

    @property
    def known_amount(self) -> float:
        """Return what the claim pays whatever the price does, which the grid leaves out."""
        return 0.0

    @property
    def is_settled(self) -> bool:
        """Return whether the value is known today, so that no grid is needed."""
        return False

    @property
    def discount(self) -> float:
        """Return the factor by which `values` multiplies `grid.value()`, which its derivatives need too."""
        return 1.0

    @property
    def order(self) -> float:
        """Return the power of the grid's spacing with which the error falls.

        The jump at a barrier of zero is not smoothed as other jumps are, which lowers the order to 1.
        """
        return 1 if (self.claim.schedule.lower == 0).any() else self.model.pde().order

    @property
    def _has_hit(self) -> bool:
        return self.claim.schedule.has_hit(self.model.spots)

    @property
    def _hit_counts(self) -> bool:
        """Return whether a hit at today's spot would be on the side that counts."""
        return self.claim.schedule.counts(self.model.spots).item()

    def _result(self, values: Array) -> Result:
        """Return the extrapolated result, from an array with a row for each grid.

        If a row has several numbers, the last is the value, and the error is the largest of all their errors.
        """
        error = float(richardson.errors(values, self.order).max()) + EDGES * self.claim.size(self.model.spots)
        return Result(value=float(np.ravel(richardson.extrapolated(values))[-1]), error=error, method="pde")


class ChanceProblem(Problem[Chance]):
    """The probability of a hit is the undiscounted value of 1 paid at the hit."""

    def events(self) -> Events:
        return Survival(_merged_if_continuous(self.claim.schedule), self.claim.dates, discounts=False)

    @property
    def is_settled(self) -> bool:
        return self._has_hit

    def values(self) -> Array:
        if not self.is_settled:
            return super().values()
        is_in_the_past = self.claim.by_date and self.claim.schedule.touched
        return np.full(len(self.model.pde().refinements), float(self._hit_counts and not is_in_the_past))

    def solve(self) -> Result:
        if self.claim.by_date:
            return self._passage()
        result = self._result(self.values())
        return replace(result, value=float(np.clip(result.value, 0, 1)))

    def _passage(self) -> Result:
        """Return a first passage's result, from the survival and the counted hits up to each date."""
        if self.is_settled:
            shape = len(self.model.pde().refinements), 1, len(self.claim.dates)
            found = np.tile([[0.0], [self._hit_counts]], shape)
        else:
            reports = (grid.reports() for grid in self.grids())
            found = np.array([(each["survival"], each["paid so far"]) for each in reports])
        alive, hit = richardson.extrapolated(found).clip(0, 1)
        survival = np.minimum.accumulate(alive)
        so_far = np.maximum.accumulate(hit) if self.claim.schedule.side else 1 - survival
        result = replace(self._result(found), value=float(so_far[-1]))
        least = 100 * (result.error or 0)
        return self.claim.with_dates(result, np.diff(so_far, prepend=0), survival, least)


class LegsProblem(Problem[Legs]):
    """This problem values the legs of a barrier option, a touch, a binary or a vanilla."""

    @cached_property
    def _remaining(self) -> Legs:
        """Return what is left of the claim after any hit today or before."""
        if not self._has_hit:
            return self.claim
        claim = self.claim if self._hit_counts else replace(self.claim, legs=())
        return replace(claim, schedule=replace(claim.schedule, touched=True)).from_today()

    @property
    def _is_deferred(self) -> bool:
        """Return whether a hit on one side is paid at maturity.

        The grid then pays at the hit and discounts nothing, and `discount` takes the payment from maturity.
        """
        return bool(self._remaining.schedule.side) and not self._remaining.statistics

    @property
    def discount(self) -> float:
        # The equation discounts only as far back as today plus the payment lag, which leaves the lag itself.
        schedule = self.claim.schedule
        due = schedule.maturity if self._is_deferred else 0.0
        return self.model.discount(np.array([due]), schedule.lag).item()

    def events(self) -> Events:
        claim, schedule = self._remaining, _merged_if_continuous(self._remaining.schedule)
        if not self._is_deferred:
            return LegEvents(schedule, claim)
        at_once = tuple(replace(leg, when="at hit") for leg in claim.legs)
        return LegEvents(schedule, replace(claim, legs=at_once), discounts=False)

    @property
    def known_amount(self) -> float:
        """Return what a hit at today's spot pays at once."""
        claim = self.claim
        if not self._has_hit or claim.schedule.touched:
            return 0.0
        return self._hit_counts * float(np.sum(LegEvents(claim.schedule, claim).at_hit(self.model.spots)))

    def solve(self) -> Result:
        result = self._result(self.values())
        return replace(result, value=max(result.value, 0.0)) if self.claim.is_never_negative else result


class NoteProblem(Problem[Autocall]):
    """This problem values a note. Its events discount their own payments, so the equation does not."""

    @cached_property
    def _states(self) -> NoteStates:
        return NoteStates(self.claim, self.model)

    def check(self) -> None:
        self._states.check()

    def events(self) -> Events:
        return NoteEvents(_merged_if_continuous(self.claim.schedule), self._states, discounts=False)

    @property
    def known_amount(self) -> float:
        return self._states.due

    def solve(self) -> Result:
        values, summaries = zip(*map(self._summary, self.grids()), strict=True)
        by_grid = {name: np.array([summary[name] for summary in summaries]) for name in summaries[0]}
        means = in_range({name: richardson.extrapolated(each) for name, each in by_grid.items()})
        errors = {name: richardson.errors(each, self.order) + EDGES for name, each in by_grid.items()}
        return self.claim.report(self._result(np.array(values)), ReportMeans(means, errors))

    def _summary(self, grid: BackwardGrid) -> tuple[float, dict[str, Array]]:
        reports = grid.reports()  # The events' payments are discounted, and `summary` wants them as paid.
        return self._states.summary(reports | {"paid": reports["paid"] / self._states.discounts})


PROBLEMS: dict[type[Claim], type[Problem[Any]]] = {
    Chance: ChanceProblem,
    Legs: LegsProblem,
    Autocall: NoteProblem,
}
"""The problem that poses each form of claim."""


def problem_of(claim: Claim, model: Model, method: FiniteDifferences) -> Problem[Any]:
    return entry_for(claim, PROBLEMS, "equation")(claim, model, method)


def _merged_if_continuous(schedule: Schedule) -> Schedule:
    return schedule.merged() if schedule.continuous else schedule
