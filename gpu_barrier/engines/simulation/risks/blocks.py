"""The adjoint runs in blocks of paths. Their spread gives the noise, and wider ramps show the bias."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from cpu_fallback.adjoints import WHOLE_PATHS
from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job
from gpu_barrier.engines.simulation.moments import batches_of
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.programs.adjoint.jumps import NotSmoothError
from gpu_barrier.programs.adjoint.reverse import Adjoint

BLOCKS = 32

TRIAL = 8
"""How many of the first blocks are also run with ramps and bumps that are twice as wide."""

GAP_TO_BIAS = 6
"""The gap between the two widths over the bias of the narrower.

It would be 15 for a bias of fourth order, and is less where the wider ramps are too wide for that.
"""

NARROWEST = 8
"""The largest factor by which the ramps are ever narrowed."""

Measure: TypeAlias = Callable[[Sequence[float], range], Array]
"""A measure takes narrowings and blocks, and returns means of shape (narrowings, blocks, quantities)."""


class Measured(NamedTuple):
    """Each array has a row for each block, and a column for each quantity."""

    means: Array
    gaps: Array
    """How much each mean changes when the ramps are twice as wide, in the trial's blocks."""

    @property
    def value(self) -> Array:
        return self.means.mean(axis=0)

    @property
    def error(self) -> Array:
        """Return the standard error, together with as much of the ramps' bias as stands clear of noise."""
        squared_bias = np.maximum(self.gaps.mean(axis=0) ** 2 - _noise(self.gaps), 0) / GAP_TO_BIAS**2
        return np.sqrt(_noise(self.means) + squared_bias)

    def only(self, columns: Sequence[int]) -> "Measured":
        return Measured(self.means[:, columns], self.gaps[:, columns])

    def times(self, matrix: Array) -> "Measured":
        return Measured(self.means @ matrix, self.gaps @ matrix)


@dataclass
class Blocks:
    """This class runs adjoints on blocks of a request's paths, and reports the progress."""

    request: Request
    expected: float
    """About how many times all the paths will be walked, for the report of progress."""
    done: int = 0

    @property
    def size(self) -> int:
        """Return the number of paths in a block. With Sobol points, each block is one scramble."""
        size = whole(self.request.paths / BLOCKS)
        return 1 << (size - 1).bit_length() if self.request.plan.method.sampler == "sobol" else size

    def means(
        self,
        jobs: Sequence[Job],
        adjoint: Adjoint,
        risks: Callable[[Array], Array],
        blocks: range,
        paths: int,
    ) -> Array:
        """Return the mean of `risks` over the first paths of each block.

        `risks` takes the adjoint's sums over one batch, with a row for each job, and must be linear in them.
        """
        backend, progress = self.request.plan.backend, self.request.progress
        sums, most = backend.differentiator(jobs, adjoint), max(backend.batch_size(jobs[0]), WHOLE_PATHS)
        batches = [
            batch
            for block in blocks
            for batch in batches_of(range(block * self.size, block * self.size + paths), most)
        ]
        totals: dict[int, Array] = {}
        for batch, found in zip(batches, backend.map(lambda batch: risks(sums(batch)), batches), strict=True):
            totals[batch.start // self.size] = totals.get(batch.start // self.size, 0) + found
            self.done += len(batch) * len(jobs)
            if progress:
                progress(self.done, max(self.done, round(self.expected * BLOCKS * self.size)))
        if not np.isfinite(means := np.array(list(totals.values())) / paths).all():
            raise NotSmoothError("a derivative is not finite on some paths")
        return means


def whole(paths: float) -> int:
    """Round a number of paths up to one that the adjoint can take."""
    return int(np.ceil(paths / WHOLE_PATHS)) * WHOLE_PATHS


def settled(measure: Measure, watched: Sequence[Array], has_width: bool = True) -> Measured:
    """Measure on all the blocks, after narrowing the ramps while they clearly leave more bias than noise.

    Each array in `watched` lists some of the quantities, which are judged together.
    """
    trial, narrowing = range(TRIAL), 1
    wide, narrow = measure([0.5, 1], trial) if has_width else measure([1], trial)[[0, 0]]
    while narrowing < NARROWEST and any(
        _is_biased(narrow[:, each], (wide - narrow)[:, each]) for each in watched
    ):
        narrowing *= 2
        wide, (narrow,) = narrow, measure([narrowing], trial)
    return Measured(np.vstack([narrow, measure([narrowing], range(TRIAL, BLOCKS))[0]]), wide - narrow)


def _is_biased(means: Array, gaps: Array) -> bool:
    """Return whether the gaps stand clear of their noise, and imply a bias above the final noise."""
    squares = (gaps.mean(axis=0) ** 2).sum()
    return (
        squares > 12 * _noise(gaps).sum() and squares / GAP_TO_BIAS**2 > _noise(means).sum() * TRIAL / BLOCKS
    )


def _noise(blocks: Array) -> Array:
    """Return the variance of the mean over the blocks."""
    return blocks.var(axis=0, ddof=1) / len(blocks)
