"""This module defines the public class `Surface`, and the JSON text in which a case carries its quotes."""

import datetime as dt
import json
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpu_barrier.cases.quote_cells import RawQuotes
from gpu_barrier.cases.rows import open_table, records
from gpu_barrier.cases.surface_files import quotes_score, read_quotes
from gpu_barrier.core import checks
from gpu_barrier.core.calendars import Calendar, Day
from gpu_barrier.core.errors import InputError
from gpu_barrier.market.quotes import Quotes, warn_of_unused

OPENING = '[["'
"""The first characters of the JSON text of surfaces, which tell it from a file's name."""


class Surface(Quotes):
    """A surface holds the option quotes on one asset, for `LocalVol`, `Heston` and `fit`.

    Parameters
    ----------
    source
        A CSV, xlsx or Parquet file, a data frame, or a list of mappings. It is either a grid of vols by
        expiry and strike, or a long table with one quote in each row. A long table has the columns
        ``maturity`` (or ``expiry``) and ``strike``, and gives its quotes as ``vol``, as ``bid_vol`` and
        ``ask_vol``, or as ``call_bid``, ``call_ask``, ``put_bid`` and ``put_ask``.
    valuation_date
        Today's date, which is needed if the expiries are dates. Pass a `Calendar` to set the day count too.
    """

    def __init__(self, source: Any, *, valuation_date: Day | Calendar | None = None) -> None:
        raw = raw_quotes(source)

        def times_of(dates: list[dt.date]) -> Sequence[float]:
            if valuation_date is None:
                raise InputError(f"{raw.name} has calendar dates, but valuation_date is missing. Give it.")
            return (
                valuation_date if isinstance(valuation_date, Calendar) else Calendar(valuation_date)
            ).times(dates)

        super().__init__(raw.name, in_years(raw, times_of))


def raw_quotes(source: Any) -> RawQuotes:
    if isinstance(source, Quotes):
        return RawQuotes(source._name, {key: column.tolist() for key, column in source._columns.items()})
    if isinstance(source, str | PathLike):
        return read_quotes(open_table(Path(source), quotes_score))._replace(name=Path(source).name)
    if hasattr(source, "index") and hasattr(source, "columns") and source.index.names == [None]:
        # An unnamed index may hold a grid's labels, but in a long table it only counts the rows.
        is_long = any(isinstance(name, str) and quotes_score([name]) >= 1000 for name in source.columns)
        source = source if is_long else source.rename_axis("")
    return read_quotes(records(source, "A surface is a file, a data frame, or a list of mappings."))


def in_years(raw: RawQuotes, times_of: Callable[[list[dt.date]], Sequence[float]]) -> dict[str, Any]:
    """Return the columns of the quotes that have not expired, with each maturity in years."""
    dates = sorted({each for each in raw.columns["maturity"] if isinstance(each, str)})
    years = dict(zip(dates, times_of(list(map(dt.date.fromisoformat, dates))) if dates else (), strict=True))
    columns = raw.columns | {"maturity": [years.get(each, each) for each in raw.columns["maturity"]]}
    is_live = np.array(columns["maturity"]) > 0
    if not is_live.any():
        raise InputError(f"Every quote in {raw.name} has expired. Check valuation_date.")
    warn_of_unused(raw.name, np.array(columns["row"])[~is_live], "having expired")
    return {key: np.array(column)[is_live] for key, column in columns.items()}


def surfaces_text(sources: Sequence[Any]) -> str:
    """Return every quote as JSON text, so that a journal notices a changed one and a worker needs no file."""
    read_file = cache(raw_quotes)
    return json.dumps([(read_file if isinstance(each, Path) else raw_quotes)(each) for each in sources])


@lru_cache(maxsize=checks.MOST_ASSETS)
def from_text(text: str) -> tuple[RawQuotes, ...]:
    if not text.startswith(OPENING):
        raise InputError("give a file of quotes, or one for each asset with commas between")
    return tuple(RawQuotes(*each) for each in json.loads(text))


def names_in(text: str) -> str:
    """Return a key's text for display, with the surfaces' names in place of any quotes that it holds."""
    return ",".join(raw.name for raw in from_text(text)) if text.startswith(OPENING) else text
