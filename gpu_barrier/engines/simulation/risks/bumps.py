"""Risks as differences between bumped copies of a claim, on common draws. It is slow, but takes any
payoff."""

from dataclasses import replace

import numpy as np

from gpu_barrier.engines.risks.directions import TINY, Direction
from gpu_barrier.engines.risks.fields import Found
from gpu_barrier.engines.risks.stencils import crossed, stencils_of, through_the_fit
from gpu_barrier.engines.simulation.launching import run
from gpu_barrier.engines.simulation.preparing.work import Problem
from gpu_barrier.engines.simulation.risks.request import Request

SHARE = 0.1
"""Of an input's scale, between the five points."""


def by_bumps(request: Request) -> Found:
    claims, model, plan, method = request.claims, request.model, request.plan, request.method
    inputs = [replace(each, scale=max(each.scale, TINY * each.usual)) for each in request.directions]
    if plan.tilts:
        inputs = [_in_the_tail(each, plan.tilts.distance) for each in inputs]
    stencils = [stencil for each in inputs for stencil in stencils_of(each, each.scale, SHARE, half=2)]
    if request.wanted == "sensitivities":
        stencils += [*crossed(inputs, SHARE), *through_the_fit(stencils, model)]
    if not claims[0].schedule.maturity and method.sampler == "philox":
        # Theta then comes from a moment's walk, whose noise is linear in the draws. Pairs cancel that.
        method, plan = replace(method, sampler="antithetic"), replace(plan, antithetic=True)

    problem = Problem(claims=claims, model=model, stencils=stencils, backend=request.backend)
    method = replace(method, paths=request.paths, tolerance=None, relative_tolerance=None)
    moments = run(problem, replace(plan, smoothing="root"), method, request.size, request.progress)
    fine, rough = moments[: len(stencils)], moments[len(stencils) : 2 * len(stencils)]
    # The fine stencil is off by about a twentieth of its gap to the rough one, and a quarter is allowed for.
    parts = fine.error(0), (fine.mean - rough.mean) / 4, [request.unseen * each.gain for each in stencils]
    errors = np.linalg.norm(np.array(parts), axis=0)
    return {each.risk: pair for each, pair in zip(stencils, zip(fine.mean, errors, strict=True), strict=True)}


def _in_the_tail(direction: Direction, distance: float) -> Direction:
    """So many deviations out, a chance moves faster by that with the drift, and by its square with the
    spread."""
    faster = distance / 5 if direction.key in ("spot", "rate", "dividend") else distance**2 / 3
    return replace(direction, scale=direction.scale / max(faster, 1))
