"""This module writes a sweep's results, a block at a time, in the format that the file's extension names."""

import csv
import datetime as dt
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gpu_barrier.cases.cells import cell_text
from gpu_barrier.cases.keys import KEYS
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.extras import from_extra
from gpu_barrier.core.result import as_cell
from gpu_barrier.sweeps.blocks import Block
from gpu_barrier.sweeps.columns import scalar_type
from gpu_barrier.sweeps.sources import SHEET_ROWS, Source

Columns: TypeAlias = Mapping[str, Sequence[Any]]
Writer: TypeAlias = Callable[[Path, Iterable[Columns], Source], None]

_PLAIN_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_FORMULA = re.compile(r"^ *([=@]|[-+](?![\d.][\d.,;:/% e-]*(bps?|[ymwd])?$))", re.MULTILINE | re.IGNORECASE)
"""The start of text that a spreadsheet would run as a formula. A signed number such as -5% does not match."""
LONGEST_CELL = 32_767
"""The most characters that a cell of an xlsx sheet holds."""


def writer_for(path: Path, source: Source, answers: Sequence[str]) -> Writer:
    """Return the writer for the file's extension, or raise before any work if it cannot be used."""
    parquet = partial(_parquet, answers=answers)
    writers: dict[str, Writer] = {".csv": _csv, ".jsonl": _json_lines, ".parquet": parquet, ".xlsx": _xlsx}
    if (suffix := path.suffix.lower()) not in writers or path.is_dir():
        raise InputError(f"out is {str(path)!r}. Give a file that ends in {checks.either(list(writers))}.")
    if suffix in (".parquet", ".xlsx"):
        from_extra("openpyxl" if suffix == ".xlsx" else "pyarrow", "tables", f"Writing {suffix}")
    if suffix == ".xlsx" and source.count > SHEET_ROWS:
        raise InputError(
            f"out is a spreadsheet, which holds {SHEET_ROWS:,} rows, and the sweep has {source.count:,}. "
            "Write .csv or .parquet."
        )
    return writers[suffix]


def typed(columns: Columns, source: Source) -> dict[str, Sequence[Any]]:
    """Return the columns with each key's text as a number where it is a plain one, and the rest unchanged."""
    return {
        name: list(map(_number, cells)) if name in KEYS and name in source.columns else cells
        for name, cells in columns.items()
    }


def as_array(value: Any) -> Any:
    """Return an answer as a cell of a data frame, in which a list of numbers is a numpy array.

    A missing number becomes NaN. Lists of unequal lengths, such as vegas by quote, become a list of arrays.
    """
    if not isinstance(value, list) or isinstance(value[0], str | dict):
        return value
    if isinstance(value[0], list) and len(set(map(len, value))) > 1:
        return [np.array(each, float) for each in value]
    return np.array(value, float)


def _number(text: Any) -> Any:
    if not isinstance(text, str):  # A setting's column holds the value that was used, in place of its text.
        return text
    if not _PLAIN_NUMBER.fullmatch(text):
        return text or None
    return int(text) if text.lstrip("-").isdigit() and len(text) < 16 else float(text)


def _rows(columns: Columns) -> Iterator[tuple[Any, ...]]:
    return zip(*columns.values(), strict=True)


def _csv(path: Path, blocks: Iterable[Columns], source: Source) -> None:
    unwarned = list(source.columns)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for place, columns in enumerate(blocks):
            found = {name: _texts(cells) for name, cells in columns.items()}
            texts = {name: cells for name, (cells, _) in found.items()}
            for name in _with_formulas(texts, unwarned, "error" in texts["status"]):
                warn(
                    f"Column {name} has text that a spreadsheet would run as a formula if it opened this "
                    "CSV file. Write .xlsx for that."
                )
                unwarned.remove(name)
            writer.writerows([columns] * (not place))
            if all(is_bare for _, is_bare in found.values()):  # Joining is three times as fast as csv.
                file.write("\r\n".join(map(",".join, _rows(texts))) + "\r\n")
            else:
                writer.writerows(_rows(texts))


def _with_formulas(texts: Columns, names: Sequence[str], has_errors: bool) -> list[str]:
    """Return those of the named columns that have text which a spreadsheet would run as a formula.

    A formula in a key's cell makes its row fail, so the keys' columns are searched only if `has_errors`.
    """
    searched = [name for name in names if name in texts and (has_errors or name not in KEYS)]
    return [name for name in searched if _FORMULA.search("\n".join([name, *texts[name]]))]


def _texts(cells: Sequence[Any]) -> tuple[Sequence[str], bool]:
    """Return a column as text, and whether it can be written to CSV with no quotes."""
    with suppress(TypeError):
        joined = "".join(cells)
        return cells, not any(special in joined for special in ',"\r\n')
    kinds = set(map(type, cells))
    if len(kinds) == 1 and kinds <= {float, type(None)} and cells.count(cells[0]) == len(cells):
        return [cell_text(cells[0])] * len(cells), True
    if kinds == {float} and not math.isnan(sum(cells)):
        return list(map(repr, cells)), True
    return _texts(list(map(cell_text, cells)))


def _json_lines(path: Path, blocks: Iterable[Columns], source: Source) -> None:
    with path.open("w", encoding="utf-8") as file:
        for columns in blocks:
            for row in _rows(typed(columns, source)):
                cells = (
                    cell_text(cell) or None if isinstance(cell, float) and not math.isfinite(cell) else cell
                    for cell in row
                )
                file.write(
                    json.dumps(dict(zip(columns, cells, strict=True)), ensure_ascii=False, default=cell_text)
                    + "\n"
                )


def _xlsx(path: Path, blocks: Iterable[Columns], source: Source) -> None:
    openpyxl = from_extra("openpyxl", "tables", "Writing .xlsx")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        is_native = isinstance(value, dt.date) and not getattr(value, "tzinfo", None)
        if (
            value is None
            or is_native
            or (
                isinstance(value, int | float)
                and abs(value) < (2**53 if isinstance(value, int) else math.inf)
            )
        ):
            return value
        text = openpyxl.cell.WriteOnlyCell(
            sheet, re.sub(r"[\0-\b\v\f\x0e-\x1f]", lambda match: f"_x{ord(match[0]):04X}_", cell_text(value))
        )
        text.data_type = "s"  # Store it as text, even if it starts with =.
        return text

    try:
        for place, columns in enumerate(typed(block, source) for block in blocks):
            for name, cells in columns.items():
                if any(isinstance(each, str) and len(each) > LONGEST_CELL for each in cells):
                    warn(
                        f"Column {name} has text that is cut to the {LONGEST_CELL:,} characters that a "
                        "spreadsheet's cell holds. Write another format to keep it whole."
                    )
            for row in [*[tuple(columns)] * (not place), *_rows(columns)]:
                sheet.append(list(map(cell, row)))
    finally:
        book.save(path)  # Save even after a failure, since nothing else removes openpyxl's temporary file.


def _parquet(path: Path, blocks: Iterable[Columns], source: Source, answers: Sequence[str]) -> None:
    arrow, parquet = (
        from_extra(name, "tables", "Writing .parquet") for name in ("pyarrow", "pyarrow.parquet")
    )
    types = _input_types(source, answers, arrow) | {
        name: _answer_type(name, source, arrow) for name in answers
    }
    file = None
    try:
        for columns in blocks:
            numbers, arrays = typed(columns, source), {}
            for name, cells in columns.items():
                kind = types.get(name, arrow.string())
                arrays[name] = arrow.array(
                    [cell_text(cell) or None for cell in cells] if kind == arrow.string() else numbers[name],
                    kind,
                )
            table = arrow.table(arrays)
            file = file or parquet.ParquetWriter(path, table.schema)
            file.write_table(table)
    finally:
        if file:
            file.close()


def _answer_type(name: str, source: Source, arrow: Any) -> Any:
    """Return the Arrow type of an answer's column. A list is written as text, as in the other formats."""
    numbers = {
        float: arrow.float64(),
        int: arrow.uint64() if name == "seed" else arrow.int64(),
        bool: arrow.bool_(),
    }
    return numbers.get(scalar_type(name, source) or str, arrow.string())


def _input_types(source: Source, answers: Sequence[str], arrow: Any) -> dict[str, Any]:
    """Return the Arrow type of each input column, from a pass over all the rows.

    Parquet needs one type for a whole column before the first row is written. A mixed column becomes text.
    """
    types: dict[str, Any] = {}
    for rows in source.blocks():
        for name, cells in typed(Block(source, rows, answers).output(as_cell), source).items():
            try:
                both = [
                    arrow.schema({name: kind})
                    for kind in (types.get(name, arrow.null()), arrow.array(cells).type)
                ]
                types[name] = arrow.unify_schemas(both, promote_options="permissive").field(name).type
            except (arrow.ArrowException, OverflowError):
                types[name] = arrow.string()
    return {name: kind for name, kind in types.items() if kind != arrow.null()}
