"""This module turns one claim into a job for a backend, and says what each of its paths is worth.

Most claims are priced wholly inside the job's program. Two kinds only record their paths there, and are
priced by array code: a user's `Payoff`, and a claim that is smoothed by the conditioning of `strata.py`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Steps
from cpu_fallback.layout import ReportLayout
from cpu_fallback.programs import Job
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.observations import Constants, Observations
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.engines.simulation.preparing.bounds import steps_of
from gpu_barrier.engines.simulation.preparing.monitoring import Monitoring
from gpu_barrier.engines.simulation.preparing.pairing import Paired
from gpu_barrier.engines.simulation.preparing.replay import Replay
from gpu_barrier.engines.simulation.preparing.sobol import sobol_points
from gpu_barrier.engines.simulation.preparing.strata import Strata
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.engines.simulation.tilts import Tilted
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import Monitor, Rule
from gpu_barrier.programs.program import job_of
from gpu_barrier.programs.recorder import Recorder


class PreparedClaim:
    """A prepared claim has a model's step and the monitors that the claim needs, ready to be run.

    The claim must have a row for every time step, as `on_steps` gives it. Given `widths`, a barrier on dates
    is monitored through smoothing ramps of those half-widths, for the adjoint.
    """

    def __init__(
        self, claim: Claim, model: Model, scheme: Scheme, backend: Backend, widths: Array | None = None
    ) -> None:
        self.claim, self.scheme, self.backend = claim, scheme, backend
        self.monitoring = Monitoring(claim, model, scheme, widths)
        self.dynamics = model.dynamics(self.monitoring.walk, scheme.table_format)
        if scheme.tilts:
            self.dynamics = Tilted(self.dynamics, scheme.tilts, self.monitoring.walk, scheme.precision)
        if scheme.paired:
            self.dynamics = Paired(self.dynamics)
        self._size, self._is_brownian = claim.size(model.spots) * scheme.weight, model.is_brownian
        self._constants = Constants(backend.to_device)
        self._strata = Strata.of(self.monitoring, self.dynamics.unit, backend, self._constants)
        self._recorder = None
        if self._strata:
            self._recorder = Recorder(("position", "least", "most"), ("factor",))
        elif claim.array_payoff:
            self._recorder = Recorder(("prices", "survival"), tuple(sorted(claim.statistics)))

    @property
    def needs_arrays(self) -> bool:
        return self._recorder is not None

    def hit_counter(self) -> Steps | None:
        """Return a probability's walk for the backend's hit counter, if that is the best way to answer."""
        schedule, scheme = self.claim.schedule, self.scheme
        has_plain_draws = not (scheme.antithetic or scheme.sobol or scheme.tilts)
        has_plain_hits = schedule.counts_any_hit and not (schedule.touched or self.monitoring.is_bridged)
        if not (self._is_brownian and has_plain_draws and has_plain_hits):
            return None
        steps = steps_of(self.monitoring.walk, self.dynamics.unit, scheme.precision)
        return steps if self.backend.counts_hits(steps) else None

    @cached_property
    def job(self) -> Job:
        scheme, monitoring, unit = self.scheme, self.monitoring, self.dynamics.unit
        rule: Rule = self._recorder or self.claim
        statistics: list[Monitor] = [self._strata.monitor()] if self._strata else monitoring.statistics(unit)
        sobol = None
        if scheme.sobol:
            deviation = monitoring.free_walk.deviation[: self._rows[-1] + 1]
            sobol = sobol_points(deviation, self.dynamics.draws, scheme.seed, *scheme.sobol, scheme.precision)
        return job_of(
            self.dynamics,
            [monitoring.barrier(unit), *statistics],
            rule,
            monitoring.fixing_dates(self._rows, unit, scheme.precision),
            self._rows,
            precision=scheme.precision,
            seed=scheme.seed,
            antithetic=scheme.antithetic,
            sobol=sobol,
            size=self._size or 1.0,
        )

    @property
    def batch_size(self) -> int:
        """Return how many paths to ask `values` for at once."""
        return self.backend.batch_size(self.job, each_path=True)

    @property
    def layout(self) -> ReportLayout:
        """Return the layout of the columns of `values`."""
        return self._replay.layout if self.needs_arrays else self.job.layout

    @cached_property
    def value_column(self) -> int:
        return int(self.layout.columns[self.claim.value_report][-1])

    def values(self, batch: range) -> Any:
        """Return each path's reports in the backend's arrays, with shape (columns, paths)."""
        if self._strata:
            return self._strata.mean(self._replay.values, self._records(batch))
        if self.claim.array_payoff:
            return self.claim.array_payoff(self.observations(batch))[None, ...]
        return self._run(batch)

    def answers(self, batch: range) -> Any:
        """Return each path's value alone, with shape (1, paths)."""
        if self._strata:
            return self._strata.mean(partial(self._replay.values, answer_only=True), self._records(batch))
        value = self.values(batch)[self.value_column : self.value_column + 1, ...]
        return self.backend.xp.asarray(value, copy=True)  # The other columns can then be freed.

    def observations(self, batch: range) -> Observations:
        """Return the paths as an array payoff sees them. The claim must have one, and no strata."""
        return self._replay.observations(self._records(batch))

    @cached_property
    def _rows(self) -> Array:
        """Return the time steps after which the job's rule looks at the path."""
        return self._strata.rows if self._strata else self.claim.fixing_rows

    def _records(self, batch: range) -> dict[str, Any]:
        assert self._recorder is not None
        return self._recorder.unpack(self.job, self._run(batch), self.backend.xp)

    @cached_property
    def _run(self) -> Callable[[range], Any]:
        return self.backend.recorder(self.job)

    @cached_property
    def _replay(self) -> Replay:
        places = np.searchsorted(self._rows, self.claim.fixing_rows)
        return Replay(self.monitoring, self.dynamics.unit, places, self.backend, self._constants)


def prepared_claims(
    trade: Trade, model: Model, scheme: Scheme, backend: Backend, widths: Array | None = None
) -> list[PreparedClaim]:
    return [PreparedClaim(claim, model, scheme, backend, widths) for claim in trade.claims]


def shared_layout(claims: Sequence[PreparedClaim]) -> ReportLayout:
    """Return the layout of claims whose reports are to be added up, which must be the same for all."""
    first, *others = (claim.layout for claim in claims)
    if any(other != first for other in others):
        raise ValueError("Claims that make different reports cannot be added up.")
    return first
