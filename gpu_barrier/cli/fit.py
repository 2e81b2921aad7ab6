"""The fit command calibrates a volatility model to option quotes, and reports how well it fits."""

from typing import Any

import click

from gpu_barrier.answers.fitting import Fit
from gpu_barrier.cases.fit import FIT_KEYS, fit_texts
from gpu_barrier.cases.keys import CALENDAR_KEYS
from gpu_barrier.cli import render
from gpu_barrier.cli.options import SectionedCommand, format_option, given, key_options
from gpu_barrier.cli.progress import progress_bar
from gpu_barrier.core.files import picture_path

MOST_LISTED = 12
"""The most arbitrage violations that the table lists. JSON output has them all."""


def fit_command() -> click.Command:
    def callback(file: str, form: str, plot: str | None, **flags: Any) -> None:
        path = picture_path(plot) if plot else None
        with progress_bar("Repricing") as progress:
            found = fit_texts(file, given(flags), progress)
        click.echo(_shown(found, form))
        if path:
            from gpu_barrier.plots import canvas, fit

            canvas.save(fit.figure_of(found), path)

    return SectionedCommand(
        "fit",
        callback=callback,
        help="Fit a local vol or Heston's model to a file of option quotes, and show how well it reprices "
        "them. Rates and forwards come from the file unless flags give them."
        "\n\n\b\ngpu-barrier fit examples/quotes.csv --spot 100 --plot fit.png",
        short_help="Fit a local vol or Heston's model to option quotes.",
        params=[
            click.Argument(["file"]),
            *key_options("Model", FIT_KEYS.values()),
            *key_options("Calendar", CALENDAR_KEYS.values()),
            click.Option(
                ["--plot"],
                metavar="FILE",
                help="Draw the fitted smiles, the quotes and any local vol to a .png, .pdf or .svg file.",
            ),
            format_option(),
        ],
    )


def _shown(fit: Fit, form: str) -> str:
    """Return the fit as text in the format `form`: json, csv or table."""
    fields = fit.to_dict()
    if form == "json":
        return render.as_json(fields)
    single = {name: value for name, value in fields.items() if not isinstance(value, list)}
    if form == "csv":
        return render.as_csv([single | quote for quote in fit.by_quote])
    columns = [name for name, value in fit.by_expiry[0].items() if name != "inside" or fit.inside is not None]
    summary = [(name, _cell(name, value)) for name, value in single.items() if value is not None]
    expiries = [columns, *([_cell(name, expiry[name]) for name in columns] for expiry in fit.by_expiry)]
    return "\n\n".join([render.aligned(summary, left=2), render.aligned(expiries, left=1), _arbitrage(fit)])


def _arbitrage(fit: Fit) -> str:
    """Return the part of the report that lists the quotes which allow arbitrage."""
    if not fit.arbitrage:
        return "No quote allows arbitrage."
    count, columns = len({tuple(each.values())[:3] for each in fit.arbitrage}), list(fit.arbitrage[0])
    rows = [[_cell(name, each[name]) for name in columns] for each in fit.arbitrage[:MOST_LISTED]]
    more = [f"and {len(fit.arbitrage) - MOST_LISTED:,} more, which --format json lists."]
    title = f"Quotes whose mid vols allow arbitrage: {count:,}. The fitted model is free of arbitrage."
    return "\n".join(
        [title, render.aligned([columns, *rows], left=4), *more * (len(rows) < len(fit.arbitrage))]
    )


def _cell(name: str, value: Any) -> str:
    if value is None or isinstance(value, str | int):
        return "-" if value is None else str(value)
    return {"rmse": "{:.3%}", "worst": "{:.3%}", "inside": "{:.1%}"}.get(name, "{:.6g}").format(value)
