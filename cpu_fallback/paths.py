"""Walks a batch of paths a few steps at a time, so that the numbers stay in the cache."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cpu_fallback.arrays import Array, aligned
from cpu_fallback.jobs import GROUP, Steps
from cpu_fallback.philox import draws_per_block

Generator: TypeAlias = Callable[[int, Array, int, Array], None]

CHUNK_BYTES = 2**19


@dataclass(frozen=True)
class Stream:
    """The draws of a range of paths."""

    fill_normals: Generator
    seed: int
    paths: range

    def chunks(self, steps: Steps, per_asset: int = 1, first_block: int = 0) -> Iterator[tuple[slice, Array]]:
        """Successive ranges of steps and their draws, of shape (steps, assets * per_asset, paths).

        Each chunk overwrites the one before. The ranges do not depend on `per_asset`.
        """
        precision, count = steps.deviation.dtype, len(self.paths)
        groups = max(1, CHUNK_BYTES // (GROUP * steps.assets * count * precision.itemsize))
        rows = GROUP * min(groups, -(-len(steps) // GROUP))
        width, per_block = steps.assets * per_asset, draws_per_block(precision)
        numbers = np.arange(self.paths.start, self.paths.stop, dtype=np.uint64)
        buffer = aligned((rows * width, count), precision)
        for start in range(0, len(steps), rows):
            stop = min(start + rows, len(steps))
            draws = (stop - start) * width
            whole_blocks = buffer[: -(-draws // per_block) * per_block]
            self.fill_normals(self.seed, numbers, first_block + start * width // per_block, whole_blocks)
            yield slice(start, stop), buffer[:draws].reshape(-1, width, count)


def walk(steps: Steps, stream: Stream) -> Iterator[tuple[slice, Array, Array]]:
    """Successive ranges of steps, the position before them, and the positions after each."""
    before = aligned((steps.assets, len(stream.paths)), steps.deviation.dtype)
    before[...] = 0
    correlated = None
    for rows, positions in stream.chunks(steps):
        deviation = steps.deviation[rows, :, None]
        if steps.factor is None:
            positions *= deviation
        else:
            if correlated is None:
                correlated = aligned(positions.shape, positions.dtype)
            positions = np.matmul(deviation * steps.factor, positions, out=correlated[: len(positions)])
        previous = before
        for position in positions:  # Twenty times faster than cumsum along the first axis.
            position += previous
            previous = position
        yield rows, before, positions
        before[...] = previous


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
