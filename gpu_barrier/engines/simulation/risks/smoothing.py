"""Makes the job that is walked backwards, and chooses how wide its ramps are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpu_fallback.adjoints import Numbers, numbers_of
from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.engines.risks.directions import Bump
from gpu_barrier.engines.simulation.preparing.claims import Pricer
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.models.base import Model
from gpu_barrier.programs.adjoint.blurs import ramp_widths
from gpu_barrier.programs.adjoint.jumps import Jumps, NotSmoothError
from gpu_barrier.programs.adjoint.pruning import PrunedProgram, pruned_job, with_starts
from gpu_barrier.programs.adjoint.smooth import smooth
from gpu_barrier.programs.together import together

WIDTH = 0.9
"""A ramp's half-width up to a million paths, in the deviations of one period."""
MODERATE = 1e9
"""Prices and amounts within this factor of 1 can be multiplied in float32."""


class Smoothing:
    def __init__(self, request: Request) -> None:
        self._request, self._plan = request, replace(request.plan, precision="float64", smoothing=None)
        pricer = Pricer(request.claims[0], request.model, self._plan, request.backend)
        self._model = request.model.steadied(pricer.dynamics.unit)
        self.width = WIDTH * min(1e6 / request.paths, 1) ** (1 / 9)
        """The noise grows as the ramps narrow, and the bias falls as the fourth power. This keeps them in
        step. Fewer paths get no wider ramps, whose bias would show in gamma."""
        variance = pricer.monitoring.walk.variance / pricer.dynamics.unit**2
        deviations = _period_deviations(variance, pricer.claim.fixing_rows)
        # The worst or the mean of several assets spreads less than one does.
        self._widths = self.width * np.sqrt(max(request.model.correlations.mean(), 0.04)) * deviations
        self._shares = (self._widths / np.sqrt(np.where(variance > 0, variance, np.inf))).mean(axis=1)
        self.owners = self._pricers(request.claims, self._model, self._plan)[0].dynamics.owners

    def job(self, sobol: tuple[int, int] | None) -> Job:
        """Its paths come in mirrored pairs, which halves the draws, unless they are Sobol points."""
        request = self._request
        sizes = np.abs([request.size or 1, *request.model.spots[request.model.spots != 0]])
        precision = request.plan.precision if np.abs(np.log(sizes)).max() < np.log(MODERATE) else "float64"
        plan = replace(self._plan, precision=precision, sobol=sobol, antithetic=sobol is None)
        sharp = together([each.job for each in self._pricers(request.claims, self._model, plan)])
        job, pilot = pruned_job(sharp, precision), pruned_job(replace(sharp, sobol=None), "float64")
        assert isinstance(job.program, PrunedProgram)
        jumps = Jumps(job.program)
        return smooth(job, jumps, ramp_widths(pilot, jumps, self._widths, self._shares))

    def numbers(self, bumps: Sequence[Bump] = ()) -> Numbers:
        """Those of the job's tables in float64, after the bumps."""
        claims, model = self._request.claims, self._model
        for bump in bumps:
            claims, model = bump.applied(claims, model)
        return numbers_of(
            with_starts(together([each.job for each in self._pricers(claims, model, self._plan)]))
        )

    def _pricers(self, claims: Sequence[Claim], model: Model, plan: Plan) -> list[Pricer]:
        return [Pricer(claim, model, plan, self._request.backend, self._widths) for claim in claims]


def _period_deviations(variance: Array, fixings: Array) -> Array:
    """For each step and asset: the deviation so far, or that of a period next to the coming fixing, if it is
    less. What a rule pays is smooth on no larger scale."""
    before = np.diff(variance[fixings], axis=0, prepend=0)
    if not (before > 0).all():
        raise NotSmoothError("the value is not smooth in its inputs")
    nearest = np.minimum(before, np.append(before[1:], before[-1:], axis=0))
    coming = np.minimum(fixings.searchsorted(np.arange(len(variance))), len(fixings) - 1)
    return np.sqrt(np.minimum(variance, nearest[coming]))
