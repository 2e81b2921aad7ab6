"""This module lays out the sensitivities as tables. A table is a list of rows, with its header first."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_barrier.core.result import IN_TABLES, with_error
from gpu_barrier.models.base import Model

BY_ASSET = ("delta", "gamma", "vega", "dividend_risk")
MOST_QUOTES = 8

Rows = list[list[str]]


def in_tables(fields: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the names of the fields that these tables show, which the main list should leave out."""
    return (*IN_TABLES, *BY_ASSET) if "cross_gamma" in fields else IN_TABLES


def tables_of(fields: Mapping[str, Any], model: Model) -> Iterator[Rows]:
    names = model.market.labels if model.assets > 1 else [""]

    def cells(name: str) -> Any:
        """Return a field as text, indexed first by asset even if there is only one."""
        texts = _as_text(fields[name], fields.get(f"{name}_error"))
        return texts if model.assets > 1 or name == "rho_by_expiry" else [texts]

    if "cross_gamma" in fields:
        shown = [name for name in BY_ASSET if name in fields]
        yield [["asset", *map(_title, shown)], *map(list, zip(names, *map(cells, shown), strict=True))]
    if "vega_by_expiry" in fields:
        by_asset = [
            dict(zip(times.tolist(), each, strict=True))
            for times, each in zip(model.vol_expiries, cells("vega_by_expiry"), strict=True)
        ]
        times = sorted({time for each in by_asset for time in each})
        rows = ([_years(time), *(each.get(time, "-") for each in by_asset)] for time in times)
        yield [["expiry", *(f"vega {name}" for name in names)], *rows]
    if "vega_by_quote" in fields:
        yield _largest_quotes(fields["vega_by_quote"], cells("vega_by_quote"), model, names)
    if "rho_by_expiry" in fields:
        pillars: Any = model.rate
        yield [
            ["expiry", "rho"],
            *map(list, zip(map(_years, pillars.times), cells("rho_by_expiry"), strict=True)),
        ]
    if "parameter_risk" in fields:
        by_asset = cells("parameter_risk")
        yield [
            ["parameter", *(f"risk {name}" for name in names)],
            *([key, *(each[key] for each in by_asset)] for key in by_asset[0]),
        ]
    for name in ("correlation_risk", "cross_gamma") if "cross_gamma" in fields else ():
        # Both matrices are symmetric and their diagonals say nothing new, so show the lower triangle.
        rows = (
            [names[row], *cells_[:row], *[""] * (len(names) - 1 - row)]
            for row, cells_ in enumerate(cells(name))
            if row
        )
        yield [[_title(name), *names[:-1]], *rows]


def _largest_quotes(risks: Any, cells: Sequence[Sequence[str]], model: Model, names: Sequence[str]) -> Rows:
    """Return a table of the quotes that have the largest vega in absolute value."""
    rows = [
        (abs(risk), [name, _years(time), f"{strike:g}", cell])
        for name, smiles, own, texts in zip(
            names, model.market.smiles, risks if model.assets > 1 else [risks], cells, strict=True
        )
        for time, strike, risk, cell in zip(smiles.times, smiles.strikes, own, texts, strict=True)
    ]
    largest = [row for _, row in sorted(rows, key=lambda pair: -pair[0])[:MOST_QUOTES]]
    header = ["asset", "expiry", "strike", f"vega of the {len(largest)} largest of {len(rows):,} quotes"]
    return [row[model.assets == 1 :] for row in (header, *largest)]


def _as_text(value: Any, error: Any) -> Any:
    if isinstance(value, dict):
        return {key: with_error(each, error and error[key]) for key, each in value.items()}
    if isinstance(value, list):
        return [_as_text(each, error and error[place]) for place, each in enumerate(value)]
    return with_error(value, error)


def _title(name: str) -> str:
    return name.replace("_", " ")


def _years(time: float) -> str:
    return f"{time:.4g}" if np.isfinite(time) else "flat"
