"""This module turns CUDA's failures into messages that name a remedy."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import cupy

from gpu_barrier.backends.cuda.source import compiler_options
from gpu_barrier.core.errors import BackendError


@contextmanager
def explained() -> Iterator[None]:
    """Raise any CUDA failure within the block as a `BackendError` that says what to do about it."""
    try:
        yield
    except cupy.cuda.memory.OutOfMemoryError as error:
        raise _out_of_memory(error) from error
    except cupy.cuda.compiler.CompileException as error:
        raise BackendError(
            f"The kernels did not compile. {_compiler_remedy()} The compiler said: {str(error).strip()[:600]}"
        ) from error
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        if "out of memory" in str(error):
            raise _out_of_memory(error) from error
        raise BackendError(
            f"CUDA failed ({error}). Check the GPU with nvidia-smi and update its driver, or use backend cpu."
        ) from error


def _out_of_memory(error: Exception) -> BackendError:
    return BackendError(
        f"The GPU is out of memory ({error}). Close other programs that use it (nvidia-smi lists them), "
        "or use backend cpu."
    )


def _compiler_remedy() -> str:
    if sys.platform == "win32":  # The failure is described in CuPy's issue 7581.
        headers = compiler_options()[-1].removeprefix("-I")
        for folder in (cupy.__file__, headers, tempfile.gettempdir()):
            if not folder.isascii():
                return (
                    f"On Windows NVIDIA's compiler fails under a path that is not ASCII, as {folder} is. Put "
                    "the environment, and the folder that TEMP names, under a plain path such as C:\\work."
                )
    return (
        "Install the cuda12 or cuda13 extra in a fresh environment, so that the compiler and the headers "
        "match; GPUs older than Turing need cuda12."
    )
