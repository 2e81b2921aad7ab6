"""Where tasks run: here, in processes, on a thread for each GPU, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from importlib.metadata import version
from queue import SimpleQueue
from typing import Any

from cpu_fallback.backend import usable_cores
from gpu_barrier.backends.choose import Resources, resources
from gpu_barrier.backends.cuda.connect import connect, device_count, working_gpus
from gpu_barrier.core import checks
from gpu_barrier.core.errors import BackendError, InputError
from gpu_barrier.core.extras import from_extra

WORTH_PROCESSES = 8.0
"""The effort, in seconds, from which starting processes pays."""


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
        self._cluster = self._connect(scheduler) if scheduler else None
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

    def _connect(self, address: str) -> Executor:
        distributed = from_extra("distributed", "cluster", "scheduler")
        try:
            client = self._stack.enter_context(distributed.Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise OSError(
                f"No Dask scheduler answers at {address} ({error}). Start one with: dask scheduler"
            ) from None
        for worker, release in client.run(version, "gpu-barrier", on_error="return").items():
            if release != version("gpu-barrier"):
                found = f"gpu-barrier {release}" if isinstance(release, str) else "no gpu-barrier"
                raise OSError(
                    f"The worker at {worker} has {found}. Install {version('gpu-barrier')} on every worker"
                )
        if not client.nthreads():
            raise OSError(
                f"The Dask scheduler at {address} has no workers. Start one with: dask worker {address} "
                "--nthreads 1"
            )
        return client.get_executor(pure=False)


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
