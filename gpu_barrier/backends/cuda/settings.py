"""Three of CuPy's defaults that would cost an answer, and what is done about each."""

import os
import sys
import tempfile
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

CACHE_FOLDER = "CUPY_CACHE_DIR"


def before_import() -> None:
    """Importing CuPy fails if it cannot make its cache folder. Kernels then stay in memory instead."""
    given = os.environ.get(CACHE_FOLDER)
    try:
        if "cupy" not in sys.modules and find_spec("cupy"):
            Path(given or "~/.cupy/kernel_cache").expanduser().mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        os.environ.update({CACHE_FOLDER: tempfile.gettempdir(), "CUPY_CACHE_IN_MEMORY": "1"})


class _ForgivingCache:
    """CuPy already compiles anew what fails its checksum, but raises if a file cannot be read or written."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def load(self, name: str) -> bytes | None:
        with suppress(OSError):
            return self._cache.load(name)
        return None

    def save(self, *entry: Any) -> None:
        with suppress(OSError):
            self._cache.save(*entry)


def forgive_the_cache(cupy: Any) -> None:
    compiler = cupy.cuda.compiler
    cache = getattr(compiler, "_kernel_cache_backend", None)
    if cache is not None and not isinstance(cache, _ForgivingCache):
        compiler._kernel_cache_backend = _ForgivingCache(cache)


class OwnReductions:
    """While any thread is inside this, CuPy reduces with kernels that it compiles itself.

    By default it calls a precompiled CUB and discards the status, so a CUB that cannot launch on this card
    gives rubbish with no error. Our sums never use it, but a user's payoff and the conditioning would.
    """

    def __init__(self, cupy: Any) -> None:
        self._core, self._lock, self._inside = cupy._core, threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._before = self._core.get_routine_accelerators(), self._core.get_reduction_accelerators()
                self._set([], [])
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._set(*self._before)

    def _set(self, routines: list[int], reductions: list[int]) -> None:
        self._core.set_routine_accelerators(routines)
        self._core.set_reduction_accelerators(reductions)
