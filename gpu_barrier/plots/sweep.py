"""This module draws a sweep over up to three keys.

The first two keys make lines or, if those would be too many, a heat map. A third key makes a row of panels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cpu_fallback.arrays import Array
from gpu_barrier.plots.canvas import COLOURS, as_typed, new_figure, style_axes

MOST_LINES = 8
PANELS_ACROSS = 3

CONTOURS = 8
"""The most intervals between the contours of a heat map."""


@dataclass(frozen=True)
class Axis:
    """An axis holds the values of one key that varies in the sweep."""

    key: str
    texts: Sequence[str]
    """The key's values as they were typed."""
    places: Sequence[float] | Sequence[str]
    """Each value's coordinate: a number, or its text if the key's values are not all numbers."""
    label: str
    in_percent: bool = False
    """Whether the values were typed as percentages, in which case the ticks show percentages too."""

    @property
    def drawn_at(self) -> list[Any]:
        return [as_typed(place) if isinstance(place, str) else place for place in self.places]

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.places[0], str)

    def format_ticks(self, drawn: DrawnAxis) -> None:
        if self.in_percent:
            drawn.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 10):g}%"))


def sweep_figure(quantity: str, keys: Sequence[Axis], values: Array) -> Figure:
    """Return the figure of `values`, which has one dimension for each of the keys, in their order."""
    title = f"{quantity.replace('_', ' ').capitalize()} by {' and '.join(axis.key for axis in keys[:2])}"
    titles = [f"{keys[2].key} = {as_typed(text)}" for text in keys[2].texts] if len(keys) == 3 else [title]
    figure, panels = _figure_of_panels(len(titles))
    if len(keys) == 3:
        figure.suptitle(title, x=0.01, horizontalalignment="left", fontsize=12)

    values = values.reshape(len(values), -1, len(panels))
    is_heat_map = values.shape[1] > MOST_LINES
    for axes, own_title in zip(panels, titles, strict=True):
        style_axes(axes, own_title, keys[0].label, keys[1].label if is_heat_map else quantity)
    if is_heat_map:
        _draw_heat_maps(figure, panels, quantity, keys[0], keys[1], values)
    else:
        _draw_lines(figure, panels, keys[:2], values)
    for axes in panels:
        keys[0].format_ticks(axes.xaxis)
    return figure


def _figure_of_panels(count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, which share their scales so that they can be compared."""
    across = 2 if count == 4 else min(count, PANELS_ACROSS)
    down = math.ceil(count / across)
    figure = new_figure() if count == 1 else new_figure(3.7 * across + 1, 3.2 * down + 0.4)
    first = figure.add_subplot(down, across, 1)
    others = (
        figure.add_subplot(down, across, 2 + each, sharex=first, sharey=first) for each in range(count - 1)
    )
    return figure, [first, *others]


def _draw_lines(figure: Figure, panels: Sequence[Axes], keys: Sequence[Axis], values: Array) -> None:
    marker = "o" if len(values) <= 30 else ""
    for axes, own in zip(panels, values.transpose(2, 1, 0), strict=True):
        for line, colour in zip(own, COLOURS, strict=False):
            axes.plot(keys[0].drawn_at, line, color=colour, marker=marker, markersize=3.5)
    if len(keys) == 2:
        lines = panels[0].get_lines()
        legend = figure.legend(
            lines, ["line"] * len(lines), title=keys[1].key, frameon=False, loc="outside right center"
        )
        for entry, name in zip(legend.get_texts(), keys[1].texts, strict=True):
            entry.set_text(as_typed(name))  # matplotlib would omit a label that starts with _.


def _draw_heat_maps(
    figure: Figure, panels: Sequence[Axes], quantity: str, across: Axis, down: Axis, values: Array
) -> None:
    """Draw a heat map in each panel, all with the same colours and the same contours."""
    known = values[np.isfinite(values)]
    lowest, highest = (known.min(), known.max()) if known.size else (0, 1)
    scale = Normalize(lowest, highest)
    levels: Array = np.array(MaxNLocator(CONTOURS).tick_values(lowest, highest), float)
    for axes, own in zip(panels, values.transpose(2, 1, 0), strict=True):
        axes.grid(visible=False)
        mesh = axes.pcolormesh(
            across.drawn_at, down.drawn_at, own, norm=scale, shading="nearest", rasterized=True
        )
        down.format_ticks(axes.yaxis)
        if across.is_numeric and down.is_numeric:  # Nothing lies between two names, so they get no contours.
            _draw_contours(axes, across, down, own, levels)
    figure.colorbar(mesh, ax=list(panels), label=quantity)


def _draw_contours(axes: Axes, across: Axis, down: Axis, values: Array, levels: Array) -> None:
    """Draw and label those of the contours that cross the panel."""
    known = values[np.isfinite(values)]
    levels = levels[(known.min(initial=np.inf) < levels) & (levels < known.max(initial=-np.inf))]
    if levels.size:
        contours = axes.contour(
            across.places, down.places, values, levels, colors="white", linewidths=0.7, linestyles="solid"
        )
        for label in axes.clabel(contours, fmt=lambda level: f"{level:.6g}", fontsize=8):
            # A dark outline keeps the label readable on the lightest colours.
            label.set_path_effects([patheffects.withStroke(linewidth=1.6, foreground="#333333")])
