"""What a backend is asked and what it answers: plain arrays, the same for the CPU and for CUDA.

Tables have a row for each step and a column for each asset. Their dtype sets the precision.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from cpu_fallback.arrays import Array

GROUP = 4
"""Steps are walked four at a time, which uses up whole Philox blocks for any number of assets."""

FAR = 1e17
"""Stands for an infinite bound. The product of two such distances still fits in a float32."""

CELL_ROWS = 16
"""How many rows of pinned cells one walk serves: what fits in a GPU thread's registers."""

EXTREME_BLOCKS = 2**48
"""The block of each path's stream at which the draws for its extremes between steps begin."""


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


class Joint(IntEnum):
    """How the assets' chances of surviving one step are joined."""

    PRODUCT = 0
    LEAST = 1
    """Fréchet's lower bound: no two assets hit in the same step."""
    MOST = 2
    """Fréchet's upper bound: the asset most at risk hits whenever another does."""


@dataclass(frozen=True, eq=False)
class Bridge:
    """Watches the bounds between the ends of the steps too, along straight lines."""

    lower_start: Array
    upper_start: Array
    sharpness: Array
    """Two over each step's variance."""
    images: int
    """How many reflections between two bounds to sum."""
    joint: Joint = Joint.PRODUCT


@dataclass(frozen=True, eq=False)
class Extremes:
    """Tracks the least of position + `to_low` and the greatest of position + `to_high`."""

    to_low: Array
    to_high: Array
    between_steps: bool
    """Draw the extremes of the Brownian bridge across each step."""


@dataclass(frozen=True, eq=False)
class Lever:
    """One standard normal factor, which raises the position after every step.

    Knowing how far along it a path could move and stay inside lets a payoff be integrated over it.
    """

    weights: Array
    """The factor is the sum of these times the moves."""
    slack: Array
    """One over how much the position rises with the factor."""


@dataclass(frozen=True, eq=False)
class Sobol:
    """Scrambled Sobol points in Brownian-bridge order. Path n is point n % points of scramble n // points.

    The first dimensions, one for each asset, are the draws for the whole life. Each later set splits the
    draw for a stretch of steps into those for its two halves, by a rotation.
    """

    points: int
    directions: Array
    """Shape (scrambles, steps * assets, 32)."""
    shifts: Array
    splits: Array
    """Shape (steps, 2): the first steps of the two halves. The first row is unused."""
    turns: Array
    """Shape (steps, 2): the cosine and sine of each rotation."""


@dataclass(frozen=True, eq=False)
class Watch:
    """What to record about each path."""

    steps: Steps
    fixings: Array
    """The steps after which to record, rising, and ending with the last step."""
    bridge: Bridge | None = None
    extremes: Extremes | None = None
    at_hit: Array | None = None
    """For each step, what a first hit in that step is worth."""
    when_inside: Array | None = None
    """For each step, what ending it strictly inside the bounds is worth."""
    lever: Lever | None = None
    ends_at_hit: bool = False
    """Positions after a hit do not matter, and may be recorded as any finite number. This goes with
    `bridge` and `at_hit` only."""
    stops: Array | None = None
    """Shape (fixings, assets). Nothing matters after a fixing at which every asset is at or above its
    stop."""
    antithetic: bool = False
    sobol: Sobol | None = None


@dataclass(frozen=True, eq=False)
class Observed:
    """The record of a batch of paths, in the backend's own arrays. Paths run along the last axis."""

    position: Any
    """Shape (fixings, assets, paths)."""
    survival: Any
    """Shape (fixings, paths): the chance of no hit so far, which is 0 or 1 without a bridge."""
    low: Any = None
    high: Any = None
    """Shape (fixings, assets, paths): the extremes since the fixing before."""
    at_hit: Any = None
    when_inside: Any = None
    """Shape (paths,): the sums of the amounts that `Watch` names."""
    factor: Any = None
    """Shape (paths,): the lever's factor."""
    least: Any = None
    most: Any = None
    """Shape (fixings, paths): the changes in the factor between which the path would have stayed inside
    since the fixing before."""
