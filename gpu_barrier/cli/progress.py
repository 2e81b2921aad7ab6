"""This module shows a progress bar on standard error, but only on a terminal and only for slow work."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gpu_barrier.core.progress import Progress

DELAY = 0.3
"""The seconds of work after which the bar appears."""


@contextmanager
def progress_bar(title: str) -> Iterator[Progress | None]:
    """Yield a callback that drives a progress bar, or None if standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()
    bar: Any = None

    def update(done: int, total: int) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - started > DELAY:
            from rich import console, progress

            bar = stack.enter_context(progress.Progress(console=console.Console(stderr=True), transient=True))
            bar.add_task(title)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done, total=total)

    with ExitStack() as stack:
        yield update
