"""This module finds when to use a right of early exercise, by Longstaff and Schwartz's (2001) regression.

On pilot paths the right is never used. They record what its holder would see, and what the claim goes on to
pay. From the last date back, the payments are regressed on what was seen. The price is then taken on fresh
paths. The right is the payer's, and any policy but the best costs the payer something, so that price is an
upper bound.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from cpu_fallback.arrays import Array
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim, Fitted
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.methods import MOST_SEED, MonteCarlo
from gpu_barrier.engines.simulation.moments import batches_of
from gpu_barrier.engines.simulation.preparing.claims import PreparedClaim
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.models.base import Model

FEWEST_PATHS, MOST_PATHS = 2**12, 2**17

MOST_RECORDS = 2**21
"""The most paths times dates that are kept in memory."""

STEPS_A_YEAR = 24
RIDGE = 1e-7


def with_policy(claim: Claim, model: Model, method: MonteCarlo, backend: Backend) -> Claim:
    """Return the claim with a policy for its right of early exercise, or as it is if it has no such right."""
    if (exercise := claim.exercise) is None:
        return claim
    reports = _reports(exercise.rehearsal, model, method, backend)
    discounts = model.discount(exercise.payment_times, claim.schedule.lag)
    regressions = {}
    later = np.zeros(reports["paid"].shape[-1])  # What each path pays after the date, in today's money.
    for date in reversed(range(len(discounts))):
        if exercise.is_open[date] and len(live := np.flatnonzero(reports["goes_on"][date])):
            seen = {name: each[date, live] for name, each in reports.items()}
            knots, terms = exercise.basis(seen)
            weights, worth = _regression(terms, later[live] / discounts[date], seen["offer"])
            regressions[date], is_ended = Fitted(knots, weights), seen["offer"] < worth
            later[live[is_ended]] = discounts[date] * seen["offer"][is_ended]
        later += discounts[date] * reports["paid"][date]
    return exercise.with_policy(regressions)


def _reports(rehearsal: Claim, model: Model, method: MonteCarlo, backend: Backend) -> dict[str, Array]:
    """Return each of the rehearsal's reports by date on the pilot paths, with shape (dates, paths)."""
    steps = method.steps or int(STEPS_A_YEAR * rehearsal.schedule.maturity) + 1
    scheme = Scheme(steps=steps, precision=method.precision, seed=method.seed ^ MOST_SEED)
    prepared = PreparedClaim(on_steps(Trade((rehearsal,)), model, scheme).claim, model, scheme, backend)
    wanted = min(method.paths or MOST_PATHS, MOST_RECORDS // len(rehearsal.fixings))
    batches = batches_of(range(int(np.clip(wanted, FEWEST_PATHS, MOST_PATHS))), prepared.batch_size)
    columns = np.hstack(list(backend.map(lambda batch: backend.to_host(prepared.values(batch)), batches)))
    return {name: columns[prepared.layout.columns[name]] for name in prepared.layout.by_date}


def _regression(terms: Array, values: Array, offers: Array) -> tuple[Array, Array]:
    """Return the weights and the fitted values. A second fit favours the paths where the choice is close."""
    emphasis = np.ones_like(values)
    with threadpool_limits(1, "blas"):  # So that the digits do not depend on the cores.
        for _ in range(2):
            products = (terms * emphasis) @ terms.T
            sizes = np.sqrt(np.diag(products)) + 1e-150
            scaled = products / np.outer(sizes, sizes) + RIDGE * np.eye(len(sizes))
            # The ridge copes with collinear terms. It must not shrink the mean, which is taken out first.
            weights = np.linalg.solve(scaled, terms @ (emphasis * (values - values.mean())) / sizes) / sizes
            weights[0] += values.mean()
            gaps = np.abs((fitted := weights @ terms) - offers)
            emphasis = 1 / (1 + (gaps / (np.median(gaps) + 1e-150)) ** 2)
    return weights, fitted
