"""Draws a sweep over one or two keys: as lines, or as a heat map when there would be too many of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from cpu_fallback.arrays import Array
from gpu_barrier.plots.canvas import COLOURS, as_typed, dress, new_figure

MOST_LINES = 8


@dataclass(frozen=True)
class Axis:
    key: str
    texts: Sequence[str]
    """The key's values as they were typed."""
    places: Sequence[float] | Sequence[str]
    label: str

    @property
    def drawn_at(self) -> list[Any]:
        return [as_typed(place) if isinstance(place, str) else place for place in self.places]


def sweep_figure(quantity: str, keys: Sequence[Axis], values: Array) -> Figure:
    """`values` has a row for each value of the first key, and a column for each of the second, if any."""
    figure, across, down = new_figure(), keys[0], keys[-1]
    title = f"{quantity.capitalize()} by {' and '.join(axis.key for axis in keys)}"
    if values.shape[1] > MOST_LINES:
        axes = dress(figure.add_subplot(), title, across.label, down.label)
        axes.grid(visible=False)
        mesh = axes.pcolormesh(across.drawn_at, down.drawn_at, values.T, shading="nearest", rasterized=True)
        figure.colorbar(mesh, label=quantity)
        return figure

    axes = dress(figure.add_subplot(), title, across.label, quantity)
    marker = "o" if len(values) <= 30 else ""
    for line, colour in zip(values.T, COLOURS, strict=False):
        axes.plot(across.drawn_at, line, color=colour, marker=marker, markersize=3.5, label="line")
    if len(keys) == 2:
        legend = axes.legend(title=down.key, frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1))
        for entry, name in zip(legend.get_texts(), down.texts, strict=True):
            entry.set_text(as_typed(name))  # As a label, a name that starts with _ would be left out.
    return figure
