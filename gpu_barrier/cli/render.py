"""Results as a table, JSON or CSV."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

from gpu_barrier.comparison import Comparison
from gpu_barrier.result import Result, significant


def result(answer: Result, form: str, noun: str) -> str:
    """`noun` is what the table calls the value."""
    fields = answer.to_dict()
    if form == "json":
        return as_json(fields)
    single = {name: value for name, value in fields.items() if not isinstance(value, list)}
    lists = {name: value for name, value in fields.items() if isinstance(value, list)}
    by_date = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if form == "csv":
        return as_csv([single | row for row in by_date] or [single])

    lines = [
        (noun if name == "value" else name, _shown(name, single))
        for name in single
        if not name.endswith("_error")
    ]
    text = aligned(lines, left=2)
    if by_date:
        names = [name for name in lists if not name.endswith("_error")]
        header = ["time" if name == "times" else name.replace("_", " ") for name in names]
        text += "\n\n" + aligned(
            [header, *([_shown(name, row) for name in names] for row in by_date)], left=len(names)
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
    notes = []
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
    return json.dumps(fields, allow_nan=False)


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")


def aligned(rows: Sequence[Sequence[str]], left: int) -> str:
    """Columns padded to their widest cell, and never cut. The first `left` of them align left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (
        (
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join("  ".join(cells).rstrip() for cells in padded)


def _shown(name: str, fields: Mapping[str, Any]) -> str:
    value = fields[name]
    if value is None:
        return "unknown: this method is an approximation" if name == "error" else "-"
    if isinstance(value, str | int):
        return f"{value:,}" if name in ("paths", "steps") else str(value)
    if name in ("error", "bias", "times"):
        return f"{value:.{6 if name == 'times' else 2}g}"
    if (error := fields.get(f"{name}_error")) is not None:
        return f"{significant(value, error)} ± {error:.2g}"
    return significant(value, fields.get("error"))
