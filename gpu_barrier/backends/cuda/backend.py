"""This module implements the `Backend` protocol on a GPU."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import cupy
import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import GROUP, Pins, Steps
from cpu_fallback.programs import Job
from gpu_barrier.backends.cuda import budget, hit_tables, sums
from gpu_barrier.backends.cuda.adjoints import AdjointLaunches
from gpu_barrier.backends.cuda.cells import by_shape
from gpu_barrier.backends.cuda.failures import explained
from gpu_barrier.backends.cuda.hit_tables import HitTables
from gpu_barrier.backends.cuda.kernels import launch, upload
from gpu_barrier.backends.cuda.settings import OwnReductions
from gpu_barrier.backends.cuda.source import Source, for_hits
from gpu_barrier.programs.adjoint.reverse import Adjoint

Answer = TypeVar("Answer")

MOST_HIT_THREADS = 2**21
"""The most threads in a hit counter's launch, which is enough to fill any GPU several times over. Beyond it,
each thread takes several paths."""

# cupyx.scipy.special has these too, but importing it takes a second.
_NORMAL_CDF = cupy.ElementwiseKernel("float64 x", "float64 y", "y = normcdf(x)", "normal_cdf")
_NORMAL_QUANTILE = cupy.ElementwiseKernel("float64 x", "float64 y", "y = normcdfinv(x)", "normal_quantile")

_own_reductions = OwnReductions(cupy)


class CudaBackend:
    """This backend runs the kernels on one device. `connect` makes one, after checking that it works."""

    name = generator = "cuda"
    xp: ModuleType = cupy

    def __init__(self, device: int = 0) -> None:
        self.device = cupy.cuda.Device(device)
        self._uploads: WeakKeyDictionary[Steps | Pins, list[HitTables]] = WeakKeyDictionary()

    def batch_size(self, job: Steps | Pins | Job, each_path: bool = False) -> int:
        return budget.batch_size(job, each_path) if isinstance(job, Job) else budget.hit_batch_size(job)

    def counts_hits(self, steps: Steps) -> bool:
        return budget.counts_hits(steps)

    counts_pinned_hits = counts_hits

    def map(self, work: Callable[[range], Answer], batches: Iterable[range]) -> Iterator[Answer]:
        for batch in batches:
            with self.working():
                answer = work(batch)
            yield answer

    def first_hits(self, steps: Steps, seed: int, paths: range) -> Array:
        with self.working():
            ((source, inputs),) = self._uploaded(steps, lambda: [hit_tables.for_first_hits(steps)])
            hits = cupy.zeros(inputs["groups"] * GROUP, np.uint64)
            count(source, seed, paths, **inputs, hits=hits)
            return hits.get()[: len(steps)].astype(np.int64)

    def pinned_hits(self, pins: Pins, seed: int, paths: range) -> Array:
        rows = []
        with self.working():
            for source, inputs in self._uploaded(pins, lambda: hit_tables.for_pinned_hits(pins)):
                last_hits = cupy.zeros(inputs["ends"].shape, np.uint64)
                count(source, seed, paths, **inputs, last_hits=last_hits)
                rows.append(last_hits.get().astype(np.int64))
        return np.concatenate(rows)[:, ::-1].cumsum(axis=1)[:, ::-1]

    def draws(self, seed: int, paths: range, precision: str) -> tuple[Array, Array]:
        """Return each path's first four random words and first four normals, for the self-test."""
        with self.working():
            words, normals = cupy.empty((4, len(paths)), np.uint32), cupy.empty((4, len(paths)), precision)
            count(for_hits("first_draws", precision), seed, paths, seen_words=words, seen_normals=normals)
            return words.get(), normals.get()

    def summer(self, jobs: Sequence[Job]) -> Callable[[range], list[Array]]:
        with self.working():
            shapes = by_shape(jobs)

        def summed(paths: range) -> list[Array]:
            with self.working():
                queued = [each for cells in shapes for each in cells.queue_sums(paths)]
                fetched = [cell for each in queued for cell in each.fetch()]
            found = dict(zip((job for cells in shapes for job in cells.jobs), fetched, strict=True))
            return [found[job] for job in jobs]

        return summed

    def recorder(self, job: Job) -> Callable[[range], Any]:
        with self.working():
            (cells,) = by_shape([job])

        def recorded(paths: range) -> Any:
            with self.working():
                return cells.values(paths)

        return recorded

    def differentiator(self, jobs: Sequence[Job], adjoint: Adjoint) -> Callable[[range], Array]:
        with self.working():
            launches = AdjointLaunches(jobs, adjoint)

        def summed(paths: range) -> Array:
            with self.working():
                return launches.sums(paths)

        return summed

    def add_up(self, values: Any, in_pairs: bool) -> Array:
        with self.working():
            return sums.add_up(values, in_pairs)

    def normal_cdf(self, values: Any) -> Any:
        return _NORMAL_CDF(values)

    def normal_quantile(self, probabilities: Any) -> Any:
        return _NORMAL_QUANTILE(probabilities)

    def to_device(self, array: Array) -> Any:
        with self.working():
            return upload(np.asarray(array))

    def to_host(self, array: Any) -> Array:
        with self.working():
            return array.get()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Select this backend's device for the block, and turn CUDA's failures into `BackendError`.

        Selecting a device makes a context on it. So the previous device is selected again only if this thread
        already had a context, since GPU 0 may be full or belong to someone else.
        """
        with explained(), _own_reductions:
            before = cupy.cuda.runtime.getDevice() if cupy.cuda.driver.ctxGetCurrent() else self.device.id
            self.device.use()
            try:
                yield
            finally:
                cupy.cuda.runtime.setDevice(before)

    def _uploaded(self, job: Steps | Pins, lay_out: Callable[[], list[HitTables]]) -> list[HitTables]:
        """Return a walk's tables on the device. They are uploaded once, and stay while the walk exists."""
        if job not in self._uploads:
            self._uploads[job] = [
                (source, {name: upload(value) for name, value in inputs.items()})
                for source, inputs in lay_out()
            ]
        return self._uploads[job]


def count(source: Source, seed: int, paths: range, **arguments: Any) -> None:
    """Launch a hand-written kernel, which is named after the last file of its source."""
    threads = min(len(paths), MOST_HIT_THREADS)
    launch(
        source, source.parts[-1], threads, seed=seed, first_path=paths.start, paths=len(paths), **arguments
    )
