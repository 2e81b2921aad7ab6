"""Runs a simulation to a count of paths or to a tolerance, with any sampler."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from gpu_barrier import checks
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.claims import Claim
from gpu_barrier.engines.greeks import Bump, Stencil
from gpu_barrier.engines.simulation.moments import Moments, batches_of
from gpu_barrier.engines.simulation.sampler import Plan, Sampler
from gpu_barrier.errors import InputError
from gpu_barrier.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.models import Model
from gpu_barrier.result import Progress

ROUND = 2**16
"""A run to a tolerance stops only at multiples of this, so that all backends stop at the same count."""

SCRAMBLES = 16
MOST_POINTS = 2**32


@dataclass(frozen=True, eq=False)
class Job:
    """Claims to add up, and stencils to apply to bumped copies of them, all on the same draws."""

    claims: Sequence[Claim]
    model: Model
    stencils: Sequence[Stencil]
    backend: Backend


class Work:
    """The moments of one batch: the stencils' quantities, and then the claims'."""

    def __init__(self, job: Job, plan: Plan, seed: int) -> None:
        self.job, self.plan, self.seed = job, plan, seed
        self.samplers = {}
        for bump in dict.fromkeys([Bump(), *(bump for stencil in job.stencils for bump in stencil.weights)]):
            claims, model = bump.applied(job.claims, job.model)
            self.samplers[bump] = [Sampler(claim, model, plan, job.backend) for claim in claims]
        first = self.samplers[Bump()][0]
        self.counter = first if first.only_counts and not job.stencils else None
        self.batch_size = job.backend.batch_size(first.watch.steps if self.counter else first.watch)

    def __call__(self, batch: range) -> Moments:
        if self.counter:
            return self.counter.counted(self.seed, batch)
        backend, values = self.job.backend, self._values(Bump(), batch)
        if self.job.stencils:
            answers = {
                bump: (values if bump == Bump() else self._values(bump, batch))[-1:, ...]
                for bump in self.samplers
            }
            risks = [
                sum(weight * answers[bump] for bump, weight in each.weights.items())
                for each in self.job.stencils
            ]
            values = backend.xp.concat([*risks, values])
        return Moments.of_values(values, backend, paired=self.plan.antithetic)

    def _values(self, bump: Bump, batch: range) -> Any:
        return reduce(add, (sampler.values(self.seed, batch) for sampler in self.samplers[bump]))


def run(job: Job, plan: Plan, method: MonteCarlo, size: float, progress: Progress | None) -> Moments:
    most = method.paths or (checks.MOST_PATHS if method.tolerance else DEFAULT_PATHS)
    goal = expected = min(most, ROUND) if method.tolerance else most
    is_sobol = method.sampler == "sobol"
    work = (
        None if is_sobol else Work(job, replace(plan, antithetic=method.sampler == "antithetic"), method.seed)
    )
    so_far: Moments | None = None

    def report(done: int) -> None:
        if progress:
            progress(done, max(done, expected))

    while True:
        if work is None:  # More points in each scramble beat more scrambles, so a longer run starts afresh.
            so_far = _scrambles(job, plan, method.seed, goal, report)
        else:
            latest = _sum(
                work, range(so_far.paths if so_far else 0, goal + goal % 2 * work.plan.antithetic), report
            )
            so_far = so_far + latest if so_far else latest
        error = float(so_far.error(size)[-1])
        if method.tolerance is None or goal == most or error <= method.tolerance:
            return so_far

        needed = max(
            1.02 * so_far.variance[-1] / method.tolerance / method.tolerance, size / method.tolerance
        )
        if is_sobol:  # At best its error falls as one over the paths.
            needed = so_far.paths * max(2, error / method.tolerance)
        if needed > most and not method.paths:
            raise InputError(
                f"tolerance {method.tolerance:g} would take about {needed:.1e} paths, and the limit is "
                f"{most:.0e}. Raise it, or use an exact method."
            )
        expected = min(most, max(math.ceil(min(needed, most) / ROUND) * ROUND, goal + ROUND))
        goal = min(expected, 16 * goal)  # A short run may have misjudged the variance.


def _sum(work: Work, paths: range, report: Callable[[int], None]) -> Moments:
    total: Moments | None = None
    for moments in work.job.backend.map(work, batches_of(paths, work.batch_size)):
        total = total + _finite(moments) if total else _finite(moments)
        report(paths.start + total.paths)
    assert total is not None
    return total


def _scrambles(job: Job, plan: Plan, seed: int, paths: int, report: Callable[[int], None]) -> Moments:
    points = min(1 << max(paths // SCRAMBLES, 4).bit_length() - 1, MOST_POINTS)
    scrambles = max(-(-paths // points), SCRAMBLES)
    work = Work(job, replace(plan, sobol=(seed, scrambles, points)), seed)
    finished: list[Moments] = []
    current: Moments | None = None
    for moments in job.backend.map(work, batches_of(range(scrambles * points), min(work.batch_size, points))):
        current = current + _finite(moments) if current else _finite(moments)
        report(len(finished) * points + current.paths)
        if current.paths == points:
            finished.append(current.as_one_sample())
            current = None
    return reduce(add, finished)


def _finite(moments: Moments) -> Moments:
    if not np.isfinite(moments.scatter).all():
        raise InputError(
            "The payoff is not a finite number on some paths. Check it, and the size of vol and maturity."
        )
    return moments
