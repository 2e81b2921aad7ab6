"""This module formats results as a table, JSON or CSV."""

import csv
import datetime as dt
import io
import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from gpu_barrier.answers.comparison import Comparison
from gpu_barrier.answers.explanation import Explanation
from gpu_barrier.cli import risk_tables
from gpu_barrier.core.errors import warn
from gpu_barrier.core.result import BY_DATE, Result, as_cell, shown, significant
from gpu_barrier.models.base import Model

MOST_SHOWN = 36
"""The most calendar dates that a table lists. It shows only the ends of a longer list, but JSON has all."""

LABELS = {"asset_names": "assets", "is_upper_bound": "upper bound", "bump_reason": "bumped"}
"""The table's label for each field that it does not call by its own name."""


def result(
    answer: Result, model: Model, form: str, noun: str, schedule: Mapping[str, Sequence[dt.date]]
) -> str:
    """Format a result as `form`, which is "json", "csv" or a table. The table labels the value as `noun`."""
    fields, dates = (
        answer.to_dict(),
        {key: [day.isoformat() for day in days] for key, days in schedule.items()},
    )
    if form == "json":
        return as_json(fields | ({"schedule": dates} if dates else {}))
    columns = {name: value for name, value in fields.items() if name.removesuffix("_error") in BY_DATE}
    single = {name: value for name, value in fields.items() if name not in columns}
    if columns and "times" in dates:  # The rows are the dates still to come, and perhaps a later maturity.
        known = sorted({*dates["times"], *dates.get("maturity", [])} if answer.cash_flows else dates["times"])
        columns = (
            {"date": known[-len(columns["times"]) :]} | columns
            if len(known) >= len(columns["times"])
            else columns
        )
    by_date = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if form == "csv":
        # Programs rely on these columns, so the reason for any bumps goes to standard error instead.
        if reason := single.pop("bump_reason", None):
            warn(f"The risks were found by bumps, because {reason}.")
        flat = {name: as_cell(value) for name, value in single.items()}
        return as_csv([flat | row for row in by_date] or [flat])

    lines = [
        (
            noun if name == "value" else LABELS.get(name, name),
            shown(name, single),
        )
        for name in single
        if not name.endswith("_error") and name not in risk_tables.in_tables(fields)
    ]
    for key, days in dates.items():
        if key != "times" or "date" not in columns:
            listed = (
                days if len(days) <= MOST_SHOWN else [*days[:3], "...", *days[-3:], f"({len(days):,} dates)"]
            )
            label = "dates" if key == "times" else key
            lines += [
                ("" if place else label, part)
                for place, part in enumerate(textwrap.wrap(" ".join(listed), 66, break_on_hyphens=False))
            ]
    tables = risk_tables.tables_of(fields, model)
    text = "\n\n".join([aligned(lines, left=2), *(aligned(rows, left=len(rows[0])) for rows in tables)])
    if by_date:
        names = [name for name in columns if not name.endswith("_error")]
        titles = {
            "times": "time",
            "by_date": "call" if answer.cash_flows else "first hit",
            "cash_flows": "cash flow",
        }
        header = [titles.get(name, name) for name in names]
        text += "\n\n" + aligned(
            [header, *([shown(name, row) for name in names] for row in by_date)], left=len(names)
        )
    return text


def comparison(rows: Sequence[Comparison], form: str) -> str:
    flat = [
        {"method": row.method, "backend": row.backend}
        | {name: getattr(row.result, name, None) for name in ("value", "error", "bias")}
        | {"difference": row.difference, "seconds": row.seconds, "message": row.message}
        for row in rows
    ]
    if form == "json":
        best = rows[0].result
        return as_json((best.to_dict() if best else {}) | {"comparison": flat})
    if form == "csv":
        return as_csv(flat)

    lines = [["method", "value", "error", "from best", "seconds"]]
    names = rows[0].result and rows[0].result.asset_names
    notes = [f"Assets: {', '.join(names)}"] if names else []
    for row in rows:
        name = f"{row.method} on {row.backend}" if row.backend else row.method
        if row.result is None:
            notes.append(f"No {name}: {row.message}")
            continue
        value, error = row.result.value, row.result.error
        difference = "best" if row is rows[0] else f"{row.difference:+.1e}"
        lines.append(
            [
                name,
                significant(value, error),
                "" if error is None else f"{error:.2g}",
                difference,
                f"{row.seconds:.3f}",
            ]
        )
    return "\n\n".join([aligned(lines, left=2), *notes])


def as_json(fields: Mapping[str, Any]) -> str:
    return json.dumps(_without_nan(fields), allow_nan=False)


def _without_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _without_nan(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and math.isnan(value) else value


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")


def aligned(rows: Sequence[Sequence[str]], left: int) -> str:
    """Return a table with each column padded to its widest cell. The first `left` columns align left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (
        (
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join("  ".join(cells).rstrip() for cells in padded)


def explanation(found: Explanation, form: str) -> str:
    if form == "json":
        return as_json({"schedule": found.rows, "terms": found.words})

    def cell(value: Any, digits: int) -> str:
        if isinstance(value, list):
            return ", ".join(cell(each, digits) or "none" for each in value)
        return "" if value is None else value if isinstance(value, str) else f"{value:.{digits}g}"

    if form == "csv":
        return as_csv([{name: cell(value, 12) for name, value in row.items()} for row in found.rows])
    hidden = {
        "time" if "date" in found.rows[0] else "",
        "payment_time" if "payment_date" in found.rows[0] else "",
    }
    names = [name for name in found.rows[0] if name not in hidden]
    rows = ([cell(row[name], 6) or "-" for name in names] for row in found.rows)
    table = aligned([[name.replace("_", " ") for name in names], *rows], left=len(names))
    return "\n".join([table, "", *(textwrap.fill(sentence, 100) for sentence in found.words)])
