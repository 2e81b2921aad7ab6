"""This module finds the few likeliest ways for each asset to reach its levels, as if it were Gaussian.

Each way becomes an aim: a drift of the draws that carries the asset to its level on one date.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from cpu_fallback.arrays import Array
from gpu_barrier.models.walk import Walk

MOST_AIMS = 4
"""The most aims for one side of one asset."""
FURTHEST = 25.0
"""The furthest aim, in standard deviations. Much further, and the squares of the weights would underflow."""
NEGLIGIBLE = 1e-5
"""The share of the likeliest date's hit probability below which a date gets no aim of its own."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Aim:
    """An aim holds one tilt for each asset, towards that asset's levels on one side.

    An asset that needs fewer aims than the others has a probability of zero in those that it does not use.
    """

    sign: int
    """The direction of the tilt: -1 for down, and 1 for up."""
    heights: Array
    """The levels that the aim serves, times `sign`, with shape (rows, assets). The others are infinite."""
    drifts: Array
    """The aim's entry in `Tilts.drifts`, with shape (draws, pieces, assets)."""
    probabilities: Array
    """The rough probability, for each asset, of the hit that is aimed at."""
    times: Array
    heaviest: Array | None = None
    """The largest weight at a hit that a search saw for each asset, or infinity if it never got there."""


def aims_at(walk: Walk, sign: int, vol_margin: float = 1.0) -> Iterator[Aim]:
    """Yield the aims at one side. Distances are divided by `vol_margin` to judge which dates matter."""
    heights, spread, assets = (
        -walk.lower if sign < 0 else walk.upper,
        np.sqrt(walk.variance),
        np.arange(walk.lower.shape[1]),
    )
    distances = in_deviations(heights, spread).clip(0)
    chosen = [_rows_to_aim_at(distances[:, asset] / vol_margin, spread[:, asset]) for asset in assets]
    for number in range(max(len(rows) for rows, _ in chosen)):
        is_used = np.array([number < len(rows) for rows, _ in chosen])
        rows = np.array([its_rows[number] if number < len(its_rows) else 0 for its_rows, _ in chosen])
        distance = np.minimum(distances[rows, assets], FURTHEST)
        drifts = np.divide(
            distance, spread[rows, assets], out=np.zeros(len(assets)), where=is_used & (distance > 0)
        )
        yield Aim(
            sign=sign,
            heights=np.where(np.transpose([served == number for _, served in chosen]), heights, np.inf),
            drifts=sign * drifts[None, None],
            probabilities=is_used * ndtr(-distance),
            times=walk.times[rows],
        )


def in_deviations(heights: Array, spread: Array) -> Array:
    """Return the heights in standard deviations, or as plus or minus infinity where there is no variance."""
    return np.where(
        spread > 0, heights / np.where(spread > 0, spread, 1), np.where(heights > 0, np.inf, -np.inf)
    )


def _rows_to_aim_at(distances: Array, spread: Array) -> tuple[list[int], Array]:
    """Return the rows that one asset should aim at and, for every row, the aim that serves it best.

    The first aim is at the likeliest row. Each further aim is at the row whose hits would otherwise add most
    to the variance.
    """
    is_reached = np.isfinite(distances)
    if not is_reached.any():
        return [], np.full(len(distances), -1)
    distances = np.minimum(distances, 1e3)
    best = distances.min()
    matters = is_reached & (log_ndtr(-distances) > log_ndtr(-best) + np.log(NEGLIGIBLE))
    rows = [len(distances) - 1 - int(distances[::-1].argmin())]
    while True:
        drifts = [distances[row] / spread[row] if distances[row] else 0.0 for row in rows]
        # These are the logs of each row's second moment under each aim, over that of the likeliest row under
        # its own.
        costs = (np.outer(drifts, spread) - distances) ** 2 / 2 - (distances**2 - best**2)
        worst = np.where(matters, costs.min(axis=0), -np.inf)
        if worst.max() < 1 or len(rows) == MOST_AIMS:
            return rows, costs.argmin(axis=0)
        rows.append(int(worst.argmax()))
