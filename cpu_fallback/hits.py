"""Hit counts: the twins of the kernels in first_hits.cu and pinned_hits.cu."""

from collections.abc import Callable

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import CELL_ROWS, Pins
from cpu_fallback.paths import Walker, inside


def first_hits(walker: Walker) -> Array:
    """How many paths hit for the first time at each step."""
    alive = np.ones(paths := len(walker.numbers), bool)
    survivors = np.zeros(len(walker.steps), np.int64)
    for rows, positions in walker:
        for step, is_inside in enumerate(inside(walker.steps, rows, positions), rows.start):
            alive &= is_inside
            survivors[step] = np.count_nonzero(alive)
        if rows.stop < len(survivors) and (kept := walker.drop_dead(alive)) is not None:
            alive = alive.take(kept)
    return -np.diff(survivors, prepend=paths)


def pinned_hits(pins: Pins, new_walker: Callable[[], Walker]) -> Array:
    """How many paths hit in each cell.

    A path hits for every end up to its critical one, so one number for each row answers the whole row.
    """
    hits = np.empty(pins.ends.shape, np.int64)
    for first in range(0, len(hits), CELL_ROWS):
        some = slice(first, first + CELL_ROWS)
        critical = _critical_ends(pins.leverage, pins.bounds[some], new_walker())
        critical.sort()
        for row, ends, values in zip(hits[some], pins.ends[some], critical, strict=True):
            row[:] = len(values) - values.searchsorted(ends)
    return hits


def _critical_ends(leverage: Array, bounds: Array, walker: Walker) -> Array:
    critical, gaps = (
        walker.buffer(name, (len(bounds), len(walker.numbers))) for name in ("critical", "gaps")
    )
    critical[...] = -np.inf
    for rows, positions in walker:
        levered = np.multiply(
            positions[:, 0], leverage[rows, None], out=walker.buffer("levered", positions[:, 0].shape)
        )
        for step, position in enumerate(levered, rows.start):
            np.maximum(critical, np.subtract(bounds[:, step, None], position, out=gaps), out=critical)
    return critical
