"""The simulation method: it plans a run, and reads its result."""

import math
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
from gpu_barrier.engines.passage import where_known, with_dates
from gpu_barrier.engines.risks.inputs import Wanted
from gpu_barrier.engines.simulation.bias import choose_plan, most_steps
from gpu_barrier.engines.simulation.estimator import Problem
from gpu_barrier.engines.simulation.importance.choose import objection
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.regression import with_policy
from gpu_barrier.engines.simulation.risk.request import Request
from gpu_barrier.engines.simulation.run import error_of, run
from gpu_barrier.engines.simulation.steps import count_of_steps, on_steps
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
        _warn_of_doubts(result, first, self.problem.model, self.method, self.size)
        if self._risks:
            from gpu_barrier.engines.simulation.risk.engine import simulated_risks

            result = simulated_risks(self.request(result, self._risks, progress))
        if isinstance(first, Chance) and first.by_date:
            return _with_passage(result, first, moments, self.size)
        return first.completed(
            first.report(result, moments.mean[:-1], moments.error(1.0)[:-1]), self.problem.model
        )

    def request(self, result: Result, wanted: Wanted, progress: Progress | None = None) -> Request:
        claims, model = self.problem.claims, self.problem.model
        request = Request(
            claims, model, self.plan, self.method, self.problem.backend, wanted, result, progress
        )
        return request.on_more_steps() if wanted == "sensitivities" else request


def _with_passage(result: Result, claim: Chance, moments: Moments, size: float) -> Result:
    """The reports are those of `Chance.fix`. Without a side, the last serves for the two before it."""
    means, variances = (each.reshape(-1, len(claim.dates)) for each in (moments.mean, moments.variance))
    survival = (1 - means[1]).clip(0)
    result = with_dates(result, claim, means[0], survival, least=0.5 / moments.paths)
    assert result.conditional is not None
    known = np.array([share is not None for share in result.conditional])
    share = np.array([share or 0.0 for share in result.conditional])

    # The delta method for hits over survivors, whose covariance follows from three variances.
    own, before, both = (
        variances[0],
        np.append(0, variances[1, :-1]),
        variances[2 if claim.schedule.side else 1],
    )
    variance = own + share**2 * before - share * (before + own - both)
    survivors = np.where(known, np.append(1, survival[:-1]), 1)
    error = np.maximum(np.sqrt(variance.clip(0) / moments.paths), size / moments.paths) / survivors
    by_date_error = moments.error(size)[: len(claim.dates)]
    return replace(
        result, by_date_error=tuple(by_date_error.tolist()), conditional_error=where_known(error, known)
    )


def _warn_of_doubts(result: Result, claim: Claim, model: Model, method: MonteCarlo, size: float) -> None:
    assert result.error is not None
    assert result.paths is not None
    goal = method._goal(result.value)
    if result.bias is not None and result.bias > 1.1 * max(result.error, goal):
        cure = (
            "Give more steps."
            if method.steps
            else f"By default there are at most {most_steps([claim], model, method):,} steps: give more."
        )
        warn(
            f"The bias from {result.steps:,} steps ({result.bias:.2g}) may exceed the standard error "
            f"({result.error:.2g}). {cure}"
        )
    if method._has_goal and result.error > goal:
        warn(
            f"The standard error is {result.error:.2g}, not yet {goal:.3g}, after all {result.paths:,} paths."
        )

    variance = model.variance(claim.schedule.times[-1:]).max()
    could_hit = variance > 0 and len(claim.schedule.barrier_assets) > 0 and not claim.schedule.touched
    if claim.needs_a_hit and could_hit and abs(result.value) < size / result.paths / 2:
        paid = "" if isinstance(claim, Chance) else " and was paid"
        can_tilt = method.sampler != "importance" and not objection([claim])
        cure = "Take sampler importance." if can_tilt else "Give more paths, or take another method."
        warn(
            f"Out of {result.paths:,}, no path hit{paid}. That shows only that the value is below about "
            f"{3 * result.error:.2g}. {cure}"
        )
    if is_too_wide(claim, model, result.paths):
        warn(
            f"With vol times root of time at {math.sqrt(variance):.2g}, much of this value lies on paths "
            "too rare to sample. The value and its error may both be too low."
        )


def is_too_wide(claim: Claim, model: Model, paths: int) -> bool:
    """The variance of a lognormal comes from paths 2 deviations out for each of its own, which a sample
    reaches only if it is large enough."""
    variance = model.variance(claim.schedule.times[-1:]).max()
    return claim.is_unbounded and model.lognormal and variance > max(math.log(paths) / 2, 1)
