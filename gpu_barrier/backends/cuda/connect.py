"""Finds out whether CUDA works here and, if it does not, what would cure it."""

import threading
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any

from gpu_barrier.backends.cuda.driver import suitable_extra
from gpu_barrier.backends.cuda.self_test import self_test
from gpu_barrier.core.errors import BackendError

if TYPE_CHECKING:
    from gpu_barrier.backends.cuda.backend import CudaBackend


_one_at_a_time = threading.Lock()


class NoGpuError(BackendError):
    """There is no GPU to use, so falling back to the CPU deserves no warning."""


def connect(device: int = 0) -> "CudaBackend":
    """A backend that has passed its self-test."""
    with _one_at_a_time:
        return _connect(device)


def device_count() -> int:
    """How many GPUs there are. It raises as `connect` does."""
    connect()
    return _import_cupy().cuda.runtime.getDeviceCount()


@cache
def _connect(device: int) -> "CudaBackend":
    cupy = _import_cupy()
    try:
        _check_driver(cupy.cuda.runtime)
        from gpu_barrier.backends.cuda.backend import CudaBackend

        backend = CudaBackend(device)
        self_test(backend)
    except BackendError:
        raise
    except (ImportError, OSError, RuntimeError) as error:  # DynamicLibNotFoundError is a RuntimeError.
        raise BackendError(
            f"A CUDA library did not load ({_first_line(error)}). {_install_hint()}"
        ) from error
    return backend


def describe(backend: "CudaBackend") -> str:
    import cupy

    name = cupy.cuda.runtime.getDeviceProperties(backend.device.id)["name"].decode()
    driver = _dotted(cupy.cuda.runtime.driverGetVersion())
    return (
        f"{name} (sm_{backend.device.compute_capability}), driver for CUDA {driver}, CuPy {cupy.__version__}"
    )


def _import_cupy() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "CUDA path could not be detected")
            import cupy
    except (ImportError, OSError) as error:
        kind = BackendError if suitable_extra() else NoGpuError
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise kind(f"CuPy is not installed. {_install_hint()}") from error
        cure = "Set CUPY_CACHE_DIR to a folder that you can write to."
        cure = cure if isinstance(error, OSError) else _install_hint()
        raise kind(f"CuPy did not load ({_first_line(error)}). {cure}") from error
    return cupy


def _check_driver(runtime: Any) -> None:
    driver, needed = runtime.driverGetVersion(), _cupy_cuda_major()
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


def _cupy_cuda_major() -> int:
    import cupy

    return cupy.cuda.driver.get_build_version() // 1000


def _install_hint() -> str:
    if extra := suitable_extra():
        return f"In the project's folder, run: pip install '.[{extra}]'"
    return "It takes an NVIDIA driver for CUDA 12 or 13, and the matching extra: pip install '.[cuda13]'"


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def _first_line(error: Exception) -> str:
    return next((line for line in str(error).splitlines() if any(map(str.isalpha, line))), repr(error))[:200]
