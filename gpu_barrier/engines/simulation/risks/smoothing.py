"""This module makes the job that the adjoint differentiates, in which each jump has become a smooth ramp."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from cpu_fallback.adjoints import Numbers, numbers_of
from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job
from gpu_barrier.contracts.parts.trade import after_moves
from gpu_barrier.engines.risks.keys import Bump
from gpu_barrier.engines.simulation.preparing.claims import prepared_claims
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.programs.adjoint.jumps import Jumps, NotSmoothError
from gpu_barrier.programs.adjoint.pruning import PrunedProgram, pruned_job, with_starts
from gpu_barrier.programs.adjoint.ramp_widths import ramp_widths
from gpu_barrier.programs.adjoint.smooth import smooth
from gpu_barrier.programs.together import together

WIDTH = 0.9
"""A ramp's half-width on up to a million paths, in standard deviations of one period between fixings."""

MODERATE = 1e9
"""Prices and amounts within this factor of 1 can be multiplied together in float32."""


class Smoothing:
    """A smoothing chooses the widths of the ramps once, and keeps them for every bumped copy of the trade."""

    def __init__(self, request: Request) -> None:
        self._plan = plan = request.plan
        scheme = replace(plan.scheme, precision="float64", smoothing=None)
        any_claim, *_ = prepared_claims(
            plan.trade, plan.model, scheme, plan.backend
        )  # They share their steps.
        self._scheme = replace(scheme, unit=any_claim.dynamics.unit)

        # As the ramps narrow the noise grows, and the bias falls as the fourth power. This keeps the two
        # in step. Fewer paths get no wider ramps, whose bias would show in gamma.
        self.width = WIDTH * min(1e6 / request.paths, 1) ** (1 / 9)

        variance = any_claim.monitoring.walk.variance / any_claim.dynamics.unit**2
        deviations = _period_deviations(variance, plan.trade.fixing_rows)
        # The worst or the mean of several assets spreads less than one asset does.
        self._widths = self.width * np.sqrt(max(plan.model.correlations.mean(), 0.04)) * deviations
        self._shares = (self._widths / np.sqrt(np.where(variance > 0, variance, np.inf))).mean(axis=1)

    @cached_property
    def owners(self) -> Array | None:
        """Return the asset and the expiry to which each entry of the model's look-up tables belongs."""
        plan = self._plan
        return plan.model.dynamics(plan.model.walk(plan.trade.timeline), self._scheme.table_format).owners

    def job(self, sobol: tuple[int, int] | None) -> Job:
        """Return the smooth job. Its paths are Sobol points, or else pairs, which halves the draws."""
        return self.jobs(sobol)(())

    def jobs(self, sobol: tuple[int, int] | None) -> Callable[[Bump], Job]:
        """Return a function that builds the smooth job anew after any bump, always with the same ramps."""
        plan = self._plan
        sizes = np.abs([plan.size or 1, *plan.model.spots[plan.model.spots != 0]])
        precision = plan.scheme.precision if np.abs(np.log(sizes)).max() < np.log(MODERATE) else "float64"
        scheme = replace(self._scheme, precision=precision, sobol=sobol, antithetic=sobol is None)
        sharp = self._sharp_job(scheme, ())
        unbumped, pilot = pruned_job(sharp, precision), pruned_job(replace(sharp, sobol=None), "float64")
        ramps = ramp_widths(pilot, _jumps_of(unbumped), self._widths, self._shares)

        def after(bump: Bump) -> Job:
            job = pruned_job(self._sharp_job(scheme, bump), precision) if bump else unbumped
            return smooth(job, _jumps_of(job), ramps)

        return after

    def numbers(self, bump: Bump = ()) -> Numbers:
        """Return the numbers of the job's tables in float64, after a bump."""
        return numbers_of(with_starts(self._sharp_job(self._scheme, bump)))

    def _sharp_job(self, scheme: Scheme, bump: Bump) -> Job:
        trade, model = after_moves(self._plan.trade, self._plan.model, bump)
        claims = prepared_claims(trade, model, scheme, self._plan.backend, self._widths)
        return together([claim.job for claim in claims])


def _jumps_of(job: Job) -> Jumps:
    assert isinstance(job.program, PrunedProgram)
    return Jumps(job.program)


def _period_deviations(variance: Array, fixings: Array) -> Array:
    """Return the scale on which a rule's payments are smooth, for each time step and asset.

    That is the standard deviation so far, or that of a period next to the coming fixing if it is less.
    """
    before = np.diff(variance[fixings], axis=0, prepend=0)
    if not (before > 0).all():
        raise NotSmoothError("an asset has no variance over one of the periods between the fixing dates")
    nearest = np.minimum(before, np.append(before[1:], before[-1:], axis=0))
    coming = np.minimum(fixings.searchsorted(np.arange(len(variance))), len(fixings) - 1)
    return np.sqrt(np.minimum(variance, nearest[coming]))
