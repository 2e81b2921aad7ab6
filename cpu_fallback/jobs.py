"""What the hit counters and the samplers are given: plain arrays, the same for the CPU and for CUDA.

Tables have a row for each step and a column for each asset. Their dtype sets the precision.
"""

from dataclasses import dataclass

from cpu_fallback.arrays import Array

GROUP = 4
"""Steps are walked four at a time, which uses up whole Philox blocks for any number of assets."""

FAR = 1e17
"""Stands for an infinite bound. The product of two such distances still fits in a float32."""

CELL_ROWS = 16
"""How many rows of pinned cells one walk serves: what fits in a GPU thread's registers."""

SPARE_BLOCKS = 2**48
"""The block of each path's stream at which its spare draws begin."""


@dataclass(frozen=True, eq=False)
class Steps:
    """A driftless Gaussian walk from zero. It hits when it ends a step at or past a bound."""

    deviation: Array
    lower: Array | None = None
    upper: Array | None = None
    factor: Array | None = None
    """The lower-triangular factor of the correlation matrix."""

    def __len__(self) -> int:
        return len(self.deviation)

    @property
    def assets(self) -> int:
        return self.deviation.shape[1]


@dataclass(frozen=True, eq=False)
class Pins:
    """Many pinned questions about one asset, answered from the same draws.

    A path hits in cell (row, j) when ``ends[row, j] <= bounds[row, k] - position[k]`` after any step k,
    where the position is the walk's, times `leverage`. Each row of `ends` rises.
    """

    steps: Steps
    leverage: Array
    bounds: Array
    ends: Array


@dataclass(frozen=True, eq=False)
class Sobol:
    """Scrambled Sobol points in Brownian-bridge order. Path n is point n % points of scramble n // points.

    The first dimensions, one for each draw of a step, are the draws for the whole life. Each later set splits
    the draw for a stretch of steps into those for its two halves, by a rotation.
    """

    points: int
    directions: Array
    """Shape (scrambles, dimensions, 32)."""
    shifts: Array
    splits: Array
    """Shape (steps, 2): the first steps of the two halves. The first row is unused."""
    turns: Array
    """Shape (steps, 2): the cosine and sine of each rotation."""
