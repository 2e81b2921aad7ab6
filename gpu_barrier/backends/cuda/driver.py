"""This module asks the NVIDIA driver which of the package's extras suits the machine.

It uses the standard library alone, because scripts/run reads it before anything is installed.
"""

import ctypes
import sys

COMPUTE_CAPABILITY_MAJOR, COMPUTE_CAPABILITY_MINOR = 75, 76
TURING = (7, 5)
"""The compute capability of the oldest GPUs that CUDA 13 compiles for."""


def suitable_extra() -> str | None:
    """Return "cuda12" or "cuda13", or None if there is no NVIDIA driver."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    version, major, minor = ctypes.c_int(0), ctypes.c_int(TURING[0]), ctypes.c_int(TURING[1])
    driver.cuDriverGetVersion(ctypes.byref(version))
    if driver.cuInit(0) == 0:
        driver.cuDeviceGetAttribute(ctypes.byref(major), COMPUTE_CAPABILITY_MAJOR, 0)
        driver.cuDeviceGetAttribute(ctypes.byref(minor), COMPUTE_CAPABILITY_MINOR, 0)
    return "cuda13" if version.value >= 13000 and (major.value, minor.value) >= TURING else "cuda12"
