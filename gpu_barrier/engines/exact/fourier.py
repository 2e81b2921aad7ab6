"""The one exact price of a model that is not Brownian: a vanilla under Heston."""

import numpy as np

from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.vanilla import European
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.result import Result
from gpu_barrier.formulas.heston import Parameters, time_values
from gpu_barrier.models.base import Model
from gpu_barrier.models.heston import Heston

ROUNDING, WORST = 1e-13, 1e-6
"""Errors, as shares of the forward."""


def check(claim: Claim, model: Model) -> None:
    if not isinstance(model, Heston):
        raise UnsupportedError(f"does not take {model.title}")
    if (model.ex_dates <= claim.schedule.maturity).any():
        raise UnsupportedError("does not take cash_dividends")
    if not isinstance(claim, European):
        raise UnsupportedError("prices only a vanilla under model heston")


def solve(claim: Claim, model: Model) -> Result:
    assert isinstance(claim, European)
    assert isinstance(model, Heston)
    times, parameters = claim.schedule.times[-1:], Parameters(*np.ravel(model.parameters))
    forward, discount = model.forwards(times).item(), model.discount(times).item()
    value, error = claim.exercised(forward), 0.0
    if claim.strike > 0 and parameters.mean_variance(times[0]) > 0:
        (rough, _), (fine, tail) = (
            time_values(parameters, times[0], forward, np.array([claim.strike]), order) for order in (12, 16)
        )
        value += max(fine.item(), 0)
        error = abs(fine - rough).item() + (tail + ROUNDING) * np.sqrt(forward * claim.strike).item()
    if error > WORST * forward:
        raise UnsupportedError("cannot integrate Heston's transform at these parameters")
    return Result(value=discount * value, error=discount * error, method="exact")
