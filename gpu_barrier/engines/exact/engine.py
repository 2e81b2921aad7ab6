"""The exact method."""

from functools import partial

from gpu_barrier.contracts.lookback import Extreme
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.contracts.range import Occupation
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import Method
from gpu_barrier.core.result import Result
from gpu_barrier.engines.exact import fourier, valuation
from gpu_barrier.engines.exact.lookback import check_lookback, lookback
from gpu_barrier.engines.exact.note import autocall
from gpu_barrier.engines.exact.occupation import occupation
from gpu_barrier.engines.note_states import NoteStates
from gpu_barrier.models.base import Model
from gpu_barrier.models.walk import Walk


def check(claim: Claim, model: Model, method: Method) -> None:
    schedule = claim.schedule
    if not isinstance(claim, Chance | Legs | Extreme | Occupation | Autocall):
        raise UnsupportedError("has no formula for this payoff")
    if model.assets > 1:
        raise UnsupportedError("takes one asset only")
    if not model.is_brownian:
        fourier.check(claim, model)
        return
    if isinstance(claim, Autocall):
        NoteStates(claim, model).check()
    if isinstance(claim, Extreme):
        check_lookback(model, schedule.maturity, schedule.continuous)
    is_normal_asset = isinstance(claim, Legs) and claim.pays_price_if_hit and not model.lognormal
    if schedule.side and schedule.continuous and is_normal_asset:
        raise UnsupportedError(
            "has no formula for a normal price that is paid at maturity after a hit on one side"
        )
    bends = (
        schedule.continuous and model.has_moving_map and len(schedule.barrier_assets) and not schedule.touched
    )
    if bends and schedule.maturity and not isinstance(claim, Occupation):
        raise UnsupportedError("has no formula for a continuous barrier under a shift that grows")


def solve(claim: Claim, model: Model, method: Method) -> Result:
    if not model.is_brownian:
        return fourier.solve(claim, model)
    if isinstance(claim, Autocall):
        return autocall(claim, model)
    if isinstance(claim, Extreme | Occupation):
        value, error = lookback(claim, model) if isinstance(claim, Extreme) else occupation(claim, model)
        return Result(value=value, error=error, method="exact")
    if isinstance(claim, Legs):
        claim = claim.from_today()

    schedule = claim.schedule
    if schedule.continuous:
        schedule = schedule.merged()
        if len(schedule.barrier_assets) and not schedule.touched:
            schedule = schedule.including(model.bends)
    walk_of = partial(Walk.of, model=model)
    if isinstance(claim, Chance):
        return valuation.chance(claim, schedule, model, walk_of)
    assert isinstance(claim, Legs)
    return valuation.legs(claim, schedule, model, walk_of)
