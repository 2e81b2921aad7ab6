"""The CPU backend runs numpy on cache-sized batches of paths, on all the cores that the process may use."""

import os
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import ThreadpoolController

from cpu_fallback import adjoint_runner, hits, philox, runner
from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Pins, Steps
from cpu_fallback.programs import Job
from cpu_fallback.samplers import Generator

Answer = TypeVar("Answer")

BATCH_DRAWS = 2**16
"""The most paths times assets in a batch: few enough for the cache, but enough to keep Python's share
small."""

BATCH_PINNED = 2**13
"""The most pinned paths in a batch. Each carries a number for each row of cells, so fewer fit in the
cache."""

BATCH_VALUES = 2**21
"""The most numbers that one batch may keep, whether they are each path's reports or Sobol draws."""

BATCH_WORK = 2**27
"""The most draws in a batch, so that Ctrl-C is answered within a second or two."""

MOST_SHARING = 32
"""The most jobs that may share one simulation of the paths. Each keeps its own rule's state."""


class CpuBackend:
    """This backend simulates the same paths as the CUDA kernels, in numpy alone.

    `gpu_barrier.backends.protocol.Backend` describes its methods.

    Parameters
    ----------
    threads
        The number of threads: by default, one for each usable core. The results do not depend on it.
    """

    name = "cpu"
    generator = "numpy"
    xp: ModuleType = np

    fill_normals: Generator = staticmethod(philox.fill_normals)

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        _keep_freed_memory()

    def batch_size(self, job: Steps | Pins | Job, each_path: bool = False) -> int:
        if isinstance(job, Job):
            steps, assets = job.step_count, job.assets
            kept = max(job.columns if each_path else 1, steps * assets if job.sobol else 1)
            most = BATCH_VALUES // kept
        else:
            steps, assets = (job if isinstance(job, Steps) else job.steps).deviation.shape
            most = BATCH_PINNED if isinstance(job, Pins) else BATCH_DRAWS
        most = min(most, BATCH_DRAWS // assets, BATCH_WORK // (steps * assets))
        return 1 << max(most, 2).bit_length() - 1

    def counts_hits(self, steps: Steps) -> bool:
        return True

    def counts_pinned_hits(self, steps: Steps) -> bool:
        return True

    def map(self, work: Callable[[range], Answer], batches: Iterable[range]) -> Iterator[Answer]:
        """Yield the answers in the order of the batches, with only a few of them in memory at once."""
        with ExitStack() as stack:
            stack.enter_context(_libraries().limit(limits=1, user_api="blas"))
            if self.threads == 1:
                yield from map(work, batches)
                return
            pool = ThreadPoolExecutor(self.threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            running: deque[Future[Answer]] = deque()
            for batch in batches:
                running.append(pool.submit(work, batch))
                if len(running) > 4 * self.threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    def first_hits(self, steps: Steps, seed: int, paths: range) -> Array:
        return hits.first_hits(steps, seed, paths)

    def pinned_hits(self, pins: Pins, seed: int, paths: range) -> Array:
        return hits.pinned_hits(pins, self.fill_normals, seed, paths)

    def summer(self, jobs: Sequence[Job]) -> Callable[[range], list[Array]]:
        walks = [(sharing, self._one_walk(sharing)) for sharing in _by_walk(jobs)]

        def sums(paths: range) -> list[Array]:
            found: dict[Job, Array] = {}
            for sharing, walk in walks:
                found.update(zip(sharing, walk(paths), strict=True))
            return [found[job] for job in jobs]

        return sums

    def _one_walk(self, jobs: Sequence[Job]) -> Callable[[range], list[Array]]:
        """Return the function that sums a batch for jobs that share their paths."""
        return partial(runner.sums, jobs)

    def recorder(self, job: Job) -> Callable[[range], Any]:
        return partial(runner.values, job)

    def differentiator(self, jobs: Sequence[Job], adjoint: Any) -> Callable[[range], Array]:
        return partial(adjoint_runner.derivatives, jobs, adjoint)

    def add_up(self, values: Any, in_pairs: bool) -> Array:
        return np.transpose([runner.sum_and_squares(column, in_pairs) for column in values])

    def normal_cdf(self, values: Any) -> Any:
        return ndtr(values)

    def normal_quantile(self, probabilities: Any) -> Any:
        return ndtri(probabilities)

    def to_device(self, array: Array) -> Any:
        return array

    def to_host(self, array: Any) -> Array:
        return array


def _by_walk(jobs: Sequence[Job]) -> list[Sequence[Job]]:
    """Group the jobs whose paths are the same and end together, so that each group is simulated once."""
    if len(jobs) == 1:
        return [jobs]
    groups: dict[Hashable, list[Job]] = {}
    for job in jobs:
        draws = job.seed, job.precision, job.antithetic, job.sobol
        groups.setdefault((draws, job.fixings.tobytes(), job.program.walk_key), []).append(job)
    return [
        group[first : first + MOST_SHARING]
        for group in groups.values()
        for first in range(0, len(group), MOST_SHARING)
    ]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _keep_freed_memory() -> None:
    """Make glibc keep freed memory for the next batch. With other C libraries this does nothing.

    Until it has seen a block this large freed, glibc hands freed memory back to the system, and every batch
    must fault it in again.
    """
    np.empty(30 * 2**20, np.uint8)


@cache
def _libraries() -> Any:
    return ThreadpoolController()
