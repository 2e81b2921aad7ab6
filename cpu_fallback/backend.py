"""The CPU backend: numpy on cache-sized batches of paths, on all the cores that the process may use."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import ThreadpoolController

from cpu_fallback import hits, observe, philox
from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Observed, Pins, Steps, Watch
from cpu_fallback.paths import Generator, Walker
from cpu_fallback.samplers import AntitheticWalker, SobolWalker

Answer = TypeVar("Answer")

BATCH_DRAWS = 2**16
"""Paths times assets in a batch: few enough for the cache, and enough to spend little time in Python."""

BATCH_PINNED = 2**13
"""A pinned path carries a number for each row of cells, so fewer fit."""

BATCH_PAYOFF = 2**19
"""Recorded positions on which a payoff still works near the cache."""

BATCH_RECORDS = 2**21
"""The most positions that one batch records."""

BATCH_WORK = 2**27
"""The most draws in a batch, so that Ctrl-C is answered within a second or two."""


class CpuBackend:
    """Walks the same paths as the CUDA kernels.

    Parameters
    ----------
    threads
        All the cores that the process may use, by default. The results do not depend on it.
    compiled
        Use numba's generator if it is installed.
    """

    name = "cpu"
    xp: ModuleType = np

    def __init__(self, threads: int | None = None, compiled: bool = True) -> None:
        self.threads = threads or usable_cores()
        self.generator, self._fill_normals = _generator(compiled)
        _keep_freed_memory()

    def batch_size(self, job: Steps | Pins | Watch) -> int:
        steps = job if isinstance(job, Steps) else job.steps
        most = min(BATCH_DRAWS, BATCH_WORK // len(steps))
        if isinstance(job, Watch):
            most = min(most, BATCH_RECORDS // (len(steps) if job.sobol else len(job.fixings)))
            most = min(most, max(BATCH_PAYOFF // len(job.fixings), BATCH_PINNED))
        if isinstance(job, Pins):
            most = min(most, BATCH_PINNED)
        return 1 << max(most // steps.assets, 2).bit_length() - 1

    def map(self, work: Callable[[range], Answer], batches: Iterable[range]) -> Iterator[Answer]:
        """The answers in the order of the batches, with only a few of them in memory at once."""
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
        return hits.first_hits(Walker(steps, self._fill_normals, seed, paths))

    def pinned_hits(self, pins: Pins, seed: int, paths: range) -> Array:
        return hits.pinned_hits(pins, lambda: Walker(pins.steps, self._fill_normals, seed, paths))

    def observe(self, watch: Watch, seed: int, paths: range) -> Observed:
        source = watch.steps, self._fill_normals, seed, paths
        if watch.sobol is not None:
            return observe.observe(watch, SobolWalker(*source, watch.sobol))
        return observe.observe(watch, AntitheticWalker(*source) if watch.antithetic else Walker(*source))

    def sums(self, tables: Iterable[Any]) -> list[Array]:
        return [np.array([values.sum(axis=1), np.einsum("qp,qp->q", values, values)]) for values in tables]

    def normal_cdf(self, values: Any) -> Any:
        return ndtr(values)

    def normal_quantile(self, chances: Any) -> Any:
        return ndtri(chances)

    def to_device(self, array: Array) -> Any:
        return array


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, to be faulted in again for the next batch, until it has
    seen a block this large freed. Elsewhere this does nothing."""
    np.empty(30 * 2**20, np.uint8)


@cache
def _libraries() -> Any:
    return ThreadpoolController()


def _generator(compiled: bool) -> tuple[str, Generator]:
    if compiled:
        try:
            from cpu_fallback import philox_numba
        except ImportError:
            pass
        else:
            return "numba", philox_numba.fill_normals
    return "numpy", philox.fill_normals
