"""The exact method prices claims on one asset by closed forms and by quadrature."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gpu_barrier.contracts.lookback import Extreme
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.range import Occupation
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import Method
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.exact import valuation, vanilla
from gpu_barrier.engines.exact.lookback import check_lookback, lookback
from gpu_barrier.engines.exact.note import autocall
from gpu_barrier.engines.exact.occupation import occupation
from gpu_barrier.engines.forms import Solver, entry_for
from gpu_barrier.engines.note_states import NoteStates
from gpu_barrier.models.base import Model


def check(claim: Claim, model: Model, method: Method) -> None:
    solver = _solver_for(claim, model)
    if model.assets > 1:
        raise UnsupportedError("takes one asset only")
    solver.check(claim, model)


def solve(claim: Claim, model: Model, method: Method) -> Result:
    return _solver_for(claim, model).solve(claim, model)


def _solver_for(claim: Claim, model: Model) -> Solver:
    """Return the solver of the claim's form or, if the model is not Brownian, the solver of vanillas."""
    solver = entry_for(claim, SOLVERS)
    return solver if model.is_brownian else Solver(vanilla.check, vanilla.solve)


def _check_barrier(claim: Claim, model: Model) -> None:
    schedule = claim.schedule
    if schedule.side and schedule.continuous and claim.pays_price_if_hit and not model.lognormal:
        raise UnsupportedError(
            "has no formula for a normal price that is paid at maturity after a hit on one side"
        )
    if schedule.can_still_hit and schedule.continuous and schedule.maturity and model.has_moving_map:
        raise UnsupportedError("has no formula for a continuous barrier under a shift that grows")


def _check_note(claim: Autocall, model: Model) -> None:
    NoteStates(claim, model).check()
    _check_barrier(claim, model)


def _check_extreme(claim: Extreme, model: Model) -> None:
    check_lookback(model, claim.schedule, claim.schedule.continuous)


def _chance(claim: Chance, model: Model) -> Result:
    return valuation.chance(claim, _fewest_periods(claim.schedule, model), model, model.walk)


def _legs(claim: Legs, model: Model) -> Result:
    claim = claim.from_today()
    return valuation.legs(claim, _fewest_periods(claim.schedule, model), model, model.walk)


def _as_result(formula: Callable[[Any, Model], tuple[float, float]], claim: Claim, model: Model) -> Result:
    """Wrap a formula's value and error in a result."""
    value, error = formula(claim, model)
    return Result(value=value, error=error, method="exact")


def _fewest_periods(schedule: Schedule, model: Model) -> Schedule:
    """Return a continuous schedule in the fewest periods over which its bounds are straight lines.

    A schedule of monitoring dates is returned as it is.
    """
    if not schedule.continuous:
        return schedule
    return model.with_breakpoints(schedule.merged()) if schedule.can_still_hit else schedule.merged()


SOLVERS: dict[type[Claim], Solver] = {
    Chance: Solver(_check_barrier, _chance),
    Legs: Solver(_check_barrier, _legs),
    Extreme: Solver(_check_extreme, partial(_as_result, lookback)),
    Occupation: Solver(lambda claim, model: None, partial(_as_result, occupation)),
    Autocall: Solver(_check_note, autocall),
}
"""The solver of each form of claim, under a model whose position is a Brownian motion."""
