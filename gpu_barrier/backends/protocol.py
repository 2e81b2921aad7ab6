"""What the simulation engine asks of a backend."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType
from typing import Any, Protocol, TypeVar

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Pins, Steps
from cpu_fallback.programs import Job

Answer = TypeVar("Answer")


class Backend(Protocol):
    """Each operation is on a range of path numbers. Draws depend on seed, path and position alone."""

    name: str
    generator: str
    """What makes the normals: cuda, numba or numpy. Results repeat bit for bit under one generator."""
    xp: ModuleType
    """The array namespace of what `recorder` returns."""

    def batch_size(self, job: Steps | Pins | Job, each_path: bool = False) -> int:
        """How many paths to ask for at once, for their sums or for the values of each. It is a power of
        two, and depends on the job alone."""

    def counts_hits(self, steps: Steps) -> bool:
        """Return whether `first_hits` is the fastest way to count this walk's hits.

        If it is not, a path program should take the walk.
        """

    def counts_pinned_hits(self, steps: Steps) -> bool:
        """Return whether `pinned_hits` can take this walk."""

    def map(self, work: Callable[[range], Answer], batches: Iterable[range]) -> Iterator[Answer]:
        """Do the work on each batch, perhaps several at once, and yield the answers in order."""

    def first_hits(self, steps: Steps, seed: int, paths: range) -> Array:
        """How many paths hit for the first time at each step."""

    def pinned_hits(self, pins: Pins, seed: int, paths: range) -> Array:
        """How many paths hit in each cell."""

    def summer(self, jobs: Sequence[Job]) -> Callable[[range], list[Array]]:
        """Makes jobs ready, and returns a function of a batch. That gives each job's sums over the samples
        and sums of squares, with shape (2, columns). They are what each would be alone."""

    def recorder(self, job: Job) -> Callable[[range], Any]:
        """The same for what each path reports, in float64 with shape (columns, paths), left where it was
        made."""

    def differentiator(self, jobs: Sequence[Job], adjoint: Any) -> Callable[[range], Array]:
        """The same for the sums of the slopes of each job's value, in the columns of a `Adjoint`. The jobs
        are lean, and differ only in their numbers. The shape is (jobs, columns)."""

    def add_up(self, values: Any, in_pairs: bool) -> Array:
        """The sums and sums of squares of such values, on the host. A sample is a path, or the mean of
        two."""

    def normal_cdf(self, values: Any) -> Any: ...

    def normal_quantile(self, chances: Any) -> Any: ...

    def to_device(self, array: Array) -> Any: ...

    def to_host(self, array: Any) -> Array: ...
