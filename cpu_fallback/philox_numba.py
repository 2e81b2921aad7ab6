"""The stream of `philox.py`, compiled by numba.

The loop across paths has no branch and no library call, so LLVM vectorises it: the logarithm, sine
and cosine are polynomials, good to the last digit or two of each precision.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic
from numpy import float32, float64, int32, int64, uint32, uint64

from cpu_fallback.arrays import Array
from cpu_fallback.philox import KEY_STEPS, MULTIPLIERS, ROUNDS

Function = TypeVar("Function", bound=Callable[..., Any])

# Taylor coefficients, highest first, in x squared: of -2 log((1 + x) / (1 - x)) / x, sin(x) / x and cos(x).
_LOG64 = tuple(-4 / (2 * k + 1) for k in reversed(range(11)))
_SIN64 = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(9)))
_COS64 = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(9)))
_LOG32 = tuple(map(float32, _LOG64[-4:]))
_SIN32 = tuple(map(float32, _SIN64[-4:]))
_COS32 = tuple(map(float32, _COS64[-5:]))
_ROOT_HALF32 = float32(0.5**0.5).view(int32)
_ROOT_HALF64 = float64(0.5**0.5).view(int64)


def _compiled(function: Function) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "forceinline": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Nowhere to write the cache: compile on each start instead.
        return numba.njit(**options)(function)


@intrinsic  # type: ignore[untyped-decorator]
def _prefer_wide_vectors(_context: Any) -> Any:
    """LLVM keeps to 256 bits on AVX-512 processors unless a function asks for more, which here is a third
    faster."""

    def mark(_context: Any, builder: Any, *_: Any) -> None:
        set.add(
            builder.function.attributes, '"prefer-vector-width"="512"'
        )  # llvmlite's own add lacks this name.

    return numba.void(), mark


@_compiled
def _words(seed: Any, path: Any, block: Any) -> Any:
    # The words sit in 64-bit lanes with rubbish above bit 31, which the widening multiply ignores.
    x, y, z, w = block, block >> uint64(32), path, path >> uint64(32)
    key0, key1 = seed, seed >> uint64(32)
    for _ in range(ROUNDS):
        product0 = uint64(uint32(x)) * uint64(MULTIPLIERS[0])
        product1 = uint64(uint32(z)) * uint64(MULTIPLIERS[1])
        x, z = (product1 >> uint64(32)) ^ y ^ key0, (product0 >> uint64(32)) ^ w ^ key1
        y, w = product1, product0
        key0, key1 = key0 + uint64(KEY_STEPS[0]), key1 + uint64(KEY_STEPS[1])
    return uint32(x), uint32(y), uint32(z), uint32(w)


@_compiled
def _series(coefficients: Any, square: Any) -> Any:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * square + coefficient
    return total


@_compiled
def _turn(quarters: Any, sine: Any, cosine: Any) -> Any:
    """The sine and cosine of an angle that is larger by so many quarter turns."""
    sine, cosine = (cosine, -sine) if quarters & 1 else (sine, cosine)
    return (-sine, -cosine) if quarters & 2 else (sine, cosine)


@_compiled
def _box_muller32(first: Any, second: Any) -> Any:
    bits = float32(float32(first) * float32(2.0**-32) + float32(2.0**-33)).view(int32)
    exponent = int32(int32(bits - _ROOT_HALF32) >> 23)
    mantissa = int32(bits - (exponent << 23)).view(float32)
    ratio = (mantissa - float32(1)) / (mantissa + float32(1))
    square = ratio * _series(_LOG32, ratio * ratio) - float32(exponent) * float32(2 * math.log(2))
    radius = np.sqrt(square)

    quarters = uint32(uint32(second + 2**29) >> 30)
    angle = float32(int32(second << 2)) * float32(math.pi * 2.0**-33)
    sine, cosine = _turn(quarters, angle * _series(_SIN32, angle * angle), _series(_COS32, angle * angle))
    return radius * sine, radius * cosine


@_compiled
def _box_muller64(first: Any, second: Any) -> Any:
    bits = float64(float64(first) * 2.0**-53 + 2.0**-54).view(int64)
    exponent = (bits - _ROOT_HALF64) >> 52
    mantissa = int64(bits - (exponent << 52)).view(float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    radius = np.sqrt(ratio * _series(_LOG64, ratio * ratio) - exponent * (2 * math.log(2)))

    quarters = (second + 2**50) >> 51
    angle = (float64(second - (quarters << 51)) + 0.5) * (math.pi * 2.0**-52)
    sine, cosine = _turn(quarters, angle * _series(_SIN64, angle * angle), _series(_COS64, angle * angle))
    return radius * sine, radius * cosine


@_compiled
def _fill32(seed: Any, paths: Any, first_block: Any, out: Any) -> None:
    # Words first and normals second, a tile at a time: each loop then fills whole vectors of its own type.
    _prefer_wide_vectors()
    tile = np.empty((4, 512), uint32)
    for block in range(len(out) // 4):
        for start in range(0, len(paths), tile.shape[1]):
            some = paths[start : start + tile.shape[1]]
            for i in range(len(some)):
                tile[0, i], tile[1, i], tile[2, i], tile[3, i] = _words(
                    seed, some[i], first_block + uint64(block)
                )
            for pair in (0, 2):
                first, second = tile[pair], tile[pair + 1]
                sines, cosines = out[4 * block + pair, start:], out[4 * block + pair + 1, start:]
                for i in range(len(some)):
                    sines[i], cosines[i] = _box_muller32(first[i], second[i])


@_compiled
def _fill64(seed: Any, paths: Any, first_block: Any, out: Any) -> None:
    _prefer_wide_vectors()
    for block in range(len(out) // 2):
        sines, cosines = out[2 * block], out[2 * block + 1]
        for i in range(len(paths)):
            x, y, z, w = _words(seed, paths[i], first_block + uint64(block))
            sines[i], cosines[i] = _box_muller64(int64(x) ^ (int64(y) << 21), int64(z) ^ (int64(w) << 21))


def fill_normals(seed: int, paths: Array, first_block: int, out: Array) -> None:
    """Fill `out`, of shape (draws, paths), from `first_block` on."""
    fill = _fill32 if out.dtype == float32 else _fill64
    fill(uint64(seed), paths, uint64(first_block), out)
