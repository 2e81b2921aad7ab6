"""A continuity correction values a barrier monitored on dates as a continuous one that lies further out.

The shift is made in the position, the Gaussian coordinate that a model steps in place of the price. So the
same code gives each model's own form of the correction: Jäckel's (2006) equations 10, 11 and 15.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.lookback import Extreme
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.core.errors import UnsupportedError, warn
from gpu_barrier.core.methods import Method
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.exact import engine as exact, valuation
from gpu_barrier.engines.exact.lookback import check_lookback, lookback
from gpu_barrier.engines.forms import Solver, entry_for
from gpu_barrier.formulas.corrections import BETA, overshoot
from gpu_barrier.models.base import Model
from gpu_barrier.models.walk import Walk


def check(claim: Claim, model: Model, method: Method) -> None:
    dates = claim.schedule
    if model.assets > 1:
        raise UnsupportedError("takes one asset only")
    solver = entry_for(claim, SOLVERS[method.name])
    if dates.continuous:
        raise UnsupportedError("corrects for monitoring on dates, and here there is none to correct")
    if not dates.is_regular:
        raise UnsupportedError("needs the same levels on evenly spaced dates that end at maturity")
    solver.check(claim, model)


def solve(claim: Claim, model: Model, method: Method) -> Result:
    """Value the claim by method bgk, whose shift is constant, or overshoot, whose shift is not."""
    if claim.schedule.touched or not model.walk(claim.schedule).deviation.any():
        result = exact.solve(claim, model, method)  # There is nothing to shift.
    else:
        result = entry_for(claim, SOLVERS[method.name]).solve(claim, model)
    return replace(result, error=None, method=method.name)


def _check_extreme(claim: Extreme, model: Model) -> None:
    check_lookback(model, claim.schedule, continuous=True)


def _extreme(claim: Extreme, model: Model) -> Result:
    """Value a lookback as a continuous one whose extreme falls short by BETA step standard deviations."""
    shortfall = BETA * model.walk(claim.schedule).deviation[-1, 0]
    return Result(value=lookback(claim, model, shortfall)[0], error=None, method="bgk")


def _check_barrier(claim: Claim, model: Model) -> None:
    pays_a_normal_price = claim.pays_price_if_hit and not model.lognormal
    if claim.schedule.side and (pays_a_normal_price or claim.terminal is not None):
        raise UnsupportedError("has no formula for this case with hit_side")


def _on_barrier(value_of: Callable[..., Result], method: str, claim: Claim, model: Model) -> Result:
    """Shift the barrier, and return what `value_of` makes of the claim under continuous monitoring."""
    dates, on_dates = claim.schedule, model.walk(claim.schedule)
    spacing = dates.times[-1] - dates.starts[-1]
    end = None
    if claim.terminal is not None:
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
            f"The spot is past the barrier or within one step's standard deviation of it, where {method} is "
            "rough. Use method exact."
        )
    # These are the lower and upper shifts today and at maturity, in standard deviations of a time step.
    first, last = (np.full(2, BETA),) * 2 if method == "bgk" else (overshoot(at_start), overshoot(at_end))

    def walk_of(schedule: Schedule) -> Walk:
        walk = model.walk(schedule)
        step = walk.deviation * np.sqrt(spacing / (schedule.times - schedule.starts))[:, None]
        before, after = (
            step * (first + (last - first) * times[:, None] / dates.maturity)
            for times in (schedule.starts, schedule.times)
        )
        walk = walk.moved(-after[:, :1], after[:, 1:], -before[:, :1], before[:, 1:])
        if ends_past:
            walk.lower[-1] = np.inf  # Maturity is a monitoring date, whatever the shift.
        return walk

    # A shifted lognormal model whose own shift grows curves the barrier, so each period keeps its own line.
    schedule = replace(dates, continuous=True)
    schedule = model.with_breakpoints(schedule if model.has_moving_map else schedule.merged())
    return value_of(claim, schedule, model, walk_of)


def _in_steps(distances: list[float], deviation: float) -> Array:
    """Return the distances in standard deviations of one time step."""
    return np.array(distances) / deviation if deviation else np.full(2, np.inf)


def _barrier_solvers(method: str) -> dict[type[Claim], Solver]:
    return {
        Chance: Solver(_check_barrier, partial(_on_barrier, valuation.chance, method)),
        Legs: Solver(_check_barrier, partial(_on_barrier, valuation.legs, method)),
    }


SOLVERS = {
    "bgk": _barrier_solvers("bgk") | {Extreme: Solver(_check_extreme, _extreme)},
    "overshoot": _barrier_solvers("overshoot"),
}
"""The solver of each form of claim, by method. Only the constant shift has a formula for lookbacks."""
