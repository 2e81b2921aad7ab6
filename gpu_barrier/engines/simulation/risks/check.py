"""This module checks the adjoint's risks against one bump of each group of inputs, in a random direction.

Both sides take the same few paths and the same ramps, so there is no sampling noise between them. The bumped
side builds its job anew from the bumped model. It therefore feels an input by every route, even one that the
adjoint cannot see: a number that was written into a step's code, or one that is credited to the wrong asset.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpu_fallback.adjoints import WHOLE_PATHS, numbers_of, role_of, with_numbers
from cpu_fallback.layout import VALUE
from cpu_fallback.programs import Role
from gpu_barrier.engines.risks.directions import NUDGE, Direction
from gpu_barrier.engines.risks.keys import Bump, Estimate
from gpu_barrier.engines.risks.stencils import derivative_weights
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.risks.adjoints import obstacle_to_adjoint
from gpu_barrier.engines.simulation.risks.chain import ChainRule
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.market.inputs import Input, Kind, Move
from gpu_barrier.programs.adjoint.jumps import NotSmoothError

PATHS = range(4 * WHOLE_PATHS)

SHARE = 1e-6
"""The largest move of an input, as a share of its scale. It takes almost no path across a kink."""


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
    request = Request.of(plan, "sensitivities", Estimate(0.0, 0.0), len(PATHS))
    if reason := obstacle_to_adjoint(request):
        raise NotSmoothError(reason)
    smoothing = Smoothing(request)
    job = smoothing.job(sobol=None)
    chain = ChainRule(request, smoothing, job)
    (sums,) = plan.backend.differentiator([job], chain.adjoint)(PATHS)
    risks, random = iter(chain.risks(sums) / len(PATHS)), np.random.default_rng(seed)
    ramps = {
        entry: each for entry, each in numbers_of(job).items() if role_of(job, entry) is Role.RAMP_SHARPNESS
    }

    def value_after(bump: Bump) -> float:
        bumped = with_numbers(smoothing.job(None, bump), ramps)
        return plan.backend.recorder(bumped)(PATHS)[bumped.layout.columns[VALUE]].mean().item()

    value, weights = value_after(()), derivative_weights(np.arange(3.0))
    for group in chain.groups:
        moves, share = [_random_move(direction, random) for direction in group], _share_for(group, plan)
        values = [
            value_after(tuple(Move(input, times * share * by) for input, by in moves)) for times in (1, 2)
        ]
        terms = np.array([by * next(risks) for _, by in moves])
        by_bump = weights[1:] @ (np.array(values) - value) / share
        yield GroupCheck([move.input for move in moves], terms.sum(), by_bump, np.abs(terms).sum())


def _random_move(direction: Direction, random: np.random.Generator) -> Move:
    """Return a move of up to the input's scale, to either side unless it has less room than that on one."""
    has_room = min(direction.down, direction.up) >= direction.scale
    sign = random.choice([-1, 1]) if has_room else 1 if direction.up > direction.down else -1
    return Move(direction.input, sign * random.uniform(0.2, 1) * direction.scale)


def _share_for(group: list[Direction], plan: Plan) -> float:
    """Return the share of the moves to make. One that causes a new fit must stand clear of its noise."""
    needs_no_fit = all(each.input.kind in (Kind.KNOT, Kind.PARAMETER, Kind.CORRELATION) for each in group)
    return NUDGE if plan.model.is_fitted and not needs_no_fit else SHARE
