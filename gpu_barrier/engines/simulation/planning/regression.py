"""Finds when a simulated issuer calls, by the regression of Longstaff and Schwartz (2001).

Pilot paths, on which it never calls, record what it would see and what the note goes on to pay. From the last
date back, that is regressed on what it sees. The price is then taken on fresh paths. Any rule but the best
costs the issuer something, so that price is an upper bound.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY, Namespace
from cpu_fallback.programs import Reports, Row, State
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.note.issuer import Policy, Situation
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.core.methods import MOST_SEED, MonteCarlo
from gpu_barrier.engines.simulation.moments import batches_of
from gpu_barrier.engines.simulation.preparing.claims import Pricer
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import Observed

FEWEST_PATHS, MOST_PATHS, MOST_RECORDS = 2**12, 2**17, 2**21
STEPS_A_YEAR = 24
QUANTILES = np.array([0.01, 0.04, 0.1, 0.18, 0.28, 0.4, 0.55, 0.72, 0.9])
RIDGE = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rehearsal(Autocall):
    """Reports, after each date: whether the note goes on, what it paid, what a call would have, and the
    situation."""

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        paid = super().fix(xp, own, path, date)["cash_flow"]
        seen = {"goes_on": own.is_live, "paid": paid, "offer": date.call_amount + self.rise(xp, path, date)}
        return seen | self.situation(xp, own, path, date)._asdict()

    def goes_on(self, xp: Namespace, own: State, may_survive: Any) -> Any:
        return True

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {"value": own.value}


def with_policy(claim: Autocall, model: Model, method: MonteCarlo, backend: Backend) -> Autocall:
    records, discounts = _records(claim, model, method, backend), model.discount(claim.payment_times)
    policy = Policy.calling_on(np.zeros(len(claim.times), bool))
    later = np.zeros(records.shape[-1])
    for date in range(len(claim.times))[::-1]:
        goes_on, paid, offer = records[date, :3]
        if claim.calls.is_issuers[date] and len(live := np.flatnonzero(goes_on)):
            situation = Situation(*records[date, 3:][:, live])
            policy.knots[date] = np.quantile(situation.performance, QUANTILES)
            terms = np.array(situation.terms(NUMPY, list(policy.knots[date])))
            policy.weights[date], worth = _regression(terms, later[live] / discounts[date], offer[live])
            called = live[offer[live] < worth]
            later[called] = discounts[date] * offer[called]
        later += discounts[date] * paid
    return replace(claim, policy=policy)


def _records(claim: Autocall, model: Model, method: MonteCarlo, backend: Backend) -> Array:
    """Of shape (dates, reports, paths)."""
    steps = method.steps or int(STEPS_A_YEAR * claim.schedule.maturity) + 1
    plan = Plan(steps=steps, precision=method.precision, seed=method.seed ^ MOST_SEED)
    pricer = Pricer(on_steps(_Rehearsal(**vars(claim)), model, plan), model, plan, backend)
    count = int(
        np.clip(min(method.paths or MOST_PATHS, MOST_RECORDS // len(claim.times)), FEWEST_PATHS, MOST_PATHS)
    )
    batches = batches_of(range(count), pricer.batch_size)
    columns = np.hstack(list(backend.map(lambda batch: backend.to_host(pricer.values(batch)), batches)))
    return columns[:-1].reshape(len(claim.times), -1, count)


def _regression(terms: Array, values: Array, offers: Array) -> tuple[Array, Array]:
    """The weights and the fitted values. A second fit leans towards the paths on which the choice is
    close."""
    emphasis = np.ones_like(values)
    with threadpool_limits(1, "blas"):  # So that the digits do not depend on the cores.
        for _ in range(2):
            products = (terms * emphasis) @ terms.T
            sizes = np.sqrt(np.diag(products)) + 1e-150
            scaled = products / np.outer(sizes, sizes) + RIDGE * np.eye(len(sizes))
            # The ridge settles terms that say the same. It must not shrink the mean.
            weights = np.linalg.solve(scaled, terms @ (emphasis * (values - values.mean())) / sizes) / sizes
            weights[0] += values.mean()
            gaps = np.abs((fitted := weights @ terms) - offers)
            emphasis = 1 / (1 + (gaps / (np.median(gaps) + 1e-150)) ** 2)
    return weights, fitted
