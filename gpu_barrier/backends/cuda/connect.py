"""This module finds out whether CUDA works and, if it does not, what the remedy is."""

import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from gpu_barrier.backends.cuda import settings
from gpu_barrier.backends.cuda.driver import suitable_extra
from gpu_barrier.core.errors import BackendError, warn

if TYPE_CHECKING:
    from gpu_barrier.backends.cuda.backend import CudaBackend


RETRY_AFTER = 60.0
"""The seconds for which a failure is remembered, so that each row of a sweep does not wait for it again."""

_one_at_a_time = threading.Lock()
_backends: dict[int, "CudaBackend"] = {}
_failures: dict[int | None, tuple[float, BackendError]] = {}
"""The time and the error of each device's last failure. The key None stands for the driver."""
_started_in: list[int] = []
"""The id of the process that started CUDA, if one has."""


class NoGpuError(BackendError):
    """There is no GPU to use, so falling back to the CPU deserves no warning."""


def connect(device: int = 0) -> "CudaBackend":
    """Return the backend for a device, once it has passed its self-test."""
    device_count()
    with _one_at_a_time, _remembering_failure(device):
        if device not in _backends:
            _backends[device] = _connect(device)
        return _backends[device]


def device_count() -> int:
    """Return the number of GPUs, working or not, without touching any. Raise if there are none."""
    if _started_in and _started_in != [os.getpid()]:
        raise BackendError(
            "CUDA cannot be used in a process that was forked after CUDA had started. Start workers with "
            "multiprocessing.get_context('spawn'), or use backend cpu in them."
        )
    with _one_at_a_time, _remembering_failure(None):
        count = _count_devices(_import_cupy().cuda.runtime)
        _started_in[:] = [os.getpid()]
        return count


def working_gpus() -> Iterator["CudaBackend"]:
    """Yield a backend for each GPU that works, in order, and warn of each one that does not.

    If none works, raise the first one's error.
    """
    failures: dict[int, BackendError] = {}
    any_works = False
    for device in range(device_count()):
        backend = None
        try:
            backend = connect(device)
            any_works = True
        except BackendError as error:
            failures[device] = error
        while any_works and failures:
            broken, reason = failures.popitem()
            warn(f"GPU {broken} is left out, because it cannot be used. {reason}")
        if backend:
            yield backend
    if failures:
        raise failures[0]


def forget() -> None:
    """Forget all connections and failures, so that the next connection is tried afresh."""
    _backends.clear()
    _failures.clear()


@contextmanager
def _remembering_failure(device: int | None) -> Iterator[None]:
    if device in _failures and time.monotonic() < _failures[device][0] + RETRY_AFTER:
        raise _failures[device][1].with_traceback(None)
    try:
        yield
    except BackendError as error:
        _failures[device] = time.monotonic(), error
        raise


def _connect(device: int) -> "CudaBackend":
    try:
        from gpu_barrier.backends.cuda.backend import CudaBackend
        from gpu_barrier.backends.cuda.self_test import self_test

        backend = CudaBackend(device)
        self_test(backend)
    except BackendError:
        raise
    except (ImportError, OSError, RuntimeError) as error:  # CuPy's DynamicLibNotFoundError is a RuntimeError.
        raise _missing_library(error) from error
    return backend


def _missing_library(error: Exception) -> BackendError:
    return BackendError(f"A CUDA library did not load ({_first_line(error)}). {_install_hint()}")


def describe(backend: "CudaBackend") -> str:
    import cupy

    name = cupy.cuda.runtime.getDeviceProperties(backend.device.id)["name"].decode()
    driver = _dotted(cupy.cuda.runtime.driverGetVersion())
    return (
        f"{name} (sm_{backend.device.compute_capability}), driver for CUDA {driver}, CuPy {cupy.__version__}"
    )


def _import_cupy() -> Any:
    try:
        settings.before_import()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "CUDA path could not be detected")
            import cupy
    except (ImportError, OSError) as error:
        kind = BackendError if suitable_extra() else NoGpuError
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise kind(f"CuPy is not installed. {_install_hint()}") from error
        remedy = "Set CUPY_CACHE_DIR to a folder that you can write to."
        remedy = remedy if isinstance(error, OSError) else _install_hint()
        raise kind(f"CuPy did not load ({_first_line(error)}). {remedy}") from error
    settings.forgive_the_cache(cupy)
    return cupy


def _count_devices(runtime: Any) -> int:
    try:
        driver, needed = runtime.driverGetVersion(), _cupy_cuda_major()
    except (ImportError, OSError, RuntimeError) as error:
        raise _missing_library(error) from error
    if not driver:
        raise NoGpuError("No NVIDIA driver was found. Install one if this machine has an NVIDIA GPU.")
    if driver // 1000 < needed:
        other = " Or replace the cuda13 extra with cuda12." if driver >= 12000 else ""
        raise BackendError(
            f"The NVIDIA driver is too old: it supports CUDA {_dotted(driver)}, and this CuPy needs "
            f"{needed}. Update the driver.{other}"
        )
    try:
        devices = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if "cudaErrorNoDevice" not in str(error):
            raise BackendError(
                f"The NVIDIA driver did not start ({error}). Check it with nvidia-smi; after an update, "
                "reboot."
            ) from error
        devices = 0
    if not devices:
        raise NoGpuError("The NVIDIA driver sees no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES.")
    return devices


def _cupy_cuda_major() -> int:
    import cupy

    return cupy.cuda.driver.get_build_version() // 1000


def _install_hint() -> str:
    if extra := suitable_extra():
        return f"In the project's folder, run: pip install '.[{extra}]'"
    return "Install an NVIDIA driver for CUDA 12 or 13, then the matching extra: pip install '.[cuda13]'"


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if any(map(str.isalpha, line))), repr(error))[:200]
