"""The warnings that a simulated value may need."""

import math

from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.core.errors import warn
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.core.result import Result
from gpu_barrier.engines.simulation.planning.control_runs import most_steps
from gpu_barrier.engines.simulation.planning.importance.choose import objection
from gpu_barrier.models.base import Model


def warn_of_doubts(result: Result, claim: Claim, model: Model, method: MonteCarlo, size: float) -> None:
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
