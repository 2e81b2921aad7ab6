"""Turns a walk's bounds into the monitor of its barrier, or into the tables of a hit counter."""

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
"""A corridor's squared width over a step's variance, below which no path gets through: the first term of
Jäckel's sine series (31) is then exp(-9 pi^2 / 2) = 5e-20."""

NEGLIGIBLE = {"float32": 18.0, "float64": 38.0}
"""Beyond this exponent a chance of a hit is lost when it is subtracted from one."""

IMAGES = (1, 3)
"""Each count of images is other code, so a count is rounded up to one of these, or to the most there can
be."""


def steps_of(walk: Walk, unit: Array, precision: str) -> Steps:
    has_lower, has_upper = walk.sides
    independent = np.array_equal(walk.correlation, np.eye(len(unit)))
    return Steps(
        in_units(walk.deviation, unit, precision),
        in_units(walk.lower, unit, precision) if has_lower else None,
        in_units(walk.upper, unit, precision) if has_upper else None,
        None if independent else np.ascontiguousarray(lower_factor(walk.correlation), precision),
    )


def at_step_ends(walk: Walk, unit: Array, precision: str, schedule: Schedule) -> AtStepEnds:
    has_lower, has_upper = (True, True) if schedule.side else walk.sides
    return AtStepEnds(
        lower=in_units(walk.lower, unit, precision) if has_lower or not has_upper else None,
        upper=in_units(walk.upper, unit, precision) if has_upper else None,
        touched=schedule.touched,
        tells_sides=bool(schedule.side),
    )


def bridged(walk: Walk, unit: Array, precision: str, schedule: Schedule, joint: Joint) -> Bridged:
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
    """The first image left out, j, is below exp(-2 j (j - 1) openness)."""
    return int(np.ceil(np.sqrt(0.25 + NEGLIGIBLE[precision] / 2 / openness) - 0.5))
