"""Runs a simulation to a count of paths or to a tolerance, with any sampler."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

from scipy.special import ndtri

from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.moments import Moments, batches_of
from gpu_barrier.engines.simulation.preparing.work import Estimator, Problem, batch_moments
from gpu_barrier.engines.simulation.scheme import Plan

ROUND = 2**16
"""A run to a tolerance stops only at multiples of this, so that all backends stop at the same count."""

SEGMENT = 2**24
MOST_SEGMENTS = 1024

SCRAMBLES = 16
MOST_POINTS = 2**32


def run(problem: Problem, plan: Plan, method: MonteCarlo, size: float, progress: Progress | None) -> Moments:
    most = method.paths or (checks.MOST_PATHS if method._has_goal else DEFAULT_PATHS)
    goal = expected = min(most, ROUND) if method._has_goal else most
    is_sobol = method.sampler == "sobol"
    estimator = None if is_sobol else Estimator(problem, plan)
    so_far: Moments | None = None

    def report(done: int) -> None:
        if progress:
            progress(done, max(done, expected))

    while True:
        if estimator is None:  # More points in each scramble beat more scrambles, so start afresh.
            so_far = _scrambles(problem, plan, goal, report)
        else:
            paths = range(so_far.paths if so_far else 0, whole_samples(goal, method))
            latest = reduce(
                add, (sum_together([estimator], segment, report)[0] for segment in segments(paths))
            )
            so_far = so_far + latest if so_far else latest
        error, value = error_of(so_far, problem, size), abs(so_far.mean[-1])
        if not method._has_goal or goal == most or not method._goal(value) < error < math.inf:
            return so_far

        tolerance = method._goal(max(value, error))
        needed = max(1.02 * so_far.variance[-1] / tolerance / tolerance, size / tolerance)
        if is_sobol:  # At best its error falls as one over the paths.
            needed = so_far.paths * max(2, error / tolerance)
        if not method.paths:
            _check_in_reach(method, needed, so_far.paths, is_unseen=value <= error)
        expected = min(most, max(math.ceil(min(needed, most) / ROUND) * ROUND, goal + ROUND))
        goal = min(expected, 16 * goal)  # A short run may have misjudged the variance.


def _check_in_reach(method: MonteCarlo, needed: float, done: int, is_unseen: bool) -> None:
    if is_unseen and done >= SEGMENT and not method.tolerance:
        raise InputError(
            f"After {done:,} paths the value cannot be told from zero, so relative_tolerance may never be "
            "met. Give tolerance or paths as well, or for a rare hit take sampler importance."
        )
    if needed > checks.MOST_PATHS:
        key = "tolerance" if method.tolerance else "relative_tolerance"
        raise InputError(
            f"{key} {getattr(method, key):g} would take about {needed:.1e} paths, and the limit is "
            f"{checks.MOST_PATHS:.0e}. Raise it, or use an exact method."
        )


def error_of(moments: Moments, problem: Problem, size: float) -> float:
    """That of the last quantity, which is the answer."""
    error, claim = float(moments.error(size)[-1]), problem.claims[0]
    if (
        moments.paths_each > 2
        and claim.schedule.continuous
        and claim.is_unbounded
        and problem.model.lognormal
    ):
        # Each scramble has one point in the far tail of the price. Its spread is most of the error, and is so
        # skewed that sixteen scrambles often show a third of it.
        spread = math.sqrt(problem.model.variance(claim.schedule.times[-1:]).max())
        edge = -ndtri(1 / moments.paths_each)
        tail = size * math.exp(min(spread * edge, 700)) * spread / edge
        return max(error, tail / moments.paths_each / math.sqrt(moments.samples))
    return error


def whole_samples(paths: int, method: MonteCarlo) -> int:
    """Rounded up to whole pairs, if paths come in pairs."""
    return paths + paths % 2 if method.sampler == "antithetic" else paths


def segments(paths: range) -> list[range]:
    """The parts that are summed by themselves, and then in order. Workers may take one each."""
    return list(batches_of(paths, max(SEGMENT, 1 << (len(paths) // MOST_SEGMENTS).bit_length())))


def sum_together(
    estimators: Sequence[Estimator], paths: range, report: Callable[[int], None] = lambda _: None
) -> list[Moments]:
    """Over one segment, for estimators with the same backend and the same batch size."""
    first = estimators[0]
    totals: list[Moments] = []
    for moments in first.backend.map(batch_moments(estimators), batches_of(paths, first.batch_size)):
        totals = list(map(add, totals, moments) if totals else moments)
        report(paths.start + totals[0].paths)
    return totals


def _scrambles(problem: Problem, plan: Plan, paths: int, report: Callable[[int], None]) -> Moments:
    points = min(1 << max(paths // SCRAMBLES, 4).bit_length() - 1, MOST_POINTS)
    scrambles = max(-(-paths // points), SCRAMBLES)
    estimator = Estimator(problem, replace(plan, sobol=(scrambles, points)))
    finished: list[Moments] = []
    current: Moments | None = None
    batches = batches_of(range(scrambles * points), min(estimator.batch_size, points))
    for (moments,) in problem.backend.map(batch_moments([estimator]), batches):
        current = current + moments if current else moments
        report(len(finished) * points + current.paths)
        if current.paths == points:
            finished.append(current.as_one_sample())
            current = None
    return reduce(add, finished)
