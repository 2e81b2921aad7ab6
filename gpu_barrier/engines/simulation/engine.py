"""Runs a simulation to a count of paths or to a tolerance."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_barrier import checks
from gpu_barrier.backends.choose import choose
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.claims import Bespoke, Chance, Claim, Extreme, Legs
from gpu_barrier.engines.passage import where_known, with_dates
from gpu_barrier.engines.simulation.bias import MOST_STEPS, choose_plan
from gpu_barrier.engines.simulation.moments import Moments, gather
from gpu_barrier.engines.simulation.sampler import Sampler
from gpu_barrier.errors import InputError, UnsupportedError, warn
from gpu_barrier.methods import DEFAULT_PATHS, MonteCarlo
from gpu_barrier.models import Model
from gpu_barrier.result import Progress, Result

ROUND = 2**16
"""A run to a tolerance stops only at multiples of this, so that all backends stop at the same count."""


def check(claim: Claim, model: Model, method: MonteCarlo) -> None:
    if (
        isinstance(claim, Bespoke)
        and claim.schedule.continuous
        and claim.statistics & {"low", "high", "share_inside"}
    ):
        raise UnsupportedError(
            "cannot draw extremes or time inside jointly with the hits of a continuous barrier; give the "
            "barrier dates"
        )


def simulate(
    claims: Sequence[Claim],
    model: Model,
    method: MonteCarlo,
    progress: Progress | None = None,
    backend: Backend | None = None,
) -> Result:
    """The sum of the claims, all on the same paths."""
    first = claims[0]
    if not first.schedule.continuous and (method.steps or method.correction != "bridge"):
        warn("steps and correction are for continuous monitoring, and have no effect on dates.")
    backend = backend or choose(method.backend, method.threads)
    plan, bias = choose_plan(claims, model, method, backend)
    size = max(claim.size(model.spots) for claim in claims)
    moments = _run([Sampler(claim, model, plan, backend) for claim in claims], method, size, progress)
    result = Result(
        value=float(moments.mean[-1]),
        error=float(moments.error(size)[-1]),
        method=method.name,
        backend=backend.name,
        generator=backend.generator,
        paths=moments.paths,
        seed=method.seed,
        steps=plan.steps if first.schedule.continuous else None,
        bias=bias,
    )
    _warn_of_doubts(result, first, model, method)
    return _with_passage(result, first, moments) if isinstance(first, Chance) and first.by_date else result


def _run(samplers: list[Sampler], method: MonteCarlo, size: float, progress: Progress | None) -> Moments:
    first, backend = samplers[0], samplers[0].backend

    def work(batch: range) -> Moments:
        if first.only_counts:
            return first.counted(method.seed, batch)
        values = [sampler.values(method.seed, batch) for sampler in samplers]
        return Moments.of_values(sum(values[1:], values[0]), backend)

    batch_size = backend.batch_size(first.watch.steps if first.only_counts else first.watch)
    most = method.paths or (checks.MOST_PATHS if method.tolerance else DEFAULT_PATHS)
    goal = expected = min(most, ROUND) if method.tolerance else most
    so_far: Moments | None = None
    while True:
        done = so_far.paths if so_far else 0
        for latest in gather(backend, work, range(done, goal), batch_size):
            if not np.isfinite(latest.scatter).all():
                raise InputError(
                    "The payoff is not a finite number on some paths. Check it, and the size of vol and "
                    "maturity."
                )
            if progress:
                progress(done + latest.paths, expected)
        so_far = so_far + latest if so_far else latest
        if method.tolerance is None or goal == most or so_far.error(size)[-1] <= method.tolerance:
            return so_far

        needed = max(
            1.02 * so_far.variance[-1] / method.tolerance / method.tolerance, size / method.tolerance
        )
        if needed > most and not method.paths:
            raise InputError(
                f"tolerance {method.tolerance:g} would take about {needed:.1e} paths, and the limit is "
                f"{most:.0e}. Raise it, or use an exact method."
            )
        expected = min(most, max(math.ceil(min(needed, most) / ROUND) * ROUND, goal + ROUND))
        goal = min(expected, 16 * goal)  # A short run may have misjudged the variance.


def _with_passage(result: Result, claim: Chance, moments: Moments) -> Result:
    (by_date, so_far), (own, after) = np.split(moments.mean, 2), np.split(moments.variance, 2)
    result = with_dates(result, claim, by_date, 1 - so_far, least=0.5 / moments.paths)
    assert result.conditional is not None
    known = np.array([share is not None for share in result.conditional])
    share = np.array([share or 0.0 for share in result.conditional])

    # The delta method for hits over survivors, whose covariance follows from the three variances.
    before, survivors = np.append(0, after[:-1]), np.where(known, 1 - so_far + by_date, 1)
    variance = own + share**2 * before - share * (before + own - after)
    error = np.maximum(np.sqrt(variance.clip(0) / moments.paths), 1 / moments.paths) / survivors
    by_date_error = moments.error(1.0)[: len(by_date)]
    return replace(
        result, by_date_error=tuple(by_date_error.tolist()), conditional_error=where_known(error, known)
    )


def _warn_of_doubts(result: Result, claim: Claim, model: Model, method: MonteCarlo) -> None:
    assert result.error is not None
    assert result.paths is not None
    if result.bias is not None and result.bias > 1.1 * max(result.error, method.tolerance or 0):
        cure = (
            "Give more steps."
            if method.steps
            else f"By default there are at most {MOST_STEPS:,} steps: give more."
        )
        warn(
            f"The bias from {result.steps:,} steps ({result.bias:.2g}) may exceed the standard error "
            f"({result.error:.2g}). {cure}"
        )
    if method.tolerance and result.error > method.tolerance:
        warn(
            f"The standard error is {result.error:.2g}, not yet {method.tolerance:g}, after all "
            f"{result.paths:,} paths."
        )

    # The variance of a lognormal comes from paths 2 deviations out for each of its own, which a sample
    # reaches only if it is large enough.
    unbounded = isinstance(claim, Bespoke) or (
        isinstance(claim, Extreme) and (claim.side > 0 or claim.strike is None)
    )
    unbounded |= isinstance(claim, Legs) and any(leg.asset and leg.below == np.inf for leg in claim.legs)
    variance = model.variance(claim.schedule.times[-1:]).max()
    if unbounded and model.lognormal and variance > max(math.log(result.paths) / 2, 1):
        warn(
            f"With vol times root of time at {math.sqrt(variance):.2g}, much of this value lies on paths "
            "too rare to sample. The value and its error may both be too low."
        )
