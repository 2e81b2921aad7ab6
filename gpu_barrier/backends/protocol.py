"""What the simulation engine asks of a backend."""

from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any, Protocol, TypeVar

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Observed, Pins, Steps, Watch

Answer = TypeVar("Answer")


class Backend(Protocol):
    """Three operations on a range of path numbers. Draws depend on seed, path and position alone."""

    name: str
    generator: str
    """What makes the normals: cuda, numba or numpy. Results repeat bit for bit under one generator."""
    xp: ModuleType
    """The array namespace in which observations live."""

    def batch_size(self, job: Steps | Pins | Watch) -> int:
        """How many paths to ask for at once. It is a power of two, and depends on the job alone."""

    def map(self, work: Callable[[range], Answer], batches: Iterable[range]) -> Iterator[Answer]:
        """Do the work on each batch, perhaps several at once, and yield the answers in order."""

    def first_hits(self, steps: Steps, seed: int, paths: range) -> Array:
        """How many paths hit for the first time at each step."""

    def pinned_hits(self, pins: Pins, seed: int, paths: range) -> Array:
        """How many paths hit in each cell."""

    def observe(self, watch: Watch, seed: int, paths: range) -> Observed:
        """The record of each path, left where it was made."""

    def sums(self, tables: Iterable[Any]) -> list[Array]:
        """For each table, its rows' sums and sums of squares on the host, with shape (2, rows).

        The tables may be made as they are asked for. A GPU is not waited for until after the last.
        """

    def normal_cdf(self, values: Any) -> Any: ...

    def normal_quantile(self, chances: Any) -> Any: ...

    def to_device(self, array: Array) -> Any: ...
