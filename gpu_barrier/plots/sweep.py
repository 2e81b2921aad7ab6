"""This module draws a sweep over one or two keys, as lines or, if they would be too many, as a heat map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from cpu_fallback.arrays import Array
from gpu_barrier.plots.canvas import COLOURS, as_typed, new_figure, style_axes

MOST_LINES = 8


@dataclass(frozen=True)
class Axis:
    """An axis holds the values of one key that varies in the sweep."""

    key: str
    texts: Sequence[str]
    """The key's values as they were typed."""
    places: Sequence[float] | Sequence[str]
    """Each value's coordinate: a number, or its text if the key's values are not all numbers."""
    label: str

    @property
    def drawn_at(self) -> list[Any]:
        return [as_typed(place) if isinstance(place, str) else place for place in self.places]


def sweep_figure(quantity: str, keys: Sequence[Axis], values: Array) -> Figure:
    """Return the figure of `values`, whose rows follow the first key and whose columns follow any second."""
    figure, across, down = new_figure(), keys[0], keys[-1]
    title = f"{quantity.capitalize()} by {' and '.join(axis.key for axis in keys)}"
    if values.shape[1] > MOST_LINES:
        axes = style_axes(figure.add_subplot(), title, across.label, down.label)
        axes.grid(visible=False)
        mesh = axes.pcolormesh(across.drawn_at, down.drawn_at, values.T, shading="nearest", rasterized=True)
        figure.colorbar(mesh, label=quantity)
        return figure

    axes = style_axes(figure.add_subplot(), title, across.label, quantity)
    marker = "o" if len(values) <= 30 else ""
    for line, colour in zip(values.T, COLOURS, strict=False):
        axes.plot(across.drawn_at, line, color=colour, marker=marker, markersize=3.5, label="line")
    if len(keys) == 2:
        legend = axes.legend(title=down.key, frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1))
        for entry, name in zip(legend.get_texts(), down.texts, strict=True):
            entry.set_text(as_typed(name))  # matplotlib would omit a label that starts with _.
    return figure
