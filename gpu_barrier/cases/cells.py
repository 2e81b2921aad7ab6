"""The cells of a table, whatever file they came from."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Row: TypeAlias = tuple[int, Sequence[Any]]


def cell_text(cell: Any) -> str:
    """A cell as it would be typed. Lists are parted by commas, and lists of lists by semicolons."""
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
