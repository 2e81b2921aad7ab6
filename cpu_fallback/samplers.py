"""Draws that leave less variance than independent ones: the twins of those in paths.cu and sobol.cu."""

import numpy as np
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
    directions = sobol.directions[scramble]
    # A point is the exclusive or of the directions that its number's bits pick, so each bit doubles a table.
    size = 1 << (first ^ (first + len(paths) - 1)).bit_length()
    base = first - first % size
    words = np.bitwise_xor.reduce(directions[:, (base >> np.arange(32)) & 1 == 1], axis=1, keepdims=True)
    words ^= sobol.shifts[scramble][:, None]
    for bit in range(size.bit_length() - 1):
        words = np.concatenate([words, words ^ directions[:, bit, None]], axis=1)
    uniforms = (words[:, first - base : first - base + len(paths)] + 0.5) * 2.0**-32
    normals = ndtri(uniforms, out=uniforms).astype(sobol.turns.dtype).reshape(len(sobol.splits), -1)

    draws = np.zeros_like(normals)
    draws[0] = normals[0]
    for (left, right), (cosine, sine), normal in zip(
        sobol.splits[1:], sobol.turns[1:], normals[1:], strict=True
    ):
        draws[left], draws[right] = cosine * draws[left] + sine * normal, sine * draws[left] - cosine * normal
    return draws.reshape(-1, len(paths))
