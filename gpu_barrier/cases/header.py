"""This module finds the header of a book (a table with a case in each row) and the columns that are keys."""

import re
from collections.abc import Sequence
from typing import Any

from gpu_barrier.cases.cells import Row, cell_text, is_empty, warn_of_rows
from gpu_barrier.cases.keys import KEYS, LATER_KEYS
from gpu_barrier.cases.names import key_form, misspelt, sounds_like_a_term
from gpu_barrier.cases.numerals import tidy
from gpu_barrier.cases.rows import SAMPLE
from gpu_barrier.core.errors import InputError, warn


def header_score(cells: Sequence[Any]) -> int:
    """Count the cells of a row that name a key."""
    return sum(isinstance(cell, str) and len(cell) < 40 and key_form(cell) in KEYS for cell in cells[:500])


def find_header(book: str, rows: Sequence[Row], is_text: bool) -> tuple[int, list[str]]:
    """Return the index of the header among the first rows, and the names of the columns.

    The header is the row with the most keys. Keys get their standard names, and other columns keep theirs.
    """
    place = max(range(min(len(rows), SAMPLE)), key=lambda row: header_score(rows[row][1]), default=None)
    if place is None or header_score(rows[place][1]) < 1:
        raise InputError(f"{book} has no header: a row of keys such as kind, spot, vol and lower.")
    if any(_is_header(cells) for _, cells in rows[: max(place - 1, 0)]):
        raise _second_header(book, rows[place][0])

    names, body = [tidy(cell_text(cell)) for cell in rows[place][1]], rows[place + 1 :]
    if not is_text:  # A text file is not padded, since a long row there means a comma that lacks quotes.
        names += [""] * (max(len(cells) for _, cells in rows[place:]) - len(names))
    while not names[-1] and not _cells_of(body, len(names) - 1):
        names.pop()
    columns = [_column(name, number) for number, name in enumerate(names, 1)]
    for name in {name for name in columns if columns.count(name) > 1}:
        raise InputError(f"{book} has two columns named {name}. Rename one.")
    for row in body:
        refuse_other_header(book, columns, row)
    warn_of_rows(book, rows[:place], "they stand above the header")
    _warn_of_lookalikes(book, columns, body)
    return place, columns


def refuse_other_header(book: str, columns: Sequence[str], row: Row) -> None:
    """Refuse a second, different header, since the rows below it would be read under the wrong names."""
    if _is_header(row[1]):
        names = (key_form(cell_text(cell)) for cell in row[1])
        if {place: name for place, name in enumerate(names) if name in KEYS} != {
            place: name for place, name in enumerate(columns) if name in KEYS
        }:
            raise _second_header(book, row[0])


def _second_header(book: str, number: int) -> InputError:
    return InputError(
        f"{book}, row {number} is a second header. Put all rows under one header, with empty cells where a "
        "key does not apply, or split the file."
    )


def _is_header(cells: Sequence[Any]) -> bool:
    return not any(map(_is_number, cells)) and header_score(cells) >= 2


def _is_number(cell: Any) -> bool:
    return bool(re.fullmatch(r"\s*[-+.]?\d[-\d.,' e]*(%|bps?|[ymwd])?\s*", cell_text(cell), re.IGNORECASE))


def _cells_of(rows: Sequence[Row], column: int) -> list[Any]:
    return [cell for _, cells in rows for cell in cells[column : column + 1] if not is_empty(cell)]


def _column(name: str, number: int) -> str:
    """Return a column's standard name, and refuse one that looks like a misspelt key."""
    if (key := key_form(name)) in KEYS:
        return key
    if len(key) < 40 and (meant := misspelt(key, KEYS.keys() - LATER_KEYS)):
        raise InputError(
            f"Column {number} is {name!r}, which looks like the key {meant}. Name it {meant}, and put any % "
            f"sign in its cells. If it is a column of your own, name it my_{key}."
        )
    return name or f"column {number}"


def _warn_of_lookalikes(book: str, columns: Sequence[str], rows: Sequence[Row]) -> None:
    """Warn of columns that are not keys, but that the user may expect to affect the answers."""

    def is_suspect(place: int, name: str) -> bool:
        if len(name) < 40 and misspelt(name, LATER_KEYS):
            return True
        return sounds_like_a_term(name, KEYS) and any(map(_is_number, _cells_of(rows, place)))

    own = [(place, name) for place, name in enumerate(columns) if name not in KEYS]
    if suspects := [name for place, name in own if is_suspect(place, key_form(name))]:
        warn(
            f"{book}: these columns only pass through, and change no answer: {', '.join(suspects)}. Give "
            "each its key's name, or start its name with my_."
        )
