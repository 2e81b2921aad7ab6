"""This module carries a note's layers through the knock-in dates that lie between two observation dates."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.exact.lattice import Density, PanelGrid
from gpu_barrier.engines.exact.resolution import TAIL, Resolution
from gpu_barrier.engines.note_states import NoteStates
from gpu_barrier.models.base import Model

STEEPEST = 2.0
"""The furthest that a continuous barrier may move in a time step, in the step's standard deviations."""
MOST_STEPS = 20_000


class Periods:
    """The periods between a note's observation dates are crossed one layer (see `note_states`) at a time.

    A `date` numbers an observation, and a `row` a time step. A layer with no barrier crosses in one step.
    """

    def __init__(self, states: NoteStates) -> None:
        model, schedule, self._rungs = states.model, states.schedule, states.rungs
        self._last_rows = states.rows
        if schedule.continuous:
            schedule = _in_gentle_steps(model.with_breakpoints(schedule), model)
            self._last_rows = schedule.index(states.claim.times).tolist()
        self._continuous, self._walk = schedule.continuous, model.walk(schedule)
        self._deviation, self._map = self._walk.deviation[:, 0], model.price_map(schedule.times)
        resolution = Resolution.of(self._deviation, 0.0, model.lognormal)
        latest_move = np.maximum.accumulate(np.where(self._deviation > 0, np.arange(len(self)), 0))
        windows, widths = resolution.window[latest_move].tolist(), resolution.width[latest_move].tolist()
        grid_for = cache(lambda window, width: PanelGrid.covering(-window, window, width))
        self._grids = list(map(grid_for, windows, widths))
        self._bands, self._starts = resolution.band.tolist(), self._walk.lower_start[:, 0].tolist()
        self._dates = model.price_map(states.claim.times)
        self.edges = self._dates.position(states.levels)
        """The note's levels as positions."""
        self._ceilings = self._highest(states, resolution.window)
        if self._continuous:
            self._floors = np.hstack([np.full_like(self._walk.lower, -np.inf), self._walk.lower])
        else:
            self._floors = self._map.position(states.floors)
        self._has_floor = np.isfinite(self._floors).T.tolist()
        moves = np.diff(self._dates.variance[:, 0], prepend=0) > 0
        if not moves[moves.argmax() :].all() and moves.any():
            raise UnsupportedError("needs some variance between each two observation dates")

    def _highest(self, states: NoteStates, windows: Array) -> list[float]:
        """Return, for each row, how high a path that outlived the previous observation can have risen."""
        goes_on = states.held.moves.any(axis=(2, 3))
        tops = np.append(np.inf, np.where(goes_on, self.edges[:, 1:], -np.inf).max(axis=1))
        dates = np.searchsorted(self._last_rows, np.arange(len(self)))
        before = np.append(0, windows[self._last_rows])[dates]
        return (tops[dates] + np.sqrt(windows**2 - before**2)).tolist()

    def __len__(self) -> int:
        return len(self._deviation)

    @cached_property
    def always_move(self) -> bool:
        return bool(self._deviation.all())

    def prices(self, date: int, positions: Array) -> Array:
        return self._dates.price(positions, date)

    def ones(self, date: int) -> Density:
        """Return the density of height 1 on a date's grid, whose masses are the quadrature's weights."""
        return Density.uniform(self._grids[self._last_rows[date]])

    def forward(self, date: int, layers: list[Any]) -> tuple[list[Any], list[float]]:
        """Carry the layers to a date from the one before, and return them with their pending floors.

        A density may be cut only once between steps, so the last cut is left to the caller, who must drop
        what lies at or below each layer's floor.
        """
        carried = [self._forward(self._rows(date), *each) for each in zip(layers, self._rungs, strict=True)]
        return [layer for layer, _ in carried], [floor for _, floor in carried]

    def _forward(self, rows: range, layer: Any, rung: int) -> tuple[Any, float]:
        if not self._is_monitored(rows, rung):
            return self._leap(layer, rows, rows[-1]), -np.inf
        floor = -np.inf
        for row, level in zip(rows, self._floors[rows, rung].tolist(), strict=True):
            is_between = row < rows[-1]
            if self._deviation[row]:
                grid = self._grids[row]
                if is_between and self.always_move:
                    grid = grid.between(level, self._ceilings[row])
                layer = self._step(layer.within(floor, np.inf), row, grid, self._starts[row], level)
                floor = -np.inf
            if is_between or self._continuous:  # On the date itself, the note's pieces apply the barrier.
                floor = max(floor, level)
        return layer, floor

    def backward(self, date: int, layers: list[Density]) -> list[Density]:
        """Carry the layers' values from a date back to the one before."""
        rows, carried = self._rows(date), []
        for layer, rung in zip(layers, self._rungs, strict=True):
            if not self._is_monitored(rows, rung):
                layer = self._leap(layer, rows, rows[0] - 1)
            for row in rows[::-1] if self._is_monitored(rows, rung) else ():
                if row != rows[-1]:
                    layer = layer.within(self._floors.item(row, rung), np.inf)
                layer = self._step(
                    layer, row, self._grids[row - 1], self._floors.item(row, rung), self._starts[row]
                )
            carried.append(layer)
        return carried

    def _rows(self, date: int) -> range:
        return range(self._last_rows[date - 1] + 1 if date else 0, self._last_rows[date] + 1)

    def _is_monitored(self, rows: range, rung: int) -> bool:
        return any(self._has_floor[rung][rows.start : rows.stop - (not self._continuous)])

    def _leap(self, layer: Any, rows: range, target: int) -> Any:
        """Cross all the rows in one Gaussian step, onto the grid of row `target`."""
        deviation = math.hypot(*self._deviation[rows.start : rows.stop].tolist())
        return (
            layer.spread(deviation, 8 + deviation * self._map.lognormal, self._grids[target])
            if deviation
            else layer
        )

    def _step(self, layer: Any, row: int, grid: PanelGrid, start: float, end: float) -> Density:
        """Spread a layer over one time step, less the paths whose bridges hit a continuous barrier.

        The barrier is a straight line from the position `start` to the position `end`.
        """
        deviation, band = self._deviation.item(row), self._bands[row]
        spread = layer.spread(deviation, band, grid)
        if not self._continuous or not np.isfinite(start):
            return spread
        sources, targets, weights = layer.nodes.ravel(), spread.nodes, Density.uniform(spread.grid).masses
        reach, width = (band + STEEPEST) * deviation, 2 * deviation
        is_source, is_target = (
            (level - width < nodes) & (nodes < level + reach)
            for nodes, level in ((sources, start), (targets, end))
        )
        before, after = sources[is_source], targets[is_target][:, None]
        exponents = -((after - before) ** 2 + 4 * (before - start) * (after - end)) / (2 * deviation**2)
        hits = np.exp(exponents) @ layer.masses.ravel()[is_source] / (np.sqrt(2 * np.pi) * deviation)
        spread.masses[is_target] -= hits * weights[is_target]
        return spread


def _in_gentle_steps(schedule: Schedule, model: Model) -> Schedule:
    """Halve the time steps until no barrier within reach moves more than STEEPEST allows in any of them."""
    while len(schedule.times) < MOST_STEPS:
        walk = model.walk(schedule)
        start, end, deviation = walk.lower_start[:, 0], walk.lower[:, 0], walk.deviation[:, 0]
        reach = (TAIL + 1) * np.sqrt(walk.variance[:, 0])
        is_near = (np.maximum(start, end) > -reach) & (np.minimum(start, end) < reach) & (deviation > 0)
        is_steep = (
            np.abs(np.subtract(end, start, out=np.zeros_like(end), where=is_near)) > STEEPEST * deviation
        )
        if not is_steep.any():
            return schedule
        finer = schedule.including(((schedule.starts + schedule.times) / 2)[is_steep])
        if len(finer.times) == len(schedule.times):
            break
        schedule = finer
    raise UnsupportedError("cannot resolve so little volatility against the drift of a continuous knock-in")
