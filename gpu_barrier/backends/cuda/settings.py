"""This module overrides three of CuPy's defaults, each of which could spoil a result or prevent one."""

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
    """Keep kernels in memory if CuPy's cache folder cannot be made, since importing CuPy would then fail."""
    given = os.environ.get(CACHE_FOLDER)
    try:
        if "cupy" not in sys.modules and find_spec("cupy"):
            Path(given or "~/.cupy/kernel_cache").expanduser().mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        os.environ.update({CACHE_FOLDER: tempfile.gettempdir(), "CUPY_CACHE_IN_MEMORY": "1"})


class _ForgivingCache:
    """This wrapper ignores cache files that cannot be read or written, for which CuPy would raise.

    CuPy itself already recompiles a kernel whose file fails its checksum.
    """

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
    """While any thread is inside this context, CuPy reduces with kernels that it compiles itself.

    By default it calls a precompiled CUB and discards the status, so a CUB that cannot launch on the card
    gives wrong numbers with no error. The backend's own sums never use CUB, but a user's payoff and the
    conditioning of Sobol paths would.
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
