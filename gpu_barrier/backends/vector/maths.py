"""This module writes exp, log and the stream of normals as traces, since vector units lack them.

Each function is a Taylor polynomial on a reduced range, accurate to the last digit or two of its precision.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpu_fallback.philox import KEY_STEPS, LOW_WORD, MULTIPLIERS, ROUNDS, draws_per_block
from gpu_barrier.programs.trace import Node, Symbol, Trace, polynomial

LOG_2 = math.log(2)
LOG_2_HEAD, LOG_2_TAIL = 0.693359375, -2.1219444005469057e-4
"""Cody and Waite's split of log 2. The head has so few digits that its multiples are exact."""


@dataclass(frozen=True, kw_only=True)
class _Format:
    """A format gives a float's bit layout, and the number of terms that each series needs in it."""

    integer: type
    mantissa_bits: int
    bias: int
    largest_exponent: float
    """The largest argument of exp, of either sign. It leaves room to spare, because arithmetic on subnormal
    numbers is very slow."""
    exp_terms: int
    log_terms: int
    sine_terms: int
    cosine_terms: int


FORMATS = {
    np.dtype(np.float32): _Format(
        integer=np.int32, mantissa_bits=23, bias=127, largest_exponent=87,
        exp_terms=8, log_terms=4, sine_terms=4, cosine_terms=5,
    ),
    np.dtype(np.float64): _Format(
        integer=np.int64, mantissa_bits=52, bias=1023, largest_exponent=708,
        exp_terms=14, log_terms=11, sine_terms=9, cosine_terms=9,
    ),
}  # fmt: skip


def exp(xp: Trace, x: Symbol) -> Symbol:
    """Return exp(x), as zero where it would be subnormal and as infinity where it nears overflow."""
    form = FORMATS[x.dtype]
    # With the operands in this order, a NaN passes through.
    bounded = xp.minimum(form.largest_exponent, xp.maximum(-form.largest_exponent, x))
    rounder = 1.5 * 2.0**form.mantissa_bits  # Adding it leaves the nearest integer in the lowest bits.
    shifted = bounded * (1 / LOG_2) + rounder
    doublings = shifted - rounder
    rest = bounded - doublings * LOG_2_HEAD - doublings * LOG_2_TAIL
    power = _bits(xp, (_bits(xp, shifted, form.integer) + form.bias) << form.mantissa_bits, x.dtype)
    power = xp.where(x < -form.largest_exponent, 0.0, xp.where(x > form.largest_exponent, math.inf, power))
    return power * polynomial([1 / math.factorial(k) for k in range(form.exp_terms)], rest)


def log(xp: Trace, x: Symbol) -> Symbol:
    at_the_ends = xp.where(x > 0, x, xp.where(x >= 0, xp.cast(-math.inf, x.dtype), math.nan))
    return xp.where((x > 0) & (x < math.inf), _log_of_positive(xp, x), at_the_ends)


def _log_of_positive(xp: Trace, x: Symbol, times: float = 1.0) -> Symbol:
    form = FORMATS[x.dtype]
    bits = _bits(xp, x, form.integer)
    root_half: int = np.array(0.5**0.5, x.dtype).view(form.integer).item()
    exponent = (bits - root_half) >> form.mantissa_bits
    mantissa = _bits(xp, bits - (exponent << form.mantissa_bits), x.dtype)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = polynomial([2 * times / (2 * k + 1) for k in range(form.log_terms)], ratio * ratio)
    return ratio * series + xp.cast(xp.cast(exponent, np.int32), x.dtype) * (times * LOG_2)


def normals(precision: np.dtype[Any], antithetic: bool) -> list[tuple[Node, ...]]:
    """Return the passes that write one block's draws for each path, as `philox.fill_normals` does.

    The first writes random bits, and each of the others turns a pair of words into normals. As one pass they
    would need far more than sixteen vector registers, and run a quarter slower.
    """
    pairs = range(0, draws_per_block(precision), 2)
    return [_random_bits(precision, antithetic), *(_pair(place, precision, antithetic) for place in pairs)]


def _random_bits(precision: np.dtype[Any], antithetic: bool) -> tuple[Node, ...]:
    xp = Trace()
    seed, number = xp.read("fixed", "seed", np.uint64), xp.read("path", "number", np.uint64)
    block = xp.read("fixed", "first_block", np.uint64) + xp.read("index", "row", np.uint64)
    x, y, z, w = _philox(seed, number >> 1 if antithetic else number, block)
    if precision == np.float32:
        words = [xp.cast(word, np.uint32) for word in (x, y, z, w)]
    else:
        words = [(low & LOW_WORD) ^ ((high & LOW_WORD) << 21) for low, high in ((x, y), (z, w))]
    for place, word in enumerate(words):
        xp.write("draws", place, word, per_asset=False)
    return xp.code()


def _pair(first_place: int, precision: np.dtype[Any], antithetic: bool) -> tuple[Node, ...]:
    xp, places = Trace(), (first_place, first_place + 1)
    word, box_muller = (np.uint32, _box_muller32) if precision == np.float32 else (np.int64, _box_muller64)
    draws = box_muller(xp, *(xp.read("draws", place, word) for place in places))
    is_mirrored = (xp.read("path", "number", np.uint64) & 1) > 0
    for place, draw in zip(places, draws, strict=True):
        xp.write("draws", place, xp.where(is_mirrored, -draw, draw) if antithetic else draw, per_asset=False)
    return xp.code()


def _philox(seed: Symbol, path: Symbol, block: Symbol) -> tuple[Symbol, Symbol, Symbol, Symbol]:
    """Return a Philox block's four words. They sit in 64-bit lanes, whose bits above 31 mean nothing."""
    x, y, z, w = block, block >> 32, path, path >> 32
    for turn in range(ROUNDS):
        first, second = (x & LOW_WORD) * MULTIPLIERS[0], (z & LOW_WORD) * MULTIPLIERS[1]
        keys = seed + turn * KEY_STEPS[0], (seed >> 32) + turn * KEY_STEPS[1]
        x, y, z, w = (second >> 32) ^ y ^ keys[0], second, (first >> 32) ^ w ^ keys[1], first
    return x, y, z, w


def _box_muller32(xp: Trace, first: Symbol, second: Symbol) -> tuple[Symbol, Symbol]:
    uniform = xp.cast(first, np.float32) * 2.0**-32 + 2.0**-33
    angle = xp.cast(xp.cast(second << 2, np.int32), np.float32) * (math.pi * 2.0**-33)
    return _on_circle(xp, uniform, second + 2**29, 2**30, angle)


def _box_muller64(xp: Trace, first: Symbol, second: Symbol) -> tuple[Symbol, Symbol]:
    uniform = xp.double(first) * 2.0**-53 + 2.0**-54
    angle = (xp.double((second << 13) >> 13) + 0.5) * (math.pi * 2.0**-52)
    return _on_circle(xp, uniform, second + 2**50, 2**51, angle)


def _on_circle(
    xp: Trace, uniform: Symbol, turn: Symbol, quarter: int, angle: Symbol
) -> tuple[Symbol, Symbol]:
    """Return the Box-Muller pair: the radius that `uniform` gives, times a sine and a cosine.

    `angle` is measured from the nearest quarter turn, which is the number of whole `quarter`s in `turn`.
    """
    form, square = FORMATS[angle.dtype], angle * angle
    radius = xp.sqrt(_log_of_positive(xp, uniform, times=-2))
    sine = angle * polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(form.sine_terms)], square)
    cosine = polynomial([(-1) ** k / math.factorial(2 * k) for k in range(form.cosine_terms)], square)
    is_odd, radius = (turn & quarter) > 0, xp.where((turn & 2 * quarter) > 0, -radius, radius)
    return radius * xp.where(is_odd, cosine, sine), radius * xp.where(is_odd, -sine, cosine)


def _bits(xp: Trace, x: Symbol, dtype: Any) -> Symbol:
    """Return the bits of `x`, reinterpreted as another dtype."""
    return xp.add(Node("bits", (x.number,), np.dtype(dtype), x.node.per_asset))
