"""The ways in which a request can fail, or succeed with a caveat."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class InputError(ValueError):
    """The request is wrong. The message names the key, the value and the cure."""


class UnsupportedError(InputError):
    """A method cannot honour one of the contract's terms. An engine's message completes "method X ..."."""


class BackendError(RuntimeError):
    """The GPU cannot be used. The message says why, and what would cure it."""


class BarrierWarning(UserWarning):
    """There is an answer, but it may not be the one that was meant, or not as accurate as it looks."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gathers this thread's warnings instead of showing them. The warnings module cannot do that by
    thread."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Warn, and point at the caller's own line."""
    if (messages := _collector.get()) is not None:
        messages += [message] * (message not in messages)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gpu_barrier."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BarrierWarning, stacklevel=level)
