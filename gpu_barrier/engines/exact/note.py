"""An autocallable note on one asset, from two passes.

Calls and coupons do not depend on the knock-in, so the first pass visits the observation dates alone.
It carries the density of the live paths, and that density weighted by the coupons that they are owed,
which stands in for one density for each count of coupons. The second pass follows the paths that have
neither been called nor knocked in: an ordinary walk between two barriers.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.result import Result
from gpu_barrier.engines.exact.discrete import Start
from gpu_barrier.engines.exact.lattice import Grid
from gpu_barrier.engines.exact.outcome import Ask, moments_of, quadrature_accuracy
from gpu_barrier.engines.exact.resolution import Resolution
from gpu_barrier.engines.exact.valuation import outcome_of
from gpu_barrier.models.base import Model
from gpu_barrier.models.walk import Walk


def autocall(claim: Autocall, model: Model) -> Result:
    end = model.price_map(claim.times[-1:])
    strike = end.position(claim.strikes).item()
    calls, flows, live, live_below = _calls_and_coupons(claim, model, strike)
    knock_in, clean, clean_below, accuracy = _never_knocked_in(claim, model, strike)

    loss, moment = live_below - clean_below
    recovered = end.expected_price(loss, moment).item() / claim.strikes.item()
    flows[-1] += claim.clean_amount * clean + claim.notional * (live - clean - loss + recovered)
    life = calls @ claim.times + live * claim.times[-1]
    result = Result(
        value=float(model.discount(claim.times) @ flows), error=2 * accuracy * claim.notional, method="exact"
    )
    return claim.report(
        result, np.concatenate([calls.clip(0, 1), flows, np.clip([knock_in, loss], 0, 1), [life]])
    )


def _calls_and_coupons(claim: Autocall, model: Model, strike: float) -> tuple[Array, Array, float, Array]:
    """Each date's call and cash flow; the chance of no call; and that and its moment below the strike."""
    prices = model.price_map(claim.times)
    deviation = np.sqrt(np.diff(prices.variance[:, 0], prepend=0).clip(0))
    if not deviation[np.argmax(deviation > 0) :].all() and deviation.any():
        raise UnsupportedError("needs some variance between each two observation dates")
    resolution = Resolution.of(deviation, 0.0, model.lognormal)
    call_at, coupon_at = prices.position(claim.call_levels)[:, 0], prices.position(claim.coupon_levels)[:, 0]

    live: Any = Start(np.ones(1))
    owed: Any = live * claim.owed
    calls, flows = np.zeros((2, len(deviation)))
    steps = list(zip(deviation, *vars(resolution).values(), strict=True))
    for date, (step, window, band, width) in enumerate(tracked(steps)):
        if step:
            grid = Grid.covering(-window, window, width)
            live, owed = live.spread(step, band, grid), owed.spread(step, band, grid)
        arrived, due = live, owed + live * claim.coupons[date]
        live = arrived.within(-np.inf, call_at[date])
        calls[date] = (arrived - live).total()
        flows[date] = (
            claim.call_amounts[date] * calls[date] + (due - due.within(-np.inf, coupon_at[date])).total()
        )
        owed = due.within(-np.inf, min(call_at[date], coupon_at[date])) * claim.memory
    below = arrived.within(-np.inf, min(call_at[-1], strike))
    moments = moments_of(below.nodes, below.masses, prices.variance[-1, 0], model.lognormal)
    return calls, flows, live.total(), moments


def _never_knocked_in(claim: Autocall, model: Model, strike: float) -> tuple[float, float, Array, float]:
    """The chance of a knock-in; of neither that nor a call; that and its moment below the strike; and the
    accuracy."""
    schedule = claim.schedule
    if schedule.touched:
        return 1.0, 0.0, np.zeros(2), quadrature_accuracy(len(claim.times))
    schedule = schedule.including(np.append(claim.times, model.bends if schedule.continuous else []))

    # Each call is a row of no length of its own, so that its hits are not counted as knock-ins.
    rows = np.append(schedule.index(claim.times[:-1]), len(schedule.times) - 1) + 1
    schedule = replace(
        schedule,
        times=np.insert(schedule.times, rows, schedule.times[rows - 1]),
        lower=np.insert(schedule.lower, rows, -np.inf, axis=0),
        upper=np.insert(schedule.upper, rows, claim.call_levels, axis=0),
        monitored=np.insert(np.ones_like(schedule.monitored), rows, False),
    )
    outcome = outcome_of(Ask(Walk.of(schedule, model), model.lognormal, rare_hits=False, kinks=(strike,)))
    return (
        outcome.hits[schedule.monitored].sum(),
        outcome.survival[-1],
        outcome.ending(-np.inf, strike, False),
        outcome.accuracy,
    )
