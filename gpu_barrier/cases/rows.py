"""The rows of a CSV, xlsx or Parquet file, as they are, each with the number that the user sees."""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from gpu_barrier.cases.cells import Row
from gpu_barrier.cases.sheets import _sheet_names, _sheet_rows
from gpu_barrier.cases.text_files import check_file, encoding_of
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.extras import from_extra

Score: TypeAlias = Callable[[Sequence[Any]], int]

SAMPLE = 70
"""How many rows are looked at to find the separator and the header."""


@dataclass(frozen=True)
class Table:
    """It can be read again and again. Text files give text; the others give numbers and dates too."""

    name: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    lines: int | None = None
    """A bound on the rows of a text file, where that is known without parsing it."""


def open_table(path: Path, score: Score, encoding: str | None = None, text_matters: bool = False) -> Table:
    """`score` says how much a row looks like what is wanted, which picks the separator or the sheet."""
    check_file(path)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if magic == b"PAR1":
        return Table(str(path), partial(_guarded, _parquet_rows, path))
    if magic == b"PK\x03\x04":
        choices = [
            Table(str(path), partial(_guarded, _sheet_rows, path, name))
            for name in _guarded(_sheet_names, path)
        ]
    else:
        found = encoding_of(path, encoding, text_matters)
        lines = _lines_if_unquoted(path, found)
        choices = [
            Table(str(path), partial(_text_rows, path, found, separator), separator, lines)
            for separator in ";\t,|"
        ]
    return max(choices, key=lambda table: _best_row(table, score))


def _best_row(table: Table, score: Score) -> int:
    best = 0
    try:
        for _, cells in islice(table.rows(), SAMPLE):
            best = max(best, score(cells))
    except InputError:
        if not table.separator:  # With the wrong separator, quotes look misplaced.
            raise
    return best


def _lines_if_unquoted(path: Path, encoding: str) -> int | None:
    """With quotes, only parsing can tell the rows, and show before any work that one is never closed."""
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


def _guarded(read: Callable[..., Iterator[Any]], path: Path, *arguments: str) -> Iterator[Any]:
    """The libraries raise many kinds of error for a damaged file."""
    try:
        yield from read(path, *arguments)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not an xlsx or Parquet file ({error}). Save it again."
        ) from None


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
