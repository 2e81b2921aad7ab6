"""This module launches adjoint.cu, and converts its fixed-point sums back to floats."""

import math
from collections.abc import Sequence

import cupy
import numpy as np

from cpu_fallback.adjoints import events_of
from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job
from gpu_barrier.backends.cuda import budget
from gpu_barrier.backends.cuda.cells import DeviceTables
from gpu_barrier.backends.cuda.kernels import launch, upload
from gpu_barrier.backends.cuda.source import FINE, for_adjoint, saved_dtype, slot_bytes
from gpu_barrier.programs.adjoint.code import adjoint_code
from gpu_barrier.programs.adjoint.reverse import Adjoint

UNITS = 2**24
"""The number of fixed-point units in an amount as large as the contract (`job.size`)."""


class AdjointLaunches:
    """This class runs the adjoint for jobs that differ only in their numbers, which share its launches."""

    def __init__(self, jobs: Sequence[Job], adjoint: Adjoint) -> None:
        self._job, self._cells = job, cells = jobs[0], len(jobs)
        code, events = adjoint_code(job, adjoint), events_of(job)
        self._source, self._tables = for_adjoint(job, code, adjoint.columns), DeviceTables(jobs, code.forward)
        self._columns, self._scale, self._span = (
            adjoint.columns.count(job),
            UNITS / job.size,
            math.isqrt(len(events)),
        )
        self._constants = {
            "events": upload(events.astype(np.uint32)),
            "scale": upload(np.array([self._scale])),
        }
        self._bytes = {
            "checkpoints": -(-len(events) // self._span) * saved_dtype(code.forward).itemsize,
            "tape": self._span * slot_bytes(code.forward),
        }
        self.bytes_a_path = sum(self._bytes.values())
        self.most_paths = budget.adjoint_paths(job, cells, self.bytes_a_path)

    def sums(self, batch: range) -> Array:
        """Return the derivatives' sums, with shape (jobs, columns).

        A job gets NaN throughout if one of its terms was not finite, or was too large for the fixed point.
        """
        totals = np.zeros((self._cells, self._columns))
        for first in batch[:: self.most_paths]:
            words = (
                self._launched(range(first, min(first + self.most_paths, batch.stop))).get().view(np.int64)
            )
            totals += (words[:, :-1, 0] + words[:, :-1, 1] / FINE) / self._scale
            totals[words[:, -1, 0] > 0] = np.nan
        return totals

    def _launched(self, paths: range) -> cupy.ndarray:
        """Launch the kernel, and return two words for each sum. An extra last column counts bad terms."""
        words, threads = cupy.zeros((self._cells, self._columns + 1, 2), np.uint64), self._cells * len(paths)
        scratch = {name: cupy.empty(threads * size, np.uint8) for name, size in self._bytes.items()}
        arguments = self._tables.arguments(slice(None), paths) | self._constants | scratch
        launch(self._source, "adjoint", len(paths), self._cells, span=self._span, words=words, **arguments)
        return words
