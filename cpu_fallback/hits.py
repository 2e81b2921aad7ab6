"""This module counts the hits of a Gaussian walk, as the kernels first_hits.cu and pinned_hits.cu do.

A walk is a driftless Gaussian random walk with its bounds. A path that has hit is called dead.
"""

import numpy as np

from cpu_fallback import philox
from cpu_fallback.arrays import Array
from cpu_fallback.jobs import CELL_ROWS, Pins, Steps
from cpu_fallback.samplers import Generator, Sampler

LANES = 32
"""The multiple in which live paths are kept, so that every row starts on a cache line."""

WORTH_DROPPING = 0.75
"""The share of live paths below which the dead ones are dropped. Dropping costs about two time steps."""


def first_hits(steps: Steps, seed: int, paths: range) -> Array:
    """Return the number of paths that hit for the first time at each time step."""
    walker = _Walker(steps, philox.fill_normals, seed, paths)
    alive, survivors = np.ones(len(paths), bool), np.zeros(len(steps), np.int64)
    while walker.step < len(steps) and alive.any():
        if np.count_nonzero(alive) + LANES <= WORTH_DROPPING * len(alive):
            alive = walker.drop_dead(alive)
        rows, positions = walker.advance()
        for step, is_inside in enumerate(_inside(steps, rows, positions), rows.start):
            alive &= is_inside
            survivors[step] = np.count_nonzero(alive)
    return -np.diff(survivors, prepend=len(paths))


def pinned_hits(pins: Pins, fill_normals: Generator, seed: int, paths: range) -> Array:
    """Return the number of paths that hit in each cell of `pins`.

    A path hits for every end up to a critical one, so one number for each path answers a whole row of cells.
    """
    hits = np.empty(pins.ends.shape, np.int64)
    for first in range(0, len(hits), CELL_ROWS):
        some = slice(first, first + CELL_ROWS)
        walker = _Walker(pins.steps, fill_normals, seed, paths)
        critical = _critical_ends(pins.leverage, pins.bounds[some], walker)
        critical.sort()
        for row, ends, values in zip(hits[some], pins.ends[some], critical, strict=True):
            row[:] = len(values) - values.searchsorted(ends)
    return hits


class _Walker:
    """A walker moves a batch of paths in place, a few steps at a time, to keep the numbers in the cache."""

    def __init__(self, steps: Steps, fill_normals: Generator, seed: int, paths: range) -> None:
        self.steps, self.step = steps, 0
        self.sampler = Sampler(fill_normals, seed, steps.deviation.dtype, steps.assets)
        self.numbers = np.arange(paths.start, paths.stop, dtype=np.uint64)
        self._position = np.zeros((steps.assets, len(paths)), steps.deviation.dtype)

    def advance(self) -> tuple[slice, Array]:
        """Take the next few steps, and return them with the positions after each: (steps, assets, paths)."""
        rows = self.sampler.chunk(self.step, len(self.steps), len(self.numbers))
        draws, deviation = self.sampler.draws(self.numbers, rows), self.steps.deviation[rows, :, None]
        if self.steps.factor is None:
            positions = np.multiply(draws, deviation, out=draws)
        else:
            mixing = deviation * self.steps.factor
            positions = np.matmul(mixing, draws, out=self.sampler.buffer("positions", draws.shape))
        previous = self._position
        for position in positions:  # This loop is twenty times faster than cumsum along the first axis.
            position += previous
            previous = position
        self._position[...], self.step = previous, rows.stop
        return rows, positions

    def drop_dead(self, alive: Array) -> Array:
        """Drop the dead paths, but for a few that fill the last lanes, and return `alive` for those kept."""
        kept = alive.copy()
        kept[np.flatnonzero(~alive[: 64 * LANES])[: -np.count_nonzero(alive) % LANES]] = True
        places = np.flatnonzero(kept)
        self._position = self._position.take(places, axis=1, mode="clip")
        self.numbers = self.numbers.take(places, mode="clip")
        return alive.take(places, mode="clip")


def _inside(steps: Steps, rows: slice, positions: Array) -> Array:
    """Return whether every asset ends each step strictly between its bounds, with shape (steps, paths)."""
    if steps.lower is not None:
        flags = positions > steps.lower[rows, :, None]
        if steps.upper is not None:
            flags &= positions < steps.upper[rows, :, None]
    elif steps.upper is not None:
        flags = positions < steps.upper[rows, :, None]
    else:
        flags = np.ones(positions.shape, bool)
    return flags[:, 0] if steps.assets == 1 else np.logical_and.reduce(flags, axis=1)


def _critical_ends(leverage: Array, bounds: Array, walker: _Walker) -> Array:
    """Return the highest end at which each path hits, for each row of bounds, with shape (rows, paths)."""
    buffer, shape = walker.sampler.buffer, (len(bounds), len(walker.numbers))
    critical, gaps = buffer("critical", shape), buffer("gaps", shape)
    critical[...] = -np.inf
    while walker.step < len(walker.steps):
        rows, positions = walker.advance()
        levered = np.multiply(
            positions[:, 0], leverage[rows, None], out=buffer("levered", positions[:, 0].shape)
        )
        for step, position in enumerate(levered, rows.start):
            np.maximum(critical, np.subtract(bounds[:, step, None], position, out=gaps), out=critical)
    return critical
