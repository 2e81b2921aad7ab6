"""Walks a batch of paths a few steps at a time, so that the numbers stay in the cache."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from cpu_fallback.arrays import Array, aligned
from cpu_fallback.jobs import GROUP, Steps
from cpu_fallback.philox import draws_per_block

Generator: TypeAlias = Callable[[int, Array, int, Array], None]

CHUNK_BYTES = 2**20
"""Smaller chunks fit the cache better, but threads then spend the gain waiting for Python's lock."""
LANES = 16
"""Live paths are kept in multiples of this, so that every row starts on a cache line."""
WORTH_DROPPING = 0.75
"""Dropping dead paths costs about two steps, so it waits until the live ones are under this share."""


class Walker:
    """Iterating gives successive ranges of steps, and the positions after each: shape (steps, assets, paths).

    Each chunk overwrites the one before.
    """

    def __init__(self, steps: Steps, fill_normals: Generator, seed: int, paths: range) -> None:
        self.steps, self._fill_normals, self._seed, self.paths = steps, fill_normals, seed, paths
        self.numbers = np.arange(paths.start, paths.stop, dtype=np.uint64)
        """The numbers of the paths that are still walked."""
        self.before = np.zeros((steps.assets, len(paths)), steps.deviation.dtype)
        """Their positions before the current chunk."""
        self._buffers: dict[str, Array] = {}
        self._kept: Array | None = None

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        start, total = 0, len(self.steps)
        while start < total and len(self.numbers):
            rows = slice(
                start, min(start + GROUP * max(1, CHUNK_BYTES // (GROUP * self.before.nbytes)), total)
            )
            positions = self._advance(rows, self.draws(rows))
            yield rows, positions
            if self._kept is None:
                self.before = self.buffer("before", self.before.shape)
                self.before[...] = positions[-1]
            else:
                self.before, self.numbers = (
                    positions[-1].take(self._kept, axis=1, mode="clip"),
                    self.numbers.take(self._kept, mode="clip"),
                )
            start, self._kept = rows.stop, None

    @property
    def columns(self) -> Array | slice:
        """Where in the batch the paths that are still walked belong."""
        whole = len(self.numbers) == len(self.paths)
        return slice(None) if whole else (self.numbers - np.uint64(self.paths.start)).view(np.int64)

    def drop_dead(self, alive: Array) -> Array | None:
        """Stop walking dead paths after this chunk, if that pays. Returns the places of those kept."""
        count = np.count_nonzero(alive)
        if count + LANES > WORTH_DROPPING * len(alive) and count:
            return None
        if count % LANES:  # A few dead paths stay, to fill the last lanes.
            alive = alive.copy()
            alive[np.flatnonzero(~alive[: 64 * LANES])[: -count % LANES]] = True
        self._kept = np.flatnonzero(alive)
        return self._kept

    def draws(self, rows: slice, per_asset: int = 1, first_block: int = 0) -> Array:
        """Standard normals of shape (steps, assets * per_asset, paths)."""
        return self.philox(self.numbers, rows, per_asset, first_block)

    def philox(self, subsequences: Array, rows: slice, per_asset: int, first_block: int) -> Array:
        width, per_block = self.steps.assets * per_asset, draws_per_block(self.before.dtype)
        count = (rows.stop - rows.start) * width
        blocks = self.buffer(f"draws from {first_block}", (count + -count % per_block, len(subsequences)))
        self._fill_normals(self._seed, subsequences, first_block + rows.start * width // per_block, blocks)
        return blocks[:count].reshape(-1, width, len(subsequences))

    def buffer(self, name: str, shape: tuple[int, ...]) -> Array:
        """Scratch space that lasts as long as the batch, since fresh memory is slow to touch."""
        size = math.prod(shape)
        if len(self._buffers.get(name, ())) < size:
            self._buffers[name] = aligned((size,), self.before.dtype)
        return self._buffers[name][:size].reshape(shape)

    def _advance(self, rows: slice, draws: Array) -> Array:
        deviation, factor = self.steps.deviation[rows, :, None], self.steps.factor
        if factor is None:
            positions = np.multiply(draws, deviation, out=draws)
        else:
            positions = np.matmul(deviation * factor, draws, out=self.buffer("positions", draws.shape))
        previous = self.before
        for position in positions:  # Twenty times faster than cumsum along the first axis.
            position += previous
            previous = position
        return positions


def inside(steps: Steps, rows: slice, positions: Array) -> Array:
    """Whether every asset ends each step strictly between its bounds. Shape (steps, paths)."""
    if steps.lower is not None:
        flags = positions > steps.lower[rows, :, None]
        if steps.upper is not None:
            flags &= positions < steps.upper[rows, :, None]
    elif steps.upper is not None:
        flags = positions < steps.upper[rows, :, None]
    else:
        flags = np.ones(positions.shape, bool)
    return flags[:, 0] if steps.assets == 1 else np.logical_and.reduce(flags, axis=1)
