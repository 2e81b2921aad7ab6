"""Work is a plan made ready for a backend. It holds only code and numbers, and knows no model or contract."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Steps
from cpu_fallback.layout import ReportLayout
from cpu_fallback.programs import Job
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.preparing.claims import prepared_claims, shared_layout
from gpu_barrier.programs.together import together


@dataclass(frozen=True, eq=False, kw_only=True)
class Work:
    """Work gives the sums of some reports over any batch of paths: by a job, or else by a function."""

    backend: Backend
    batch_size: int
    layout: ReportLayout
    antithetic: bool = False
    job: Job | None = None
    """The job whose reports are summed. The jobs of many works can share walks and launches."""
    sums: Callable[[range], Array] | None = None
    """Where there is no job, this gives a batch's sums and sums of squares, with shape (2, columns)."""

    @cached_property
    def places(self) -> Mapping[str, slice]:
        """Return where each report lies in the moments, which keep all the dates of one report together.

        Journals store moments in this order, so it cannot change.
        """
        places, start = {}, 0
        for name, columns in self.layout.columns.items():
            places[name], start = slice(start, start + len(columns)), start + len(columns)
        return places

    def moments(self, sums: Array, batch: range) -> Moments:
        """Return the moments of one batch, from its sums in the order of the layout."""
        return Moments.of_sums(sums[:, self._order], len(batch), 2 if self.antithetic else 1, self.places)

    @cached_property
    def _order(self) -> Array:
        return np.concatenate(list(self.layout.columns.values()))


def prepare(plan: Plan) -> Work:
    """Return the work that values a plan's trade by the quickest means that its claims allow.

    A plain probability takes the backend's hit counter. Other claims are summed inside their job, unless
    array code must see each path.
    """
    backend, scheme = plan.backend, plan.scheme
    claims = prepared_claims(plan.trade, plan.model, scheme, backend)
    if any(claim.needs_arrays for claim in claims):
        return Work(
            backend=backend,
            batch_size=min(claim.batch_size for claim in claims),
            layout=shared_layout(claims),
            antithetic=scheme.antithetic,
            sums=lambda batch: backend.add_up(
                reduce(add, (each.values(batch) for each in claims)), scheme.antithetic
            ),
        )
    if plan.trade.is_probability and len(claims) == 1 and (steps := claims[0].hit_counter()) is not None:
        return _counting(plan.trade.claim, steps, scheme.seed, backend)
    job = together([claim.job for claim in claims])
    return Work(
        backend=backend,
        batch_size=backend.batch_size(job),
        layout=job.layout,
        antithetic=scheme.antithetic,
        job=job,
    )


def _counting(claim: Claim, steps: Steps, seed: int, backend: Backend) -> Work:
    def sums(batch: range) -> Array:
        reports = claim.reports_from_hits(backend.first_hits(steps, seed, batch).cumsum())
        return np.tile(
            np.concatenate(list(reports.values())), (2, 1)
        )  # A count of ones is its sum of squares.

    widths = {name: len(each) for name, each in claim.reports_from_hits(np.zeros(len(steps))).items()}
    return Work(
        backend=backend, batch_size=backend.batch_size(steps), layout=ReportLayout(0, {}, widths), sums=sums
    )
