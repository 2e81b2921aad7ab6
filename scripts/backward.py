"""A contract's backward walk by itself, for the reports and the tests."""

from typing import Any

import gpu_barrier as gb
from cpu_fallback.adjoints import Columns, numbers_of
from cpu_fallback.backend import CpuBackend
from cpu_fallback.programs import Job
from gpu_barrier.contracts.parts.base import Contract, resolve
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.models.base import Model
from gpu_barrier.programs.adjoint.pruning import Lean
from gpu_barrier.programs.adjoint.reverse import Reverse, infinite_in

USUAL = ("deviation", "lower", "upper", "call_level", "coupon_level", "price_scale", "payment_discount")
"""What the Greeks of a note need under Black-Scholes."""


def backward(
    contract: Contract, model: Model, names: tuple[str, ...] = (), sobol: Any = None, **settings: Any
) -> tuple[Job, Reverse]:
    """For the slopes in the numbers with these names, or in all."""
    plan, result = Plan(steps=5, **settings), gb.Result(value=0, error=0, method="mc", paths=10**6)
    claims = [on_steps(claim, model, plan) for claim in resolve(contract, model)]
    job = Smoothing(Request(claims, model, plan, gb.MonteCarlo(), CpuBackend(), "greeks", result, None)).job(
        sobol
    )
    assert isinstance(job.program, Lean)
    numbers = numbers_of(job)
    wanted = [entry for entry in numbers if entry.name in names or not names]
    return job, Reverse(job.program, Columns.of(numbers, wanted), infinite_in(numbers))
