"""Continuity corrections: a barrier watched on dates, valued as a continuous one that lies further out.

The shift is in the Gaussian coordinate, so one line gives each model's own form of it: Jäckel's (2006)
equations 10, 11 and 15.
"""

from dataclasses import replace

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.lookback import Extreme
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.core.errors import UnsupportedError, warn
from gpu_barrier.core.methods import Method
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.exact import engine as exact, valuation
from gpu_barrier.engines.exact.lookback import check_lookback, lookback
from gpu_barrier.formulas.corrections import BETA, overshoot
from gpu_barrier.models.base import Model
from gpu_barrier.models.walk import Walk


def check(claim: Claim, model: Model, method: Method) -> None:
    dates = claim.schedule
    if model.assets > 1:
        raise UnsupportedError("takes one asset only")
    if not isinstance(claim, Chance | Legs | Extreme) or (
        isinstance(claim, Extreme) and method.name != "bgk"
    ):
        raise UnsupportedError("has no formula for this payoff")
    if dates.continuous:
        raise UnsupportedError("corrects for monitoring on dates, and here there is none to correct")
    if not dates.is_regular:
        raise UnsupportedError("needs the same levels on evenly spaced dates that end at maturity")
    is_normal_asset = isinstance(claim, Legs) and claim.pays_price_if_hit and not model.lognormal
    if dates.side and (is_normal_asset or getattr(claim, "terminal", None) is not None):
        raise UnsupportedError("has no formula for this case with hit_side")
    if isinstance(claim, Extreme):
        check_lookback(model, dates.maturity, continuous=True)


def solve(claim: Chance | Legs | Extreme, model: Model, method: Method) -> Result:
    """`method` is bgk, for the constant shift, or overshoot, for one that depends on the distance."""
    on_dates = Walk.of(claim.schedule, model)
    if claim.schedule.touched or not on_dates.deviation.any():
        result = exact.solve(claim, model, method)  # There is nothing to shift.
    elif isinstance(claim, Extreme):
        result = Result(
            value=lookback(claim, model, BETA * on_dates.deviation[-1, 0])[0], error=None, method="bgk"
        )
    else:
        result = _on_barrier(claim, model, on_dates, method.name)
    return replace(result, error=None, method=method.name)


def _on_barrier(claim: Chance | Legs, model: Model, on_dates: Walk, method: str) -> Result:
    dates = claim.schedule
    spacing = dates.times[-1] - dates.starts[-1]
    end = None
    if isinstance(claim, Chance) and claim.terminal is not None:
        end = model.price_map(dates.times[-1:]).position(claim.terminal).item()

    at_start = _in_steps([-on_dates.lower_start[0, 0], on_dates.upper_start[0, 0]], on_dates.deviation[0, 0])
    at_end = at_start
    if end is not None:
        at_end = _in_steps(
            [end - on_dates.lower[-1, 0], on_dates.upper[-1, 0] - end], on_dates.deviation[-1, 0]
        )
    ends_past = end is not None and not on_dates.lower[-1, 0] < end < on_dates.upper[-1, 0]
    if at_start.min() < (1 if method == "bgk" else 0) and not ends_past:
        warn(
            f"The spot is past the barrier or within one step's deviation of it, where {method} is rough. "
            "Use method exact."
        )
    first, last = (np.full(2, BETA),) * 2 if method == "bgk" else (overshoot(at_start), overshoot(at_end))

    def walk_of(schedule: Schedule) -> Walk:
        walk = Walk.of(schedule, model)
        step = walk.deviation * np.sqrt(spacing / (schedule.times - schedule.starts))[:, None]
        before, after = (
            step * (first + (last - first) * times[:, None] / dates.maturity)
            for times in (schedule.starts, schedule.times)
        )
        walk = walk.moved(-after[:, :1], after[:, 1:], -before[:, :1], before[:, 1:])
        if ends_past:
            walk.lower[-1] = np.inf  # Maturity is a monitoring date, whatever the shift.
        return walk

    # A growing shift bends the barrier, so that it takes a straight piece from each date to the next.
    schedule = replace(dates, continuous=True)
    schedule = (schedule if model.has_moving_map else schedule.merged()).including(model.bends)
    if isinstance(claim, Chance):
        return valuation.chance(claim, schedule, model, walk_of)
    return valuation.legs(claim, schedule, model, walk_of)


def _in_steps(distances: list[float], deviation: float) -> Array:
    return np.array(distances) / deviation if deviation else np.full(2, np.inf)
