"""This module turns a walk's bounds into the monitor of its barrier, or into the tables of a hit counter.

A walk is a driftless Gaussian random walk with its bounds. A monitor is the part of a path program that
follows the barrier, or a statistic, at every time step.
"""

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR, Steps
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.market.correlation import lower_factor
from gpu_barrier.models.walk import Walk
from gpu_barrier.programs.barriers import AtStepEnds
from gpu_barrier.programs.bridges import LEAST_VARIANCE, Bridged, Joint
from gpu_barrier.programs.prices import in_units

CLOSED = 1 / 9
"""The openness below which no path gets through a corridor.

Openness is the corridor's squared width over the variance of one time step. At this value the first term of
Jäckel's sine series (equation 31) is exp(-9 pi^2 / 2) = 5e-20.
"""

NEGLIGIBLE = {"float32": 18.0, "float64": 38.0}
"""The exponent x in each precision beyond which a hit probability exp(-x) is lost when subtracted from 1."""

IMAGES = (1, 3)
"""The numbers of terms to which a corridor's series of images (reflections) is rounded up.

Each number compiles to different code, so few are used. A larger need gets the most there can be.
"""


def steps_of(walk: Walk, unit: Array, precision: str) -> Steps:
    """Return the tables with which a backend's hit counter simulates the walk."""
    has_lower, has_upper = walk.sides
    independent = np.array_equal(walk.correlation, np.eye(len(unit)))
    return Steps(
        in_units(walk.deviation, unit, precision),
        in_units(walk.lower, unit, precision) if has_lower else None,
        in_units(walk.upper, unit, precision) if has_upper else None,
        None if independent else np.ascontiguousarray(lower_factor(walk.correlation), precision),
    )


def at_step_ends(walk: Walk, unit: Array, precision: str, schedule: Schedule) -> AtStepEnds:
    """Return the monitor that checks the barrier only at the end of each time step."""
    has_lower, has_upper = (True, True) if schedule.side else walk.sides
    return AtStepEnds(
        lower=in_units(walk.lower, unit, precision) if has_lower or not has_upper else None,
        upper=in_units(walk.upper, unit, precision) if has_upper else None,
        touched=schedule.touched,
        tells_sides=bool(schedule.side),
    )


def bridged(walk: Walk, unit: Array, precision: str, schedule: Schedule, joint: Joint) -> Bridged:
    """Return the monitor that also allows for hits within each time step, by a Brownian bridge."""
    lines = np.array([walk.lower_start, walk.lower, walk.upper_start, walk.upper])
    lower_start, lower, upper_start, upper = in_units(lines, unit, "float64")
    variance = np.maximum((walk.deviation / unit) ** 2, LEAST_VARIANCE)
    openness = np.maximum(upper_start - lower_start, 0) * np.maximum(upper - lower, 0) / variance
    is_closed = openness < CLOSED
    needed = _images(openness[~is_closed].min(initial=np.inf), precision)
    lower = np.where(is_closed, FAR, lower)
    has_lower, has_upper = (True, True) if schedule.side else walk.sides
    return Bridged(
        lower=(lower_start.astype(precision), lower.astype(precision))
        if has_lower or is_closed.any() or not has_upper
        else None,
        upper=(upper_start.astype(precision), upper.astype(precision)) if has_upper else None,
        images=next((count for count in IMAGES if count >= needed), _images(CLOSED, precision)),
        joint=joint,
        touched=schedule.touched,
        tells_sides=bool(schedule.side),
    )


def _images(openness: float, precision: str) -> int:
    """Return how many images a corridor needs. The first omitted, j, is below exp(-2 j (j - 1) openness)."""
    return int(np.ceil(np.sqrt(0.25 + NEGLIGIBLE[precision] / 2 / openness) - 0.5))
