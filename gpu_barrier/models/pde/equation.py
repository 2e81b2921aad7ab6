"""The backward PDE's engine asks a model for a `Pde`, which gives an `Equation` on each of several grids."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.models.pde.operators import Bands, Operator, derivatives


class Refinement(NamedTuple):
    """A refinement says into how many parts each interval of the coarse grid is cut along each axis."""

    in_time: int
    in_price: int
    in_variance: int = 1


class Discretisation(NamedTuple):
    """A discretisation has the nodes and times of one grid, and the terms that every model shares."""

    prices: Array
    times: Array
    """The edges of the time steps: step n runs from `times[n]` to `times[n + 1]`."""
    variance_intervals: int
    """How many intervals to give the variance, if the model has one."""
    growth: Array
    """The drift of the price over each time step."""
    interest: Array
    """Minus the logarithm of the discount factor over each time step."""
    lognormal: bool
    """Whether the drift is in proportion to the price."""


class Equation(ABC):
    """An equation is a model's pricing equation on one grid.

    Values have shape (states, variances, prices). The states are the contract's, such as whether it has
    knocked in. A model whose vol is not random has a single line of variance.
    """

    def __init__(self, grid: Discretisation) -> None:
        self.grid = grid
        first, self._second = derivatives(grid.prices)
        self._drifts = first * (grid.prices if grid.lognormal else 1)

    @property
    def variance_weights(self) -> Array:
        """Return the weights that interpolate today's variance from the grid's lines of variance."""
        return np.ones(1)

    @abstractmethod
    def operators(self, steps: range, moves: Array) -> Iterator[Operator]:
        """Yield the operator of each of some time steps, between which no curve has a breakpoint.

        `moves` has shape (states, 1, prices). It is false where a value is held, as it is beyond a barrier.
        """

    def in_log_vol(self, step: int, moves: Array) -> Bands:
        """Return the derivative of a time step's operator in the logarithm of each node's vol.

        Only a model that lists knots among its inputs is asked for this.
        """
        raise NotImplementedError

    def _along_prices(self, step: int, diffusion: Array, moves: Array) -> Bands:
        """Return the terms in the price, given the variance of the step's move from each node."""
        weights = diffusion / 2 * self._second[:, None] + self.grid.growth[step] * self._drifts[:, None]
        weights[1] -= self.grid.interest[step]
        return Bands(weights[:, None] * moves)


class Pde(ABC):
    """A PDE is a model's pricing equation for one asset, with what a grid must know to resolve it."""

    order: ClassVar[float] = 2
    """The power of the grid's spacing with which the error falls."""
    refinements: ClassVar[tuple[Refinement, ...]] = (Refinement(1, 1), Refinement(2, 1), Refinement(2, 2))
    """The grids from which the answer is extrapolated, each finer than the last along one axis."""
    has_mixed_term: ClassVar[bool] = False
    """Whether the equation has a cross derivative in the price and the variance."""

    def default_nodes(self, periods: int) -> int:
        """Return how many prices the finest grid has, for a contract with so many periods between events."""
        return 801

    def variance_lines(self, nodes: int) -> int:
        """Return roughly how many nodes of variance a grid with this many prices has."""
        return 1

    @abstractmethod
    def highest_rise(self, times: Array) -> float:
        """Return a rise in the log price that almost no path exceeds over some evenly spaced times."""

    @abstractmethod
    def on(self, grid: Discretisation) -> Equation:
        """Return the equation on one grid."""

    def knot_derivatives(self, times: Array, prices: Array, in_log_vol: Array) -> Array:
        """Return a value's derivatives in the model's knots, from those in the log vol by time and price.

        Only a model that lists knots among its inputs is asked for this.
        """
        raise NotImplementedError
