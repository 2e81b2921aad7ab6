"""A request is what the simulation of a value hands on to the simulation of its risks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.risks.directions import Direction, directions
from gpu_barrier.engines.risks.keys import Estimate, Wanted
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.risks.quote_steps import with_early_steps


@dataclass(frozen=True, eq=False)
class Request:
    plan: Plan
    """The plan of the value, with its trade cut down to the value, on any further steps that risks need."""
    wanted: Wanted
    value: Estimate
    paths: int
    progress: Progress | None

    @classmethod
    def of(
        cls, plan: Plan, wanted: Wanted, value: Estimate, paths: int, progress: Progress | None = None
    ) -> Self:
        """Make the request for the risks of a value that the plan gave on so many paths."""
        trade, model = plan.trade.map(lambda claim: claim.value_only()), plan.model
        if wanted == "sensitivities":
            # A flat curve has no breakpoints, until one of its pillars is bumped.
            pillars = model.pillars(trade.timeline.lag)
            trade = trade.with_schedules(
                lambda schedule: with_early_steps(schedule.including(pillars), model, paths)
            )
        return cls(replace(plan, trade=trade), wanted, value, paths, progress)

    @cached_property
    def directions(self) -> list[Direction]:
        return directions(self.plan.trade, self.plan.model, self.wanted)

    @property
    def unseen(self) -> float:
        """Return the part of the value's error that no spread among the paths can show."""
        size = self.plan.size
        rounding = 8 * np.finfo(self.plan.scheme.precision).eps * size
        return min(self.value.error, size / self.paths) + (self.plan.bias or 0) + float(rounding)
