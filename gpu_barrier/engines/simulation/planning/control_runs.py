"""How many steps a simulation needs, and what bias they leave.

`step_bias.py` measures that of a model's own steps. In continuous time each other source has control runs:
other plans, which a pilot run walks on the same draws as the plan itself. Some bracket the truth, and the
mean gap to them is a bound. The others only lie nearer to it or further from it, and the gap between the
means is an estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.range import Occupation
from gpu_barrier.core.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.planning.importance.choose import tilts_for
from gpu_barrier.engines.simulation.planning.pilot import pilot, share_of
from gpu_barrier.engines.simulation.planning.step_bias import StepBias
from gpu_barrier.engines.simulation.preparing.claims import Pricer
from gpu_barrier.engines.simulation.preparing.sobol import MOST_DIMENSIONS
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.engines.simulation.tilts import LEAST_FLOAT32_WEIGHT
from gpu_barrier.models.base import Model
from gpu_barrier.programs.bridges import Joint

FEWEST_STEPS = 4
"""Exact bridges need only one, but then a pinned simulation would just repeat the formula."""
FEWEST_BIASED_STEPS = 16
MOST_STEPS = 1024
MOST_INEXACT_STEPS, MOST_INEXACT_SOBOL_STEPS = 4096, 512
"""Where the model's own steps leave a bias. Sobol points would ask for many, and are slow with many."""


@dataclass(frozen=True)
class Source:
    controls: tuple[Plan, ...]
    brackets: bool


def choose_plan(
    claims: Sequence[Claim],
    model: Model,
    method: MonteCarlo,
    backend: Backend,
    progress: Progress | None,
    known_error: float | None = None,
) -> tuple[Plan, float | None]:
    """The plan, and its bias if it has one. The error that the run will have is taken from the pilot, unless
    it is known."""
    tilts = (
        tilts_for(claims, model, method.paths or DEFAULT_PATHS) if method.sampler == "importance" else None
    )
    plan = Plan(
        precision="float64" if tilts and tilts.weight < LEAST_FLOAT32_WEIGHT else method.precision,
        correction=method.correction,
        steps=method.steps or FEWEST_STEPS,
        seed=method.seed,
        antithetic=method.sampler == "antithetic",
        tilts=tilts,
    )
    has_sources = bool(_sources(claims, model, plan))
    is_inexact = not model.is_gaussian and claims[0].schedule.maturity > 0
    if not (has_sources or is_inexact):
        return plan, None
    plan, most = replace(plan, steps=method.steps or FEWEST_BIASED_STEPS), most_steps(claims, model, method)
    if is_inexact:
        own = StepBias(
            claims=claims,
            model=model,
            method=method,
            backend=backend,
            progress=progress,
            known_error=known_error,
            share=0.5 if has_sources else 0.9,
        )
        plan, measured = own.enough_steps(plan, most)
        if not has_sources:
            return plan, measured.bias_at(own.coarseness(plan))
    while True:
        bias, error = _pilot(claims, model, method, plan, backend, progress)
        bias += measured.bias_at(own.coarseness(plan)) if is_inexact else 0
        error = known_error or error
        if method.steps or bias <= error or plan.steps >= most:
            return plan, bias
        # No bias here falls faster than the square of the step, so these doublings cannot overshoot.
        doublings = max(1, int(np.log2(bias / error) / 2))
        plan = replace(plan, steps=min(plan.steps << doublings, most))


def most_steps(claims: Sequence[Claim], model: Model, method: MonteCarlo) -> int:
    """That are ever chosen by default."""
    if method.sampler != "sobol":
        return MOST_STEPS if model.is_gaussian else MOST_INEXACT_STEPS
    most = MOST_STEPS if model.is_gaussian else MOST_INEXACT_SOBOL_STEPS
    # Each of the contract's dates may add a row, an opening and a step to skip.
    others = 3 * (len(claims[0].schedule.times) + len(claims[0].fixings) + len(model.bends))
    return min(most, max(MOST_DIMENSIONS // (model.assets * model.draws) - others, FEWEST_BIASED_STEPS))


def _sources(claims: Sequence[Claim], model: Model, plan: Plan) -> list[Source]:
    if not claims[0].schedule.continuous or not claims[0].schedule.maturity:
        return []
    wanted = frozenset().union(*(claim.statistics for claim in claims))
    if "share_inside" in wanted:
        return [Source((replace(plan, thinned=0), replace(plan, thinned=1)), brackets=False)]

    watched = np.unique(np.concatenate([claim.schedule.barrier_assets for claim in claims]))
    if claims[0].schedule.touched:
        watched = watched[:0]
    entangled = not np.array_equal(model.correlations[np.ix_(watched, watched)], np.eye(len(watched)))
    entangled |= bool(claims[0].schedule.side) and len(watched) > 1  # In one step, either may be first.
    has_extremes = bool(wanted & {"low", "high"})
    discounted = bool(np.ptp(model.discount(np.append(model.bends, [0, 1])))) and "hit_discount" in wanted
    sources = []
    if plan.correction == "bridge" and entangled:  # Shevchenko (2003), arXiv 0904.1157
        sources.append(
            Source((replace(plan, joint=Joint.LEAST), replace(plan, joint=Joint.MOST)), brackets=True)
        )
    if plan.correction != "bridge" and (len(watched) or has_extremes):
        if not entangled:
            control = replace(plan, correction="bridge")
        else:
            control = (
                replace(plan, thinned=0) if plan.correction == "bgk" else replace(plan, correction="bgk")
            )
        sources.append(Source((control,), brackets=False))
    if (len(watched) and (discounted or "hit_price" in wanted)) or (has_extremes and model.has_moving_map):
        sources.append(Source((replace(plan, timing=0.0), replace(plan, timing=1.0)), brackets=True))
    if len(watched) and model.has_moving_map:
        sources.append(Source((replace(plan, bent=True),), brackets=True))
    return sources


def _unseen_crossings(pricer: Pricer) -> float:
    """Where drift outruns noise, all paths enter and leave a range in the same steps. Each crossing may
    then be half a step off, in ways that the controls can share."""
    claim, walk = pricer.claim, pricer.monitoring.free_walk
    if not isinstance(claim, Occupation):
        return 0.0
    starts, ends = np.array([walk.lower_start, walk.upper_start]), np.array([walk.lower, walk.upper])
    crossed, spread = np.sign(starts) != np.sign(ends), np.sqrt(walk.variance)
    travel = np.abs(np.subtract(ends, starts, out=np.zeros_like(ends), where=crossed))
    return float(
        abs(claim.cash) * ((travel > spread) * walk.duration[:, None]).sum() / claim.schedule.maturity / 2
    )


def _pilot(
    claims: Sequence[Claim],
    model: Model,
    method: MonteCarlo,
    plan: Plan,
    backend: Backend,
    progress: Progress | None,
) -> tuple[float, float]:
    """The bias of a plan, and the standard error that the whole run will have."""
    sources = _sources(claims, model, plan)
    controls = [(control, source.brackets) for source in sources for control in source.controls]
    pricers = {
        each: [Pricer(on_steps(claim, model, plan), model, each, backend) for claim in claims]
        for each in (plan, *dict(controls))
    }

    def gaps_of(*values: Array) -> list[Array]:
        answers = dict(zip(pricers, values, strict=True))
        gaps = ((answers[control] - answers[plan], brackets) for control, brackets in controls)
        return [answers[plan], *(np.abs(gap) if brackets else gap for gap, brackets in gaps)]

    # An estimate is the difference of two noisy means, and needs more paths than a bound does.
    paths = method.paths or DEFAULT_PATHS
    count = share_of(paths, 32 if all(source.brackets for source in sources) else 4, most=2**20)
    moments = pilot(list(pricers.values()), gaps_of, range(count), progress)

    gaps = iter(zip(np.abs(moments.mean[1:]), moments.error(0)[1:], strict=True))
    bias = _unseen_crossings(pricers[plan][0])
    for source in sources:
        own = [next(gaps) for _ in source.controls]
        bias += max(mean + 2 * error if source.brackets else max(mean, error) for mean, error in own)
    return float(bias), method._goal(moments.mean[0]) or float(
        moments.error(plan.size(claims, model), paths)[0]
    )
