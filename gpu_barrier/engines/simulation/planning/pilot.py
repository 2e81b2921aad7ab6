"""A short run of several plans on the same draws, to measure the gaps between them."""

from collections.abc import Callable, Sequence

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.runner import sum_and_squares
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.moments import Moments, gather
from gpu_barrier.engines.simulation.preparing.claims import Pricer

FEWEST_PATHS = 2**12


def pilot(
    runs: Sequence[Sequence[Pricer]],
    quantities: Callable[..., Sequence[Array]],
    paths: range,
    progress: Progress | None,
) -> Moments:
    """Each run is the sum of some claims. `quantities` takes what each path is worth in each run."""
    first = runs[0][0]
    backend, in_pairs = first.backend, first.plan.antithetic

    def work(batch: range) -> Moments:
        """On the host: a pilot is short, and array code would take a GPU longer to compile than to run."""
        answers = [
            np.sum([backend.to_host(part.values(batch)[-1, ...]) for part in run], axis=0) for run in runs
        ]
        with np.errstate(all="ignore"):
            sums = np.transpose([sum_and_squares(each, in_pairs) for each in quantities(*answers)])
        return Moments.of_sums(sums, len(batch), 2 if in_pairs else 1)

    for moments in gather(backend, work, paths, first.batch_size):
        if progress:
            progress(moments.paths, len(paths))
    return moments


def share_of(paths: float, share: int, most: int) -> int:
    """A count of paths for a pilot, in whole pairs."""
    return int(np.clip(paths // share // 2 * 2, FEWEST_PATHS, most))
