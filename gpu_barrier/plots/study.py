"""This module redraws the seven figures of Zou (2023), with exact values beside the simulated ones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cpu_fallback.arrays import Array
from gpu_barrier.formulas.corrections import error_and_ratio
from gpu_barrier.plots.canvas import COLOURS, new_figure, style_axes

if TYPE_CHECKING:
    from gpu_barrier.study.cells import StudyGrid

LINE: dict[str, Any] = {"linewidth": 1.5}
DASHES: dict[str, Any] = {"linewidth": 1.1, "linestyle": (0, (4, 2))}
DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3.5, "markerfacecolor": "white"}


@dataclass(frozen=True)
class Slice:
    """A slice is the part of the grid that one figure shows, as curves against the final price."""

    caption: str
    curves: dict[str, tuple[int, slice, int]]
    """Each curve's index into an array with axes (vol, terminal, dates), by its label."""
    has_one_vol: bool


def figures(grid: "StudyGrid", cells: Mapping[str, Array]) -> Iterator[tuple[str, Figure]]:
    """Yield each figure after its file name. On another grid than Zou's, use the nearest vols and dates."""
    usual, calm, by_vol = _by_dates(grid, 0.31), _by_dates(grid, 0.19), _by_vol(grid, 21)
    yield "figure-1-probability-by-dates.png", _probability(grid, cells, usual)
    yield "figure-2-probability-by-dates-low-vol.png", _probability(grid, cells, calm)
    yield "figure-3-error-by-dates.png", _error(grid, cells, usual, "error")
    yield "figure-4-ratio-by-dates.png", _error(grid, cells, usual, "ratio")
    yield "figure-5-error-by-vol.png", _error(grid, cells, by_vol, "error")
    yield "figure-6-ratio-by-vol.png", _error(grid, cells, by_vol, "ratio")
    yield "figure-7-probability-by-vol.png", _probability(grid, cells, by_vol)


def _by_dates(grid: "StudyGrid", vol: float) -> Slice:
    row = int(np.abs(grid.vols - vol).argmin())
    curves = {
        f"{grid.dates[layer]} dates": (row, slice(None), layer)
        for layer in _evenly_picked(len(grid.dates), 6)
    }
    return Slice(f"volatility {100 * grid.vols[row]:g}%", curves, has_one_vol=True)


def _by_vol(grid: "StudyGrid", dates: int) -> Slice:
    layer = int(np.abs(grid.dates - dates).argmin())
    curves = {
        f"vol {100 * grid.vols[row]:g}%": (row, slice(None), layer)
        for row in _evenly_picked(len(grid.vols), 4)
    }
    return Slice(f"{grid.dates[layer]} dates", curves, has_one_vol=False)


def _evenly_picked(count: int, most: int) -> range:
    """Return at most `most` evenly spaced indices below `count`."""
    return range(0, count, -(-count // most))


def _probability(grid: "StudyGrid", cells: Mapping[str, Array], part: Slice) -> Figure:
    layers = [
        ("exact", cells["exact"], LINE),
        ("BGK formula", cells["bgk"], DASHES),
        ("simulation", cells["mc"], DOTS),
    ]
    title = f"Probability of a knock-in at {grid.lower:g}, {part.caption}"
    return _draw(grid, part, layers, title, "Probability", cells["continuous"] if part.has_one_vol else None)


def _error(
    grid: "StudyGrid", cells: Mapping[str, Array], part: Slice, measure: Literal["error", "ratio"]
) -> Figure:
    def measured(formula: str, truth: str) -> Array:
        error, ratio = error_and_ratio(cells[formula], cells[truth])
        return error if measure == "error" else 100 * ratio

    layers = [
        ("BGK vs exact", measured("bgk", "exact"), LINE),
        ("BGK vs simulation", measured("bgk", "mc"), DOTS),
        ("overshoot vs exact", measured("overshoot", "exact"), DASHES),
    ]
    if measure == "error":
        return _draw(
            grid, part, layers, f"Error of the formulas, {part.caption}", "Absolute error in probability"
        )
    return _draw(
        grid,
        part,
        layers,
        f"Error ratio of the formulas, {part.caption}",
        "Error over the formula's value (%)",
    )


def _draw(
    grid: "StudyGrid",
    part: Slice,
    layers: list[tuple[str, Array, dict[str, Any]]],
    title: str,
    quantity: str,
    continuous: Array | None = None,
) -> Figure:
    """Draw each curve of the slice in its own colour, once for each (name, values, style) in `layers`."""
    figure = new_figure(layout=None)  # Fixed margins take half the time to draw.
    figure.subplots_adjust(left=0.105, right=0.755, bottom=0.115, top=0.93)
    axes = style_axes(figure.add_subplot(), title, f"Final price (spot {grid.spot:g})", quantity)
    keys = []
    for (label, index), colour in zip(part.curves.items(), COLOURS, strict=False):
        keys.append(Line2D([], [], color=colour, linewidth=5, label=label))
        for _, values, style in layers:
            axes.plot(
                grid.terminals,
                values[index],
                color=colour,
                markevery=_evenly_picked(len(grid.terminals), 25).step,
                **style,
            )
    if continuous is not None:
        keys += axes.plot(grid.terminals, continuous[index], color="black", linestyle=":", label="continuous")
    keys += [Line2D([], [], linestyle="none", label=" ")]
    keys += [Line2D([], [], color="#555555", label=name, **style) for name, _, style in layers]
    axes.set_ylim(bottom=0)
    axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    return figure
