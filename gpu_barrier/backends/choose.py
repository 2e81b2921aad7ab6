"""Picks the backend that was asked for."""

from contextvars import ContextVar
from dataclasses import dataclass

from cpu_fallback.backend import CpuBackend
from gpu_barrier.backends.cuda.connect import NoGpuError, connect
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.core.errors import BackendError, warn


@dataclass(frozen=True)
class Share:
    """The part of the machine that one of a sweep's workers has."""

    device: int | None = 0
    """None leaves the GPUs alone, unless a case insists on cuda."""
    threads: int | None = None


WHOLE_MACHINE = Share()
share: ContextVar[Share] = ContextVar("share", default=WHOLE_MACHINE)


def choose(name: str, threads: int | None = None) -> Backend:
    """`cuda` works or raises. `auto` falls back to the CPU, and warns if that leaves a GPU idle."""
    mine = share.get()
    if name == "cuda" or (name == "auto" and mine.device is not None):
        try:
            return connect(mine.device or 0)
        except BackendError as error:
            if name == "cuda":
                raise
            if not isinstance(error, NoGpuError):
                warn(f"Simulating on the CPU, because the GPU cannot be used. {error}")
    return CpuBackend(threads or mine.threads)
