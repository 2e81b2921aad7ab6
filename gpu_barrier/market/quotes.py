"""This module holds option quotes as they were given, before a spot or a forward is known."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import warn

VOLS = ("vol", "bid_vol", "ask_vol")
PRICES = ("call_bid", "call_ask", "put_bid", "put_ask")
CURVES = ("rate", "discount", "forward")


class Quotes:
    """A table of quotes has columns of equal length, with NaN for an empty cell.

    Three columns are always there: `row`, the row's number as the user sees it, `maturity` in years, and
    `strike`, which is a share of the spot where `is_relative` is set. Any of VOLS, PRICES and CURVES may
    follow. Tables with the same columns are equal, whatever their names.
    """

    def __init__(self, name: str, columns: Mapping[str, Sequence[float] | Array]) -> None:
        self._name, self._columns = name, {key: np.array(column, float) for key, column in columns.items()}

    def __len__(self) -> int:
        return len(self._columns["row"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quotes) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __repr__(self) -> str:
        return f"<{len(self):,} quotes on {len(set(self._columns['maturity']))} expiries, from {self._name}>"

    @cached_property
    def _content(self) -> str:
        return json.dumps({key: column.tolist() for key, column in self._columns.items()})


def name_of(quotes: Quotes) -> str:
    """Return what messages call the quotes, such as the name of their file."""
    return quotes._name


def columns_of(quotes: Quotes) -> dict[str, Array]:
    """Return every possible column, with NaN throughout those that were not given."""
    return dict.fromkeys((*VOLS, *PRICES, *CURVES), np.full(len(quotes), np.nan)) | quotes._columns


def rows_text(rows: Array) -> str:
    """Return row numbers for a message, as in "rows 3, 7", listing at most eight."""
    distinct = [f"{row:.0f}" for row in np.unique(rows)]
    more = f" and {len(distinct) - 8:,} more" if len(distinct) > 8 else ""
    return f"{'rows' if len(distinct) > 1 else 'row'} {', '.join(distinct[:8])}{more}"


def warn_of_unused(name: str, rows: Array, why: str) -> None:
    if len(rows):
        count = f"{len(rows):,} quotes are" if len(rows) > 1 else "1 quote is"
        warn(f"{name}: {count} left out, for {why}: {rows_text(rows)}.")
