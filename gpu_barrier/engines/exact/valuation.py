"""This module turns the solvers' outcomes into probabilities and prices, for exact, bgk and overshoot."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.exact import chain, discrete, straight
from gpu_barrier.engines.exact.outcome import Ask, Outcome, quadrature_accuracy
from gpu_barrier.formulas.bridge import bridge_hit
from gpu_barrier.models.base import Model
from gpu_barrier.models.walk import Walk

WalkOf: TypeAlias = Callable[[Schedule], Walk]

LEAST_SURVIVAL = 1e-15
"""The probability of survival at or under which no conditional probability is given."""


def chance(claim: Chance, schedule: Schedule, model: Model, walk_of: WalkOf) -> Result:
    """Return the probability of a hit, with its figures by date if the claim is a first passage.

    `schedule` is the claim's own in as few rows as will do. `walk_of` makes the walk of that schedule, or of
    one with more rows, and is where a continuity correction shifts the bounds.
    """
    hits, survival, accuracy = _first_hits(claim, schedule, model, walk_of)
    total = float(hits.sum() if hits.sum() < 0.5 or schedule.side else 1 - survival[-1])
    result = Result(value=total, error=accuracy * total, method="exact")
    return claim.with_dates(result, hits, survival, LEAST_SURVIVAL)


def _first_hits(
    claim: Chance, schedule: Schedule, model: Model, walk_of: WalkOf
) -> tuple[Array, Array, float]:
    """Return the probabilities of a first hit and of survival for each date, and their relative error."""
    dates, walk = claim.dates, walk_of(schedule)
    if schedule.touched:
        return np.eye(len(dates))[0] if len(dates) == 1 else np.zeros(len(dates)), np.zeros(len(dates)), 0.0
    end = None if claim.terminal is None else model.price_map(schedule.times[-1:]).position(claim.terminal)[0]
    if walk.continuous and end is None and straight.is_straight(walk):
        shares = dates / schedule.maturity if schedule.maturity else np.ones(len(dates))
        outcome = straight.solve(Ask(walk, side=schedule.side), shares)
        return outcome.hits, outcome.survival, 0.0
    if walk.continuous and end is not None and len(walk) == len(dates) == 1:
        hit = bridge_hit(
            -walk.lower_start, end - walk.lower, walk.upper_start, walk.upper - end, walk.variance
        )[0]
        return hit, 1 - hit, 0.0

    is_whole = not walk.continuous and not claim.by_date and not schedule.side
    if is_whole and end is not None and (shared := discrete.pinned_hit(walk, end.item())) is not None:
        return np.array([shared]), np.array([1 - shared]), quadrature_accuracy(len(walk))

    if walk.continuous:
        schedule = schedule.including(dates)
        walk = walk_of(schedule)
    outcome = _quadrature(Ask(walk if end is None else walk.pinned(end), side=schedule.side))
    rows = (
        schedule.index(dates) if walk.continuous or not claim.by_date else np.flatnonzero(schedule.monitored)
    )
    rows = rows if claim.by_date else np.array([len(walk) - 1])
    hits = np.add.reduceat(outcome.hits[: rows[-1] + 1], np.append(0, rows[:-1] + 1))
    return hits, outcome.survival[rows], outcome.accuracy


def legs(claim: Legs, schedule: Schedule, model: Model, walk_of: WalkOf) -> Result:
    """Return the value of a claim's legs. `schedule` and `walk_of` are as in `chance`."""
    walk, paying = walk_of(schedule), on_price(claim)
    end = model.price_map(schedule.times[-1:])
    regions = [(end.position(leg.above).item(), end.position(leg.below).item()) for leg in paying]
    at_hit = any(leg.when == "at hit" for leg in paying)
    discounts = model.discount(np.append(0, schedule.times), schedule.lag)
    ask = Ask(
        walk,
        model.lognormal,
        rare_hits=all(leg.when != "if not hit" for leg in paying),
        after_hit=any(leg.when == "if hit" for leg in paying) and not schedule.side,
        at_hit=at_hit,
        interest=-np.diff(np.log(discounts)) if at_hit and walk.continuous else None,
        kinks=tuple(level for region in regions for level in region),
        side=schedule.side,
    )
    outcome = outcome_of(ask)

    terms = []
    for leg, region in zip(paying, regions, strict=True):
        if leg.when == "at hit":
            cash, asset = _at_hit(outcome, walk, schedule, model)
        else:
            probability, moment = (
                _after_a_side(ask, outcome, leg)
                if ask.side
                else outcome.ending(*region, leg.when == "if hit")
            )
            cash, asset = (
                discounts[-1] * probability,
                discounts[-1] * end.expected_price(probability, moment).item(),
            )
        terms.append((leg.cash * cash, leg.asset * asset))
    # An option is the difference of two terms, which may round below zero.
    value = sum(
        max(sum(pair), 0) if leg.is_never_negative else sum(pair)
        for leg, pair in zip(paying, terms, strict=True)
    )
    return Result(
        value=float(value),
        error=outcome.accuracy * max(float(np.abs(terms).sum()), 1e-4 * claim.size(model.spots)),
        method="exact",
    )


def on_price(claim: Legs) -> list[Leg]:
    """Return the legs of a claim on one asset in terms of its price, and not of its performance."""
    scale = 1.0 if claim.basket is None else claim.basket.scales.item()
    return [
        replace(leg, asset=leg.asset * scale, above=leg.above / scale, below=leg.below / scale)
        for leg in claim.legs
    ]


def outcome_of(ask: Ask) -> Outcome:
    """Solve the walk by a closed form if it has one, and otherwise by quadrature."""
    is_closed = ask.walk.continuous and straight.is_straight(ask.walk)
    return straight.solve(ask, np.ones(1)) if is_closed else _quadrature(ask)


def _quadrature(ask: Ask) -> Outcome:
    return chain.solve(ask) if ask.walk.continuous else discrete.solve(ask)


def _after_a_side(ask: Ask, outcome: Outcome, leg: Leg) -> Array:
    """Return the probability and moment for a one-touch that pays at maturity after a hit on one side.

    A lognormal moment is the same probability with the asset as numeraire.
    """
    if not leg.asset:
        return np.array([outcome.hits.sum(), 0])
    if not ask.lognormal:  # A normal position is a martingale, and on dates every hit is sudden.
        return outcome_of(replace(ask, at_hit=True)).sudden.sum(axis=0)
    end, start = -ask.walk.variance, ask.walk.deviation**2 - ask.walk.variance
    tilted = replace(ask, walk=ask.walk.moved(end, end, start, start))
    return np.array([outcome.hits.sum(), outcome_of(tilted).hits.sum()])


def _at_hit(outcome: Outcome, walk: Walk, schedule: Schedule, model: Model) -> tuple[float, float]:
    """Return the values today of 1 paid at the hit, and of the asset paid at the hit."""
    times = schedule.starts if walk.continuous else schedule.times
    prices, discounts = model.price_map(times), model.discount(times, schedule.lag)
    cash = outcome.sudden[:, 0] + outcome.gradual.sum(axis=1)
    asset = prices.expected_price(outcome.sudden[:, :1], outcome.sudden[:, 1:])[:, 0]
    for bound, worth in zip((walk.lower_start, walk.upper_start), outcome.gradual.T, strict=True):
        asset += worth * prices.price(np.where(np.isfinite(bound), bound, 0))[:, 0]
    return float(discounts @ cash), float(discounts @ asset)
