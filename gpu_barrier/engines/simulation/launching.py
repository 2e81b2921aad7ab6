"""The third stage of a simulation runs prepared work on its paths, batch by batch, and adds up the moments.

The batches are fixed by the work alone and are added in order, so the digits do not depend on the threads,
the workers or the devices that run them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate
from operator import add

from gpu_barrier.backends.protocol import Backend
from gpu_barrier.engines.simulation.moments import Moments, batches_of
from gpu_barrier.engines.simulation.preparing.work import Work

SEGMENT = 2**24
"""The fewest paths in a segment, unless it is the last."""

MOST_SEGMENTS = 1024

Report = Callable[[int], None]
"""A function that is told how many paths have been run so far."""


def launch(works: Sequence[Work], paths: range, report: Report = lambda done: None) -> list[Moments]:
    """Return the moments of each work over the paths. They are what each would get if it ran alone."""
    by_segment = (launch_segment(works, segment, report) for segment in segments(paths))
    return [reduce(add, parts) for parts in zip(*by_segment, strict=True)]


def segments(paths: range) -> list[range]:
    """Return the parts of the paths that are summed by themselves, so that workers may take one each."""
    return list(batches_of(paths, max(SEGMENT, 1 << (len(paths) // MOST_SEGMENTS).bit_length())))


def launch_segment(works: Sequence[Work], paths: range, report: Report = lambda done: None) -> list[Moments]:
    """Return the moments over one segment, of works that have the same backend and the same batch size."""
    if len(shapes := {(work.backend.name, work.batch_size) for work in works}) > 1:
        raise ValueError(f"Works with these backends and batch sizes cannot be launched together: {shapes}.")
    totals: list[Moments] = []
    for moments in _each_batch(works, batches_of(paths, works[0].batch_size)):
        totals = list(map(add, totals, moments) if totals else moments)
        report(paths.start + totals[0].paths)
    return totals


def launch_scrambles(work: Work, scrambles: int, points: int, report: Report) -> Moments:
    """Return the moments of work on Sobol points, in which each whole scramble counts as one sample."""
    finished: list[Moments] = []
    current: Moments | None = None
    for (moments,) in _each_batch(
        [work], batches_of(range(scrambles * points), min(work.batch_size, points))
    ):
        current = current + moments if current else moments
        report(len(finished) * points + current.paths)
        if current.paths == points:
            finished.append(current.as_one_sample())
            current = None
    return reduce(add, finished)


def running_moments(
    backend: Backend, moments_of: Callable[[range], Moments], paths: range, batch_size: int
) -> Iterator[Moments]:
    """Yield the moments so far after each batch, for callers that work out a batch's moments themselves."""
    return accumulate(backend.map(moments_of, batches_of(paths, batch_size)))


def _each_batch(works: Sequence[Work], batches: Iterator[range]) -> Iterator[list[Moments]]:
    """Yield each work's moments over each batch. Jobs share their walks or their launches where they can."""
    backend = works[0].backend
    sums_of_jobs = backend.summer([work.job for work in works if work.job is not None])

    def moments(batch: range) -> list[Moments]:
        from_jobs = iter(sums_of_jobs(batch))
        return [work.moments(work.sums(batch) if work.sums else next(from_jobs), batch) for work in works]

    return backend.map(moments, batches)
