"""Means and their errors, gathered batch by batch in a fixed order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.backends.protocol import Backend


@dataclass(frozen=True, eq=False)
class Moments:
    """Of several quantities over the same paths."""

    paths: int
    total: Array
    scatter: Array
    """The sum of squares about the mean."""

    @classmethod
    def of_values(cls, values: Any, backend: Backend) -> "Moments":
        """From shape (quantities, paths) on the backend's device. Only the sums leave it."""
        xp, paths = backend.xp, values.shape[-1]
        total = xp.sum(values, axis=-1, keepdims=True)
        centred = values - total / paths
        sums = backend.to_host(xp.concat([total, xp.sum(centred * centred, axis=-1, keepdims=True)], axis=1))
        return cls(paths, sums[:, 0], sums[:, 1])

    @classmethod
    def of_counts(cls, counts: Array, paths: int) -> "Moments":
        return cls(paths, counts.astype(float), counts * (1 - counts / paths))

    def __add__(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's (1979) update, which does not cancel when the variance is small."""
        paths = self.paths + other.paths
        between = (self.mean - other.mean) ** 2 * (self.paths * other.paths / paths)
        return Moments(paths, self.total + other.total, self.scatter + other.scatter + between)

    @property
    def mean(self) -> Array:
        return self.total / self.paths

    @property
    def variance(self) -> Array:
        return self.scatter / max(self.paths - 1, 1)

    def error(self, size: float, paths: int | None = None) -> Array:
        """The standard error, at these paths or at another count.

        It is never below what one more path of the given size would move the mean by, since a sample
        in which nothing happened does not show that nothing can.
        """
        paths = paths or self.paths
        return np.maximum(np.sqrt(self.variance / paths), size / paths)


def batches_of(paths: range, size: int) -> Iterator[range]:
    return (range(start, min(start + size, paths.stop)) for start in paths[::size])


def gather(
    backend: Backend, work: Callable[[range], Moments], paths: range, batch_size: int
) -> Iterator[Moments]:
    """The running moments after each batch."""
    so_far = None
    for moments in backend.map(work, batches_of(paths, batch_size)):
        so_far = moments if so_far is None else so_far + moments
        yield so_far
