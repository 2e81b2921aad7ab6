"""Adds the risks to a simulated value, which they never change."""

from dataclasses import replace

from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.fields import with_risks
from gpu_barrier.engines.simulation.risks.adjoints import Adjoints
from gpu_barrier.engines.simulation.risks.bumps import by_bumps
from gpu_barrier.engines.simulation.risks.quote_steps import with_doubts_of_the_steps
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.programs.adjoint.jumps import NotSmoothError


def simulated_risks(request: Request) -> Result:
    request = replace(request, claims=list(map(_for_its_value, request.claims)))
    try:
        adjoints = Adjoints(request)
        found = adjoints.first_order() | adjoints.second_order()
    except NotSmoothError:
        found = by_bumps(request)
    if request.wanted == "sensitivities":
        found = with_doubts_of_the_steps(found, request.claims[0].schedule, request.model)
    return with_risks(request.result, request.model, request.wanted, found, request.unseen)


def _for_its_value(claim: Claim) -> Claim:
    """A passage has that of a hit."""
    return replace(claim, by_date=False) if isinstance(claim, Chance) else claim
