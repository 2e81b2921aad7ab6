"""Moments are the means of some quantities and their errors, added up batch by batch in a fixed order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cpu_fallback.arrays import Array


@dataclass(frozen=True, eq=False)
class Moments:
    """Moments hold the first two moments of several quantities over the same independent samples."""

    samples: int
    total: Array
    scatter: Array
    """The sum of the squared deviations from the mean."""
    paths_each: int = 1
    """How many paths are averaged in one sample: two in an antithetic pair, or many in a Sobol scramble."""
    places: Mapping[str, slice] = field(default_factory=dict)
    """Where each named report lies among the quantities."""

    @classmethod
    def of_sums(
        cls, sums: Array, paths: int, paths_each: int = 1, places: Mapping[str, slice] | None = None
    ) -> Self:
        """Make the moments of one batch from its sums, in row 0, and its sums of squares, in row 1.

        What that loses to cancellation lies far below the least error that is ever reported.
        """
        samples, (total, squares) = paths // paths_each, sums.astype(float)
        return cls(samples, total, np.maximum(squares - total**2 / samples, 0), paths_each, places or {})

    @classmethod
    def of_counts(cls, counts: Array, paths: int, places: Mapping[str, slice] | None = None) -> Self:
        """Make the moments of quantities that are 0 or 1 on each path, from how often each was 1."""
        return cls.of_sums(np.array([counts, counts]), paths, places=places)

    def __add__(self, other: "Moments") -> "Moments":
        """Join two sets of samples by Chan, Golub and LeVeque's (1979) update, in which nothing cancels."""
        samples = self.samples + other.samples
        between = (self.mean - other.mean) ** 2 * (self.samples * other.samples / samples)
        scatter = self.scatter + other.scatter + between
        return Moments(samples, self.total + other.total, scatter, self.paths_each, self.places)

    def as_one_sample(self) -> "Moments":
        return Moments(1, self.mean, np.zeros_like(self.scatter), self.paths, self.places)

    def __getitem__(self, name: str) -> "Moments":
        """Return the moments of one report, which has an entry for each date if it is made by date."""
        place = self.places[name]
        return Moments(self.samples, self.total[place], self.scatter[place], self.paths_each)

    @property
    def paths(self) -> int:
        return self.samples * self.paths_each

    @property
    def is_of_scrambles(self) -> bool:
        return self.paths_each > 2

    @property
    def mean(self) -> Array:
        return self.total / self.samples

    @property
    def variance(self) -> Array:
        """Return the variance over one path at which independent paths would give the same error."""
        return self.scatter / max(self.samples - 1, 1) * self.paths_each

    def error(self, size: float, paths: int | None = None) -> Array:
        """Return the standard error, at these paths or at another number of them.

        The error is never below what one more path of the given size would move the mean by, because a sample
        in which nothing happened does not show that nothing can. Sobol points can truly do better than that,
        so for them the floor holds only if next to nothing did happen.
        """
        paths = paths or self.paths
        floor = np.full_like(self.total, size / paths)
        if self.is_of_scrambles:
            from_the_extremes = np.minimum(np.abs(self.mean), np.abs(self.mean - size))
            floor[(self.scatter > 0) & (from_the_extremes > 10 * floor)] = 0
        return np.maximum(np.sqrt(self.variance / paths), floor)


def batches_of(paths: range, size: int) -> Iterator[range]:
    return (range(start, min(start + size, paths.stop)) for start in paths[::size])
