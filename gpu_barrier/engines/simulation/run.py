"""Runs a simulation to a count of paths or to a tolerance, with any sampler."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.core.result import Progress
from gpu_barrier.engines.greeks import Bump, Stencil
from gpu_barrier.engines.simulation.moments import Moments, batches_of
from gpu_barrier.engines.simulation.sampler import Plan, Records, Sampler
from gpu_barrier.models.base import Model

ROUND = 2**16
"""A run to a tolerance stops only at multiples of this, so that all backends stop at the same count."""

SEGMENT = 2**24
MOST_SEGMENTS = 1024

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
    """A job made ready for its backend."""

    def __init__(self, job: Job, plan: Plan, seed: int) -> None:
        self.job, self.plan, self.seed = job, plan, seed
        self.samplers = {}
        for bump in dict.fromkeys([Bump(), *(bump for stencil in job.stencils for bump in stencil.weights)]):
            claims, model = bump.applied(job.claims, job.model)
            self.samplers[bump] = [Sampler(claim, model, plan, job.backend) for claim in claims]
        first = self.samplers[Bump()][0]
        self.counter = first if first.only_counts and not job.stencils else None
        self.batch_size = job.backend.batch_size(first.watch.steps if self.counter else first.watch)

    @property
    def family(self) -> tuple[object, ...]:
        """The same for works that can go through their batches together."""
        return self.job.backend.name, self.batch_size, self.counter is None

    @property
    def fingerprint(self) -> list[bytes]:
        """The same for works that can share their walks too."""
        return [each.fingerprint for each in self.samplers[Bump()]]

    def whole(self, paths: int) -> int:
        """Rounded up to whole pairs, if paths come in pairs."""
        return paths + paths % 2 * self.plan.antithetic

    def samples(self, batch: range, records: Records | None) -> Any:
        """The stencils' quantities and then the claims', for each path or antithetic pair."""
        backend, values = self.job.backend, self._values(Bump(), batch, records)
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
        return (values[:, 0::2] + values[:, 1::2]) / 2 if self.plan.antithetic else values

    def _values(self, bump: Bump, batch: range, records: Records | None = None) -> Any:
        return reduce(add, (sampler.values(self.seed, batch, records) for sampler in self.samplers[bump]))


def run(job: Job, plan: Plan, method: MonteCarlo, size: float, progress: Progress | None) -> Moments:
    most = method.paths or (checks.MOST_PATHS if method.tolerance else DEFAULT_PATHS)
    goal = expected = min(most, ROUND) if method.tolerance else most
    is_sobol = method.sampler == "sobol"
    work = None if is_sobol else Work(job, plan, method.seed)
    so_far: Moments | None = None

    def report(done: int) -> None:
        if progress:
            progress(done, max(done, expected))

    while True:
        if work is None:  # More points in each scramble beat more scrambles, so a longer run starts afresh.
            so_far = _scrambles(job, plan, method.seed, goal, report)
        else:
            paths = range(so_far.paths if so_far else 0, work.whole(goal))
            latest = reduce(add, (sum_together([work], segment, report)[0] for segment in segments(paths)))
            so_far = so_far + latest if so_far else latest
        error = float(so_far.error(size)[-1])
        if method.tolerance is None or goal == most or not method.tolerance < error < math.inf:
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


def segments(paths: range) -> list[range]:
    """The parts that are summed by themselves, and then in order. Workers may take one each."""
    return list(batches_of(paths, max(SEGMENT, 1 << (len(paths) // MOST_SEGMENTS).bit_length())))


def sum_together(
    works: Sequence[Work], paths: range, report: Callable[[int], None] = lambda _: None
) -> list[Moments]:
    """Over one segment, for works of one family."""
    totals: list[Moments] = []
    for moments in works[0].job.backend.map(
        partial(_of_batch, works), batches_of(paths, works[0].batch_size)
    ):
        totals = list(map(add, totals, moments) if totals else moments)
        report(paths.start + totals[0].paths)
    return totals


def _of_batch(works: Sequence[Work], batch: range) -> list[Moments]:
    """Neighbours that watch alike share one walk, and a GPU gets all the launches before it is waited for."""
    if works[0].counter:
        return [work.counter.counted(work.seed, batch) for work in works if work.counter]
    records: Records | None = {} if len(works) > 1 else None
    sums = works[0].job.backend.sums(work.samples(batch, records) for work in works)
    return [
        Moments.of_sums(each, len(batch), 1 + work.plan.antithetic)
        for each, work in zip(sums, works, strict=True)
    ]


def _scrambles(job: Job, plan: Plan, seed: int, paths: int, report: Callable[[int], None]) -> Moments:
    points = min(1 << max(paths // SCRAMBLES, 4).bit_length() - 1, MOST_POINTS)
    scrambles = max(-(-paths // points), SCRAMBLES)
    work = Work(job, replace(plan, sobol=(seed, scrambles, points)), seed)
    finished: list[Moments] = []
    current: Moments | None = None
    batches = batches_of(range(scrambles * points), min(work.batch_size, points))
    for (moments,) in job.backend.map(partial(_of_batch, [work]), batches):
        current = current + moments if current else moments
        report(len(finished) * points + current.paths)
        if current.paths == points:
            finished.append(current.as_one_sample())
            current = None
    return reduce(add, finished)
