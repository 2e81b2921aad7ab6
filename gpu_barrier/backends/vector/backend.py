"""This module extends the numpy backend with compiled normals and compiled path programs."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.backend import BATCH_WORK, CpuBackend
from cpu_fallback.jobs import Pins, Steps
from cpu_fallback.philox import draws_per_block
from cpu_fallback.programs import Job
from gpu_barrier.backends.vector import compiler
from gpu_barrier.backends.vector.batches import Batches
from gpu_barrier.backends.vector.instructions import LANES
from gpu_barrier.backends.vector.printer import PLACES
from gpu_barrier.backends.vector.tape import Tape
from gpu_barrier.programs.adjoint.reverse import Adjoint

USUAL_WORK = 2**23
"""The draws to aim for in a batch of sums: enough to spend little time in Python, and few enough to share the
batches among threads."""

FEWEST_PATHS, MOST_PATHS = 2**11, 2**16


def fill_normals(seed: int, paths: Array, first_block: int, out: Array) -> None:
    """Fill `out` with normals as `cpu_fallback.philox.fill_normals` does, but in compiled code."""
    missing = -len(paths) % LANES
    if missing or not (out.flags.c_contiguous and paths.flags.c_contiguous):
        wider = np.empty((len(out), len(paths) + missing), out.dtype)
        fill_normals(seed, np.pad(paths, (0, missing)), first_block, wider)
        out[...] = wider[:, : len(paths)]
        return
    key = (ctypes.c_uint64 * 2)(first_block, seed)
    addresses = {"fixed": ctypes.addressof(key), "path": paths.ctypes.data, "draws": out.ctypes.data}
    normals = compiler.normals(out.dtype, False).function("normals", 3 + len(PLACES))
    blocks = len(out) // draws_per_block(out.dtype)
    normals(len(paths), blocks, len(paths), *(addresses.get(place, 0) for place in PLACES))


class VectorBackend(CpuBackend):
    generator = "numba"
    """The generator is named for numba, which the extra installs and whose LLVM does the compiling."""

    fill_normals = staticmethod(fill_normals)

    def batch_size(self, job: Steps | Pins | Job, each_path: bool = False) -> int:
        if not isinstance(job, Job) or each_path or job.sobol is not None:
            return super().batch_size(job, each_path)
        draws = job.step_count * job.assets
        most = min(max(USUAL_WORK // draws, FEWEST_PATHS), MOST_PATHS, max(BATCH_WORK // draws, LANES))
        return 1 << most.bit_length() - 1

    def counts_hits(self, steps: Steps) -> bool:
        """Leave first hits to a compiled path program, which is faster than any counter in numpy."""
        return False

    def recorder(self, job: Job) -> Callable[[range], Any]:
        return Batches([job], each_path=True).values

    def differentiator(self, jobs: Sequence[Job], adjoint: Adjoint) -> Callable[[range], Array]:
        return Tape(jobs, adjoint, fill_normals).derivatives

    def _one_walk(self, jobs: Sequence[Job]) -> Callable[[range], list[Array]]:
        return Batches(jobs, each_path=False).sums
