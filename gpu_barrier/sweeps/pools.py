"""This module decides where tasks run: in this process, in others, on a thread for each GPU, or on Dask."""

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
"""The estimated seconds of work above which it pays to start worker processes."""
POLL_SECONDS = 2.0
"""The seconds without a result after which a cluster is checked to see that it is still there."""


class Pools:
    """The pools run a sweep's tasks, and each local pool starts only when a task first needs it.

    If `workers` is None, processes start once the work seen so far exceeds WORTH_PROCESSES.
    """

    def __init__(
        self, stack: ExitStack, workers: int | None, devices: Sequence[int] | None, scheduler: str | None
    ) -> None:
        self._stack, self._workers, self._devices = stack, workers, devices
        if workers is not None:
            self._workers = checks.count("workers", workers, 1024)
        if scheduler and (devices or (workers or 1) > 1):
            raise InputError("scheduler cannot be combined with workers or devices. Give one or the other.")
        self._cluster = Cluster(stack, scheduler) if scheduler else None
        if devices:
            for device in devices:
                connect(checks.count("Each of devices", device, device_count() - 1, 0))
        self.effort = 0.0
        """The estimated seconds of one core for the cases seen so far. The dispatcher adds to it."""
        self.width = 64 if scheduler else 1
        """The most tasks that should be submitted and unfinished at one time."""

    @property
    def has_gpus(self) -> bool:
        """Return whether simulations will run on this machine's GPUs."""
        return self._cluster is None and self._gpus is not None

    def submit(self, simulates: bool, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a task on the cluster, a GPU (if it `simulates`) or a process, or else run it here."""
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
        """Wait until at least one of the futures is done, and return each finished one with its result."""
        cluster = self._cluster
        while not (done := wait(futures, POLL_SECONDS if cluster else None, FIRST_COMPLETED).done):
            assert cluster is not None
            cluster.check()
        return ((future, cluster.result(future) if cluster else future.result()) for future in done)

    @cached_property
    def _gpus(self) -> Executor | None:
        """Return a pool with a thread for each GPU, or None if no GPU is to be used.

        Unless `devices` names them, all the working GPUs are used, or none if CPU workers were asked for.
        """
        if (self._workers or 1) > 1 and not self._devices:
            return None
        try:
            devices = self._devices or [backend.device.id for backend in working_gpus()]
        except BackendError:
            return None  # Any case that needs a GPU will report the error itself.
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
    """Set up a worker process: limit its threads, and make it exit when its parent does."""
    from threadpoolctl import threadpool_limits

    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.
    threading.Thread(target=leave_with_parent, daemon=True).start()
    threadpool_limits(1)
    resources.set(mine)
