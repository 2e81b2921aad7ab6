"""This module defines how a request can fail, or succeed with a warning."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class InputError(ValueError):
    """The request is invalid. The message names the key, the value and the remedy."""


class UnsupportedError(InputError):
    """A method cannot handle one of the contract's terms.

    An engine words the message as the rest of a sentence that begins "method X ...".
    """


class BackendError(RuntimeError):
    """The GPU cannot be used. The message says why, and how to fix it."""


class BarrierWarning(UserWarning):
    """An answer was found, but it may not be the one that was meant, or be as accurate as it looks."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that collects this thread's warnings, which are then not shown.

    The standard `warnings` module cannot capture the warnings of one thread alone.
    """
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Issue a `BarrierWarning` that points at the first calling line outside this package.

    Inside `collected_warnings`, the message is added to that list instead.
    """
    if (messages := _collector.get()) is not None:
        messages += [message] * (message not in messages)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gpu_barrier."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BarrierWarning, stacklevel=level)
