"""This module adds the risks to a simulated result, whose value they never change."""

from dataclasses import replace

from gpu_barrier.core.progress import Progress
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.fields import with_risks
from gpu_barrier.engines.risks.keys import Estimate, Wanted
from gpu_barrier.engines.risks.through_fits import with_errors_of_the_fit
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.risks.adjoints import Adjoints
from gpu_barrier.engines.simulation.risks.bumps import by_bumps
from gpu_barrier.engines.simulation.risks.quote_steps import with_errors_of_the_steps
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.programs.adjoint.jumps import NotSmoothError


def with_simulated_risks(
    result: Result, plan: Plan, moments: Moments, wanted: Wanted, progress: Progress | None
) -> Result:
    """Return the result with its risks. If they had to be bumped, its `bump_reason` says why."""
    request = Request.of(
        plan, wanted, Estimate(plan.value(moments), plan.error(moments)), moments.paths, progress
    )
    try:
        adjoints = Adjoints(request)
        risks = adjoints.first_order() | adjoints.second_order()
    except NotSmoothError as reason:
        result = replace(result, bump_reason=str(reason))
        risks = by_bumps(request)
    if wanted == "sensitivities":
        risks = with_errors_of_the_steps(risks, request.plan.trade.timeline, plan.model)
        risks = with_errors_of_the_fit(risks, plan.model, request.unseen)
    return with_risks(result, plan.model, wanted, risks)
