"""What the simulation of a value hands to that of its risks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.directions import Direction, Wanted, directions
from gpu_barrier.engines.simulation.risks.quote_steps import with_early_steps
from gpu_barrier.engines.simulation.scheme import Plan
from gpu_barrier.models.base import Model


@dataclass(frozen=True, eq=False)
class Request:
    claims: Sequence[Claim]
    """On their steps."""
    model: Model
    plan: Plan
    method: MonteCarlo
    backend: Backend
    wanted: Wanted
    result: Result
    progress: Progress | None

    def on_more_steps(self) -> "Request":
        """Those that sensitivities need. A flat curve has no bends, until one of its pillars moves."""
        schedules = [claim.schedule.including(self.model.pillars) for claim in self.claims]
        claims = [
            replace(claim, schedule=with_early_steps(schedule, self.model, self.paths))
            for claim, schedule in zip(self.claims, schedules, strict=True)
        ]
        return replace(self, claims=claims)

    @cached_property
    def directions(self) -> list[Direction]:
        return directions(self.claims, self.model, self.wanted)

    @property
    def paths(self) -> int:
        return self.result.paths or 0

    @property
    def size(self) -> float:
        return self.plan.size(self.claims, self.model)

    @property
    def unseen(self) -> float:
        """The error in the value that no spread among the paths can show."""
        rounding = 8 * np.finfo(self.plan.precision).eps * self.size
        return min(self.result.error or 0, self.size / self.paths) + (self.result.bias or 0) + float(rounding)
