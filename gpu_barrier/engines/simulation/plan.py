"""How a simulation cuts time into steps, and how it draws."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.models.base import Model
from gpu_barrier.programs.barriers import Joint


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`joint`, `timing`, `bent` and `thinned` are changed only in the control runs that measure its bias."""

    precision: str = "float32"
    correction: str = "bridge"
    steps: int
    """In continuous time. On dates each date is a step."""
    seed: int = 0
    antithetic: bool = False
    sobol: tuple[int, int] | None = None
    """The scrambles, and the points in each."""
    smoothing: Literal["linear", "root"] | None = None
    """Integrate over a factor that raises the path in proportion to time, or to its root."""
    joint: Joint = Joint.PRODUCT
    timing: float = 0.5
    """How far through its step a hit or an extreme is taken to fall."""
    bent: bool = False
    """Move each straight piece of a curved bound to where the curve is furthest from it."""
    thinned: int | None = None
    """Skip every second step, from this one on."""


def on_steps(claim: Claim, model: Model, steps: int) -> Claim:
    """The claim with a row in its schedule for every step of the simulation."""
    schedule = claim.schedule.including(claim.fixings)
    # A bridge needs constant coefficients, and so does the correlation of two assets' steps.
    if schedule.continuous:
        even = schedule.maturity * np.arange(1, steps) / steps
        schedule = schedule.including(np.append(even, model.bends)).with_openings()
    elif model.assets > 1:
        schedule = schedule.including(model.bends)
    return replace(claim, schedule=schedule)
