"""What a Brownian bridge does between the ends of a step: the twin of bridge.cu."""

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Bridge, Joint, Steps

NEGLIGIBLE = {np.dtype(np.float32): 18.0, np.dtype(np.float64): 38.0}
"""Beyond this exponent a chance of a hit is lost when it is subtracted from one."""


def step_survival(
    steps: Steps, bridge: Bridge, rows: slice, before: Array, positions: Array, so_far: Array
) -> Array:
    """The chance that no asset hits during each step, given its ends. Shape (steps, paths).

    It may be anything for a path whose survival `so_far` is zero.
    """
    # With short steps, most paths stay so far from the bounds throughout the chunk that it is 1.
    margin = np.sqrt(NEGLIGIBLE[positions.dtype] / bridge.sharpness[rows].min(axis=0))
    at_risk = np.zeros(before.shape, bool)
    if steps.lower is not None:
        highest = np.maximum(bridge.lower_start[rows], steps.lower[rows]).max(axis=0)
        at_risk |= np.minimum(positions.min(axis=0), before) <= (highest + margin)[:, None]
    if steps.upper is not None:
        lowest = np.minimum(bridge.upper_start[rows], steps.upper[rows]).min(axis=0)
        at_risk |= np.maximum(positions.max(axis=0), before) >= (lowest - margin)[:, None]
    some = np.flatnonzero(at_risk.any(axis=0) & (so_far > 0))
    if 2 * len(some) > len(so_far):
        return _step_survival(steps, bridge, rows, before, positions)
    survival = np.ones(positions.shape[::2], positions.dtype)
    survival[:, some] = _step_survival(
        steps, bridge, rows, before.take(some, axis=1), positions.take(some, axis=2)
    )
    return survival


def _step_survival(steps: Steps, bridge: Bridge, rows: slice, before: Array, positions: Array) -> Array:
    starts = np.concatenate([before[None], positions[:-1]])
    sides = []
    if steps.lower is not None:
        sides.append((starts - bridge.lower_start[rows, :, None], positions - steps.lower[rows, :, None]))
    if steps.upper is not None:
        sides.append((bridge.upper_start[rows, :, None] - starts, steps.upper[rows, :, None] - positions))

    # Most steps start and end far from the bounds, or already past one: only the rest need exponentials.
    sharpness = bridge.sharpness[rows, :, None]
    reach = NEGLIGIBLE[positions.dtype] / sharpness
    clear, near = np.ones(positions.shape, bool), np.zeros(positions.shape, bool)
    for start, end in sides:
        clear &= start > 0
        clear &= end > 0
        near |= start * end < reach
    near &= clear
    survival = clear.astype(positions.dtype)
    where = np.flatnonzero(near)
    if len(where):
        distances = [distance.take(where) for side in sides for distance in side]
        scale = sharpness.take(where // positions.shape[-1])
        with np.errstate(over="ignore"):
            hit = (
                _one_bound(scale, *distances)
                if len(sides) == 1
                else _two_bounds(scale, bridge.images, *distances)
            )
        survival.reshape(-1)[where] = np.maximum(1 - hit, 0)
    return _join(survival, bridge.joint)


def step_extremes(starts: Array, ends: Array, deviation: Array, draws: Array) -> tuple[Array, Array]:
    """The lowest and highest points of each bridge, each with its exact law, from two normals an asset.

    The sum of their squares is -2 log U, which inverts the reflection formula.
    """
    chi_square = draws[:, 0::2] ** 2 + draws[:, 1::2] ** 2
    spread = np.sqrt((ends - starts) ** 2 + deviation**2 * chi_square)
    return (starts + ends - spread) / 2, (starts + ends + spread) / 2


def _one_bound(sharpness: Array, start: Array, end: Array) -> Array:
    """Jäckel (2006), equation 1."""
    return np.exp(-sharpness * (start * end))


def _two_bounds(sharpness: Array, images: int, *distances: Array) -> Array:
    """Jäckel's equations 3 and 30, in Anderson's (1960) form for bounds that need not be parallel."""
    below_start, below_end, above_start, above_end = distances
    width_start, width_end = below_start + above_start, below_end + above_end
    twist = below_start * above_end - below_end * above_start
    hit = _one_bound(sharpness, below_start, below_end) + _one_bound(sharpness, above_start, above_end)
    for image in range(1, images + 1):
        start, end = image * width_start, image * width_end
        hit -= np.exp(-sharpness * (start * end + image * twist))
        hit -= np.exp(-sharpness * (start * end - image * twist))
        hit += _one_bound(sharpness, below_start + start, below_end + end)
        hit += _one_bound(sharpness, above_start + start, above_end + end)
    return hit


def _join(survival: Array, joint: Joint) -> Array:
    if survival.shape[1] == 1:
        return survival[:, 0]
    if joint is Joint.LEAST:
        return np.maximum(1 - (1 - survival).sum(axis=1), 0)
    return survival.min(axis=1) if joint is Joint.MOST else survival.prod(axis=1)
