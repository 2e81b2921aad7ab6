"""The mvn method integrates the multivariate normal distribution with scipy.

It shares nothing with the exact method's quadrature but the walk (a driftless Gaussian random walk with its
bounds). The walk's positions on the dates are jointly normal, with covariance min(v_i, v_j) for cumulative
variances v, so each event is a box.

The integrator's points can miss a sliver at the edge of a box, and its error estimate then misses it too. So
a rare hit is never taken as one minus the survival. It is a sum of small boxes, one for each way to hit
first.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import multivariate_normal

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import MultivariateNormal
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.result import Result
from gpu_barrier.core.schedule import Side
from gpu_barrier.engines.exact.valuation import on_price
from gpu_barrier.engines.forms import entry_for
from gpu_barrier.formulas import normal
from gpu_barrier.models.base import Model
from gpu_barrier.models.walk import Walk

MOST_DIMENSIONS = 64
REPEATS = 16
"""The number of independent randomisations of the integrals, whose spread gives the error."""
POINTS, RARE_POINTS = 10_000, 1_000
"""The points in each integral of each repeat. The many small boxes of a rare hit need fewer."""
ROUNDING = 1e-14
"""The relative size of rounding. No error is reported as smaller, and smaller boxes are skipped."""
RARE = 0.1
"""A hit is rare if the probabilities of being past each bound on each date add up to less than this."""


def check(claim: Claim, model: Model, method: MultivariateNormal) -> None:
    form = entry_for(claim, FORMS)
    if claim.schedule.continuous:
        raise UnsupportedError("needs monitoring dates")
    if claim.schedule.needs_all:
        raise UnsupportedError("does not take hit_needs all")
    if len(claim.schedule.times) * model.assets > MOST_DIMENSIONS:
        raise UnsupportedError(f"takes at most {MOST_DIMENSIONS} dates times assets")
    form.check(claim, model)


def solve(claim: Claim, model: Model, method: MultivariateNormal) -> Result:
    form, seed = entry_for(claim, FORMS), method.seed
    once = form.integrator(claim, model)
    samples = np.array([once(generator) for generator in tracked(np.random.default_rng(seed).spawn(REPEATS))])
    mean, standard_error = samples.mean(axis=0), float(samples[:, -1].std(ddof=1) / np.sqrt(REPEATS))
    error = max(standard_error, ROUNDING * claim.size(model.spots))
    return form.completed(claim, Result(value=float(mean[-1]), error=error, method="mvn", seed=seed), mean)


def _check_legs(claim: Legs, model: Model) -> None:
    if model.assets > 1 and any(leg.reads_price for leg in claim.legs):
        raise UnsupportedError("cannot pay on a basket")
    if not model.lognormal and any(leg.asset for leg in claim.legs):
        raise UnsupportedError("pays only cash under the bachelier model")


def _with_dates(claim: Chance, result: Result, means: Array) -> Result:
    """Add a first passage's figures by date to the result.

    Each date has its own integral and its own noise, so the cumulative probabilities are first made monotone.
    """
    ended, so_far = np.maximum.accumulate(means.reshape(1 + len(claim.statistics), -1), axis=1)[[0, -1]]
    result = replace(result, value=float(so_far[-1]))
    return claim.with_dates(result, np.diff(so_far, prepend=0), 1 - ended, least=1e-6)


def _probability(claim: Chance, model: Model) -> Callable[[np.random.Generator], list[float]]:
    """Return a function that integrates the probability of a hit by each of the claim's dates.

    For a passage that counts one side only, the list starts with the probabilities of a hit on either side.
    """
    schedule = model.with_breakpoints(claim.schedule) if model.assets > 1 else claim.schedule
    walk = model.walk(schedule)
    if claim.terminal is not None:
        walk = walk.pinned(model.price_map(schedule.times[-1:]).position(claim.terminal)[0])
    rows = np.flatnonzero(schedule.monitored) if claim.by_date else np.array([len(walk) - 1])
    if schedule.touched:
        return lambda _: [1.0] * len(rows)
    sides = [None, schedule.side] if "ended" in claim.statistics else [schedule.side]
    return lambda generator: np.ravel(
        [_hit_by(walk, walk.lower, walk.upper, rows, generator, side) for side in sides]
    ).tolist()


def _price(claim: Legs, model: Model) -> Callable[[np.random.Generator], list[float]]:
    """Return a function that integrates the value of the claim's legs."""
    claim = claim.from_today()
    schedule = model.with_breakpoints(claim.schedule) if model.assets > 1 else claim.schedule
    walk, prices, discounts = (
        model.walk(schedule),
        model.price_map(schedule.times),
        model.discount(schedule.times, schedule.lag),
    )
    free = np.full_like(walk.lower, np.inf)

    def paid(generator: np.random.Generator, when: str, low: Array, high: Array, tilted: bool) -> Array:
        """Return the probability that a leg pays on each date, with the asset as numeraire if `tilted`."""
        drift = walk.variance if tilted else np.zeros_like(free)
        lower, upper = walk.lower - drift, walk.upper - drift
        if when == "at hit":
            return np.diff(
                _hit_by(walk, lower, upper, np.arange(len(walk)), generator, schedule.side), prepend=0
            )
        ending = -free, free.copy()
        ending[0][-1], ending[1][-1] = low - drift[-1], high - drift[-1]
        if schedule.side or _is_rare(walk, lower, upper):
            hit = _first_hits(walk, lower, upper, generator, schedule.side, ending).sum()
            probability = hit if when == "if hit" else _box(walk, *ending, generator) - hit
        else:
            alive = _box(walk, np.maximum(lower, ending[0]), np.minimum(upper, ending[1]), generator)
            probability = _box(walk, *ending, generator) - alive if when == "if hit" else alive
        return np.append(np.zeros(len(walk) - 1), probability)

    def once(generator: np.random.Generator) -> list[float]:
        flows = np.zeros(len(walk))
        for leg in on_price(claim) if model.assets == 1 else claim.legs:
            region = prices.position(leg.above)[-1], prices.position(leg.below)[-1]
            probability = paid(generator, leg.when, *region, tilted=False)
            flows += leg.cash * probability
            if leg.asset:
                moment = paid(generator, leg.when, *region, tilted=True)
                flows += leg.asset * prices.expected_price(probability[:, None], moment[:, None])[:, 0]
        return [float(discounts @ flows)]

    return once


def _hit_by(
    walk: Walk, lower: Array, upper: Array, rows: Array, generator: np.random.Generator, side: Side | None
) -> Array:
    """Return the probability of a hit at or before each of the walk's `rows`."""
    if side or _is_rare(walk, lower, upper):
        return _first_hits(walk, lower, upper, generator, side).cumsum()[rows]
    return 1 - np.array(
        [_box(walk, lower[: row + 1], upper[: row + 1], generator) for row in tracked(rows.tolist())]
    )


def _tails(walk: Walk, lower: Array, upper: Array) -> Array:
    """Return the probability of being past each bound, whatever came before, in shape (rows, assets, 2)."""
    distances, spread = np.stack([-lower, upper], axis=-1), np.sqrt(walk.variance)[..., None]
    return np.where(spread > 0, ndtr(-distances / np.where(spread > 0, spread, 1)), distances <= 0)


def _is_rare(walk: Walk, lower: Array, upper: Array) -> bool:
    return bool(_tails(walk, lower, upper).sum() < RARE)


def _first_hits(
    walk: Walk,
    lower: Array,
    upper: Array,
    generator: np.random.Generator,
    side: Side | None,
    ending: tuple[Array, Array] | None = None,
) -> Array:
    """Return, for each row, the probability of a first hit there by a path that keeps within `ending`.

    `ending` is a further pair of lower and upper bounds. So that the boxes do not overlap, the upper bounds
    of a row count as hit before its lower ones, and on each side the assets count in their order.
    """
    tails, hits = _tails(walk, lower, upper) * [side != "upper", side != "lower"], np.zeros(len(walk))
    for row, asset, is_upper in tracked(np.argwhere(tails > ROUNDING * tails.max()).tolist()):
        places, first = np.arange(lower.size).reshape(lower.shape), row * lower.shape[1]
        low = np.where(places >= first + (0 if is_upper else asset), -np.inf, lower)
        high = np.where(places >= first + (asset if is_upper else lower.shape[1]), np.inf, upper)
        if is_upper:  # A box is open, and a price that stands still may lie on the level.
            low[row, asset] = np.nextafter(upper[row, asset], -np.inf)
        else:
            high[row, asset] = min(np.nextafter(lower[row, asset], np.inf), upper[row, asset])
        if ending is not None:
            low, high = np.maximum(low, ending[0]), np.minimum(high, ending[1])
        hits[row] += _box(walk, low, high, generator, RARE_POINTS if tails.sum() < RARE else POINTS)
    return hits


def _box(
    walk: Walk, lower: Array, upper: Array, generator: np.random.Generator, points: int = POINTS
) -> float:
    """Return the probability that the walk lies strictly between the bounds, on as many rows as they have."""
    rows, assets = lower.shape
    deviation = walk.deviation[:rows]
    shared = np.cumsum(deviation[:, :, None] * walk.correlation * deviation[:, None, :], axis=0)
    covariance = (
        shared[np.minimum.outer(range(rows), range(rows))].transpose(0, 2, 1, 3).reshape(rows * assets, -1)
    )
    lower, upper, spread = lower.ravel(), upper.ravel(), np.sqrt(np.diag(covariance))
    if (lower >= upper).any() or ((spread == 0) & ((lower >= 0) | (upper <= 0))).any():
        return 0.0
    kept = spread > 0
    correlation = covariance[np.ix_(kept, kept)] / np.outer(spread[kept], spread[kept])
    return normal_box(lower[kept] / spread[kept], upper[kept] / spread[kept], correlation, generator, points)


def normal_box(
    lower: Array, upper: Array, correlation: Array, generator: np.random.Generator, points: int
) -> float:
    """Return the probability that correlated standard normals all lie between their bounds."""
    kept = np.isfinite(lower) | np.isfinite(upper)
    lower, upper, correlation = lower[kept], upper[kept], correlation[np.ix_(kept, kept)]
    if np.allclose(correlation, np.eye(len(lower)), rtol=0, atol=1e-14):
        return float(normal.between(lower, upper).prod())
    # Upper tails are mirrored into lower ones, where a small probability keeps its digits.
    signs = np.where(lower > -upper, -1, 1)
    lower, upper = np.sort([signs * lower, signs * upper], axis=0)
    correlation = correlation * np.outer(signs, signs)
    options = {"allow_singular": True, "maxpts": points, "abseps": 0, "rng": generator}
    return float(np.clip(multivariate_normal.cdf(upper, cov=correlation, lower_limit=lower, **options), 0, 1))


class _Form(NamedTuple):
    """A form says how this method treats one class of claim."""

    integrator: Callable[[Any, Model], Callable[[np.random.Generator], list[float]]]
    """The maker of a function that takes the claim's integrals once. The last integral is the value."""
    check: Callable[[Any, Model], None] = lambda claim, model: None
    completed: Callable[[Any, Result, Array], Result] = lambda claim, result, means: result
    """A function that adds the claim's other figures to the result, from the means of the integrals."""


FORMS: dict[type[Claim], _Form] = {
    Chance: _Form(_probability, completed=_with_dates),
    Legs: _Form(_price, _check_legs),
}
