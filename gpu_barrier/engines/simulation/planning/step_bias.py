"""The bias of a model whose steps are not exact, and how many steps hide it.

A pilot run walks each path twice on the same Brownian motion, the second time in half steps. The gap
between the two gives the bias, and a measurement on few steps, which is cheap and stands clear of the noise,
gives it on more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.planning.pilot import pilot, share_of
from gpu_barrier.engines.simulation.preparing.claims import Pricer
from gpu_barrier.engines.simulation.preparing.steps import FEWEST_THINNED, count_of_steps, on_steps, thinned
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.models.base import Model

ORDER = 0.8
"""In the end the bias falls as the length of the steps, but on a steep smile it starts more slowly."""
STEPS_A_YEAR = 16
"""Of the first measurement. On longer steps the bias need not yet fall steadily."""
FURTHEST = 4
"""A clear bias is measured again before it is scaled down by more than this."""
MOST_PATHS = 2**24


@dataclass(frozen=True)
class Measurement:
    coarseness: float
    gap: float
    noise: float

    @property
    def is_clear(self) -> bool:
        return self.gap > 2.5 * self.noise

    def at(self, coarseness: float) -> "Measurement":
        """Scaled to other steps, where it is no longer clear."""
        return Measurement(coarseness, 0, (self.gap + self.noise) * (coarseness / self.coarseness) ** ORDER)

    def bias_at(self, coarseness: float) -> float:
        return self.at(coarseness).noise / (1 - 2**-ORDER)


@dataclass(frozen=True, eq=False, kw_only=True)
class StepBias:
    claims: Sequence[Claim]
    model: Model
    method: MonteCarlo
    backend: Backend
    progress: Progress | None
    known_error: float | None
    share: float
    """Of the standard error, that this bias may have."""

    def enough_steps(self, plan: Plan, most: int) -> tuple[Plan, Measurement]:
        first = math.ceil(STEPS_A_YEAR * max(self.claims[0].schedule.maturity, 1))
        plan = replace(plan, steps=self.method.steps or min(first, most))
        found, goal = self._first_measurement(plan, first)
        if self.method.steps:
            return plan, found
        while (bias := found.bias_at(coarseness := self.coarseness(plan))) > goal and plan.steps < most:
            if found.is_clear and coarseness < found.coarseness / FURTHEST and bias > 1.5 * goal:
                again, goal = self._measured(plan, coarseness)
                is_better = again.is_clear or again.bias_at(coarseness) < bias
                found = again if is_better else found.at(coarseness)
            else:
                plan = replace(plan, steps=min(math.ceil(1.2 * plan.steps), most))
        return plan, found

    def coarseness(self, plan: Plan) -> float:
        """The sum of the squared lengths of the steps."""
        schedule = on_steps(self.claims[0], self.model, plan).schedule
        return float(((schedule.times - schedule.starts) ** 2).sum())

    def _first_measurement(self, plan: Plan, fewest: int) -> tuple[Measurement, float]:
        """Many steps are measured on a quarter as many. If a barrier's dates stand in the way, they are
        thinned too, which changes the value a little but not how it depends on the steps."""
        steps = count_of_steps(on_steps(self.claims[0], self.model, plan).schedule)
        every = min(max(steps // max(fewest, FEWEST_THINNED), 1), FURTHEST)
        rough = replace(self, claims=[thinned(claim, every) for claim in self.claims])
        fewer = replace(plan, steps=max(plan.steps // every, min(plan.steps, fewest)))
        found, goal = rough._measured(fewer, coarseness := self.coarseness(plan))
        if steps >= FEWEST_THINNED:
            return found, goal
        # On few steps, errors of opposite signs can leave no gap where there is still a bias.
        finer, _ = self._measured(replace(plan, steps=FURTHEST * steps), coarseness / FURTHEST)
        return (finer if finer.is_clear and finer.bias_at(1) > found.bias_at(1) else found), goal

    def _measured(self, plan: Plan, coarseness: float) -> tuple[Measurement, float]:
        """And the bias to get below at this coarseness. If that is missed through noise alone, more paths are
        cheaper than more steps."""
        stepped = [on_steps(claim, self.model, plan) for claim in self.claims]
        runs = [
            [
                Pricer(replace(claim, schedule=claim.schedule.split(share)), self.model, each, self.backend)
                for claim in stepped
            ]
            for share, each in ((0.5, plan), (0.0, replace(plan, paired=True)))
        ]

        def walked(paths: range) -> Moments:
            return pilot(runs, lambda halves, whole: (whole, whole - halves), paths, self.progress)

        paths = self.method.paths or DEFAULT_PATHS
        moments = walked(range(share_of(paths, 32, MOST_PATHS)))
        found, goal = self._reading(moments, plan, paths)
        if (tolerance := self.method._goal(moments.mean[0])) and not self.method.paths:
            paths = min(moments.variance[0] / tolerance / tolerance, 8 * MOST_PATHS)
        more = range(moments.paths, share_of(paths, 8, MOST_PATHS))
        if more and found.bias_at(coarseness) > goal and found.gap < 4 * found.noise:
            return self._reading(moments + walked(more), plan, paths)
        return found, goal

    def _reading(self, moments: Moments, plan: Plan, paths: int) -> tuple[Measurement, float]:
        size, goal = plan.size(self.claims, self.model), self.method._goal(moments.mean[0])
        error = self.known_error or goal or float(moments.error(size, max(int(paths), 1))[0])
        found = Measurement(self.coarseness(plan), abs(float(moments.mean[1])), float(moments.error(size)[1]))
        return found, self.share * error
