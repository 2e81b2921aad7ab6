"""Samplers draw the normals that drive a batch of paths, a few steps at a time, as the CUDA kernels do."""

import math
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import ndtri

from cpu_fallback.arrays import Array, aligned
from cpu_fallback.jobs import GROUP, SPARE_BLOCKS, Sobol
from cpu_fallback.philox import draws_per_block

Generator: TypeAlias = Callable[[int, Array, int, Array], None]
"""A function like `philox.fill_normals`, which fills an array from a seed, path numbers and a first block."""

CHUNK_BYTES = 2**20
"""The size to aim for in a chunk of draws. Smaller chunks fit the cache better, but threads then lose the
gain waiting for Python's lock."""


class Sampler:
    """This sampler makes `width` independent draws for each time step. Each chunk overwrites the last."""

    def __init__(self, fill_normals: Generator, seed: int, precision: DTypeLike, width: int) -> None:
        self._fill_normals, self._seed, self.width = fill_normals, seed, width
        self.precision = np.dtype(precision)
        self._buffers: dict[str, Array] = {}

    def chunk(self, start: int, stop: int, paths: int) -> slice:
        """Return the time steps to draw next: as many whole groups as suit the cache."""
        groups = CHUNK_BYTES // (GROUP * self.width * paths * self.precision.itemsize)
        return slice(start, min(start + GROUP * max(groups, 1), stop))

    def draws(self, numbers: Array, steps: slice) -> Array:
        """Return the draws of the paths with these numbers, with shape (steps, width, paths)."""
        return self._philox("draws", numbers, steps, self.width, 0)

    def spare(self, numbers: Array, steps: slice, width: int) -> Array:
        """Return the spare draws, which come from a part of each path's stream that `draws` never reads."""
        return self._philox("spare", numbers, steps, width, SPARE_BLOCKS)

    def buffer(self, name: str, shape: tuple[int, ...]) -> Array:
        """Return scratch space that lasts as long as the batch, since fresh memory is slow to touch."""
        size = math.prod(shape)
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers[name] = aligned((size,), self.precision)
        return self._buffers[name][:size].reshape(shape)

    def _philox(self, name: str, numbers: Array, steps: slice, width: int, first_block: int) -> Array:
        per_block, count = draws_per_block(self.precision), (steps.stop - steps.start) * width
        blocks = self.buffer(name, (count + -count % per_block, len(numbers)))
        if count:
            self._fill_normals(self._seed, numbers, first_block + steps.start * width // per_block, blocks)
        return blocks[:count].reshape(steps.stop - steps.start, width, len(numbers))


class AntitheticSampler(Sampler):
    """This sampler gives paths 2n and 2n + 1 the draws of subsequence n, with opposite signs."""

    def draws(self, numbers: Array, steps: slice) -> Array:
        draws = super().draws(numbers >> np.uint64(1), steps)
        draws *= np.where(numbers & np.uint64(1), -1, 1).astype(draws.dtype)
        return draws


class SobolSampler(Sampler):
    """This sampler draws the whole batch at once, since the Brownian bridge visits the steps out of order."""

    def __init__(self, fill_normals: Generator, seed: int, sobol: Sobol, paths: range) -> None:
        self._stored, self._first = sobol_draws(sobol, paths), np.uint64(paths.start)
        super().__init__(fill_normals, seed, self._stored.dtype, self._stored.shape[1])

    def draws(self, numbers: Array, steps: slice) -> Array:
        places = (numbers - self._first).view(np.int64)
        if np.array_equal(places, np.arange(self._stored.shape[-1])):
            return self._stored[steps]
        return self._stored[steps].take(places, axis=-1, mode="clip")


def sobol_draws(sobol: Sobol, paths: range) -> Array:
    """Return standard normals of shape (steps, width, paths), for paths that lie within one scramble."""
    scramble, first = divmod(paths.start, sobol.points)
    directions, precision = sobol.directions[scramble], sobol.turns.dtype
    # A point is the exclusive or of the directions that its number's bits pick. That is tabulated separately
    # for the number's low byte and for the rest of it.
    rests = np.arange(first >> 8, (first + len(paths) + 255) >> 8) << 8
    low, high = (
        _points(directions, np.arange(256)),
        _points(directions, rests) ^ sobol.shifts[scramble][:, None],
    )
    low, high = (table.reshape(len(sobol.splits), -1, table.shape[1]) for table in (low, high))

    draws = np.zeros((*low.shape[:2], len(paths)), precision)
    for split, ((left, right), (cosine, sine)) in enumerate(zip(sobol.splits, sobol.turns, strict=True)):
        words = (high[split, :, :, None] ^ low[split, :, None, :]).reshape(low.shape[1], -1)
        normal = _normals(words[:, first % 256 :][:, : len(paths)], precision)
        if split == 0:
            draws[left] = normal
        else:
            draws[left], draws[right] = (
                cosine * draws[left] + sine * normal,
                sine * draws[left] - cosine * normal,
            )
    return draws


def _points(directions: Array, numbers: Array) -> Array:
    words = np.zeros((len(directions), len(numbers)), np.uint32)
    for bit in range(int(numbers.max()).bit_length()):
        words ^= directions[:, bit, None] * ((numbers >> bit) & 1).astype(np.uint32)
    return words


def _normals(words: Array, precision: DTypeLike) -> Array:
    """Turn 32-bit words into normals by the inverse of the normal distribution function.

    In float32, linear interpolation in a table of quantiles is as accurate and five times faster. The tails
    are still computed exactly.
    """
    if precision != np.float32:
        return ndtri((words + 0.5) * 2.0**-32)
    starts, slopes = _quantile_table()
    cells = (words >> 16).astype(np.intp)
    normals = starts.take(cells, mode="clip") + slopes.take(cells, mode="clip") * (words & 0xFFFF).astype(
        np.float32
    )
    tails = np.nonzero(words + np.uint32(2**24) < 2**25)
    normals[tails] = ndtri((words[tails] + 0.5) * 2.0**-32)
    return normals


@cache
def _quantile_table() -> tuple[Array, Array]:
    quantiles = ndtri((np.arange(2**16 + 1).clip(1, 2**16 - 1) * 2**16 + 0.5) * 2.0**-32)
    return quantiles[:-1].astype(np.float32), (np.diff(quantiles) / 2**16).astype(np.float32)
