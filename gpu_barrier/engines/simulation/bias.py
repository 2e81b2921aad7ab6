"""How many steps continuous time needs, and what bias they leave.

Each source of bias has control runs: other plans, which a pilot run walks on the same draws as the plan
itself. Some bracket the truth, and the mean gap to them is a bound. The others only lie nearer to it or
further from it, and the gap between the means is an estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpu_fallback.runner import sum_and_squares
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim, size_of
from gpu_barrier.contracts.range import Occupation
from gpu_barrier.core.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.moments import Moments, gather
from gpu_barrier.engines.simulation.plan import Plan, on_steps
from gpu_barrier.engines.simulation.pricer import Pricer
from gpu_barrier.engines.simulation.quasi import MOST_DIMENSIONS
from gpu_barrier.models.base import Model
from gpu_barrier.programs.barriers import Joint

FEWEST_STEPS = 4
"""Exact bridges need only one, but then a pinned simulation would just repeat the formula."""
FEWEST_BIASED_STEPS = 16
MOST_STEPS = 1024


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
    plan = Plan(
        precision=method.precision,
        correction=method.correction,
        steps=method.steps or FEWEST_STEPS,
        seed=method.seed,
        antithetic=method.sampler == "antithetic",
    )
    if not _sources(claims, model, plan):
        return plan, None
    plan, most = replace(plan, steps=method.steps or FEWEST_BIASED_STEPS), most_steps(claims, model, method)
    while True:
        bias, error = _pilot(claims, model, method, plan, backend, progress)
        error = known_error or error
        if method.steps or bias <= error or plan.steps >= most:
            return plan, bias
        # No bias here falls faster than the square of the step, so these doublings cannot overshoot.
        doublings = max(1, int(np.log2(bias / error) / 2))
        plan = replace(plan, steps=min(plan.steps << doublings, most))


def most_steps(claims: Sequence[Claim], model: Model, method: MonteCarlo) -> int:
    """That are ever chosen by default."""
    if method.sampler != "sobol":
        return MOST_STEPS
    # Each of the contract's dates may add a row, an opening and a step to skip.
    others = 3 * (len(claims[0].schedule.times) + len(claims[0].fixings) + len(model.bends))
    return min(MOST_STEPS, max(MOST_DIMENSIONS // model.assets - others, FEWEST_BIASED_STEPS))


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

    def work(batch: range) -> Moments:
        """On the host: a pilot is short, and array code would take a GPU longer to compile than to run."""
        answers = {
            each: np.sum([backend.to_host(part.values(batch)[-1, ...]) for part in parts], axis=0)
            for each, parts in pricers.items()
        }
        gaps = [
            np.abs(answers[control] - answers[plan]) if brackets else answers[control] - answers[plan]
            for control, brackets in controls
        ]
        with np.errstate(all="ignore"):
            sums = np.transpose([sum_and_squares(each, plan.antithetic) for each in (answers[plan], *gaps)])
        return Moments.of_sums(sums, len(batch), 2 if plan.antithetic else 1)

    # An estimate is the difference of two noisy means, and needs more paths than a bound does.
    paths = method.paths or DEFAULT_PATHS
    share = 32 if all(source.brackets for source in sources) else 4
    pilot = range(min(max(paths // share // 2 * 2, 2**12), 2**20))
    for moments in gather(backend, work, pilot, pricers[plan][0].batch_size):
        if progress:
            progress(moments.paths, len(pilot))

    gaps = iter(zip(np.abs(moments.mean[1:]), moments.error(0)[1:], strict=True))
    bias = _unseen_crossings(pricers[plan][0])
    for source in sources:
        own = [next(gaps) for _ in source.controls]
        bias += max(mean + 2 * error if source.brackets else max(mean, error) for mean, error in own)
    return float(bias), method.tolerance or float(moments.error(size_of(claims, model), paths)[0])
