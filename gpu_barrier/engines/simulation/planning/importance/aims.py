"""Where to aim: the few likeliest ways for each asset to reach each of its levels, were it Gaussian."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from cpu_fallback.arrays import Array
from gpu_barrier.models.walk import Walk

MOST_AIMS = 4
"""For one side of one asset."""
FURTHEST = 25.0
"""In deviations. Much further, and the squares of the weights would underflow."""
NEGLIGIBLE = 1e-5
"""A date with less than this share of the likeliest one's chance gets no aim of its own."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Aim:
    """One for each asset. Where an asset has no use for it, its chance is zero."""

    sign: int
    """Down is -1."""
    heights: Array
    """Of the levels that it serves, in the way of the sign, for each row and asset. The others are
    infinite."""
    slopes: Array
    """Shape (draws, pieces, assets)."""
    chances: Array
    times: Array
    heaviest: Array | None = None
    """The largest weight at a hit that a search saw, or infinity if its paths never got there."""


def aims_at(walk: Walk, sign: int, doubt: float = 1.0) -> Iterator[Aim]:
    """Distances are divided by `doubt` in judging which dates matter."""
    heights, spread, assets = (
        -walk.lower if sign < 0 else walk.upper,
        np.sqrt(walk.variance),
        np.arange(walk.lower.shape[1]),
    )
    distances = in_deviations(heights, spread).clip(0)
    chosen = [_rows_to_aim_at(distances[:, asset] / doubt, spread[:, asset]) for asset in assets]
    for number in range(max(len(rows) for rows, _ in chosen)):
        is_used = np.array([number < len(rows) for rows, _ in chosen])
        rows = np.array([its_rows[number] if number < len(its_rows) else 0 for its_rows, _ in chosen])
        distance = np.minimum(distances[rows, assets], FURTHEST)
        slopes = np.divide(
            distance, spread[rows, assets], out=np.zeros(len(assets)), where=is_used & (distance > 0)
        )
        yield Aim(
            sign=sign,
            heights=np.where(np.transpose([served == number for _, served in chosen]), heights, np.inf),
            slopes=sign * slopes[None, None],
            chances=is_used * ndtr(-distance),
            times=walk.times[rows],
        )


def in_deviations(heights: Array, spread: Array) -> Array:
    return np.where(
        spread > 0, heights / np.where(spread > 0, spread, 1), np.where(heights > 0, np.inf, -np.inf)
    )


def _rows_to_aim_at(distances: Array, spread: Array) -> tuple[list[int], Array]:
    """And for each row, the number of the aim that serves it best.

    The first is the likeliest. Each further one is the row whose hits would otherwise add most to the
    variance.
    """
    is_reached = np.isfinite(distances)
    if not is_reached.any():
        return [], np.full(len(distances), -1)
    distances = np.minimum(distances, 1e3)
    best = distances.min()
    matters = is_reached & (log_ndtr(-distances) > log_ndtr(-best) + np.log(NEGLIGIBLE))
    rows = [len(distances) - 1 - int(distances[::-1].argmin())]
    while True:
        slopes = [distances[row] / spread[row] if distances[row] else 0.0 for row in rows]
        # These are the logs of each row's second moment under each aim, over that of the likeliest row under
        # its own.
        costs = (np.outer(slopes, spread) - distances) ** 2 / 2 - (distances**2 - best**2)
        worst = np.where(matters, costs.min(axis=0), -np.inf)
        if worst.max() < 1 or len(rows) == MOST_AIMS:
            return rows, costs.argmin(axis=0)
        rows.append(int(worst.argmax()))
