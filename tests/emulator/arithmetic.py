"""This module gives each computing instruction of PTX its meaning, as a function of numpy arrays.

Instructions that a GPU only approximates, such as `sin.approx`, are computed exactly. Denormal numbers are
kept, even where a GPU would flush them to zero.
"""

import operator
from functools import cache

import numpy as np

from tests.emulator.ptx import TYPES

WORD, PREDICATE = TYPES["u32"], TYPES["pred"]

PLAIN = {
    "abs": np.abs,
    "add": np.add,
    "and": np.bitwise_and,
    "copysign": lambda sign, size: np.copysign(size, sign),
    "cos": np.cos,
    "ex2": np.exp2,
    "lg2": np.log2,
    "max": np.fmax,
    "min": np.fmin,
    "neg": np.negative,
    "not": np.invert,
    "or": np.bitwise_or,
    "rcp": np.reciprocal,
    "rem": np.fmod,
    "rsqrt": lambda value: 1 / np.sqrt(value),
    "sin": np.sin,
    "sqrt": np.sqrt,
    "sub": np.subtract,
    "xor": np.bitwise_xor,
}
"""The instructions whose sources and result all have the same type."""
ORDERED = {
    "eq": operator.eq,
    "ne": lambda left, right: (left < right) | (left > right),
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
}
"""The comparisons that are false if either side is NaN."""
ROUNDINGS = {"rni": np.rint, "rzi": np.trunc, "rmi": np.floor, "rpi": np.ceil}


@cache
def meaning(instruction):
    """Return the types of an instruction's sources, and the function from their values to its result."""
    name, modifiers, types = instruction.name, instruction.modifiers, instruction.types
    kind, count = types[-1], len(instruction.operands) - 1
    if "cc" in modifiers or ("sat" in modifiers and name != "cvt"):
        raise NotImplementedError(instruction.text)
    if name in PLAIN:
        return [kind] * count, PLAIN[name]
    if name in ("mul", "mad", "fma"):
        return _product(modifiers, kind, count)
    if name == "div":
        return [kind] * 2, np.divide if kind.kind == "f" else _divide_toward_zero
    if name in ("shl", "shr"):
        shift = np.left_shift if name == "shl" else np.right_shift
        return [kind, WORD], lambda value, by: shift(value, np.minimum(by, 64).astype(kind))
    if name == "shf":
        return [WORD] * 3, lambda low, high, by: _funnel(modifiers, low, high, by)
    if name in ("bfe", "bfi") and kind.kind == "u":
        return [kind] * (count - 2) + [WORD] * 2, _extract if name == "bfe" else _insert
    if name in ("popc", "clz", "brev") and kind == WORD:
        return [kind], {"popc": np.bitwise_count, "clz": _leading_zeros, "brev": _reversed}[name]
    if name == "selp":
        return [kind, kind, PREDICATE], lambda yes, no, test: np.where(test, yes, no)
    if name == "setp" and count == 2:
        return [kind] * 2, _comparison(modifiers[0])
    if name == "cvt":
        return [kind], lambda value: _convert(value, types[0], modifiers)
    raise NotImplementedError(instruction.text)


def _divide_toward_zero(top, bottom):
    return (top - np.fmod(top, bottom)) // bottom


def _product(modifiers, kind, count):
    """Return the meaning of a multiplication, or of a multiply-add if `count` is 3.

    An integer product keeps its low half, its high half (`hi`) or all of its bits (`wide`).
    """
    if kind.kind == "f":
        return [kind] * count, np.multiply if count == 2 else lambda *terms: _fused(modifiers, *terms)
    result = np.dtype(f"{kind.kind}{2 * kind.itemsize}") if "wide" in modifiers else kind

    def product(left, right, addend=0):
        if "hi" in modifiers:
            wide = object if kind.itemsize == 8 else f"{kind.kind}8"
            return ((left.astype(wide) * right.astype(wide)) >> (8 * kind.itemsize)).astype(kind) + addend
        return left.astype(result, copy=False) * right + addend

    return [kind, kind, result][:count], product


def _fused(modifiers, left, right, addend):
    """Return `left * right + addend` with one rounding, as far as the next wider float can show it.

    The modifier `rn` rounds to the nearest float, `rm` down, `rp` up and `rz` toward zero.
    """
    exact = left.astype(np.float64 if left.dtype == np.float32 else np.longdouble) * right + addend
    rounded = exact.astype(left.dtype)
    if "rn" in modifiers:
        return rounded
    down = np.where(exact > 0, "rp" not in modifiers, "rm" in modifiers)
    wrong = np.where(down, rounded > exact, rounded < exact)
    return np.where(wrong, np.nextafter(rounded, np.where(down, -np.inf, np.inf).astype(left.dtype)), rounded)


def _comparison(name):
    """Return the function for a `setp`. A name such as `ltu` is also true if either side is NaN."""
    name = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}.get(name, name)
    if name in ORDERED:
        return ORDERED[name]

    def compare(left, right):
        unordered = np.isnan(left) | np.isnan(right)
        if name in ("nan", "num"):
            return unordered == (name == "nan")
        return unordered | ORDERED[name.removesuffix("u")](left, right)

    return compare


def _convert(value, target, modifiers):
    for word in modifiers:
        value = ROUNDINGS[word](value) if word in ROUNDINGS else value
    if value.dtype.kind == "f" and target.kind != "f":
        value = np.clip(
            np.nan_to_num(value).astype(np.longdouble), np.iinfo(target).min, np.iinfo(target).max
        )
    elif "sat" in modifiers:
        value = np.clip(np.nan_to_num(value), 0, 1)
    return value.astype(target)


def _funnel(modifiers, low, high, by):
    """Shift two words as one of 64 bits. Return its high word after a left shift, and else its low word."""
    both = high.astype(np.uint64) << 32 | low
    by = by & 31 if "wrap" in modifiers else np.minimum(by, 32)
    return (both << by >> 32 if "l" in modifiers else both >> by).astype(WORD)


def _mask(like, length):
    return (np.ones_like(like) << length.astype(like.dtype)) - 1


def _extract(value, start, length):
    return value >> start.astype(value.dtype) & _mask(value, length)


def _insert(field, base, start, length):
    start = start.astype(base.dtype)
    mask = _mask(base, length) << start
    return base & ~mask | field << start & mask


def _leading_zeros(value):
    return (32 - np.frexp(value.astype(float))[1]).astype(WORD)


def _reversed(value):
    return sum((value >> bit & 1) << (31 - bit) for bit in range(32))
