"""This module picks the backend that the user asked for: a GPU, the compiled CPU or plain numpy."""

from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from cpu_fallback.backend import CpuBackend
from gpu_barrier.backends.cuda.connect import NoGpuError, connect, working_gpus
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.core.errors import BackendError, warn

OLDEST_LLVM = (20,)


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Resources are the part of the machine that one of a sweep's workers may use."""

    device: int | None = None
    """The GPU to use, or None for the first one that works."""
    leaves_gpus_alone: bool = False
    """Whether backend auto stays on the CPU. A case that asks for cuda still gets a GPU."""
    threads: int | None = None


WHOLE_MACHINE = Resources()
resources: ContextVar[Resources] = ContextVar("resources", default=WHOLE_MACHINE)


def choose(name: str, threads: int | None = None) -> Backend:
    """Return the backend with this name.

    `cuda` works or raises. `auto` falls back to the CPU, and warns if that leaves a GPU idle.
    """
    mine = resources.get()
    if name == "cuda" or (name == "auto" and not mine.leaves_gpus_alone):
        try:
            return next(working_gpus()) if mine.device is None else connect(mine.device)
        except BackendError as error:
            if name == "cuda":
                raise
            if not isinstance(error, NoGpuError):
                warn(f"Simulating on the CPU, because the GPU cannot be used. {error}")
    return _cpu_backend()(threads or mine.threads)


@cache
def _cpu_backend() -> type[CpuBackend]:
    """Return the compiled backend's class if the `fast` extra is installed and recent, or else numpy's."""
    with suppress(ImportError, OSError):
        if find_spec("numba") and import_module("llvmlite.binding").llvm_version_info >= OLDEST_LLVM:
            return import_module("gpu_barrier.backends.vector.backend").VectorBackend
    return CpuBackend
