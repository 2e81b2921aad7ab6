"""This module has the closed forms for a continuous walk of one step, whose bounds are parallel lines."""

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.engines.exact.outcome import Ask, Outcome
from gpu_barrier.formulas.motion import Motion
from gpu_barrier.models.walk import Walk


def is_straight(walk: Walk) -> bool:
    slopes = _slopes(walk, 0)
    return len(walk) == 1 and (len(slopes) < 2 or abs(slopes[0] - slopes[1]) < 1e-13 * (1 + abs(slopes[0])))


def motion_from(walk: Walk, step: int, start: Array | float = 0.0, share: Array | float = 1.0) -> Motion:
    """Return the first `share` of a step from `start`, in the frame in which the bounds stand still."""
    slopes = _slopes(walk, step)
    return Motion(
        walk.lower_start[step, 0] - start,
        walk.upper_start[step, 0] - start,
        -slopes[0] * share if slopes else 0.0,
        walk.deviation[step, 0] * np.sqrt(share),
    )


def solve(ask: Ask, shares: Array) -> Outcome:
    """Return the outcome, with hits and survival for the periods that end at `shares` of the one step."""
    motion, parts = motion_from(ask.walk, 0), motion_from(ask.walk, 0, share=shares)
    so_far, survival = parts.ending(hit=True)[0], parts.ending(hit=False)[0]
    hits = np.where(so_far < 0.5, np.diff(so_far, prepend=0), -np.diff(survival, prepend=1))
    if ask.side:
        hits = np.diff(parts.discounted_hits(np.zeros_like(shares))[ask.side == "upper"], prepend=0)

    def ending(low: float, high: float, hit: bool) -> Array:
        region = np.add(low, motion.drift), np.add(high, motion.drift)
        probability, mean = motion.ending(*region, hit=hit)
        moment = (
            motion.tilted().ending(*region, hit=hit)[0]
            if ask.lognormal
            else mean - probability * motion.drift
        )
        return np.array([probability, moment])

    sudden, gradual = np.zeros((2, 1, 2))
    if not ask.walk.lower_start[0, 0] < 0 < ask.walk.upper_start[0, 0]:
        sudden[0] = (
            ask.moments(np.zeros(1), np.ones(1), 0) * ask.counted[int(ask.walk.upper_start[0, 0] <= 0)]
        )
    elif ask.interest is not None:
        gradual[0] = ask.counted * motion.discounted_hits(ask.interest[0])
    return Outcome(hits.clip(0, 1), survival, ending, 0.0, sudden, gradual)


def _slopes(walk: Walk, step: int) -> list[float]:
    """Return how far each finite bound moves during a step."""
    lines = (walk.lower_start, walk.lower), (walk.upper_start, walk.upper)
    return [
        end[step, 0] - start[step, 0] for start, end in lines if np.isfinite([start[step], end[step]]).all()
    ]
