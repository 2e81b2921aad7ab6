"""The simulation method takes one trade through the four stages: plan, prepare, launch and gather."""

from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.keys import Wanted
from gpu_barrier.engines.simulation.gathering import gather
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.planning.planner import make_plan
from gpu_barrier.engines.simulation.preparing.work import prepare
from gpu_barrier.engines.simulation.rounds import run
from gpu_barrier.models.base import Model


def check(claim: Claim, model: Model, method: MonteCarlo) -> None:
    if claim.terminal is not None and not model.is_brownian:
        raise UnsupportedError(f"cannot pin paths to a terminal price under {model.title}")
    if method.correction == "bgk" and not model.is_brownian:
        raise UnsupportedError(f"has no correction bgk under {model.title}; use correction bridge")
    if (
        claim.array_payoff
        and claim.schedule.continuous
        and claim.statistics & {"low", "high", "share_inside"}
    ):
        raise UnsupportedError(
            "cannot draw extremes or time inside jointly with the hits of a continuous barrier; give the "
            "barrier dates"
        )


def simulate(
    trade: Trade,
    model: Model,
    method: MonteCarlo,
    progress: Progress | None = None,
    risks: Wanted | None = None,
    backend: Backend | None = None,
) -> Result:
    """Return the value of the trade, whose claims all take the same paths, with any risks that are wanted."""
    plan = make_plan(trade, model, method, backend, progress)
    moments = run(plan, prepare, progress)

    # No pilot run can foresee how far below the plain error Sobol points will get, so the plan is made
    # again once that is known.
    while method.sampler == "sobol" and _needs_more_steps(plan, moments):
        finer = make_plan(trade, model, method, plan.backend, progress, known_error=plan.error(moments))
        if finer.scheme.steps <= plan.scheme.steps:
            break
        plan, moments = finer, run(finer, prepare, progress)
    return finish(plan, moments, risks, progress)


def finish(plan: Plan, moments: Moments, risks: Wanted | None, progress: Progress | None = None) -> Result:
    """Gather the result of a plan that has been run, and add its risks, which take runs of their own."""
    result = gather(plan, moments)
    if not risks:
        return result
    from gpu_barrier.engines.simulation.risks.engine import with_simulated_risks  # It is slow to import.

    return with_simulated_risks(result, plan, moments, risks, progress)


def _needs_more_steps(plan: Plan, moments: Moments) -> bool:
    allowed = max(plan.error(moments), plan.method._target_error(plan.value(moments)))
    return not plan.method.steps and (plan.bias or 0) > allowed
