"""This module judges whether a trade's hits are rare, and chooses the mixture of tilts that samples them."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.schedule import Side
from gpu_barrier.engines.simulation.planning.importance.aims import Aim, aims_at, in_deviations
from gpu_barrier.engines.simulation.planning.importance.search import searched
from gpu_barrier.engines.simulation.preparing.steps import thinned
from gpu_barrier.engines.simulation.tilts import Tilts, objection_to_tilts
from gpu_barrier.models.base import Model
from gpu_barrier.models.step import TableFormat
from gpu_barrier.models.walk import Walk

RARE = 1e-3
"""The probability below which a hit is rare. A million plain paths then leave an error of over 3%."""
UNTILTED, EVENLY = 0.02, 0.02
"""The share of the paths that have no aim, and the share that is spread evenly over the aims."""
SEARCH_STEPS = 32
VOL_MARGIN = 1.6
"""The factor by which a volatility model may bring a level nearer than its typical vol suggests."""
LEAST_WEIGHT = 1e-150


def is_rare(trade: Trade, model: Model) -> bool:
    """Return whether all the value comes from hits that plain paths rarely see, but tilted ones would."""
    if objection_to_tilts(trade) or not trade.needs_a_hit or _is_settled(trade.claim):
        return False
    walk, signs = _walk(trade.claim, model), _signs(trade.claim.schedule.side)
    probability = sum(aim.probabilities.sum() for sign in signs for aim in aims_at(walk, sign))
    if not model.is_brownian and 0 < probability < 30 * RARE:
        probability = sum(aim.probabilities.sum() for aim in _aims(walk, signs, model))
    return 0 < probability < RARE


def tilts_for(trade: Trade, model: Model, paths: int) -> Tilts | None:
    """Return the mixture of tilts for a trade, or None if no tilt could change whether a path hits."""
    if reason := objection_to_tilts(trade):
        raise InputError(f"sampler importance {reason}. Use another sampler.")
    if _is_settled(claim := trade.claim):
        return None
    # A passage also reports survival, so it needs aims at the side whose hits do not count as well.
    walk, signs = _walk(claim, model), _signs(None if "ended" in claim.statistics else claim.schedule.side)
    if not (aims := _aims(walk, signs, model)):
        return None
    probabilities = np.array([aim.probabilities for aim in aims])
    shares = _shares(probabilities, np.array([aim.sign if claim.schedule.side else 0 for aim in aims]))
    counted = [pair for pair in zip(aims, shares, strict=True) if pair[0].sign in _signs(claim.schedule.side)]
    weight = max((_heaviest(*pair, walk, paths) for pair in counted), default=1.0)
    matters = (shares > 1e-3 * shares.max()) & (probabilities < 0.5)
    return Tilts(
        drifts=np.array([aim.drifts for aim in aims]),
        shares=shares,
        weight=float(np.clip(weight, LEAST_WEIGHT, 1 / UNTILTED)),
        soonest=np.array([aim.times for aim in aims]).min(initial=claim.schedule.maturity, where=matters),
        distance=-ndtri(probabilities.min(initial=0.5, where=matters)),
    )


def _is_settled(claim: Claim) -> bool:
    return claim.schedule.touched or not claim.schedule.maturity


def _signs(side: Side | None) -> list[int]:
    return {"lower": [-1], "upper": [1], None: [-1, 1]}[side]


def _walk(claim: Claim, model: Model) -> Walk:
    """Return the claim's Gaussian walk, with a row at every time at which a hit might be likeliest.

    That time is very early if the drift carries the price away from the level.
    """
    schedule = claim.schedule
    if not model.is_brownian:
        schedule = thinned(claim, max(len(schedule.times) // 64, 1)).schedule
    if schedule.continuous:
        early = schedule.maturity * 2.0 ** -np.arange(5, 24 if model.is_brownian else 10, 0.5)
        schedule = schedule.merged().including(early)
    if schedule.continuous or not model.is_brownian:
        schedule = model.with_breakpoints(schedule).in_steps(SEARCH_STEPS)
    return model.walk(schedule)


def _aims(walk: Walk, signs: list[int], model: Model) -> list[Aim]:
    if model.is_brownian:
        return [aim for sign in signs for aim in aims_at(walk, sign)]
    step = model.dynamics(walk, TableFormat("float64"))
    return [searched(aim, walk, step) for sign in signs for aim in aims_at(walk, sign, VOL_MARGIN)]


def _shares(probabilities: Array, groups: Array) -> Array:
    """Return the share of the paths for each aim and asset.

    Every group of aims gets the same total, and divides it mostly in proportion to their probabilities.
    """
    shares = np.zeros_like(probabilities)
    for group in np.unique(groups):
        own = probabilities[groups == group]
        shares[groups == group] = (1 - EVENLY) * own / own.sum() + EVENLY * (own > 0) / np.count_nonzero(own)
    return (1 - UNTILTED) * shares / shares.sum()


def _heaviest(aim: Aim, shares: Array, walk: Walk, paths: int) -> float:
    """Estimate the largest weight that one path's hit can have under an aim.

    A Gaussian path weighs most when it only just hits. That weight is capped at what all such hits in the run
    are expected to weigh together, since no more than that can be missed.
    """
    if aim.heaviest is not None:
        return float(np.minimum(aim.heaviest / np.maximum(shares, 1e-9), aim.probabilities * paths).max())
    is_level = np.isfinite(aim.heights) & (shares > 0)
    drifts, heights = np.abs(aim.drifts[0, 0]), np.where(is_level, aim.heights, 0)
    weights = drifts**2 * walk.variance / 2 - drifts * heights - np.log(np.maximum(shares, 1e-300))
    worth = log_ndtr(-in_deviations(aim.heights, np.sqrt(walk.variance))) + np.log(2 * paths)
    return float(np.exp(np.minimum(weights, worth).max(initial=-np.inf, where=is_level)))
