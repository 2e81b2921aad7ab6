"""The simulation method: it plans a run, and reads its result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_barrier.backends.choose import choose
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.payoff import Bespoke
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.core.errors import InputError, UnsupportedError, warn
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.directions import Wanted
from gpu_barrier.engines.simulation.gathering import warn_of_doubts
from gpu_barrier.engines.simulation.launching import error_of, run
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.passage import with_passage
from gpu_barrier.engines.simulation.planning.control_runs import choose_plan
from gpu_barrier.engines.simulation.planning.regression import with_policy
from gpu_barrier.engines.simulation.preparing.steps import count_of_steps, on_steps
from gpu_barrier.engines.simulation.preparing.work import Problem
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.models.base import Model


def check(claim: Claim, model: Model, method: MonteCarlo) -> None:
    if isinstance(claim, Chance) and claim.terminal is not None and not model.is_brownian:
        raise UnsupportedError(f"cannot pin paths to a terminal price under {model.title}")
    if method.correction == "bgk" and not model.is_brownian:
        raise UnsupportedError(f"has no correction bgk under {model.title}; take correction bridge")
    if (
        isinstance(claim, Bespoke)
        and claim.schedule.continuous
        and claim.statistics & {"low", "high", "share_inside"}
    ):
        raise UnsupportedError(
            "cannot draw extremes or time inside jointly with the hits of a continuous barrier; give the "
            "barrier dates"
        )


def simulate(
    claims: Sequence[Claim],
    model: Model,
    method: MonteCarlo,
    progress: Progress | None = None,
    risks: Wanted | None = None,
    backend: Backend | None = None,
) -> Result:
    """The sum of the claims, all on the same paths."""
    simulation = Simulation(claims, model, method, risks, backend, progress)
    moments = simulation.run(progress)
    # No pilot can foresee how far below the plain error Sobol points will get.
    while method.sampler == "sobol" and simulation.needs_more_steps(moments):
        error = simulation.error(moments)
        finer = Simulation(claims, model, method, risks, simulation.problem.backend, progress, error)
        if finer.plan.steps <= simulation.plan.steps:
            break
        simulation, moments = finer, finer.run(progress)
    return simulation.result(moments, progress)


class Simulation:
    """A simulation that is planned but not yet run, for callers that share its paths or split them."""

    def __init__(
        self,
        claims: Sequence[Claim],
        model: Model,
        method: MonteCarlo,
        risks: Wanted | None = None,
        backend: Backend | None = None,
        progress: Progress | None = None,
        known_error: float | None = None,
    ) -> None:
        if not claims[0].schedule.continuous:
            if model.is_gaussian and (method.steps or method.correction != "bridge"):
                warn("steps and correction are for continuous monitoring, and have no effect on dates.")
            elif method.correction != "bridge":
                warn("correction is for continuous monitoring, and has no effect on dates.")
        self.first, self.method = claims[0], method
        self._risks = risks
        backend = backend or choose(method.backend, method.threads)
        model = model.lagged(claims[0].lag)
        if isinstance(self.first, Autocall) and self.first.is_callable:
            self.first = with_policy(self.first, model, method, backend)
            claims = [self.first]
        plan, self.bias = choose_plan(claims, model, method, backend, progress, known_error)
        self.plan = replace(plan, smoothing="linear" if method.sampler == "sobol" else None)
        self.size = plan.size(claims, model)
        self.problem = Problem(
            claims=[on_steps(claim, model, plan) for claim in claims], model=model, backend=backend
        )

    def run(self, progress: Progress | None) -> Moments:
        return run(self.problem, self.plan, self.method, self.size, progress)

    def error(self, moments: Moments) -> float:
        """Sobol points can get below the rounding that all paths share."""
        rounding = np.finfo(self.plan.precision).eps * abs(moments.mean[-1])
        return max(error_of(moments, self.problem, self.size), float(rounding))

    def needs_more_steps(self, moments: Moments) -> bool:
        return not self.method.steps and (self.bias or 0) > max(
            self.error(moments), self.method._goal(moments.mean[-1])
        )

    @property
    def _steps(self) -> int | None:
        has_more = self.first.schedule.continuous and (self.plan.tilts or self.first.schedule.side)
        if has_more or not self.problem.model.is_gaussian:
            return count_of_steps(self.problem.claims[0].schedule)
        return self.plan.steps if self.first.schedule.continuous else None

    def result(self, moments: Moments, progress: Progress | None = None) -> Result:
        first = self.first
        if not np.isfinite(moments.scatter).all():
            raise InputError(
                "The payoff is not a finite number on some paths. Check it, and the size of vol and maturity."
            )
        result = Result(
            value=float(moments.mean[-1]),
            error=self.error(moments),
            method=self.method.name,
            backend=self.problem.backend.name,
            generator=self.problem.backend.generator,
            paths=moments.paths,
            seed=self.method.seed,
            steps=self._steps,
            bias=self.bias,
        )
        warn_of_doubts(result, first, self.problem.model, self.method, self.size)
        if self._risks:
            from gpu_barrier.engines.simulation.risks.engine import simulated_risks

            result = simulated_risks(self.request(result, self._risks, progress))
        if isinstance(first, Chance) and first.by_date:
            return with_passage(result, first, moments, self.size)
        return first.completed(
            first.report(result, moments.mean[:-1], moments.error(1.0)[:-1]), self.problem.model
        )

    def request(self, result: Result, wanted: Wanted, progress: Progress | None = None) -> Request:
        claims, model = self.problem.claims, self.problem.model
        request = Request(
            claims, model, self.plan, self.method, self.problem.backend, wanted, result, progress
        )
        return request.on_more_steps() if wanted == "sensitivities" else request
