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
"""The error that the ends of the grid may cause, as a share of the contract's size."""

Form = TypeVar("Form", bound=Claim)


@dataclass(frozen=True, eq=False)
class Problem(ABC, Generic[Form]):
    """A problem has a claim's events, and solves them on each of a few ever finer grids."""

    claim: Form
    model: Model
    method: FiniteDifferences

    def check(self) -> None:
        """Refuse whatever this form of claim cannot have on a grid."""

    @abstractmethod
    def events(self) -> Events:
        """Return what the claim does on its dates."""

    @abstractmethod
    def solve(self) -> Result: ...

    def grids(self) -> Iterator[BackwardGrid]:
        return refinements(self.events(), self.model, self.method)

    def values(self) -> Array:
        """Return the claim's value on each grid."""
        return np.array([grid.value() for grid in self.grids()])

    @property
    def is_settled(self) -> bool:
        """Return whether the value is known today, so that no grid is needed."""
        return False

    @property
    def discount(self) -> float:
        """Return the factor that turns a grid's own value into a value today."""
        return 1.0

    @property
    def order(self) -> float:
        """Return the order of the error. At a price of zero a jump is not smoothed, which lowers it."""
        return 1 if (self.claim.schedule.lower == 0).any() else self.model.pde().order

    @property
    def _has_hit(self) -> bool:
        return self.claim.schedule.has_hit(self.model.spots)

    @property
    def _hit_counts(self) -> bool:
        """Return whether a hit at today's spot would be on the side that counts."""
        return self.claim.schedule.counts(self.model.spots).item()

    def _result(self, values: Array) -> Result:
        """Extrapolate from the values on each grid. Of values by date, the last is the answer."""
        error = float(richardson.errors(values, self.order).max()) + EDGES * self.claim.size(self.model.spots)
        return Result(value=float(np.ravel(richardson.extrapolated(values))[-1]), error=error, method="pde")


class ChanceProblem(Problem[Chance]):
    def events(self) -> Events:
        return Survival(_fewest_periods(self.claim.schedule), self.claim.dates, discounts=False)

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
    @cached_property
    def _remaining(self) -> Legs:
        """Return what is left of the claim after any hit today or before."""
        if not self._has_hit:
            return self.claim
        claim = self.claim if self._hit_counts else replace(self.claim, legs=())
        return replace(claim, schedule=replace(claim.schedule, touched=True)).from_today()

    @property
    def _is_deferred(self) -> bool:
        """Return whether a hit on one side is paid at maturity. The grid pays it at once, undiscounted."""
        return bool(self._remaining.schedule.side) and not self._remaining.statistics

    @property
    def discount(self) -> float:
        # The equation discounts to when a payment falls due, as seen from today's own payment date.
        schedule = self.claim.schedule
        due = schedule.maturity if self._is_deferred else 0.0
        return self.model.discount(np.array([due]), schedule.lag).item()

    def events(self) -> Events:
        claim, schedule = self._remaining, _fewest_periods(self._remaining.schedule)
        if not self._is_deferred:
            return LegEvents(schedule, claim)
        at_once = tuple(replace(leg, when="at hit") for leg in claim.legs)
        return LegEvents(schedule, replace(claim, legs=at_once), discounts=False)

    def values(self) -> Array:
        claim, paid_today = self.claim, 0.0
        if self._has_hit and not claim.schedule.touched:
            paid_today = self._hit_counts * float(
                np.sum(LegEvents(claim.schedule, claim).at_hit(self.model.spots))
            )
        return (paid_today + super().values()) * self.discount

    def solve(self) -> Result:
        result = self._result(self.values())
        return replace(result, value=max(result.value, 0.0)) if self.claim.is_never_negative else result


class NoteProblem(Problem[Autocall]):
    @cached_property
    def _states(self) -> NoteStates:
        return NoteStates(self.claim, self.model)

    def check(self) -> None:
        self._states.check()

    def events(self) -> Events:
        return NoteEvents(_fewest_periods(self.claim.schedule), self._states, discounts=False)

    def values(self) -> Array:
        return super().values() + self._states.due

    def solve(self) -> Result:
        values, summaries = zip(*map(self._summary, self.grids()), strict=True)
        by_grid = {name: np.array([summary[name] for summary in summaries]) for name in summaries[0]}
        means = in_range({name: richardson.extrapolated(each) for name, each in by_grid.items()})
        errors = {name: richardson.errors(each, self.order) + EDGES for name, each in by_grid.items()}
        return self.claim.report(self._result(np.array(values)), ReportMeans(means, errors))

    def _summary(self, grid: BackwardGrid) -> tuple[float, dict[str, Array]]:
        reports = grid.reports()  # A note's events pay in today's money.
        return self._states.summary(reports | {"paid": reports["paid"] / self._states.discounts})


PROBLEMS: dict[type[Claim], type[Problem[Any]]] = {
    Chance: ChanceProblem,
    Legs: LegsProblem,
    Autocall: NoteProblem,
}


def problem_of(claim: Claim, model: Model, method: FiniteDifferences) -> Problem[Any]:
    return entry_for(claim, PROBLEMS, "equation")(claim, model, method)


def _fewest_periods(schedule: Schedule) -> Schedule:
    return schedule.merged() if schedule.continuous else schedule
