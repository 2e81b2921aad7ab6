"""This module gives the LLVM instruction for each traced operation, on vectors of paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np

LANES = 32
"""The number of paths in a vector. LLVM splits it among the processor's registers, which hides their
latency."""

NEIGHBOURS = f"<{LANES} x i32> <{', '.join(f'i32 {lane ^ 1}' for lane in range(LANES))}>"
"""The shuffle that swaps each even lane with the next, which holds its antithetic partner."""

FORMS = {
    # Each pair is the form for floats, then for integers or flags. T is the operands' type, and r the result.
    "add": ("fadd contract {T} {0}, {1}", "add {T} {0}, {1}"),
    "sub": ("fsub contract {T} {0}, {1}", "sub {T} {0}, {1}"),
    "mul": ("fmul contract {T} {0}, {1}", "mul {T} {0}, {1}"),
    "div": ("fdiv {T} {0}, {1}", None),
    "neg": ("fneg {T} {0}", None),
    "lt": ("fcmp olt {T} {0}, {1}", "icmp {sign}lt {T} {0}, {1}"),
    "le": ("fcmp ole {T} {0}, {1}", "icmp {sign}le {T} {0}, {1}"),
    "gt": ("fcmp ogt {T} {0}, {1}", "icmp {sign}gt {T} {0}, {1}"),
    "ge": ("fcmp oge {T} {0}, {1}", "icmp {sign}ge {T} {0}, {1}"),
    "minimum": ("fcmp olt {T} {0}, {1}\nselect {FLAGS} {r}.0, {T} {0}, {T} {1}", None),
    "maximum": ("fcmp ogt {T} {0}, {1}\nselect {FLAGS} {r}.0, {T} {0}, {T} {1}", None),
    "where": ("select {FLAGS} {0}, {T} {1}, {T} {2}",) * 2,
    "neighbour": ("shufflevector {T} {0}, {T} poison, " + NEIGHBOURS,) * 2,
    "sqrt": ("call {T} @llvm.sqrt({T} {0})", None),
    "exp": ("call fastcc {T} @exp.{dtype}({T} {0})", None),
    "log": ("call fastcc {T} @log.{dtype}({T} {0})", None),
    "and": (None, "and {T} {0}, {1}"),
    "or": (None, "or {T} {0}, {1}"),
    "xor": (None, "xor {T} {0}, {1}"),
    "shl": (None, "shl {T} {0}, {1}"),
    "shr": (None, "{shift} {T} {0}, {1}"),
}


def scalar(dtype: np.dtype[Any]) -> str:
    if dtype.kind == "f":
        return "float" if dtype.itemsize == 4 else "double"
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"


def vector(dtype: np.dtype[Any]) -> str:
    return f"<{LANES} x {scalar(dtype)}>"


def constant(value: Any, dtype: np.dtype[Any]) -> str:
    if dtype.kind == "f":  # LLVM writes a float with the bits of the equal double.
        return f"splat ({scalar(dtype)} 0x{np.array(value, dtype).astype(float).view(np.uint64):016X})"
    return f"splat ({scalar(dtype)} {int(value)})"


def computed(
    result: str, operation: str, operands: Sequence[str], given: np.dtype[Any], wanted: np.dtype[Any]
) -> list[str]:
    """Return the lines that set `result`, of dtype `wanted`. `given` is the dtype of the last operand."""
    if operation in ("cast", "bits"):
        conversion = "bitcast" if operation == "bits" else _conversion(given, wanted)
        return [f"{result} = {conversion} {vector(given)} {operands[0]} to {vector(wanted)}"]
    form = FORMS[operation][0 if given.kind == "f" else 1]
    if form is None:
        raise TypeError(f"A path program cannot apply the operation {operation} to values of type {given}.")
    is_signed = given.kind == "i"
    *first, last = form.format(
        *operands,
        r=result,
        T=vector(given),
        FLAGS=vector(np.dtype(bool)),
        dtype=given.name,
        sign="s" if is_signed else "u",
        shift="ashr" if is_signed else "lshr",
    ).split("\n")
    return [*(f"{result}.{number} = {line}" for number, line in enumerate(first)), f"{result} = {last}"]


def _conversion(given: np.dtype[Any], wanted: np.dtype[Any]) -> str:
    if wanted.kind == "f":
        if given.kind == "f":
            return "fpext" if wanted.itemsize > given.itemsize else "fptrunc"
        return "sitofp" if given.kind == "i" else "uitofp"
    if given.itemsize == wanted.itemsize and given.kind != "b":
        return "bitcast"
    return "trunc" if wanted.itemsize < given.itemsize else "zext"
