"""Under a model that is not Brownian, the exact method prices only vanillas, by the model's own formula."""

from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.vanilla import European
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.result import Result
from gpu_barrier.models.base import Model


def check(claim: Claim, model: Model) -> None:
    if model.vanilla_formula() is None:
        raise UnsupportedError(f"does not take {model.title}")
    if (model.market.ex_dates <= claim.schedule.maturity).any():
        raise UnsupportedError("does not take cash_dividends")
    if not isinstance(claim, European):
        raise UnsupportedError(f"prices only a vanilla under {model.title}")


def solve(claim: European, model: Model) -> Result:
    """Return the discounted sum of the payoff at the forward and the time value that the formula gives."""
    formula, times = model.vanilla_formula(), claim.schedule.times[-1:]
    assert formula is not None
    forward, discount = model.forwards(times).item(), model.discount(times, claim.schedule.lag).item()
    time_value, error = formula(times[0], forward, claim.strike)
    value = claim.exercised(forward) + time_value
    return Result(value=discount * value, error=discount * error, method="exact")
