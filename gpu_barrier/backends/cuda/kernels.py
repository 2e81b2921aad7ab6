"""Launches kernels. CuPy checks neither the number nor the types of their arguments, so this does."""

from functools import cache
from typing import Any

import cupy
import numpy as np

from gpu_barrier.backends.cuda.source import Variant, compiler_options

THREADS = 128
MOST_BLOCKS = 2**14
"""Enough to fill any GPU several times over. Past it a thread walks several paths."""


@cache
def _compile(variant: Variant) -> tuple[Any, dict[str, tuple[str, bool]]]:
    return cupy.RawKernel(variant.source(), variant.kernel, compiler_options()), variant.parameters()


def launch(variant: Variant, seed: int, batch: range, **arguments: Any) -> None:
    """Run a kernel on a range of paths. Pointers that the variant never follows are given as None."""
    kernel, parameters = _compile(variant)
    arguments |= {"first_path": batch.start, "paths": len(batch)} | (
        {"seed": seed} if "seed" in parameters else {}
    )
    if arguments.keys() != parameters.keys():
        raise TypeError(f"{variant.kernel} takes {list(parameters)}, not {list(arguments)}")
    values = tuple(_checked(name, arguments[name], *kind) for name, kind in parameters.items())
    blocks = min(-(-len(batch) // THREADS), MOST_BLOCKS)
    kernel((blocks,), (THREADS,), values)


def _checked(name: str, value: Any, dtype: str, is_pointer: bool) -> Any:
    if not is_pointer:
        if not isinstance(value, int):
            raise TypeError(f"{name} must be an int, not {value!r}")
        return np.dtype(dtype).type(value)
    if value is None:
        return np.uint64(0)
    if not isinstance(value, cupy.ndarray) or value.dtype != dtype or not value.flags.c_contiguous:
        raise TypeError(f"{name} must be a contiguous CuPy array of {dtype}")
    if value.device.id != cupy.cuda.runtime.getDevice():
        raise TypeError(f"{name} is on another device")
    return value
