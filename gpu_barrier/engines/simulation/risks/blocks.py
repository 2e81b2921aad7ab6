"""Runs a backward walk in blocks of paths, whose scatter gives the noise, and measures what its ramps
cost."""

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
"""The first blocks are also walked with ramps and bumps that are twice as wide."""
GAP_TO_BIAS = 6
"""The gap between the two is fifteen times a bias of fourth order, and less where the wider ramps are too
wide for that."""
NARROWEST = 8

Measure: TypeAlias = Callable[[Sequence[float], range], Array]
"""For some narrowings and blocks, the means of some quantities. The shape is (narrowings, blocks,
quantities)."""


class Measured(NamedTuple):
    """With a row for each block, and a column for each quantity."""

    means: Array
    gaps: Array
    """To twice the width, in the trial's blocks."""

    @property
    def value(self) -> Array:
        return self.means.mean(axis=0)

    @property
    def error(self) -> Array:
        return np.sqrt(
            _noise(self.means)
            + np.maximum(self.gaps.mean(axis=0) ** 2 - _noise(self.gaps), 0) / GAP_TO_BIAS**2
        )

    def times(self, matrix: Array) -> "Measured":
        return Measured(self.means @ matrix, self.gaps @ matrix)


@dataclass
class Blocks:
    request: Request
    expected: float
    """How many times all the paths will be walked, for the report of progress."""
    done: int = 0

    @property
    def size(self) -> int:
        """Each block of Sobol points is one scramble."""
        size = whole(self.request.paths / BLOCKS)
        return 1 << (size - 1).bit_length() if self.request.method.sampler == "sobol" else size

    def means(
        self,
        jobs: Sequence[Job],
        adjoint: Adjoint,
        risks: Callable[[Array], Array],
        blocks: range,
        paths: int,
    ) -> Array:
        """Over the first paths of each block. `risks` takes the sums of a batch, and must be linear."""
        backend, progress = self.request.backend, self.request.progress
        slopes, most = backend.differentiator(jobs, adjoint), max(backend.batch_size(jobs[0]), WHOLE_PATHS)
        batches = [
            batch
            for block in blocks
            for batch in batches_of(range(block * self.size, block * self.size + paths), most)
        ]
        totals: dict[int, Array] = {}
        for batch, found in zip(
            batches, backend.map(lambda batch: risks(slopes(batch)), batches), strict=True
        ):
            totals[batch.start // self.size] = totals.get(batch.start // self.size, 0) + found
            self.done += len(batch) * len(jobs)
            if progress:
                progress(self.done, max(self.done, round(self.expected * BLOCKS * self.size)))
        if not np.isfinite(means := np.array(list(totals.values())) / paths).all():
            raise NotSmoothError("the value is not smooth in its inputs")
        return means


def whole(paths: float) -> int:
    return int(np.ceil(paths / WHOLE_PATHS)) * WHOLE_PATHS


def settled(measure: Measure, watched: Sequence[Array], has_width: bool = True) -> Measured:
    """The ramps narrow for as long as they clearly leave more bias than noise in one of the `watched` sets of
    quantities."""
    trial, narrowing = range(TRIAL), 1
    wide, narrow = measure([0.5, 1], trial) if has_width else measure([1], trial)[[0, 0]]
    while narrowing < NARROWEST and any(
        _is_biased(narrow[:, each], (wide - narrow)[:, each]) for each in watched
    ):
        narrowing *= 2
        wide, (narrow,) = narrow, measure([narrowing], trial)
    return Measured(np.vstack([narrow, measure([narrowing], range(TRIAL, BLOCKS))[0]]), wide - narrow)


def _is_biased(means: Array, gaps: Array) -> bool:
    squares = (gaps.mean(axis=0) ** 2).sum()
    return (
        squares > 12 * _noise(gaps).sum() and squares / GAP_TO_BIAS**2 > _noise(means).sum() * TRIAL / BLOCKS
    )


def _noise(blocks: Array) -> Array:
    """The variance of their mean."""
    return blocks.var(axis=0, ddof=1) / len(blocks)
