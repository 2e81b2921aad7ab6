"""Means and their errors, gathered batch by batch in a fixed order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.backends.protocol import Backend


@dataclass(frozen=True, eq=False)
class Moments:
    """Of several quantities over the same independent samples."""

    samples: int
    total: Array
    scatter: Array
    """The sum of squares about the mean."""
    paths_each: int = 1
    """A sample is the mean of this many paths: an antithetic pair, or a scramble of Sobol points."""

    @classmethod
    def of_sums(cls, sums: Array, paths: int, paths_each: int = 1) -> "Moments":
        """From one batch's sums and sums of squares. What that loses to cancellation lies far below the
        least error that is ever reported."""
        samples, (total, squares) = paths // paths_each, sums.astype(float)
        return cls(samples, total, np.maximum(squares - total**2 / samples, 0), paths_each)

    @classmethod
    def of_counts(cls, counts: Array, paths: int) -> "Moments":
        return cls.of_sums(np.array([counts, counts]), paths)

    def __add__(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's (1979) update, which does not cancel when the variance is small."""
        samples = self.samples + other.samples
        between = (self.mean - other.mean) ** 2 * (self.samples * other.samples / samples)
        return Moments(
            samples, self.total + other.total, self.scatter + other.scatter + between, self.paths_each
        )

    def as_one_sample(self) -> "Moments":
        return Moments(1, self.mean, np.zeros_like(self.scatter), self.paths)

    def __getitem__(self, quantities: slice) -> "Moments":
        return Moments(self.samples, self.total[quantities], self.scatter[quantities], self.paths_each)

    @property
    def paths(self) -> int:
        return self.samples * self.paths_each

    @property
    def mean(self) -> Array:
        return self.total / self.samples

    @property
    def variance(self) -> Array:
        """That of one path, if independent paths were to give the same error."""
        return self.scatter / max(self.samples - 1, 1) * self.paths_each

    def error(self, size: float, paths: int | None = None) -> Array:
        """The standard error, at these paths or at another count.

        It is never below what one more path of the given size would move the mean by, since a sample
        in which nothing happened does not show that nothing can. Sobol points can truly do better than
        that, so there the floor holds only if next to nothing did happen.
        """
        paths = paths or self.paths
        floor = np.full_like(self.total, size / paths)
        if self.paths_each > 2:
            floor[
                (self.scatter > 0) & (np.minimum(np.abs(self.mean), np.abs(self.mean - size)) > 10 * floor)
            ] = 0
        return np.maximum(np.sqrt(self.variance / paths), floor)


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
