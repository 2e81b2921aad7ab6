"""This module reports the progress of a long calculation, without passing a callback to every solver.

The caller installs its callback with `reporting_to`, and any loop that may take a while runs over
`tracked(...)`. Loops may nest: each divides among its items the span of the whole that the enclosing loop's
current item was given.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")

Progress: TypeAlias = Callable[[int, int], None]
"""A callback that is given the work done so far and the total expected, as a long calculation runs."""

PARTS = 1000


@dataclass
class _Meter:
    """A meter holds the callback, and the span of the whole work (0 to 1) that the current item covers."""

    progress: Progress
    start: float = 0.0
    width: float = 1.0
    shown: int = 0

    def reach(self, share: float) -> None:
        if (parts := round(PARTS * share)) > self.shown:
            self.shown = parts
            self.progress(parts, PARTS)


_meter: ContextVar[_Meter | None] = ContextVar("meter", default=None)


@contextmanager
def reporting_to(progress: Progress | None) -> Iterator[None]:
    token = _meter.set(_Meter(progress) if progress else None)
    try:
        yield
    finally:
        _meter.reset(token)


def tracked(items: Sequence[Item], weights: Sequence[float] | None = None) -> Iterator[Item]:
    """Iterate over `items` and report progress, giving them equal shares unless `weights` says otherwise."""
    meter = _meter.get()
    return iter(items) if meter is None else _tracked(meter, items, weights or [1] * len(items))


def _tracked(meter: _Meter, items: Sequence[Item], weights: Sequence[float]) -> Iterator[Item]:
    start, width, total, done = meter.start, meter.width, sum(weights), 0.0
    for item, weight in zip(items, weights, strict=True):
        meter.start, meter.width = start + width * done / total, width * weight / total
        yield item
        done += weight
        meter.reach(start + width * done / total)
    meter.start, meter.width = start, width
