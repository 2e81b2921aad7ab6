"""Draws that leave less variance than independent ones: the twins of those in paths.cu and sobol.cu."""

from functools import cache

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import ndtri

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Sobol, Steps
from cpu_fallback.paths import Generator, Walker


class AntitheticWalker(Walker):
    """Paths 2n and 2n + 1 take the draws of subsequence n, with opposite signs."""

    def draws(self, rows: slice, per_asset: int = 1, first_block: int = 0) -> Array:
        if first_block:
            return super().draws(rows, per_asset, first_block)
        draws = self.philox(self.numbers >> np.uint64(1), rows, per_asset, first_block)
        draws *= 1 - 2 * (self.numbers & np.uint64(1)).astype(draws.dtype)
        return draws


class SobolWalker(Walker):
    def __init__(self, steps: Steps, fill_normals: Generator, seed: int, paths: range, sobol: Sobol) -> None:
        super().__init__(steps, fill_normals, seed, paths)
        self._stored = sobol_draws(sobol, paths).reshape(len(steps), steps.assets, len(paths))

    def draws(self, rows: slice, per_asset: int = 1, first_block: int = 0) -> Array:
        return (
            super().draws(rows, per_asset, first_block)
            if first_block
            else self._stored[rows, :, self.columns]
        )


def sobol_draws(sobol: Sobol, paths: range) -> Array:
    """Standard normals of shape (steps * assets, paths), for paths that lie within one scramble."""
    scramble, first = divmod(paths.start, sobol.points)
    directions, precision = sobol.directions[scramble], sobol.turns.dtype
    # A point is the exclusive or of the directions that its number's bits pick: those of its low byte, and
    # the rest.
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
    return draws.reshape(-1, len(paths))


def _points(directions: Array, numbers: Array) -> Array:
    words = np.zeros((len(directions), len(numbers)), np.uint32)
    for bit in range(int(numbers.max()).bit_length()):
        words ^= directions[:, bit, None] * ((numbers >> bit) & 1).astype(np.uint32)
    return words


def _normals(words: Array, precision: DTypeLike) -> Array:
    """In float32, straight lines between tabulated quantiles are as good and five times faster, but for
    the tails."""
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
