"""Hit counts: the twins of the kernels in first_hits.cu and pinned_hits.cu."""

import numpy as np

from cpu_fallback.arrays import Array, aligned
from cpu_fallback.jobs import Pins, Steps
from cpu_fallback.paths import Stream, inside, walk

ROWS_AT_ONCE = 16


def first_hits(steps: Steps, stream: Stream) -> Array:
    """How many paths hit for the first time at each step."""
    survivors = np.zeros(len(steps), np.int64)
    alive = np.ones(len(stream.paths), bool)
    for rows, _, positions in walk(steps, stream):
        for step, is_inside in enumerate(inside(steps, rows, positions), rows.start):
            alive &= is_inside
            survivors[step] = np.count_nonzero(alive)
        if not survivors[rows.stop - 1]:
            break
    return -np.diff(survivors, prepend=len(stream.paths))


def pinned_hits(pins: Pins, stream: Stream) -> Array:
    """How many paths hit in each cell.

    A path hits for every end up to its critical one, so one number for each row answers the whole row.
    """
    hits = np.empty(pins.ends.shape, np.int64)
    for first in range(0, len(hits), ROWS_AT_ONCE):
        some = slice(first, first + ROWS_AT_ONCE)
        critical = _critical_ends(pins, pins.bounds[some], stream)
        critical.sort()
        for row, ends, values in zip(hits[some], pins.ends[some], critical, strict=True):
            row[:] = len(values) - values.searchsorted(ends)
    return hits


def _critical_ends(pins: Pins, bounds: Array, stream: Stream) -> Array:
    critical = aligned((len(bounds), len(stream.paths)), bounds.dtype)
    critical[...] = -np.inf
    levered = gaps = None
    for rows, _, positions in walk(pins.steps, stream):
        if levered is None or gaps is None:
            levered = aligned(positions[:, 0].shape, bounds.dtype)
            gaps = aligned((len(positions) + 1, len(stream.paths)), bounds.dtype)
        count = len(positions)
        np.multiply(positions[:, 0], pins.leverage[rows, None], out=levered[:count])
        for so_far, bound in zip(critical, bounds[:, rows, None], strict=True):
            np.subtract(bound, levered[:count], out=gaps[:count])
            np.maximum(so_far, gaps[:count].max(axis=0, out=gaps[-1]), out=so_far)
    return critical
