"""How far a long calculation has got, without handing a callback down through every solver.

A loop that may take a while runs over `tracked(...)`. Each item gets an equal share of the span that the
enclosing loop gave it, unless weights say otherwise.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")

Progress: TypeAlias = Callable[[int, int], None]
"""Told the work done and the work expected, as a long job goes."""

PARTS = 1000


@dataclass
class _Meter:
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
