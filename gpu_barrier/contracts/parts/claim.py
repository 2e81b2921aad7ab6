"""Contracts resolved to numbers. Each payoff is stated here once, and every engine works from it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.observations import Observations
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model


@dataclass(frozen=True, eq=False)
class Edge:
    """Where a payoff jumps or bends: at a fixing, as the last of the assets rises past its level, or the
    first."""

    fixing: int
    levels: Array
    needs_all: bool = True


@dataclass(frozen=True, eq=False)
class Claim(ABC):
    schedule: Schedule

    @property
    def fixings(self) -> Array:
        """The times at which the payoff reads prices, ending with maturity."""
        return self.schedule.times[-1:]

    @property
    def statistics(self) -> frozenset[str]:
        """Which of the optional observations the payoff reads."""
        return frozenset()

    @property
    def ends_at_hit(self) -> bool:
        """Whether the prices after a hit are of no account, so that the path need not be walked further."""
        return False

    @property
    def stops(self) -> Array | None:
        """Shape (fixings, assets): prices at or above which, for every asset at once, the claim ends."""
        return None

    @property
    def edges(self) -> list[Edge] | None:
        """For a simulation to smooth over. None if the payoff reads no price, and is linear in what it
        does read."""
        return []

    def later(self, elapsed: float, model: Model) -> Self:
        """The claim as seen a little later, if the spots stay where they are."""
        return replace(self, schedule=self.schedule.later(elapsed))

    @abstractmethod
    def payoff(self, paths: Observations) -> Any:
        """The value today of what each path pays, in array API code."""

    @abstractmethod
    def size(self, spots: Array) -> float:
        """Roughly what one path pays, for the error of a simulation in which none did."""


def size_of(claims: Sequence[Claim], model: Model) -> float:
    return max(claim.size(model.spots) for claim in claims)
