"""The backward equation prices probabilities, options, touches and notes on one asset, under any model."""

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import without_barrier
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import FiniteDifferences
from gpu_barrier.core.result import Result
from gpu_barrier.engines.pde import richardson
from gpu_barrier.engines.pde.backward.events import CLEAN, Survival
from gpu_barrier.engines.pde.backward.grid import refinements
from gpu_barrier.engines.pde.backward.problems import problem_of
from gpu_barrier.models.base import Model


def check(claim: Claim, model: Model, method: FiniteDifferences) -> None:
    problem = problem_of(claim, model, method)
    if claim.terminal is not None:
        raise UnsupportedError("cannot pin the final price")
    if claim.schedule.side and claim.pays_price_if_hit:
        raise UnsupportedError("cannot pay the asset at maturity after a hit on one side")
    if not model.variance(np.minimum(claim.schedule.times[:1], claim.fixings[:1])).all():
        raise UnsupportedError("needs some volatility and some time")
    problem.check()
    model.pde()  # A model that has no equation refuses here.
    if method.scheme != "adi":
        raise UnsupportedError(f"has only scheme adi for this case, and not {method.scheme}")


def solve(claim: Claim, model: Model, method: FiniteDifferences) -> Result:
    return problem_of(claim, model, method).solve()


def value_and_errors(claim: Claim, model: Model, method: FiniteDifferences) -> Array:
    """Return the value, followed by its signed error from each refinement of the grid."""
    problem = problem_of(claim, model, method)
    values = problem.values()
    return np.append(richardson.extrapolated(values), richardson.signed_errors(values, problem.order))


def knot_derivatives(claim: Claim, model: Model, method: FiniteDifferences) -> Array:
    """Return the derivatives of `value_and_errors`, with a row for each of the model's knots."""
    problem, pde = problem_of(claim, model, method), model.pde()
    by_grid = np.zeros((len(pde.refinements), len(model.knots(claim.schedule.maturity))))
    for row, grid in enumerate(() if problem.is_settled else problem.grids()):
        middles = (grid.times[:-1] + grid.times[1:]) / 2
        by_grid[row] = pde.knot_derivatives(middles, grid.prices, grid.vol_derivatives())
    by_grid *= problem.discount
    return np.vstack([richardson.extrapolated(by_grid), richardson.signed_errors(by_grid, problem.order)]).T


def time_values(model: Model, maturities: Array, strikes: Array) -> Array:
    """Return the undiscounted values of many vanillas: calls at or above the forward, and puts below it.

    The same grids serve them all, so their maturities should be within a factor of ten or so of each other.
    """
    times, is_put = np.unique(maturities), strikes < model.forwards(maturities)[:, 0]
    events, values = Survival(without_barrier(times[-1], times, assets=1), times), []
    for grid in refinements(events, model, FiniteDifferences()):
        values.append(found := np.empty(len(strikes)))
        for date, nodes, masses in grid.masses():
            for quote in np.flatnonzero(maturities == times[date]):
                # This is 1 above a call's strike, -1 below a put's, and 0 where the option pays nothing.
                signed = nodes.above(strikes[quote]) - is_put[quote]
                found[quote] = signed * (nodes.prices - strikes[quote]) @ masses[CLEAN].sum(axis=0)
    return richardson.extrapolated(np.array(values))
