"""This module handles the cells of a table, whatever kind of file they came from."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from gpu_barrier.core.errors import warn

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A row's number, as the user sees it, and its cells."""


def cell_text(cell: Any) -> str:
    """Return a cell as it would be typed, with commas in a list and semicolons between nested lists."""
    if isinstance(cell, str):
        return cell
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell)).lower()
    if isinstance(cell, dt.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, list | tuple | np.ndarray):
        nested = any(isinstance(item, list | tuple | np.ndarray) for item in cell)
        return (";" if nested else ",").join(cell_text(item) or "none" for item in cell)
    return str(cell)


def is_empty(cell: Any) -> bool:
    return cell is None or not cell_text(cell).strip()


def warn_of_rows(name: str, rows: Sequence[Row], why: str) -> None:
    """Warn that these rows were not read, and name the first five. `why` is a clause: "they are ..."."""
    if rows:
        texts = (
            ", ".join(cell_text(cell).strip() for cell in cells if not is_empty(cell)) for _, cells in rows
        )
        shown = [f"row {number} ({text[:40]!r})" for (number, _), text in zip(rows[:5], texts, strict=False)]
        more = [f"and {len(rows) - 5:,} more"] * (len(rows) > 5)
        warn(f"{name}: these rows were not read, because {why}: {', '.join(shown + more)}.")
