"""Where tasks run: here, in processes, on a thread for each GPU, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack
from functools import cached_property
from queue import SimpleQueue
from typing import Any

from cpu_fallback.backend import usable_cores
from gpu_barrier.backends.choose import Resources, resources
from gpu_barrier.backends.cuda.connect import connect, device_count, working_gpus
from gpu_barrier.core import checks
from gpu_barrier.core.errors import BackendError, InputError
from gpu_barrier.sweeps.cluster import Cluster

WORTH_PROCESSES = 8.0
"""The effort, in seconds, from which starting processes pays."""
LOOK_IN = 2.0
"""The seconds of silence after which a cluster is asked whether it is still there."""


class Pools:
    """Each pool starts when a task first needs it. With `workers` None, processes start if the work is
    worth it."""

    def __init__(
        self, stack: ExitStack, workers: int | None, devices: Sequence[int] | None, scheduler: str | None
    ) -> None:
        self._stack, self._workers, self._devices = stack, workers, devices
        if workers is not None:
            self._workers = checks.count("workers", workers, 1024)
        if scheduler and (devices or (workers or 1) > 1):
            raise InputError("scheduler takes the place of workers and devices. Give only one of them.")
        self._cluster = Cluster(stack, scheduler) if scheduler else None
        if devices:
            for device in devices:
                connect(checks.count("Each of devices", device, device_count() - 1, 0))
        self.effort = 0.0
        """Of the work seen so far."""
        self.width = 64 if scheduler else 1

    @property
    def has_gpus(self) -> bool:
        """Whether simulations will run on this machine's GPUs."""
        return self._cluster is None and self._gpus is not None

    def submit(self, simulates: bool, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if pool := self._cluster or (self._gpus if simulates else None):
            return pool.submit(function, *arguments)
        if (self._workers or 1) > 1 or (
            self._workers is None and self.effort > WORTH_PROCESSES and usable_cores() > 1
        ):
            return self._processes.submit(function, *arguments)
        done: Future[Any] = Future()
        done.set_result(function(*arguments))
        return done

    def finished(self, futures: Collection[Future[Any]]) -> Iterator[tuple[Future[Any], Any]]:
        """Waits for one or more of them, and gives each with its result."""
        cluster = self._cluster
        while not (done := wait(futures, LOOK_IN if cluster else None, FIRST_COMPLETED).done):
            assert cluster is not None
            cluster.check()
        return ((future, cluster.result(future) if cluster else future.result()) for future in done)

    @cached_property
    def _gpus(self) -> Executor | None:
        """By default all that work, unless workers on the CPU were asked for."""
        if (self._workers or 1) > 1 and not self._devices:
            return None
        try:
            devices = self._devices or [backend.device.id for backend in working_gpus()]
        except BackendError:
            return None  # Each case will say so, if it matters.
        free: SimpleQueue[int] = SimpleQueue()
        for device in dict.fromkeys(devices):
            free.put(device)
        self.width = max(self.width, 2 * free.qsize())
        pool = ThreadPoolExecutor(
            free.qsize(), initializer=lambda: resources.set(Resources(device=free.get()))
        )
        self._stack.callback(pool.shutdown, cancel_futures=True)
        return pool

    @cached_property
    def _processes(self) -> Executor:
        count = self._workers or usable_cores()
        self.width = max(self.width, 2 * count)
        mine = Resources(leaves_gpus_alone=True, threads=max(1, usable_cores() // count))
        others = set(multiprocessing.active_children())
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_process, (mine,))

        def stop() -> None:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            pool.shutdown(cancel_futures=True)

        self._stack.callback(stop)
        return pool


def _start_process(mine: Resources) -> None:
    from threadpoolctl import threadpool_limits

    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=leave_with_parent, daemon=True).start()
    threadpool_limits(1)
    resources.set(mine)
