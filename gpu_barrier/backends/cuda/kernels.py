"""This module compiles and launches kernels.

CuPy checks neither the number nor the types of a kernel's arguments, so `launch` does.
"""

import threading
from functools import cache
from typing import Any

import cupy
import numpy as np

from gpu_barrier.backends.cuda.source import THREADS, WARP, Source, compiler_options

MOST_ROWS = 65_535
"""The most rows of thread blocks that CUDA allows in a grid."""

_locks: dict[Source, threading.Lock] = {}
"""A lock for each source. A device that wants what another is compiling waits, and then finds it in CuPy's
cache. A device that wants any other source is not held up."""


def launch(source: Source, kernel: str, threads: int, rows: int = 1, **arguments: Any) -> None:
    """Run a kernel with at least `threads` threads in each of `rows` rows of blocks.

    Pass None for a pointer that the kernel never follows.
    """
    with _locks.setdefault(source, threading.Lock()):
        function, parameters = _compiled(source, kernel, cupy.cuda.runtime.getDevice())
    if arguments.keys() != parameters.keys():
        raise TypeError(f"{kernel} takes {list(parameters)}, not {list(arguments)}")
    values = tuple(_checked(name, arguments[name], *kind) for name, kind in parameters.items())
    block = min(THREADS, threads + -threads % WARP)
    function((-(-threads // block), rows), (block,), values)


def upload(value: Any) -> Any:
    """Copy a numpy array to the current device, and return anything else as it is."""
    if not isinstance(value, np.ndarray):
        return value
    return cupy.asarray(np.asarray(value, order="C"))


@cache
def _compiled(source: Source, kernel: str, _device: int) -> tuple[Any, dict[str, tuple[str, bool]]]:
    """Return a compiled kernel and its parameters. CuPy compiles a text only once for all its kernels."""
    function = cupy.RawKernel(source.text(), kernel, compiler_options())
    function.compile()
    return function, source.parameters(kernel)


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
        raise TypeError(f"{name} must be on the current device, but is on another")
    return value
