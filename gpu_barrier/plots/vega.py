"""This module plots vega over the strikes and expiries of a vol surface, or the expiries of a vol curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from cpu_fallback.arrays import Array
from gpu_barrier.core.result import Result
from gpu_barrier.market.smiles import Smiles
from gpu_barrier.models.base import Model
from gpu_barrier.plots.canvas import COLOURS, as_typed, new_figure, style_axes

MOST_ASSETS = 6
POINT = 0.01
"""One vol point, which is the unit in which desks read vega."""


def figure_of(model: Model, result: Result) -> Figure:
    """Return a figure with a row for each asset, or for those with the most vega if there are many."""

    def by_asset(name: str) -> Any:
        return getattr(result, name) if model.assets > 1 else [getattr(result, name)]

    assets = np.sort(np.argsort(-np.abs(by_asset("vega")))[:MOST_ASSETS]).tolist()
    smiles = model.market.smiles
    figure = new_figure(9.6 if smiles else 6.4, 0.4 + 3.4 * len(assets))
    grid = figure.subplots(
        len(assets), 1 + bool(smiles), width_ratios=[2, 1] if smiles else None, sharey="row", squeeze=False
    )
    figure.suptitle("Change in value for one point of vol", fontsize=11)
    for asset, (*left, bars) in zip(assets, grid, strict=True):
        name, times = (
            as_typed(f"{model.market.labels[asset]}: ") * (model.assets > 1),
            model.vol_expiries[asset],
        )
        vegas, errors = (
            POINT * np.array(by_asset(f"vega_by_expiry{suffix}")[asset] or 0)
            for suffix in ("", "_error" * (result.error is not None))
        )
        style_axes(bars, f"{name * (not left)}By expiry", "Vega", "" if left else "Expiry in years")
        bars.barh(
            np.arange(len(times)),
            vegas,
            xerr=errors * (result.error is not None),
            color=np.where(vegas < 0, COLOURS[3], COLOURS[0]),
        )
        bars.set_yticks(np.arange(len(times)), [f"{time:.3g}" if time < np.inf else "flat" for time in times])
        for axes in left:
            style_axes(axes, f"{name}By quote", "Strike", "Expiry in years").axvline(
                model.spots[asset], color=COLOURS[7], linewidth=0.6, zorder=0.9
            )
            _quotes(axes, smiles[asset], POINT * np.array(by_asset("vega_by_quote")[asset]))
    return figure


def _quotes(axes: Axes, smiles: Smiles, vegas: Array) -> None:
    """Draw a disc for each quote, sized by its vega. Strikes may differ by expiry, so no heat map fits."""
    rows, largest = np.unique(smiles.times, return_inverse=True)[1], np.abs(vegas).max() or 1
    sizes = 6 + 260 * np.abs(vegas) / largest
    discs = axes.scatter(
        smiles.strikes,
        rows,
        sizes,
        vegas,
        cmap="RdBu",
        norm=CenteredNorm(),
        edgecolors="#888888",
        linewidths=0.4,
    )
    axes.figure.colorbar(discs, ax=axes, label="Vega")
