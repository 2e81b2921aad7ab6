"""Risks by bumps are differences between bumped copies of a trade on the same draws.

That is slow, but takes any payoff.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.layout import VALUE, ReportLayout
from gpu_barrier.contracts.parts.trade import after_moves
from gpu_barrier.engines.risks.directions import TINY, Direction
from gpu_barrier.engines.risks.keys import Estimate, Risks
from gpu_barrier.engines.risks.stencils import Stencil, cross_gammas, stencils_of, through_the_fit
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.preparing.claims import prepared_claims
from gpu_barrier.engines.simulation.preparing.work import Work
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.rounds import run
from gpu_barrier.market.inputs import Kind

SHARE = 0.1
"""The distance between the five points of a stencil, as a share of its input's scale."""


def by_bumps(request: Request) -> Risks:
    stencils = _stencils(request)
    moments = run(_plan_for_bumps(request), partial(_prepare, stencils), request.progress)
    fine, rough = moments["fine"], moments["rough"]
    # The fine stencil is off by about a twentieth of its gap to the rough one, and a quarter is allowed for.
    parts = fine.error(0), (fine.mean - rough.mean) / 4, [request.unseen * each.gain for each in stencils]
    estimates = map(Estimate, fine.mean, np.linalg.norm(np.array(parts), axis=0))
    return dict(zip((stencil.risk for stencil in stencils), estimates, strict=True))


def _stencils(request: Request) -> list[Stencil]:
    listed = [replace(each, scale=max(each.scale, TINY * each.usual)) for each in request.directions]
    if tilts := request.plan.scheme.tilts:
        listed = [_in_the_tail(each, tilts.distance) for each in listed]
    stencils = [stencil for each in listed for stencil in stencils_of(each, each.scale, SHARE, half=2)]
    if request.wanted == "sensitivities":
        stencils += [*cross_gammas(listed, SHARE), *through_the_fit(stencils, request.plan.model)]
    return stencils


def _in_the_tail(direction: Direction, distance: float) -> Direction:
    """Shrink a direction's scale for a hit that lies so many standard deviations out.

    Its probability changes faster by that distance with the drift, and by the square of it with the spread.
    """
    moves_the_drift = direction.input.kind in (Kind.SPOT, Kind.RATE, Kind.RATE_PILLAR, Kind.DIVIDEND)
    faster = distance / 5 if moves_the_drift else distance**2 / 3
    return replace(direction, scale=direction.scale / max(faster, 1))


def _plan_for_bumps(request: Request) -> Plan:
    """Return a plan on as many paths as the value took, with each path's payoff smoothed where it can be."""
    plan = request.plan
    method = replace(plan.method, paths=request.paths, tolerance=None, relative_tolerance=None)
    scheme = replace(plan.scheme, smoothing="root")
    if not plan.trade.maturity and method.sampler == "philox":
        # Theta then comes from a moment's walk, whose noise is linear in the draws. Pairs cancel that.
        method, scheme = replace(method, sampler="antithetic"), replace(scheme, antithetic=True)
    return replace(plan, method=method, scheme=scheme)


def _prepare(stencils: Sequence[Stencil], plan: Plan) -> Work:
    """Return the work that applies each stencil, and its rough twin, to the bumped values of every path."""
    backend, scheme = plan.backend, plan.scheme
    differences = [stencil.weights for stencil in stencils] + [stencil.rough for stencil in stencils]
    bumps = dict.fromkeys([(), *(bump for weights in differences for bump in weights)])
    copies = {
        bump: prepared_claims(*after_moves(plan.trade, plan.model, bump), scheme, backend) for bump in bumps
    }

    def sums(batch: range) -> Array:
        values = {
            bump: reduce(add, (claim.answers(batch) for claim in claims)) for bump, claims in copies.items()
        }
        risks = [sum(weight * values[bump] for bump, weight in weights.items()) for weights in differences]
        return backend.add_up(backend.xp.concat([*risks, values[()]]), scheme.antithetic)

    return Work(
        backend=backend,
        batch_size=min(claim.batch_size for claim in copies[()]),
        layout=ReportLayout(0, {}, {"fine": len(stencils), "rough": len(stencils), VALUE: 1}),
        antithetic=scheme.antithetic,
        sums=sums,
    )
