"""This module checks the adjoint's risks against one bump of each group of inputs, in a random direction.

Both sides take the same few paths and the same ramps, so there is no sampling noise between them. The bumped
side builds its job anew from the bumped model. It therefore feels an input by every route, even one that the
adjoint cannot see: a number that was written into a step's code, or one that is credited to the wrong asset.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cpu_fallback.adjoints import WHOLE_PATHS, numbers_of, role_of, with_numbers
from cpu_fallback.arrays import Array
from cpu_fallback.layout import VALUE
from cpu_fallback.programs import Job, Role
from gpu_barrier.engines.risks.directions import NUDGE, Direction
from gpu_barrier.engines.risks.keys import Estimate
from gpu_barrier.engines.risks.stencils import derivative_weights
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.risks.adjoints import obstacle_to_adjoint
from gpu_barrier.engines.simulation.risks.chain import ChainRule
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.market.inputs import Input, Move
from gpu_barrier.programs.adjoint.jumps import NotSmoothError

PATHS = 4 * WHOLE_PATHS

BATCHES = [range(start, start + PATHS) for start in range(0, 3 * PATHS, PATHS)]
"""The paths to try. A tabulated vol makes tiny jumps, and a batch with a path right on one is passed over."""

SHRINK = 1e-5
"""The share of a bump's change in the tables that the paths are given.

The bump itself must be large enough to stand clear of the noise in a new fit. Shrunk by this much, its effect
takes almost no path across a kink.
"""


class GroupCheck(NamedTuple):
    """A group check has the change in the value for one move of some inputs, as found in two ways."""

    inputs: list[Input]
    by_adjoint: float
    by_bump: float
    size: float
    """The sum of the sizes of the inputs' shares in the change, against which a gap is to be judged."""


def check_adjoint(plan: Plan, seed: int = 0) -> Iterator[GroupCheck]:
    """Yield a check of each group of the plan's first-order risks.

    Raises
    ------
    NotSmoothError
        If the plan's risks would come from bumps.
    """
    plan = replace(plan, scheme=replace(plan.scheme, precision="float64"))
    request = Request.of(plan, "sensitivities", Estimate(0.0, 0.0), PATHS)
    if reason := obstacle_to_adjoint(request):
        raise NotSmoothError(reason)
    smoothing = Smoothing(request)
    job_after = smoothing.jobs(sobol=None)
    job = job_after(())
    chain = ChainRule(request, smoothing, job)
    differentiate, random = plan.backend.differentiator([job], chain.adjoint), np.random.default_rng(seed)
    inputs = [direction.input for group in chain.groups for direction in group]

    @cache
    def risks_on(paths: range) -> dict[Input, float]:
        return dict(zip(inputs, chain.risks(differentiate(paths)[0]) / len(paths), strict=True))

    def value_of(bumped: Job, paths: range) -> float:
        return plan.backend.recorder(bumped)(paths)[bumped.layout.columns[VALUE]].mean().item()

    for group in chain.groups:
        # An input may have room on one side only, so the difference takes two points on the same side.
        moves, shares = [_random_move(direction, random) for direction in group], NUDGE * np.arange(3)
        bumps = (tuple(Move(input, share * by) for input, by in moves) for share in shares[1:].tolist())
        jobs = [job, *(_shrunk(job_after(bump), job) for bump in bumps)]
        for paths in BATCHES:
            values = np.array([value_of(each, paths) for each in jobs])
            if not _has_a_jump(values):
                break
        terms = np.array([by * risks_on(paths)[input] for input, by in moves])
        by_bump = derivative_weights(shares) @ (values - values[0]) / SHRINK
        yield GroupCheck([move.input for move in moves], terms.sum(), by_bump, np.abs(terms).sum())


def _has_a_jump(values: Array) -> bool:
    """Return whether the values after two equal moves are far from a straight line."""
    first, second = np.abs(np.diff(values))
    return abs(first - second) > 0.1 * (first + second)


@np.errstate(invalid="ignore")
def _shrunk(bumped: Job, unbumped: Job) -> Job:
    """Return the bumped job with its numbers brought almost back, and its ramps wholly back."""
    numbers = numbers_of(unbumped)
    for entry, after in numbers_of(bumped).items():
        if role_of(bumped, entry) is not Role.RAMP_SHARPNESS:
            numbers[entry] = np.where(
                np.isfinite(after), numbers[entry] + SHRINK * (after - numbers[entry]), after
            )
    return with_numbers(bumped, numbers)


def _random_move(direction: Direction, random: np.random.Generator) -> Move:
    """Return a move of up to the input's scale, to either side unless it has less room than that on one."""
    has_room = min(direction.down, direction.up) >= direction.scale
    sign = random.choice([-1, 1]) if has_room else 1 if direction.up > direction.down else -1
    return Move(direction.input, sign * random.uniform(0.2, 1) * direction.scale)
