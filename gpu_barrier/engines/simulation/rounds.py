"""This module prepares and launches one plan: once for a number of paths, or in rounds to a tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace

from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.launching import SEGMENT, launch, launch_scrambles
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.preparing.work import Work

ROUND = 2**16
"""A run to a tolerance stops only at multiples of this many paths, so that all backends stop together."""

SCRAMBLES = 16
"""The fewest independent scrambles of Sobol points, from whose spread the error is taken."""

MOST_POINTS = 2**32


def run(plan: Plan, prepare: Callable[[Plan], Work], progress: Progress | None) -> Moments:
    """Return the moments of the work that `prepare` makes of the plan, over as many paths as it asks for."""
    method = plan.method
    most = method.paths or (checks.MOST_PATHS if method._has_tolerance else DEFAULT_PATHS)
    goal = expected = min(most, ROUND) if method._has_tolerance else most
    work = None if method.sampler == "sobol" else prepare(plan)
    so_far: Moments | None = None

    def report(done: int) -> None:
        if progress:
            progress(done, max(done, expected))

    while True:
        if work is None:  # More points in each scramble beat more scrambles, so each round starts afresh.
            sobol = _scrambles_and_points(goal)
            so_far = launch_scrambles(
                prepare(replace(plan, scheme=replace(plan.scheme, sobol=sobol))), *sobol, report
            )
        else:
            (latest,) = launch(
                [work], range(so_far.paths if so_far else 0, whole_samples(goal, method)), report
            )
            so_far = so_far + latest if so_far else latest
        if not method._has_tolerance or goal == most or (needed := _paths_needed(plan, so_far)) is None:
            return so_far
        expected = min(most, max(math.ceil(min(needed, most) / ROUND) * ROUND, goal + ROUND))
        goal = min(expected, 16 * goal)  # A short run may have misjudged the variance.


def whole_samples(paths: int, method: MonteCarlo) -> int:
    """Return the number of paths, rounded up to whole pairs if the paths come in pairs."""
    return paths + paths % 2 if method.sampler == "antithetic" else paths


def _scrambles_and_points(paths: int) -> tuple[int, int]:
    """Share at least so many paths among 16 to 32 scrambles, each with a power of two of points."""
    points = min(1 << max(paths // SCRAMBLES, 4).bit_length() - 1, MOST_POINTS)
    return max(-(-paths // points), SCRAMBLES), points


def _paths_needed(plan: Plan, so_far: Moments) -> float | None:
    """Return about how many paths in all would meet the tolerance, or None if no more should be run."""
    method, error, value = plan.method, plan.sampling_error(so_far), abs(plan.value(so_far))
    if not method._target_error(value) < error < math.inf:
        return None
    tolerance = method._target_error(max(value, error))
    if method.sampler == "sobol":  # At best the error of Sobol points falls as one over the paths.
        needed = so_far.paths * max(2, error / tolerance)
    else:
        needed = max(1.02 * plan.variance(so_far) / tolerance / tolerance, plan.size / tolerance)
    if not method.paths:
        _check_in_reach(method, needed, so_far.paths, is_unseen=value <= error)
    return needed


def _check_in_reach(method: MonteCarlo, needed: float, done: int, is_unseen: bool) -> None:
    if is_unseen and done >= SEGMENT and not method.tolerance:
        raise InputError(
            f"After {done:,} paths the value cannot be told from zero, so relative_tolerance may never be "
            "met. Give tolerance or paths as well, or for a rare hit use sampler importance."
        )
    if needed > checks.MOST_PATHS:
        key = "tolerance" if method.tolerance else "relative_tolerance"
        raise InputError(
            f"{key} {getattr(method, key):g} would take about {needed:.1e} paths, and the limit is "
            f"{checks.MOST_PATHS:.0e}. Raise it, or use an exact method."
        )
