"""This module reads the raw rows of a CSV, xlsx or Parquet file, each with the number that the user sees."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from gpu_barrier.cases.cells import Row
from gpu_barrier.cases.sheets import Sheet, sheets_of
from gpu_barrier.cases.text_files import check_file, encoding_of
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.extras import from_extra

Score: TypeAlias = Callable[[Sequence[Any]], int]

SAMPLE = 70
"""The number of rows that are searched for the separator and the header."""
SEPARATORS = ";\t,|"


@dataclass(frozen=True)
class Table:
    """A table's rows can be read repeatedly. Text files give only text, and others numbers and dates too."""

    name: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    lines: int | None = None
    """An upper bound on the number of rows, where that is known without parsing them."""
    check_unchanged: Callable[[], None] = lambda: None
    """A function that raises an error if the file has been saved since it was opened."""


def open_table(
    path: Path,
    score: Score,
    encoding: str | None = None,
    *,
    sheet: str | None = None,
    separators: str = SEPARATORS,
    text_matters: bool = False,
) -> Table:
    """Open a file as a table, and tell its format from its first bytes.

    `score` says how much a row looks like what the caller wants, which picks the separator or the sheet.
    """
    check_file(path)
    table = partial(Table, str(path), check_unchanged=partial(_check_unchanged, path, _stamp(path)))
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if magic == b"PK\x03\x04":
        sheets = {
            each: table(partial(_guarded, path, each.rows))
            for each in _guarded(path, partial(sheets_of, path))
        }
        return sheets[
            _named_sheet(path, list(sheets), sheet) if sheet else _likeliest_sheet(path, sheets, score)
        ]
    if sheet:
        raise InputError(f"sheet is {sheet!r}, but {path} is not an xlsx file. Leave it out.")
    if magic == b"PAR1":
        (lines,) = _guarded(path, partial(_parquet_lines, path))
        return table(partial(_guarded, path, partial(_parquet_rows, path)), lines=lines)
    found = encoding_of(path, encoding, text_matters)
    lines = _lines_if_unquoted(path, found)
    choices = [table(partial(_text_rows, path, found, each), each, lines) for each in separators]
    return max(choices, key=lambda choice: _best_score(choice, score))


def records(given: Any, refusal: str) -> Table:
    """Return a table of a data frame or of mappings. Anything else is refused with the message `refusal`."""
    if hasattr(given, "itertuples"):
        if named := [name for name in given.index.names if name is not None and name not in given.columns]:
            given = given.reset_index(named)
        names, cells = (
            list(map(str, given.columns)),
            list(given.astype(object).where(given.notna(), None).itertuples(index=False, name=None)),
        )
    else:
        rows = list(given) if isinstance(given, Iterable) else [given]
        if not all(isinstance(row, Mapping) for row in rows):
            raise InputError(refusal)
        names = list(dict.fromkeys(name for row in rows for name in row))
        cells = [[row.get(name) for name in names] for row in rows]
    return Table("The table", lambda: enumerate([names, *cells]))


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _check_unchanged(path: Path, stamp: tuple[int, ...] | None) -> None:
    if _stamp(path) != stamp:
        raise InputError(
            f"{path} was changed while it was being read. Run the same command again: finished work is kept."
        )


def _named_sheet(path: Path, sheets: Sequence[Sheet], name: str) -> Sheet:
    for sheet in sheets:
        if sheet.name.strip().casefold() == name.strip().casefold():
            return sheet
    raise InputError(
        f"sheet is {name!r}, which {path} lacks. Give {checks.either([each.name for each in sheets])}."
    )


def _likeliest_sheet(path: Path, tables: dict[Sheet, Table], score: Score) -> Sheet:
    """Return the sheet that the file opens on, unless another scores more than twice as high."""
    if not tables:
        raise InputError(f"{path} has no sheet with cells.")
    if len(tables) == 1:
        return next(iter(tables))
    shown = [sheet for sheet in tables if sheet.is_visible] or list(tables)
    chosen = max(
        shown, key=lambda sheet: (_best_score(tables[sheet], score) * (1 + sheet.is_active), sheet.is_active)
    )
    others = [
        repr(sheet.name) + " (hidden)" * (not sheet.is_visible)
        for sheet, table in tables.items()
        if sheet != chosen and any(islice(table.rows(), 1))
    ]
    if others:
        warn(
            f"{path}: sheet {chosen.name!r} was read, and not {checks.either(others)}. To read another, save "
            "the file with that sheet selected, or for a book set sheet to its name."
        )
    return chosen


def _best_score(table: Table, score: Score) -> int:
    best = 0
    try:
        for _, cells in islice(table.rows(), SAMPLE):
            best = max(best, score(cells))
    except InputError:
        if not table.separator:  # With the wrong separator, quotes look misplaced.
            raise
    return best


def _lines_if_unquoted(path: Path, encoding: str) -> int | None:
    """Count the lines of a file, or return None if it has quotation marks.

    Only parsing can count the rows of such a file, and it reveals an unclosed quote before any work is done.
    """
    lines = 1
    with path.open(encoding=encoding) as file:
        while chunk := file.read(2**20):
            if '"' in chunk:
                return None
            lines += chunk.count("\n")
    return lines


def _text_rows(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    csv.field_size_limit(2**24)
    number = 0
    with path.open(encoding=encoding, newline="") as file:
        try:
            for number, cells in enumerate(
                csv.reader(file, delimiter=separator, skipinitialspace=True, strict=True), 1
            ):
                if cells and (cells[0].isalnum() or _has_content(cells)):  # The first test is for speed.
                    yield number, cells
        except csv.Error as error:
            raise InputError(
                f"{path}, row {number + 1}: a quotation mark is misplaced or never closed ({error})."
            ) from None


def _has_content(cells: list[str]) -> bool:
    return bool("".join(cells).strip()) and not cells[0].startswith(("```", "sep="))


def _guarded(path: Path, read: Callable[[], Iterator[Any]]) -> Iterator[Any]:
    """Yield from `read`, and turn the libraries' many errors for a damaged file into one InputError."""
    try:
        yield from read()
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not an xlsx or Parquet file ({error}). Save it again."
        ) from None


def _parquet_lines(path: Path) -> Iterator[int]:
    yield from_extra("pyarrow.parquet", "tables", "Reading Parquet").read_metadata(path).num_rows


def _parquet_rows(path: Path) -> Iterator[Row]:
    with from_extra("pyarrow.parquet", "tables", "Reading Parquet").ParquetFile(path) as file:
        yield 0, file.schema_arrow.names
        first = 1
        for batch in file.iter_batches(8192):
            # A float32 is read as the decimal that it prints as, not as its nearest float64.
            columns = [
                each.cast("string").cast("double") if each.type == "float" else each for each in batch.columns
            ]
            yield from enumerate(zip(*(column.to_pylist() for column in columns), strict=True), first)
            first += batch.num_rows
