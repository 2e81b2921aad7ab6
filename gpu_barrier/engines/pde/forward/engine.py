"""The forward equation gives probabilities, prices and the density of the surviving paths.

Each is worked out on coarse and fine grids, whose difference removes the leading error.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import correlate1d, map_coordinates

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.chance import Chance
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import FiniteDifferences
from gpu_barrier.core.result import Result
from gpu_barrier.engines.forms import entry_for
from gpu_barrier.engines.pde import richardson
from gpu_barrier.engines.pde.forward.grids import ForwardGrid, in_turn, refinements
from gpu_barrier.engines.pde.forward.schemes import SCHEMES
from gpu_barrier.models.base import Model

WALLS = 1e-7
"""The error allowed for the paths that are absorbed by walls that stand in for missing barriers."""

RIDGE = 0.05
"""The eigenvalue of the correlation below which the density is a ridge that the grid hardly resolves."""

MARGIN = 10
"""The number of nodes by which the density is extended past each wall before it is interpolated."""
RIPPLE_FILTER = np.array([-1, 4, 10, 4, -1]) / 16
"""A filter that removes the node-to-node ripple that ADI leaves of the initial spike, and keeps cubics."""

REFINEMENT = {1: 8, 2: 4, 3: 2}
"""The number of parts into which each interval is cut to integrate a payoff, by the number of assets."""


def check(claim: Claim, model: Model, method: FiniteDifferences) -> None:
    schedule = claim.schedule
    entry_for(claim, FORMS, "equation")
    if not model.is_brownian:
        raise UnsupportedError(f"takes one asset only under {model.title}")
    if not schedule.counts_any_hit:
        raise UnsupportedError("takes neither hit_side nor hit_needs all on several assets")
    if model.assets > 3:
        raise UnsupportedError("takes at most three assets")
    if len(schedule.barrier_assets) and not schedule.continuous:
        raise UnsupportedError("needs a continuous barrier")
    if len(schedule.merged().times) > 1:
        raise UnsupportedError("needs levels that stay the same until maturity")
    if claim.terminal is not None:
        raise UnsupportedError("cannot pin the final price")
    if "hit_price" in claim.statistics:
        raise UnsupportedError("cannot pay the asset at the hit")
    if not model.variance(schedule.times[-1:]).all():
        raise UnsupportedError("needs some volatility and some time")


def beats_simulation(claim: Claim, model: Model) -> bool:
    """Return whether the default grid is a better choice than a simulation.

    In three dimensions, or in two with a correlation near 1 or -1, the grid takes some ten times as long as a
    million paths, for an error that is as large or larger.
    """
    monitored = claim.schedule.barrier_assets if claim.is_probability else np.arange(model.assets)
    if len(monitored) < 2:
        return True
    return (
        len(monitored) == 2
        and np.linalg.eigvalsh(model.correlations[np.ix_(monitored, monitored)])[0] > RIDGE
    )


def solve(claim: Claim, model: Model, method: FiniteDifferences) -> Result:
    return entry_for(claim, FORMS).solve(claim, model, method)


def value_and_errors(claim: Claim, model: Model, method: FiniteDifferences) -> Array:
    values = entry_for(claim, FORMS).on_each_grid(claim, model, method)
    return np.append(richardson.extrapolated(values), richardson.signed_errors(values, _order(model)))


def _solve_probability(claim: Chance, model: Model, method: FiniteDifferences) -> Result:
    values = _survival(claim, model, method)
    survival = np.minimum.accumulate(richardson.extrapolated(values).clip(0, 1))
    error = _error(values, model) + WALLS
    result = Result(value=float(1 - survival[-1]), error=error, method="pde")
    return claim.with_dates(result, -np.diff(survival, prepend=1), survival, least=100 * error)


def _solve_legs(claim: Legs, model: Model, method: FiniteDifferences) -> Result:
    values = _price(claim, model, method)
    value, error = (
        float(richardson.extrapolated(values)),
        _error(values, model) + WALLS * claim.size(model.spots),
    )
    return Result(value=max(value, 0.0) if claim.is_never_negative else value, error=error, method="pde")


def _probability(claim: Chance, model: Model, method: FiniteDifferences) -> Array:
    return 1 - _survival(claim, model, method)[:, -1]


def density(claim: Chance, model: Model, method: FiniteDifferences, positions: Array) -> Array:
    """Return the density of the surviving paths at final positions of shape (points, assets)."""
    schedule, values = claim.schedule.merged(), []
    if schedule.has_hit(model.spots):
        return np.zeros(len(positions))
    for grid in in_turn(refinements(schedule, model, method, claim.dates, tilted=False)[::2]):
        nodes, masses = (
            grid.box.nodes(grid.intervals),
            grid.box.march(grid.intervals, SCHEMES[method.scheme])[1],
        )
        spacing = nodes[:, 1] - nodes[:, 0]
        places = (positions - nodes[:, 0]) / spacing
        # The density passes through zero at a wall, so its spline continues with the opposite sign.
        heights = np.pad(masses / spacing.prod(), MARGIN, "reflect", reflect_type="odd")
        for axis in [*range(model.assets)] * 2:
            heights = correlate1d(heights, RIPPLE_FILTER, axis)
        values.append(
            map_coordinates(heights, places.T + MARGIN)
            * ((places > 0) & (places < grid.intervals)).all(axis=1)
        )
    return richardson.extrapolated(np.array(values)).clip(0)


def _error(values: Array, model: Model) -> float:
    return float(richardson.errors(values, _order(model)).max())


def _order(model: Model) -> float:
    """Return the power of the grid's spacing with which the error falls.

    High correlation sharpens the corners of the box and then draws the density into a ridge, and each lowers
    it.
    """
    thinnest = np.linalg.eigvalsh(model.correlations)[0]
    return 2 if thinnest > 0.25 else 1 if thinnest > RIDGE else 0.5


def _survival(claim: Chance, model: Model, method: FiniteDifferences) -> Array:
    """Return the probability of survival, in shape (grids, the claim's dates)."""
    schedule = claim.schedule.merged()
    if schedule.has_hit(model.spots):
        return np.zeros((3, len(claim.dates)))
    # Assets with no barrier cannot affect a hit.
    monitored = schedule.barrier_assets if len(schedule.barrier_assets) else np.arange(1)
    schedule, model = schedule.of_assets(monitored), model.of_assets(monitored)
    grids = refinements(schedule, model, method, claim.dates, tilted=False)
    places = [grid.times.searchsorted(claim.dates * (1 - 1e-12)) for grid in grids]
    return np.array(
        [
            grid.box.march(grid.intervals, SCHEMES[method.scheme])[0][rows]
            for grid, rows in zip(in_turn(grids), places, strict=True)
        ]
    )


def _price(claim: Legs, model: Model, method: FiniteDifferences) -> Array:
    """Return the value on each grid.

    A leg that is paid after a hit is worth what all paths would get, less what the survivors would.
    """
    claim = claim.from_today()
    schedule = claim.schedule.merged()
    after_hit = tuple(replace(leg, when="if not hit") for leg in claim.legs if leg.when == "if hit")
    values, discount = np.zeros(3), model.discount(schedule.times, schedule.lag)[0]
    if any(leg.reads_price for leg in after_hit):
        values += _price(Legs(schedule.without_levels(), after_hit, claim.basket), model, method)
    else:
        values += discount * sum(leg.cash for leg in after_hit)
    rebate = sum(leg.cash for leg in claim.legs if leg.when == "at hit")
    if schedule.has_hit(model.spots):
        return values + rebate * model.discount(np.zeros(1), schedule.lag)

    tilted = any(leg.asset for leg in claim.legs)
    for level, grid in enumerate(in_turn(refinements(schedule, model, method, schedule.times, tilted))):
        survival, masses = grid.box.march(grid.intervals, SCHEMES[method.scheme])
        middles = grid.times - np.diff(grid.times, prepend=0) / 2
        values[level] += rebate * model.discount(middles, schedule.lag) @ -np.diff(survival, prepend=1)
        for leg in claim.legs:
            if leg.when != "at hit":
                worth = (
                    _integral(claim, leg, model, grid, masses) if leg.reads_price else leg.cash * survival[-1]
                )
                values[level] += discount * (-worth if leg.when == "if hit" else worth)
    return values


def _integral(claim: Legs, leg: Leg, model: Model, grid: ForwardGrid, masses: Array) -> float:
    """Integrate a leg's payment against the final masses, by the midpoint rule on finer cells.

    A cell that the strike crosses counts in part, which keeps the order of accuracy.
    """
    parts = REFINEMENT[model.assets]
    places = (np.arange(grid.intervals * parts) + 0.5) / parts
    for axis in range(model.assets):
        below, lined = places.astype(int), np.moveaxis(masses, axis, -1)
        masses = (
            np.moveaxis(lined[..., below] * (1 - places % 1) + lined[..., below + 1] * (places % 1), -1, axis)
            / parts
        )

    positions = grid.box.low[-1] + np.outer(places / grid.intervals, grid.box.high[-1] - grid.box.low[-1])
    axes = model.price_map(grid.times[-1:]).price(positions).T
    prices = np.array(np.meshgrid(*axes, indexing="ij")).reshape(model.assets, -1)
    underlying = claim.underlying(prices).reshape(masses.shape)
    span = np.sqrt(sum(np.gradient(underlying, axis=axis) ** 2 for axis in range(model.assets))) + 1e-300
    with np.errstate(over="ignore"):
        share = np.clip(0.5 + np.minimum(underlying - leg.above, leg.below - underlying) / span, 0, 1)
    # What a crossed cell pays is taken at the middle of the part that counts.
    inwards = np.where(underlying - leg.above < leg.below - underlying, 1, -1)
    return float(
        (masses * share * (leg.cash + leg.asset * (underlying + inwards * (1 - share) * span / 2))).sum()
    )


class _Form(NamedTuple):
    """A form has the functions that give one class of claim its result, and its value on each grid."""

    solve: Callable[[Any, Model, FiniteDifferences], Result]
    on_each_grid: Callable[[Any, Model, FiniteDifferences], Array]


FORMS: dict[type[Claim], _Form] = {
    Chance: _Form(_solve_probability, _probability),
    Legs: _Form(_solve_legs, _price),
}
