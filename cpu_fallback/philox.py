"""This module reproduces cuRAND's Philox4x32-10 stream and its Box-Muller normals in numpy.

The seed is the key, the path number is the subsequence, and the block number is the offset divided by four.
So a draw is a pure function of the seed, the path and the draw's place in the stream. Salmon et al. (2011)
define the rounds.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from cpu_fallback.arrays import Array, aligned

MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
ROUNDS = 10
LOW_WORD = 0xFFFFFFFF


def words(seed: int, paths: Array, first_block: int) -> Iterator[Array]:
    """Yield successive blocks of four 32-bit words, each of shape (4, paths), for uint64 path numbers."""
    multipliers = np.array(MULTIPLIERS, np.uint64)[:, None]
    keys = np.array([seed & LOW_WORD, seed >> 32], np.uint64) + np.outer(range(ROUNDS), KEY_STEPS).astype(
        np.uint64
    )
    keys &= LOW_WORD
    # `even` holds words 0 and 2, and `odd` words 1 and 3, in 64 bits so that products keep their high halves.
    even, odd, product = aligned((3, 2, len(paths)), np.uint64)
    by_path = (paths & LOW_WORD) * multipliers[1]
    after_first = np.stack([by_path >> 32, paths >> 32]) ^ keys[0, :, None]
    for block in itertools.count(first_block):
        # The first round does not mix the path with the block, so their halves are computed separately.
        by_block = (block & LOW_WORD) * MULTIPLIERS[0]
        np.bitwise_xor(after_first, np.array([[block >> 32], [by_block >> 32]], np.uint64), out=even)
        odd[0], odd[1] = by_path, by_block
        for key in keys[1:, :, None]:
            np.multiply(even[::-1], multipliers[::-1], out=product)
            np.right_shift(product, 32, out=even)
            even ^= odd
            even ^= key
            even &= LOW_WORD
            odd, product = product, odd
        yield np.stack([even[0], odd[0], even[1], odd[1]], dtype=np.uint32, casting="unsafe")


def fill_normals(seed: int, paths: Array, first_block: int, out: Array) -> None:
    """Fill `out`, of shape (draws, paths), with standard normals from block `first_block` on.

    A block gives four float32 draws, as `curand_normal4` does, or two float64 draws.
    """
    blocks = out.reshape(-1, draws_per_block(out.dtype), len(paths))
    for draws, block in zip(blocks, words(seed, paths, first_block), strict=False):
        uniforms = _uniform32(block) if out.dtype == np.float32 else _uniform64(block[0::2], block[1::2])
        radius = np.sqrt(-2 * np.log(uniforms[0::2]))
        angle = uniforms[1::2] * (2 * np.pi)
        np.multiply(radius, np.sin(angle), out=draws[0::2])
        np.multiply(radius, np.cos(angle), out=draws[1::2])


def draws_per_block(precision: DTypeLike) -> int:
    return 16 // np.dtype(precision).itemsize


def _uniform32(word: Array) -> Array:
    uniform = word.astype(np.float32)
    uniform *= np.float32(2.0**-32)
    uniform += np.float32(2.0**-33)
    return uniform


def _uniform64(low: Array, high: Array) -> Array:
    return (low ^ (high.astype(np.uint64) << np.uint64(21))) * 2.0**-53 + 2.0**-54
