"""Picks the backend that was asked for."""

from cpu_fallback.backend import CpuBackend
from gpu_barrier.backends.cuda.connect import NoGpuError, connect
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.errors import BackendError, warn


def choose(name: str, threads: int | None = None) -> Backend:
    """`cuda` works or raises. `auto` falls back to the CPU, and warns if that leaves a GPU idle."""
    if name != "cpu":
        try:
            return connect()
        except BackendError as error:
            if name == "cuda":
                raise
            if not isinstance(error, NoGpuError):
                warn(f"Simulating on the CPU, because the GPU cannot be used. {error}")
    return CpuBackend(threads)
