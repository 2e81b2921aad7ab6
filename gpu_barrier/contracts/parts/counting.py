"""This module holds the terms that say which hits count, for `Hit`, `Passage` and `Touch`."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from gpu_barrier.contracts.parts.base import OnBarrier
from gpu_barrier.contracts.parts.levels import InitialFixing
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.schedule import Schedule, Side


@dataclass(frozen=True)
class OnHits(OnBarrier):
    """This is the base of the contracts that may count one side's hits, or need all assets to hit."""

    _: KW_ONLY
    hit_side: Side | None = None
    hit_needs: Literal["any", "all"] = "any"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("hit_needs", self.hit_needs, ("any", "all"))
        if self.hit_side is None:
            return
        checks.choice("hit_side", self.hit_side, ("lower", "upper"))
        if self.hit_needs == "all":
            raise InputError("hit_side asks about the first hit, and hit_needs all about the last. Keep one.")

    def _schedule(self, fixing: InitialFixing) -> Schedule:
        schedule = super()._schedule(fixing)
        has = {"lower": np.isfinite(schedule.lower).any(), "upper": np.isfinite(schedule.upper).any()}
        if self.hit_side and not has[self.hit_side]:
            raise InputError(
                f"hit_side is {self.hit_side}, but there is no such level. Give {self.hit_side}."
            )
        for asset, label in enumerate(fixing.model.market.labels if self.hit_needs == "all" else ()):
            if asset not in schedule.barrier_assets:
                raise InputError(
                    f"hit_needs is all, but {label} has no level to hit. Give it one, or leave the asset out."
                )
        if schedule.touched:
            return schedule
        return replace(
            schedule,
            side=self.hit_side if all(has.values()) else None,
            needs_all=self.hit_needs == "all" and fixing.model.assets > 1,
        )
