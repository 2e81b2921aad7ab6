"""Picks the backend that was asked for."""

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
    """The part of the machine that one of a sweep's workers has."""

    device: int | None = None
    """By default, the first GPU that works."""
    leaves_gpus_alone: bool = False
    """Unless a case insists on cuda."""
    threads: int | None = None


WHOLE_MACHINE = Resources()
resources: ContextVar[Resources] = ContextVar("resources", default=WHOLE_MACHINE)


def choose(name: str, threads: int | None = None) -> Backend:
    """`cuda` works or raises. `auto` falls back to the CPU, and warns if that leaves a GPU idle."""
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
    """The compiled one, if the `fast` extra is installed and recent enough."""
    with suppress(ImportError, OSError):
        if find_spec("numba") and import_module("llvmlite.binding").llvm_version_info >= OLDEST_LLVM:
            return import_module("gpu_barrier.backends.vector.backend").VectorBackend
    return CpuBackend
