"""One claim as a job for a backend, and what each of its paths is worth.

Most claims are priced wholly in the job's program. Two kinds only record their paths there, and are priced
by array code: a user's `Payoff`, and a claim that is smoothed by conditioning.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Steps
from cpu_fallback.programs import Job
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.observations import Constants, Observations
from gpu_barrier.contracts.payoff import Bespoke
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.engines.simulation.preparing.bounds import steps_of
from gpu_barrier.engines.simulation.preparing.monitoring import Monitoring
from gpu_barrier.engines.simulation.preparing.pairing import Paired
from gpu_barrier.engines.simulation.preparing.replay import Replay
from gpu_barrier.engines.simulation.preparing.sobol import sobol_points
from gpu_barrier.engines.simulation.preparing.strata import Strata
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.engines.simulation.tilts import Tilted
from gpu_barrier.models.base import Model
from gpu_barrier.programs.parts import Monitor, Rule
from gpu_barrier.programs.program import job_of
from gpu_barrier.programs.recorder import Recorder


class Pricer:
    """The claim must be `on_steps` already. With `widths`, a barrier on dates is watched through ramps."""

    def __init__(
        self, claim: Claim, model: Model, plan: Plan, backend: Backend, widths: Array | None = None
    ) -> None:
        self.claim, self.model, self.plan, self.backend = claim, model, plan, backend
        self.monitoring = Monitoring(claim, model, plan, widths)
        self.dynamics = model.dynamics(self.monitoring.walk, plan.precision)
        if plan.tilts:
            self.dynamics = Tilted(self.dynamics, plan.tilts, self.monitoring.walk, plan.precision)
        if plan.paired:
            self.dynamics = Paired(self.dynamics)
        self._constants = Constants(backend.to_device)
        self._strata = Strata.of(self.monitoring, self.dynamics.unit, backend, self._constants)
        self._recorder = None
        if self._strata:
            self._recorder = Recorder(("position", "least", "most"), ("factor",))
        elif isinstance(claim, Bespoke):
            self._recorder = Recorder(("prices", "survival"), tuple(sorted(claim.statistics)))

    @property
    def needs_arrays(self) -> bool:
        return self._recorder is not None

    def hit_counter(self) -> Steps | None:
        """The walk for the hand-written hit counter, if that can answer the claim."""
        claim, plan = self.claim, self.plan
        is_plain = not (
            plan.antithetic or plan.sobol or self.needs_arrays or self.monitoring.is_bridged or plan.tilts
        )
        is_plain &= claim.schedule.counts_any_hit
        if not (isinstance(claim, Chance) and is_plain and self.model.is_brownian) or claim.schedule.touched:
            return None
        steps = steps_of(self.monitoring.walk, self.dynamics.unit, plan.precision)
        return steps if self.backend.counts_hits(steps) else None

    @cached_property
    def job(self) -> Job:
        claim, plan, monitoring, unit = self.claim, self.plan, self.monitoring, self.dynamics.unit
        rule: Rule = self._recorder or claim
        statistics: list[Monitor]
        if self._strata:
            rows, statistics = self._strata.rows, [self._strata.monitor()]
        else:
            rows, statistics = claim.fixing_rows, monitoring.statistics(unit)
        sobol = None
        if plan.sobol:
            deviation = monitoring.free_walk.deviation[: rows[-1] + 1]
            sobol = sobol_points(deviation, self.dynamics.draws, plan.seed, *plan.sobol, plan.precision)
        return job_of(
            self.dynamics,
            [monitoring.barrier(unit), *statistics],
            rule,
            self.model.fixing_dates(claim.schedule.times[rows], unit, plan.precision),
            rows,
            precision=plan.precision,
            seed=plan.seed,
            antithetic=plan.antithetic,
            sobol=sobol,
            size=plan.size([claim], self.model) or 1.0,
        )

    @property
    def batch_size(self) -> int:
        return self.backend.batch_size(self.job, each_path=True)

    @cached_property
    def dated_columns(self) -> int:
        """How many of the columns of `values` each of the claim's fixings has."""
        return self._replay.dated_columns if self.needs_arrays else self.job.widths[0]

    def values(self, batch: range) -> Any:
        """Each path's reports, with shape (columns, paths). The last column is the answer."""
        if self._strata:
            return self._strata.mean(self._replay.values, self._records(batch))
        if isinstance(self.claim, Bespoke):
            return self.claim.payoff(self.observations(batch))[None, ...]
        return self._run(batch)

    def answers(self, batch: range) -> Any:
        """The last column alone, with shape (1, paths)."""
        if self._strata:
            return self._strata.mean(partial(self._replay.values, answer_only=True), self._records(batch))
        return self.backend.xp.asarray(self.values(batch)[-1:, ...], copy=True)  # The rest can then be freed.

    def observations(self, batch: range) -> Observations:
        """For a `Bespoke` claim that is not smoothed."""
        return self._replay.observations(self._records(batch))

    def _records(self, batch: range) -> dict[str, Any]:
        assert self._recorder is not None
        return self._recorder.unpack(self.job, self._run(batch), self.backend.xp)

    @cached_property
    def _run(self) -> Callable[[range], Any]:
        return self.backend.recorder(self.job)

    @cached_property
    def _replay(self) -> Replay:
        rows = self._strata.rows if self._strata else self.claim.fixing_rows
        places = np.searchsorted(rows, self.claim.fixing_rows)
        return Replay(self.monitoring, self.dynamics.unit, places, self.backend, self._constants)
