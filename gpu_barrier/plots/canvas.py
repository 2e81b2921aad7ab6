"""The look that all figures share. matplotlib loads with this module, so import it late."""

from pathlib import Path
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_barrier.core.files import replacing

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8C6D31", "#555555")
"""Mostly Okabe and Ito's, which colour-blind readers can tell apart."""


def new_figure(
    width: float = 7.2, height: float = 4.4, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    return Figure(figsize=(width, height), dpi=200, layout=layout)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())


def as_typed(text: str) -> str:
    """matplotlib would set what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def dress(axes: Axes, title: str, x: str, y: str) -> Axes:
    axes.set_title(title, loc="left", fontsize=11)
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E6E6", linewidth=0.6)
    return axes
