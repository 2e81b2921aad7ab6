"""A trade is a contract resolved against a market: the claims whose values add up to the contract's."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.reports import ReportMeans
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.market.inputs import Kind, Move
from gpu_barrier.models.base import Model


@dataclass(frozen=True, eq=False)
class Trade:
    """A trade holds claims of one shape, which may differ only in their levels and their amounts.

    Most contracts resolve to one claim, and a pyramid to one for each corridor. The shape (see `_shape`) is
    checked here, so that an engine can put all the claims on one set of time steps.
    """

    claims: tuple[Claim, ...]

    def __post_init__(self) -> None:
        if not self.claims:
            raise ValueError("A trade needs at least one claim.")
        for other in self.claims[1:]:
            ours, theirs = _shape(self._first), _shape(other)
            if differences := [name for name in ours if ours[name] != theirs[name]]:
                raise ValueError(
                    f"Claims that differ in their {' and '.join(differences)} are not one trade."
                )

    @property
    def _first(self) -> Claim:
        """Return the first claim, which stands for all of them in whatever `_shape` compares."""
        return self.claims[0]

    @property
    def claim(self) -> Claim:
        """Return the claim of a trade that is known to have only one."""
        if len(self.claims) > 1:
            raise ValueError(f"This takes a trade with one claim, and the trade has {len(self.claims)}.")
        return self._first

    @cached_property
    def timeline(self) -> Schedule:
        """Return the schedule that all the claims share, with their levels left out."""
        no_levels = np.full_like(self._first.schedule.lower, np.inf)
        return replace(self._first.schedule, lower=-no_levels, upper=no_levels)

    @property
    def maturity(self) -> float:
        return self._first.schedule.maturity

    @property
    def fixings(self) -> Array:
        return self._first.fixings

    @property
    def fixing_rows(self) -> Array:
        return self._first.fixing_rows

    @property
    def is_probability(self) -> bool:
        return self._first.is_probability

    @property
    def value_report(self) -> str:
        return self._first.value_report

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset().union(*(claim.statistics for claim in self.claims))

    @property
    def barrier_assets(self) -> Array:
        """Return the indices of the assets that have a barrier in any claim."""
        return np.unique(np.concatenate([claim.schedule.barrier_assets for claim in self.claims]))

    @property
    def is_unbounded(self) -> bool:
        return any(claim.is_unbounded for claim in self.claims)

    @property
    def needs_a_hit(self) -> bool:
        return all(claim.needs_a_hit for claim in self.claims)

    def size(self, model: Model) -> float:
        """Return the rough size of one path's payoff, for the largest of the claims."""
        return max(claim.size(model.spots) for claim in self.claims)

    def map(self, change: Callable[[Claim], Claim]) -> "Trade":
        """Return the trade with `change` applied to each claim."""
        return Trade(tuple(map(change, self.claims)))

    def with_schedules(self, change: Callable[[Schedule], Schedule]) -> "Trade":
        """Return the trade with `change` applied to each claim's schedule."""
        return self.map(lambda claim: replace(claim, schedule=change(claim.schedule)))

    def report(self, result: Result, reports: ReportMeans) -> Result:
        return self._first.report(result, reports)

    def completed(self, result: Result, model: Model) -> Result:
        """Add what follows from the value of a single claim, such as an implied vol, to the result."""
        return self._first.completed(result, model) if len(self.claims) == 1 else result


def after_moves(trade: Trade, model: Model, moves: Iterable[Move]) -> tuple[Trade, Model]:
    """Return the trade and the model after the given moves of their inputs, made in order.

    A trade is resolved once, so its levels stay where they are when a spot moves. Only a move of the time
    changes the trade.
    """
    for input, by in moves:
        if input.kind is Kind.TIME:
            trade = Trade(tuple(claim.later(by, model) for claim in trade.claims))
        model = model.moved(input, by)
    return trade, model


def _shape(claim: Claim) -> dict[str, object]:
    """Return what the claims of one trade must share, keyed by the words that the error message uses."""
    schedule = claim.schedule
    return {
        "kind": (type(claim), claim.value_report),
        "dates": (schedule.times.tolist(), schedule.monitored.tolist(), claim.fixings.tolist()),
        "monitoring": (schedule.continuous, schedule.touched, schedule.side, schedule.needs_all),
        "final price": None if claim.terminal is None else claim.terminal.tolist(),
        "payment lag": schedule.lag,
    }
