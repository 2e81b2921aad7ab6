"""Holds a GPU against the fallback before any result from it is trusted."""

from typing import TYPE_CHECKING

import numpy as np

from cpu_fallback import philox
from cpu_fallback.backend import CpuBackend
from cpu_fallback.jobs import Steps
from gpu_barrier.core.errors import BackendError

if TYPE_CHECKING:
    from gpu_barrier.backends.cuda.backend import CudaBackend

SEED = 0x0123456789ABCDEF
PATHS = range(2**32 - 500, 2**32 + 501)

# The fast logarithm is off by up to 4e-7 near 1, and the square root turns that into 1e-3 for a rare draw.
WORST_NORMAL, TYPICAL_NORMAL = 2e-3, 1e-5
BORDERLINE_PATHS = 3


def self_test(backend: "CudaBackend") -> None:
    """Compare Philox words, normals and a small walk with numpy's."""
    words, normals = backend.draws(SEED, PATHS, "float32")
    numbers = np.array(PATHS, np.uint64)
    _expect(np.array_equal(words, next(philox.words(SEED, numbers, 0))), "Philox words")

    right_normals = np.empty_like(normals)
    philox.fill_normals(SEED, numbers, 0, right_normals)
    gaps = np.abs(normals - right_normals)
    _expect(gaps.max() < WORST_NORMAL and gaps.mean() < TYPICAL_NORMAL, "normals")

    ones = np.ones((7, 1), np.float32)
    steps = Steps(ones, lower=-1.5 * ones)
    moved = backend.first_hits(steps, SEED, PATHS) - CpuBackend(compiled=False).first_hits(steps, SEED, PATHS)
    _expect(np.abs(moved.cumsum()).max() <= BORDERLINE_PATHS, "hit counts")


def _expect(agrees: object, what: str) -> None:
    if not agrees:
        raise BackendError(
            f"The GPU failed its self-test: its {what} differ from the CPU's. Update the NVIDIA driver, "
            "undo any overclocking and reinstall the CUDA extra; until it passes, use backend cpu."
        )
