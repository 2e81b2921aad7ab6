"""The moments of a batch of paths, by the quickest means that the claims allow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.engines.risks.directions import Bump
from gpu_barrier.engines.risks.stencils import Stencil
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.preparing.claims import Pricer
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.models.base import Model
from gpu_barrier.programs.together import together


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Claims to add up, and stencils to apply to bumped copies of them, all on the same draws."""

    claims: Sequence[Claim]
    model: Model
    stencils: Sequence[Stencil] = ()
    backend: Backend

    @property
    def differences(self) -> list[dict[Bump, float]]:
        """The weights of each stencil, and then of each one's rough twin."""
        return [stencil.weights for stencil in self.stencils] + [stencil.rough for stencil in self.stencils]


class Estimator:
    """Its quantities are the differences, then each report by date for all the dates, and then the final
    ones.

    A plain probability takes the hit counter. Other claims are summed in their `job`, unless array code must
    see each path's value.
    """

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.backend = problem, plan, problem.backend
        self._pricers = {}
        for bump in dict.fromkeys([Bump(), *(bump for weights in problem.differences for bump in weights)]):
            claims, model = bump.applied(problem.claims, problem.model)
            self._pricers[bump] = [Pricer(claim, model, plan, self.backend) for claim in claims]
        pricers = self._pricers[Bump()]
        self._first = pricers[0]
        self._steps = self.job = None
        if problem.stencils or any(pricer.needs_arrays for pricer in pricers):
            self.batch_size = min(pricer.batch_size for pricer in pricers)
        elif (steps := self._first.hit_counter()) is not None:
            self._steps, self.batch_size = steps, self.backend.batch_size(steps)
        else:
            self.job = together([pricer.job for pricer in pricers])
            self.batch_size = self.backend.batch_size(self.job)

    def moments(self, batch: range) -> Moments:
        """Where there is no `job`."""
        if self._steps is not None:
            return self._counted(self.backend.first_hits(self._steps, self.plan.seed, batch), batch)
        return self.of_sums(self.backend.add_up(self._values(batch), self.plan.antithetic), batch)

    def of_sums(self, sums: Array, batch: range) -> Moments:
        """Backends give the reports date by date."""
        dates, dated = len(self._first.claim.fixing_rows), self._first.dated_columns
        order = np.arange(sums.shape[1])
        by_date = order[len(self.problem.differences) :][: dates * dated]
        by_date[:] = by_date.reshape(dates, dated).T.flatten()
        return Moments.of_sums(sums[:, order], len(batch), 2 if self.plan.antithetic else 1)

    def _counted(self, hits: Array, batch: range) -> Moments:
        claim = self._first.claim
        assert isinstance(claim, Chance)
        so_far = hits.cumsum()[claim.fixing_rows]
        counts = np.concatenate([np.diff(so_far, prepend=0), so_far]) if claim.by_date else so_far
        return Moments.of_counts(counts, len(batch))

    def _values(self, batch: range) -> Any:
        values = reduce(add, (pricer.values(batch) for pricer in self._pricers[Bump()]))
        if not self.problem.stencils:
            return values
        answers = {
            bump: values[-1:, ...]
            if bump == Bump()
            else reduce(add, (each.answers(batch) for each in pricers))
            for bump, pricers in self._pricers.items()
        }
        risks = [
            sum(weight * answers[bump] for bump, weight in weights.items())
            for weights in self.problem.differences
        ]
        return self.backend.xp.concat([*risks, values])


def batch_moments(estimators: Sequence[Estimator]) -> Callable[[range], list[Moments]]:
    """A function of a batch, for estimators on one backend. Their jobs share walks or launches if they
    can."""
    jobs = [each.job for each in estimators if each.job is not None]
    sums_of = estimators[0].backend.summer(jobs)

    def moments(batch: range) -> list[Moments]:
        sums = iter(sums_of(batch))
        return [
            each.moments(batch) if each.job is None else each.of_sums(next(sums), batch)
            for each in estimators
        ]

    return moments
