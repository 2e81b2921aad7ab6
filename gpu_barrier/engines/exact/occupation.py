"""This module values time spent inside the barriers, from the price's distribution at each time alone."""

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.range import Occupation
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.formulas import normal
from gpu_barrier.models.base import Model


def occupation(claim: Occupation, model: Model) -> tuple[float, float]:
    """Return the claim's value and its error."""
    schedule = claim.schedule
    discount = model.discount(schedule.times[-1:], schedule.lag).item()
    amount = claim.cash * discount
    if schedule.continuous and schedule.maturity:
        share, error = _share_of_time(model.with_breakpoints(schedule), model)
        return discount * claim.accrued + amount * share, abs(amount) * error
    dates = schedule.rows(schedule.monitored)
    return amount * float(_inside(model, dates.times, dates.lower[:, 0], dates.upper[:, 0]).mean()), 0.0


def _share_of_time(schedule: Schedule, model: Model) -> tuple[float, float]:
    """Return the expected share of the time to maturity that is spent inside, and the integral's error."""
    from scipy.integrate import tanhsinh
    from scipy.optimize.elementwise import find_root

    # At low volatility the probability jumps where the median path crosses a level. The tanh-sinh rule
    # resolves a jump only at the end of an interval, so the schedule is cut at each crossing.
    if model.has_moving_map:
        schedule = schedule.including(np.linspace(0, schedule.maturity, 65))
    for side in ("lower", "upper"):
        levels = getattr(schedule, side)[:, 0]
        with np.errstate(invalid="ignore"):
            crossing = find_root(
                lambda time, level: _position(model, time, level),
                (schedule.starts, schedule.times),
                args=(levels,),
            )
        schedule = schedule.including(crossing.x[crossing.success])

    def probability(share: Array, start: Array, length: Array, lower: Array, upper: Array) -> Array:
        return _inside(model, start + share * length, lower, upper)

    lengths = schedule.times - schedule.starts
    periods = schedule.starts, lengths, schedule.lower[:, 0], schedule.upper[:, 0]
    means = tanhsinh(probability, 0, 1, args=periods, atol=1e-13, rtol=1e-13, minlevel=5)
    return float(means.integral @ lengths / schedule.maturity), float(
        means.error @ lengths / schedule.maturity
    ) + 1e-13


def _position(model: Model, times: Array, level: Array) -> Array:
    times, level = np.broadcast_arrays(times, level)
    return model.price_map(times.ravel()).position(level.reshape(-1, 1)).reshape(times.shape)


def _inside(model: Model, times: Array, lower: Array, upper: Array) -> Array:
    """Return the probability that the price lies strictly between the levels at each time."""
    low, high = _position(model, times, lower), _position(model, times, upper)
    spread = np.sqrt(model.variance(times.ravel())).reshape(times.shape)
    safe = np.where(spread > 0, spread, 1)
    return np.where(spread > 0, normal.between(low / safe, high / safe), (low < 0) & (high > 0))
