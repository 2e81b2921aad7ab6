"""This module sets the style that all figures share. It loads matplotlib, so import it only when needed."""

from pathlib import Path
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_barrier.core.files import replacing

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8C6D31", "#555555")
"""The colours of lines, mostly from Okabe and Ito's palette, which colour-blind readers can tell apart."""


def new_figure(
    width: float = 7.2, height: float = 4.4, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    return Figure(figsize=(width, height), dpi=200, layout=layout)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())


def as_typed(text: str) -> str:
    """Escape dollar signs, because matplotlib would typeset the text between two of them as mathematics."""
    return text.replace("$", r"\$")


def style_axes(axes: Axes, title: str, x: str, y: str) -> Axes:
    """Give the axes a title, axis labels and the shared style, and return them."""
    axes.set_title(title, loc="left", fontsize=11)
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E6E6", linewidth=0.6)
    return axes
