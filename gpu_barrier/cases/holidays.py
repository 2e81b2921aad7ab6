"""This module reads a list of holidays from a file."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gpu_barrier.cases import days
from gpu_barrier.cases.cells import Row, cell_text, warn_of_rows
from gpu_barrier.cases.numerals import tidy
from gpu_barrier.cases.rows import open_table
from gpu_barrier.core.errors import InputError, warn

_DATE = re.compile(r"(?i)(holiday[ _]?)?(dates?|datum|day)|holidays?|closed")
_FROM = re.compile(r"(?i)(date[ _])?(from|start|begin|first|von)([ _]?(date|day))?")
_TO = re.compile(r"(?i)(date[ _])?(to|end|until|through|last|bis)([ _]?(date|day))?")
_STAMP = re.compile(r"(?i)export|as of|created|generated|updated|printed")

MOST_TITLES = 5
"""The most rows of titles under which a header is looked for."""
LONGEST_CLOSURE = dt.timedelta(days=31)
"""The longest gap at which two dates in a row may be the ends of one closure of the market."""


def read_holidays(path: Path) -> list[dt.date]:
    """Read holidays that stand in one column, in a column for each year, or as ranges under from and to.

    The file may also hold the holidays' names, a header and # comments.
    """
    table = open_table(path, _score)
    texts = (
        (number, [tidy(cell_text(cell).split("#")[0]) for cell in cells]) for number, cells in table.rows()
    )
    rows: list[Row] = [(number, cells) for number, cells in texts if any(cells)]
    start = _first_holiday(rows)
    _refuse_undated(path, rows[start:])
    if start == len(rows):
        raise InputError(f"{path} holds no dates. Give one date in each row, as 2027-12-24.")
    header = rows[start - 1][1] if start and _may_be_header(rows[start - 1]) else []
    found = list(_holidays(path, header, rows[start:]))
    warn_of_rows(str(path), rows[: start - bool(header)], "they look like titles")
    return found


def _first_holiday(rows: list[Row]) -> int:
    """Return the index of the first row below the titles and the header. A title may hold a date too."""
    for place, row in enumerate(rows[: MOST_TITLES + 1]):
        has_dates_below = any(map(_dated, rows[place + 1 : place + 2]))
        if _is_header(row) and has_dates_below and sum(bool(_dated(above)) for above in rows[:place]) <= 1:
            return place + 1
    for place, row in enumerate(rows):
        is_stamp = _STAMP.search(" ".join(row[1])) and any(
            _dated(below) != _dated(row) for below in rows[place + 1 : place + 2]
        )
        if not is_stamp and (_dated(row) or any(re.fullmatch(r"\d[\w./-]{5,}", cell) for cell in row[1])):
            return place
    return len(rows)


def _is_header(row: Row) -> bool:
    return not _dated(row) and any(_DATE.fullmatch(cell) or _FROM.fullmatch(cell) for cell in row[1])


def _may_be_header(row: Row) -> bool:
    """Return whether a row could be a header, perhaps in words that are not recognised.

    A row with any digits but a year's is taken for a holiday that could not be read.
    """
    has_digits = re.search(r"\d", re.sub(r"\b\d{4}\b", "", " ".join(row[1])))
    return _is_header(row) or (len(row[1]) > 1 and not has_digits)


def _refuse_undated(path: Path, rows: list[Row]) -> None:
    column = next((_dated(row)[0] for row in rows if _dated(row)), 0)
    for row in rows:
        if not _dated(row):
            _day(path, row, column)


def _holidays(path: Path, header: Sequence[str], rows: list[Row]) -> Iterator[dt.date]:
    """Yield the holidays, from ranges, from every column of dates, or from the one column headed date."""
    columns = sorted({column for row in rows for column in _dated(row)})
    titles = {column: header[column] if column < len(header) else "" for column in columns}
    dates = [{column: _day(path, row, column) for column in _dated(row)} for row in rows]
    starts, mains = ([each for each in columns if words.fullmatch(titles[each])] for words in (_FROM, _DATE))
    ends = [column for column, title in enumerate(header) if _TO.fullmatch(title)]
    if len(ends) == 1 and len(starts or mains) == 1:
        used = [(starts or mains)[0], ends[0]]
        for row in rows:
            yield from _closure(path, row, *used)
    elif _are_all_holidays(dates, has_header=bool(header)):
        used = columns
        for row in rows:  # Under a header, any cell with digits in a column of dates must be a date.
            meant = [
                each for each in columns if header and re.search(r"\d", "".join(row[1][each : each + 1]))
            ]
            yield from (_day(path, row, column) for column in sorted({*meant, *_dated(row)}))
    elif len(mains) == 1:
        used = mains
        yield from (_day(path, row, mains[0]) for row in rows)
    else:
        raise InputError(
            f"{path} has dates in columns {', '.join(str(column + 1) for column in columns)}. Give one of "
            "them the heading date, or give two of them the headings from and to."
        )
    if others := [titles[column] or f"column {column + 1}" for column in columns if column not in used]:
        warn(f"{path}: the holidays are those under {titles[used[0]]}. Not read: {', '.join(others)}.")


def _are_all_holidays(dates: list[dict[int, dt.date]], has_header: bool) -> bool:
    """Return whether every date in every column is a holiday.

    That is not assumed if a row's second date may be a range's end, the next business day or a time stamp.
    """
    several = [list(row.values()) for row in dates if len(row) > 1]
    if not several or (len(dates) == 1 and not has_header):
        return True
    columns = {column for row in dates for column in row}
    stamps = [column for column in columns if len(dates) > 1 and len({row.get(column) for row in dates}) == 1]
    if stamps or all(max(row) - min(row) <= LONGEST_CLOSURE for row in several):
        return False
    return not has_header or all(len({day.year for day in row}) > 1 for row in several)


def _closure(path: Path, row: Row, start: int, end: int) -> list[dt.date]:
    """Return every day of the range in a row. A range with no end is one day."""
    first = _day(path, row, start)
    last = _day(path, row, end) if any(row[1][end : end + 1]) else first
    if not 0 <= (last - first).days <= 366:
        raise InputError(
            f"{path}, row {row[0]} runs from {first} to {last}. A range goes forward, by a year at most."
        )
    return [first + dt.timedelta(offset) for offset in range((last - first).days + 1)]


def _day(path: Path, row: Row, column: int) -> dt.date:
    text = row[1][column] if column < len(row[1]) else ""
    try:
        return days.day(text)
    except InputError as error:
        raise InputError(f"{path}, row {row[0]} has {text!r}: {error}.") from None


def _dated(row: Row) -> list[int]:
    """Return the columns in which a row has a date."""
    return [column for column, cell in enumerate(row[1]) if _is_day(cell)]


def _score(cells: Sequence[Any]) -> int:
    """Score a row by its dates, and prefer a separator that also splits a date from its holiday's name."""
    dates = sum(map(_is_day, cells))
    return dates and 2 * dates + (len(cells) > 1)


def _is_day(cell: Any) -> bool:
    """Return whether a cell is meant as a date, even a wrong or ambiguous one."""
    try:
        days.refuse_serial(cell_text(cell))
        return days.day_or_none(tidy(cell_text(cell))) is not None
    except InputError:
        return True
