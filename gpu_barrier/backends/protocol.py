"""This module says what the simulation engine asks of a backend.

A backend runs jobs, which are path programs with their tables of numbers. It also counts the hits of walks,
which are driftless Gaussian random walks with bounds.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType
from typing import Any, Protocol, TypeVar

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Pins, Steps
from cpu_fallback.programs import Job

Answer = TypeVar("Answer")


class Backend(Protocol):
    """A backend simulates batches of paths, each given as a range of path numbers.

    A draw depends only on the seed, the path's number and the draw's place in that path's stream.
    """

    name: str
    generator: str
    """The source of the normals: cuda, numba or numpy. Results repeat bit for bit under one generator."""
    xp: ModuleType
    """The array module of the values that `recorder` returns."""

    def batch_size(self, job: Steps | Pins | Job, each_path: bool = False) -> int:
        """Return how many paths to ask for at once, for their sums or, with `each_path`, for their values.

        The size is a power of two, and depends on the job alone.
        """

    def counts_hits(self, steps: Steps) -> bool:
        """Return whether `first_hits` is the fastest way to count this walk's hits.

        If it is not, a path program should take the walk.
        """

    def counts_pinned_hits(self, steps: Steps) -> bool:
        """Return whether `pinned_hits` can take this walk."""

    def map(self, work: Callable[[range], Answer], batches: Iterable[range]) -> Iterator[Answer]:
        """Do the work on each batch, perhaps several at once, and yield the answers in order."""

    def first_hits(self, steps: Steps, seed: int, paths: range) -> Array:
        """Return the number of paths that hit for the first time at each time step."""

    def pinned_hits(self, pins: Pins, seed: int, paths: range) -> Array:
        """Return the number of paths that hit in each cell of `pins`."""

    def summer(self, jobs: Sequence[Job]) -> Callable[[range], list[Array]]:
        """Prepare the jobs, and return a function that sums their reports over a batch.

        It gives each job's sums and sums of squares, with shape (2, columns), just as if that job ran alone.
        """

    def recorder(self, job: Job) -> Callable[[range], Any]:
        """Prepare the job, and return a function that gives what each path of a batch reports.

        The values are in float64, with shape (columns, paths), and stay on the backend's device.
        """

    def differentiator(self, jobs: Sequence[Job], adjoint: Any) -> Callable[[range], Array]:
        """Prepare the jobs, and return a function that sums their values' derivatives over a batch.

        The jobs must be pruned, and differ only in their numbers. The sums have shape (jobs, columns), in the
        columns of `adjoint`.
        """

    def add_up(self, values: Any, in_pairs: bool) -> Array:
        """Return the sums and sums of squares of values shaped as `recorder` gives them, on the host.

        A sample is one path or, with `in_pairs`, the mean of an antithetic pair.
        """

    def normal_cdf(self, values: Any) -> Any: ...

    def normal_quantile(self, probabilities: Any) -> Any: ...

    def to_device(self, array: Array) -> Any: ...

    def to_host(self, array: Any) -> Array: ...
