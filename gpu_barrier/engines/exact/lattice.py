"""This module holds densities on a uniform lattice of Gauss-Legendre panels, and spreads and cuts them.

A time step spreads the density, by convolving it with a Gaussian. The lattice is uniform, so that is a banded
block-Toeplitz product with one small kernel, which equal steps share.

A barrier cuts the density. In the panel where it falls, the cut density is replaced by the polynomial that
has the same integrals against every polynomial of the panel's degree. So the lattice need not move with the
barrier, and what the next step sees is right to rounding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from cpu_fallback.arrays import Array
from gpu_barrier.formulas import normal
from gpu_barrier.formulas.panels import gauss_legendre

ORDER = 16
"""The nodes in a panel. They interpolate a Gaussian to 1e-11 on a panel two standard deviations wide."""

FINEST = 1 / 8
"""Panels no wider than this share of a step's standard deviation are merged, to keep its band short."""

NODES, WEIGHTS = gauss_legendre(ORDER)
_FROM_NODES = np.linalg.inv(legvander(2 * NODES - 1, ORDER - 1))
_DEGREES = np.arange(2.0 * ORDER)


class PanelGrid(NamedTuple):
    """A panel grid has panels `first` to `stop` - 1, where panel i starts at i * width.

    The widths of grids that are used together differ by powers of two.
    """

    width: float
    first: int
    stop: int

    @classmethod
    def covering(cls, low: float, high: float, width: float) -> "PanelGrid":
        first = math.floor(low / width)
        return cls(width, first, max(first, math.ceil(high / width)))

    def between(self, low: float, high: float) -> "PanelGrid":
        """Return the grid without the panels that lie wholly outside two levels. One panel always stays."""
        first = math.floor(min(max(low / self.width, self.first), self.stop - 1))
        return PanelGrid(self.width, first, math.ceil(max(min(high / self.width, self.stop), first + 1)))

    def coarser(self) -> "PanelGrid":
        return PanelGrid(2 * self.width, self.first // 2, -(-self.stop // 2))


@dataclass(slots=True)
class Density:
    """A density is held as masses of shape (panels, ORDER): its height at each node times the weight."""

    grid: PanelGrid
    masses: Array

    @classmethod
    def gaussian(cls, centre: float, deviation: float, grid: PanelGrid, mass: float = 1.0) -> "Density":
        ratio = grid.width / deviation
        offsets = np.arange(grid.stop - grid.first)[:, None] + NODES - _in_panels(centre, grid)
        return cls(grid, normal.density(offsets * ratio) * (WEIGHTS * ratio * mass))

    @classmethod
    def uniform(cls, grid: PanelGrid) -> "Density":
        return cls(grid, np.tile(WEIGHTS * grid.width, (grid.stop - grid.first, 1)))

    def holding(self, masses: Array) -> "Density":
        """Return a density with other masses on the same grid."""
        return Density(self.grid, masses)

    def roots_of(self, heights: Array) -> Array:
        """Return, by bisection, where a smooth function with these heights at the nodes changes its sign."""
        places = np.flatnonzero(np.diff(heights.ravel() > 0))
        offsets = np.arange(len(heights))[:, None] + NODES
        low, high, is_above = (
            offsets.ravel()[places],
            offsets.ravel()[places + 1],
            heights.ravel()[places] > 0,
        )
        for _ in range(40 * bool(len(places))):
            middle = (low + high) / 2
            is_before = ((_lagrange(middle % 1) * heights[middle.astype(int)]).sum(axis=1) > 0) == is_above
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return (low + float(self.grid.first)) * self.grid.width

    @property
    def nodes(self) -> Array:
        return (np.arange(len(self.masses))[:, None] + NODES + float(self.grid.first)) * self.grid.width

    def total(self) -> float:
        return float(self.masses.sum())

    def __add__(self, other: "Density") -> "Density":
        return Density(self.grid, self.masses + other.masses)

    def __sub__(self, other: "Density") -> "Density":
        return Density(self.grid, self.masses - other.masses)

    def __mul__(self, factor: float) -> "Density":
        return Density(self.grid, self.masses * factor)

    def within(self, low: float, high: float) -> "Density":
        """Return the part of the density between two levels.

        The density must be smooth, so one that has been cut must be spread before it is cut again.
        """
        start, end, count = _in_panels(low, self.grid), _in_panels(high, self.grid), len(self.masses)
        if start >= end or start >= count or end <= 0:
            return Density(self.grid, np.zeros_like(self.masses))
        if start <= 0 and end >= count:
            return self
        masses = self.masses.copy()
        if start > 0:
            panel = int(start)
            masses[:panel] = 0
            masses[panel] = _above(start - panel) @ self.masses[panel]
        if end < count:
            panel = int(end)
            masses[panel + 1 :] = 0
            masses[panel] -= _above(end - panel) @ self.masses[panel]
        return Density(self.grid, masses)

    def spread(self, deviation: float, band: float, grid: PanelGrid) -> "Density":
        """Return the density on `grid` after a Gaussian step, cut off at `band` standard deviations."""
        if self.grid.width <= FINEST * deviation:
            return self._coarser().spread(deviation, band, grid)
        if grid.width <= FINEST * deviation:
            coarse = self.spread(deviation, band, grid.coarser())
            fine = PanelGrid(grid.width, 2 * coarse.grid.first, 2 * coarse.grid.stop)
            return Density(
                grid, Density(fine, (coarse.masses @ _halving()[1]).reshape(-1, ORDER))._panels(*grid[1:])
            )

        # Work in blocks as wide as the wider of the two panels.
        width = max(self.grid.width, grid.width)
        sources, targets = round(width / self.grid.width), round(width / grid.width)
        reach = math.ceil(band * deviation / width)
        first, stop = grid.first // targets, -(-grid.stop // targets)
        padded = self._panels((first - reach) * sources, (stop + reach) * sources)
        kernel = _kernel(round(deviation / width, 12), reach, sources, targets)
        # Each row is a view of the source masses within reach of one block. The rows overlap in memory.
        windows = np.ndarray((stop - first, len(kernel)), float, padded, strides=(8 * sources * ORDER, 8))
        masses = (windows.copy() @ kernel).reshape(-1, ORDER)
        return Density(grid, masses[grid.first - first * targets : grid.stop - first * targets])

    def _coarser(self) -> "Density":
        grid = self.grid.coarser()
        return Density(
            grid, self._panels(2 * grid.first, 2 * grid.stop).reshape(-1, 2 * ORDER) @ _halving()[0]
        )

    def _panels(self, first: int, stop: int) -> Array:
        """Return the masses in a range of panels, with zeros where it reaches past the grid."""
        masses = np.zeros((stop - first, ORDER))
        start, end = max(first, self.grid.first), min(stop, self.grid.stop)
        if start < end:
            masses[start - first : end - first] = self.masses[start - self.grid.first : end - self.grid.first]
        return masses


def in_pieces(layers: Sequence[Density], edges: Array, weights: Array) -> Array:
    """Cut densities on one grid into pieces, as `within` would, and return weighted sums of the pieces.

    `edges` has shape (layers, pieces), and holds the rising positions at which each density's pieces start.
    `weights` has shape (layers, pieces, sums), and the result has shape (sums, panels, ORDER).
    """
    grid, masses = layers[0].grid, np.array([each.masses for each in layers])
    count, panels = masses.shape[1], (edges / grid.width).clip(-(2.0**52), 2.0**52)
    wholes, jumps = np.floor(panels) - grid.first, weights.copy()
    jumps[:, 1:] -= weights[:, :-1]
    by_panel = (np.arange(count)[:, None] > wholes[:, None]) @ jumps
    sums = by_panel.transpose(1, 2, 0) @ masses.swapaxes(0, 1)

    # So far each edge counts from the next whole panel. Add the part of its own panel that lies above it.
    layer, edge = np.nonzero((wholes >= 0) & (wholes < count) & jumps.any(axis=-1))
    panel, angles = wholes[layer, edge].astype(int), np.arccos(2 * (panels[layer, edge] % 1) - 1)
    matrices = (np.cos(angles[:, None] * _DEGREES) @ _above_series()).reshape(-1, ORDER, ORDER)
    np.add.at(
        sums, panel, jumps[layer, edge, :, None] * (matrices @ masses[layer, panel, :, None]).swapaxes(1, 2)
    )
    return sums.swapaxes(0, 1)


def _in_panels(level: float, grid: PanelGrid) -> float:
    """Return how many panels a level lies from the start of the grid.

    Whole panels are subtracted as integers, since at very low volatility their numbers are too large for a
    float to count.
    """
    panels = level / grid.width
    return panels if math.isinf(panels) else (math.floor(panels) - grid.first) + panels % 1


@lru_cache(maxsize=32)
def _kernel(deviation: float, reach: int, sources: int, targets: int) -> Array:
    """Return the matrix from the masses in 2 * reach + 1 blocks to those in the middle block.

    A block has width 1, and holds `sources` panels before the step and `targets` panels after it.
    """
    origins = (np.arange(-reach * sources, (reach + 1) * sources)[:, None] + NODES).ravel() / sources
    arrivals = (np.arange(targets)[:, None] + NODES).ravel() / targets
    weights = np.tile(WEIGHTS, targets) / targets
    return normal.density((arrivals - origins[:, None]) / deviation) * (weights / deviation)


def _above(cut: float) -> Array:
    """Return the matrix that keeps the part of a panel above `cut`, a share of the panel's width."""
    return (np.cos(_DEGREES * math.acos(2 * cut - 1)) @ _above_series()).reshape(ORDER, ORDER)


@cache
def _above_series() -> Array:
    """Return the Chebyshev coefficients of `_above`, each entry of which is a polynomial in `cut`."""
    angles = np.pi * (_DEGREES + 0.5) / len(_DEGREES)
    cuts = (1 + np.cos(angles))[:, None] / 2
    basis = _lagrange(cuts + (1 - cuts) * NODES)
    matrices = (basis * ((1 - cuts) * WEIGHTS)[:, :, None]).transpose(0, 2, 1) @ basis / WEIGHTS
    return np.linalg.solve(np.cos(np.outer(angles, _DEGREES)), matrices.reshape(len(cuts), -1))


@cache
def _halving() -> tuple[Array, Array]:
    """Return the matrices that merge the masses of two panels into one, and split those of one into two."""
    merge = _lagrange(np.concatenate([NODES, NODES + 1]) / 2)
    return merge, merge.T / WEIGHTS[:, None] * np.tile(WEIGHTS, 2) / 2


def _lagrange(points: Array) -> Array:
    """Return the value at each point of each polynomial that is 1 at one node and 0 at the others."""
    return legvander(2 * points - 1, ORDER - 1) @ _FROM_NODES
