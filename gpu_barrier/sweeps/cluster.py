"""This module runs tasks on a Dask distributed cluster, and explains the ways in which one can fail."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack
from importlib.metadata import version
from typing import Any

from gpu_barrier.core.errors import warn
from gpu_barrier.core.extras import from_extra

TIMEOUT = 10
"""The seconds allowed for connecting to the scheduler, or for closing the connection."""
PATIENCE = 60.0
"""The seconds to wait for a worker when none is left. Dask restarts a dead worker within a few seconds."""
RESUME = "Finished work is kept: run the same command to resume"


class Cluster:
    """A cluster wraps a Dask client, and turns its failures into an `OSError` that says what to do."""

    def __init__(self, stack: ExitStack, address: str) -> None:
        self._address, self._dask = address, from_extra("distributed", "cluster", "scheduler")
        self._no_workers_since: float | None = None
        # Silence the client, which would log a traceback for each failure that this class explains.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
        try:
            self._client = self._dask.Client(address, timeout=TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OSError(
                f"No Dask scheduler answers at {address} ({error}). Start one with: dask scheduler"
            ) from None
        stack.callback(self._client.close, TIMEOUT)
        self._check_workers()
        self._executor = self._client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, *arguments)
        except Exception:
            self.check()
            raise

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except self._dask.KilledWorker:
            raise OSError(
                f"One task has killed several Dask workers in turn, perhaps for lack of memory. {RESUME}"
            ) from None
        except (CancelledError, OSError):
            self.check()
            raise OSError(
                f"The Dask scheduler at {self._address} dropped some of the work. {RESUME}"
            ) from None

    def check(self) -> None:
        """Raise an error if the scheduler is lost, or has had no workers for PATIENCE seconds."""
        if self._workers():
            self._no_workers_since = None
        elif self._no_workers_since is None:
            self._no_workers_since = time.monotonic()
            warn(
                f"The Dask scheduler at {self._address} has lost its last worker. Waiting {PATIENCE:g} s for "
                "one."
            )
        elif time.monotonic() - self._no_workers_since > PATIENCE:
            raise OSError(f"{self._no_workers()}. {RESUME}")

    def _workers(self) -> int:
        """Return the number of workers, or raise an error if the scheduler does not answer."""
        try:
            if self._client.status == "running":
                return len(self._client.sync(self._client.scheduler.ncores, callback_timeout=3 * TIMEOUT))
        except (OSError, CancelledError, RuntimeError, AttributeError):  # The client may close meanwhile.
            pass
        raise OSError(
            f"The Dask scheduler at {self._address} was lost. Start it and its workers again. {RESUME}"
        )

    def _check_workers(self) -> None:
        """Raise an error unless there are workers, and all of them have this release of gpu-barrier."""
        for worker, release in self._client.run(version, "gpu-barrier", on_error="return").items():
            if release != version("gpu-barrier"):
                found = f"gpu-barrier {release}" if isinstance(release, str) else "no gpu-barrier"
                raise OSError(
                    f"The worker at {worker} has {found}. Install {version('gpu-barrier')} on every worker"
                )
        if not self._workers():
            raise OSError(self._no_workers())

    def _no_workers(self) -> str:
        return (
            f"The Dask scheduler at {self._address} has no workers. Start one with: dask worker "
            f"{self._address} --nthreads 1"
        )
