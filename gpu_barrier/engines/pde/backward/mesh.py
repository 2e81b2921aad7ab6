"""This module places the backward grid's nodes along the price."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.models.base import Model
from gpu_barrier.models.reach import DEVIATIONS

MOST_CENTRES = 5
"""The most levels around which nodes crowd. Any more are replaced by this many of their quantiles."""


@dataclass(frozen=True)
class Axis:
    """An axis is a coordinate in which a price moves about evenly.

    With no `knee` it is the price itself. Otherwise it is like the logarithm of the price above `floor`, but
    turns linear within `knee` of the floor, so that the floor can be a node.
    """

    floor: float
    knee: float | None

    def of(self, prices: Array | float) -> Array:
        return np.asarray(prices) if self.knee is None else np.arcsinh((prices - self.floor) / self.knee)

    def price(self, coordinate: Array) -> Array:
        return coordinate if self.knee is None else self.floor + self.knee * np.sinh(coordinate)


@dataclass(frozen=True, eq=False, kw_only=True)
class PriceMesh:
    """A price mesh crowds its nodes around the spot and the contract's levels.

    Each level that has room lies on a node of every refinement, which keeps the error smooth enough to
    extrapolate.
    """

    axis: Axis
    low: float
    high: float
    centres: Array
    widths: Array
    """The distance from each centre within which nodes are about even. Both are in the axis's coordinate."""
    walls: Array
    """The levels of a continuous barrier, which must be nodes."""
    levels: Array
    """Other levels that should be nodes if there is room, with the most important first."""

    @classmethod
    def of(
        cls, model: Model, times: Array, walls: Array, levels: Array, bounds: tuple[float, float]
    ) -> "PriceMesh":
        """Return the mesh for a claim with events at `times`, and with nothing to solve outside `bounds`."""
        spot, path = model.spots[0], np.linspace(0, times[-1], 9)
        deviations, forwards = np.sqrt(model.variance(times)[:, 0]), model.forwards(path)[:, 0]
        if model.lognormal:
            floor = float(model.price_map(path).offset.min())
            least = max(forwards.min() - floor, (spot - floor) / 50)
            axis = Axis(floor, least * np.exp(-min(3 * deviations[-1] + deviations[-1] ** 2 / 2, 15)))
            highest = (max(forwards.max(), spot) - floor) * np.exp(model.pde().highest_rise(path))
            low, high = floor, floor + highest
        else:
            axis, room = Axis(0, None), DEVIATIONS * deviations[-1]
            low, high = forwards.min() - room, forwards.max() + room
        low, high = max(low, bounds[0]), min(high, bounds[1])
        walls, levels = (each[(low <= each) & (each <= high)] for each in (walls, levels))
        marks, (dates, amounts) = np.union1d(walls, levels), model.market.dividend_schedules[0]
        # A cash dividend takes these prices onto a level or onto zero, so the value is not smooth there.
        before_dividends = np.add.outer(np.append(marks, 0), np.unique(amounts[dates <= times[-1]])).ravel()
        if axis.knee and 0 in marks:  # Whether a price is zero or only small then matters.
            axis = Axis(axis.floor, axis.knee / 1000)

        travel = float(np.ptp(axis.of(forwards.clip(low, high))))
        steps = np.sqrt(np.diff(deviations**2, prepend=0))
        sharpest = max(min(2 * np.median(steps), 0.4 * deviations[-1]), deviations[-1] / 10)
        if len(marks) > MOST_CENTRES:
            marks, sharpest = np.quantile(marks, np.linspace(0, 1, MOST_CENTRES)), deviations[-1] / 2
        first = np.clip(deviations[0], deviations[-1] / 20, deviations[-1] / 2)
        return cls(
            axis=axis,
            low=low,
            high=high,
            centres=axis.of(np.append(spot, marks)),
            widths=np.append(first, np.full(len(marks), sharpest)) + travel / 4,
            walls=walls,
            levels=np.append(levels, before_dividends[(low < before_dividends) & (before_dividends < high)]),
        )

    def nodes(self, intervals: int, refinement: int = 1) -> Array:
        """Return the nodes of about so many intervals, each of which is cut into `refinement` parts."""
        anchors = self._anchors(intervals)
        places = self._place(anchors)
        counts = refinement * np.round(np.diff(places) * intervals).clip(1).astype(int)
        numbers = np.append(0, counts.cumsum())
        wanted = np.interp(np.arange(numbers[-1] + 1), numbers, places)
        nodes = self.axis.price(self._coordinate_at(wanted))
        nodes[numbers] = anchors
        return nodes

    def _anchors(self, intervals: int) -> Array:
        """Return the prices that are exactly nodes: the ends, the walls, and the levels that have room."""
        anchors = np.union1d(self.walls, [self.low, self.high])
        if len(anchors) > intervals / 2:
            raise UnsupportedError("needs four nodes for each level of a continuous barrier; give more nodes")
        for level in self.levels[: intervals // 8]:
            if np.abs(self._place(anchors) - self._place(np.array([level]))).min() * intervals > 0.7:
                anchors = np.union1d(anchors, [level])
        return anchors

    def _place(self, prices: Array) -> Array:
        """Return the share of the nodes that lie below each price."""
        return (self._count(self.axis.of(prices)) - self._ends[0]) / np.ptp(self._ends)

    def _count(self, coordinate: Array) -> Array:
        """Return the integral of the density of nodes, unscaled. The density has a peak at each centre."""
        return np.arcsinh((coordinate[:, None] - self.centres) / self.widths).sum(axis=1)

    @cached_property
    def _ends(self) -> Array:
        return self._count(self.axis.of(np.array([self.low, self.high])))

    def _coordinate_at(self, places: Array) -> Array:
        """Return, by bisection, the coordinates below which these shares of the nodes lie."""
        wanted = self._ends[0] + places * np.ptp(self._ends)
        start, stop = self.axis.of(np.array([self.low, self.high]))
        found, step = np.full_like(places, (start + stop) / 2), (stop - start) / 2
        for _ in range(45):
            step /= 2
            found += np.where(self._count(found) < wanted, step, -step)
        return found
