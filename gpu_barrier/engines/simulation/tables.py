"""Turns a walk into the plain tables that the backends take."""

from dataclasses import replace

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.bridge import NEGLIGIBLE
from cpu_fallback.jobs import FAR, Bridge, Joint, Steps
from gpu_barrier.models.correlation import lower_factor
from gpu_barrier.models.walk import Walk

ENDLESS = 1e12
"""For the last step of a pinned walk: as long as float32 has room for."""

CLOSED = 1 / 9
"""A corridor's squared width over a step's variance, below which no path gets through: the first term of
Jäckel's sine series (31) is then exp(-9 pi^2 / 2) = 5e-20."""


def unit_of(walk: Walk) -> Array:
    """For each asset, a power of two near its usual step. Dividing by it is exact, and keeps float32 in
    range."""
    usual = [
        np.sort(moves)[(len(moves) - 1) // 2] if len(moves := column[column > 0]) else 1
        for column in walk.deviation.T
    ]
    return 2.0 ** np.round(np.log2(usual))


def table(values: Array, unit: Array, precision: str) -> Array:
    return (np.clip(values, -FAR * unit, FAR * unit) / unit).astype(precision)


def steps_of(walk: Walk, unit: Array, precision: str) -> Steps:
    independent = np.array_equal(walk.correlation, np.eye(len(unit)))
    return Steps(
        table(walk.deviation, unit, precision),
        table(walk.lower, unit, precision)
        if (np.maximum(walk.lower, walk.lower_start) > -np.inf).any()
        else None,
        table(walk.upper, unit, precision)
        if (np.minimum(walk.upper, walk.upper_start) < np.inf).any()
        else None,
        None if independent else np.ascontiguousarray(lower_factor(walk.correlation), precision),
    )


def bridged(walk: Walk, unit: Array, precision: str, joint: Joint) -> tuple[Steps, Bridge]:
    lines = np.array([walk.lower_start, walk.lower, walk.upper_start, walk.upper])
    lower_start, lower, upper_start, upper = table(lines, unit, "float64")
    variance = np.maximum((walk.deviation / unit) ** 2, 1e-30)
    width_start, width_end = np.maximum(upper_start - lower_start, 0), np.maximum(upper - lower, 0)
    openness = width_start * width_end / variance
    closed = openness < CLOSED

    # The first image left out, j, is below exp(-2 j (j - 1) openness). None is needed at all if no path
    # can be near one bound at the start of a step and near the other at its end.
    negligible = NEGLIGIBLE[np.dtype(precision)]
    crossing = np.minimum(upper - lower_start, upper_start - lower)
    images = np.ceil(np.sqrt(0.25 + negligible / 2 / np.maximum(openness, CLOSED)) - 0.5).clip(1)
    images = np.where(closed | (crossing > 6 * np.sqrt(negligible * variance)), 0, images)

    walk = replace(walk, lower=np.where(closed, np.inf, walk.lower))
    sharpness = (2 / variance).astype(precision)
    bridge = Bridge(
        lower_start.astype(precision), upper_start.astype(precision), sharpness, int(images.max()), joint
    )
    return steps_of(walk, unit, precision), bridge
