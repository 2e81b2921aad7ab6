"""This module plots a fit: the model's implied vols against the quotes, and the local vol."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, PercentFormatter

from gpu_barrier.answers.fitting import Fit
from gpu_barrier.models.local_vol import LocalVol
from gpu_barrier.plots.canvas import COLOURS, as_typed, new_figure, style_axes

MOST_SMILES, COLUMNS = 9, 3


def figure_of(fit: Fit) -> Figure:
    """Return a figure with each expiry's smile, or an evenly spaced choice of them if there are many."""
    count = min(len(fit.by_expiry), MOST_SMILES)
    shown = [fit.by_expiry[round(place)] for place in np.linspace(0, len(fit.by_expiry) - 1, count)]
    rows, columns = math.ceil(count / COLUMNS), min(count, COLUMNS)
    heights = [2.4 * rows + 0.6, *[3.4] * isinstance(fit.model, LocalVol)]
    figure = new_figure(9.6, sum(heights))
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    parts[0].suptitle(
        as_typed(
            f"{fit.model.name} fitted to {fit.model.smiles[0].name}: {fit.quotes:,} quotes, rmse "
            f"{fit.rmse:.3%}"
        )
    )
    for place, expiry in enumerate(shown):
        axes = parts[0].add_subplot(rows, columns, place + 1)
        labels = "Strike" if place + columns >= count else "", "" if place % columns else "Implied vol"
        style_axes(axes, f"Maturity {expiry['maturity']:.3g}, rmse {expiry['rmse']:.3%}", *labels)
        _smile(axes, fit, expiry["maturity"])
    entries = {
        label: line
        for axes in parts[0].axes
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    parts[0].axes[0].legend(entries.values(), entries.keys(), frameon=False, fontsize=8)
    if isinstance(fit.model, LocalVol):
        _local_vol(parts[1], fit.model)
    return figure


def _smile(axes: Axes, fit: Fit, maturity: float) -> None:
    (smiles,), vols = fit.model.smiles, np.array([quote["model_vol"] for quote in fit.by_quote])
    here = np.flatnonzero(smiles.times == maturity)
    here = here[np.argsort(smiles.strikes[here])]
    strikes, flagged = (
        smiles.strikes[here],
        [each["strike"] for each in fit.arbitrage if each["maturity"] == maturity],
    )
    if not np.isnan(smiles.bids[here]).all():
        axes.vlines(strikes, smiles.bids[here], smiles.asks[here], "#BBBBBB", linewidth=1, label="bid to ask")
    axes.plot(strikes, vols[here], color=COLOURS[0], linewidth=1.2, label="model")
    for is_flagged, marker, colour, label in (
        (False, ".", COLOURS[7], "quote"),
        (True, "x", COLOURS[3], "arbitrage"),
    ):
        if len(chosen := here[np.isin(strikes, flagged) == is_flagged]):
            axes.plot(
                smiles.strikes[chosen], smiles.vols[chosen], marker, color=colour, markersize=3.5, label=label
            )
    axes.yaxis.set_major_formatter(lambda vol, _: f"{100 * vol:.4g}%")


def _local_vol(part: SubFigure, model: LocalVol) -> None:
    """Draw the local vol, within the quoted strikes and a few standard deviations of the forward."""
    (smiles,), (own,) = model.smiles, model.fields
    times = np.unique(smiles.times)
    reach = model.forwards(times) * np.exp(np.sqrt(model.variance(times)) * [-4, 3])
    low, high = np.clip(reach, smiles.strikes.min() * 0.98, smiles.strikes.max() * 1.02).T
    prices, edges = np.linspace(low.min(), high.max(), 301), np.append(0, times)
    vols = np.array([own.at(time, prices) for time in (edges[:-1] + edges[1:]) / 2])
    vols[(prices < low[:, None]) | (prices > high[:, None])] = np.nan
    axes = style_axes(part.add_subplot(), "Local vol, where the price is likely to go", "Price", "Years")
    mesh = axes.pcolormesh(prices, edges, (vols[:, 1:] + vols[:, :-1]) / 2, norm="log")
    axes.grid(visible=False)
    bar = part.colorbar(mesh, ticks=LogLocator(subs=(1, 1.5, 2, 3, 5, 7)), format=PercentFormatter(1, 0))
    bar.minorticks_off()
