"""These classes are the inputs of the hit counters and the samplers, the same for the CPU and for CUDA.

Their tables have a row for each time step and a column for each asset. The tables' dtype sets the precision.
"""

from dataclasses import dataclass

from cpu_fallback.arrays import Array

GROUP = 4
"""The number of time steps taken at once. Four use up whole Philox blocks for any number of assets."""

FAR = 1e17
"""The number that stands for an infinite bound. The product of two such distances still fits in a float32."""

CELL_ROWS = 16
"""The most rows of pinned cells that one walk serves, which is what fits in a GPU thread's registers."""

SPARE_BLOCKS = 2**48
"""The block of each path's random stream at which its spare draws, those for the monitors, begin."""


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps define a driftless Gaussian walk from zero, which hits if it ends a step at or past a bound."""

    deviation: Array
    """The standard deviation of each step."""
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
    """Pins ask whether one asset's walk hits when its end is known, for many cases on the same draws.

    The cases form a grid of cells. A path hits in cell (row, j) when ``ends[row, j] <= bounds[row, k] -
    position[k]`` after any step k, where the position is the walk's, times `leverage`. Each row of `ends`
    must be in rising order.
    """

    steps: Steps
    leverage: Array
    bounds: Array
    ends: Array


@dataclass(frozen=True, eq=False)
class Sobol:
    """This class defines scrambled Sobol points in Brownian-bridge order.

    Path n is point n % points of scramble n // points. The first dimensions, one for each draw of a time
    step, give the draws for the path's whole life. Each later set splits the draw for a stretch of steps into
    those for its two halves, by a rotation.
    """

    points: int
    directions: Array
    """The scrambled direction numbers, with shape (scrambles, dimensions, 32)."""
    shifts: Array
    """The digital shifts, with shape (scrambles, dimensions)."""
    splits: Array
    """The first steps of the two halves of each split, with shape (steps, 2). The first row splits
    nothing."""
    turns: Array
    """The cosine and sine of each split's rotation, with shape (steps, 2)."""
