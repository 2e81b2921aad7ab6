"""This module reads the sheets of an xlsx file, with each cell as the spreadsheet shows it."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import IO, Any, NamedTuple

from gpu_barrier.cases.cells import Row, cell_text, is_empty
from gpu_barrier.core.extras import from_extra

_TAG = rb"<(?:\w+:)?"
_ROW = re.compile(_TAG + rb'row\b(?:[^>]*?\sr="(\d+)")?')
_UP_TO_LAST_VALUE = re.compile(rb"(?s).*" + _TAG + rb"(?:v|is|f)[\s>/]")
_FORMULA = re.compile(_TAG + rb"f[\s>/]")
_MERGED = re.compile(_TAG + rb'mergeCell\s[^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
_LITERAL = r'"[^"]*"|\\.'


class Outline(NamedTuple):
    """An outline holds the facts about a sheet that openpyxl cannot give without building all its cells."""

    last_row: int | None
    """The last row that holds a value, if known. Formatting may go on far below it."""
    has_formulas: bool
    merged: list[str]


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str
    is_active: bool
    is_visible: bool

    def rows(self) -> Iterator[Row]:
        with ExitStack() as stack:
            shown = self._open(stack, values=True).iter_rows(max_row=self._outline.last_row)
            typed = repeat(())
            if self._outline.has_formulas:
                typed = self._open(stack, values=False).iter_rows(values_only=True)
            rows = (
                [_shown(cell, formulas[place] if formulas else None) for place, cell in enumerate(cells)]
                for cells, formulas in zip(shown, typed, strict=False)
            )
            yield from _with_merged_cells(enumerate(rows, 1), self._outline.merged)

    def _open(self, stack: ExitStack, values: bool) -> Any:
        sheet = _workbook(stack, self.path, values)[self.name]
        sheet.reset_dimensions()  # Some programs record too small a size.
        return sheet

    @cached_property
    def _outline(self) -> Outline:
        with ExitStack() as stack:  # openpyxl has no public way to reach a sheet's XML.
            return _outline_of(stack.enter_context(self._open(stack, values=True)._get_source()))


def sheets_of(path: Path) -> Iterator[Sheet]:
    with ExitStack() as stack:
        book = _workbook(stack, path, values=True)
        for sheet in book.worksheets:
            yield Sheet(path, sheet.title, sheet is book.active, sheet.sheet_state == "visible")


def _workbook(stack: ExitStack, path: Path, values: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which do not matter here.
        load = from_extra("openpyxl", "tables", "Reading xlsx").load_workbook
        return stack.enter_context(
            closing(load(stack.enter_context(path.open("rb")), read_only=True, data_only=values))
        )


def _outline_of(xml: IO[bytes]) -> Outline:
    """Scan a sheet's XML for its outline, in chunks that are cut at the end of a tag."""
    row = last_row = rest = b""
    has_formulas, merged = False, []
    while chunk := xml.read(2**20):
        text, end, rest = (rest + chunk).rpartition(b">")
        text += end
        if filled := _UP_TO_LAST_VALUE.match(text):
            last_row = [row, *_ROW.findall(filled[0])][-1]
        row = [row, *_ROW.findall(text)][-1]
        has_formulas = has_formulas or bool(_FORMULA.search(text))
        merged += [span.decode() for span in _MERGED.findall(text)]
    return Outline(int(last_row) if last_row else None, has_formulas or not last_row, merged)


def _shown(cell: Any, formula: Any) -> Any:
    """Return a cell's value, as text with its unit if its format shows % or bp."""
    if cell.value is None:  # A formula that was never calculated must not pass for an empty cell.
        return None if cell.data_type == "str" else getattr(formula, "text", formula)
    if cell.data_type != "n":
        return cell.value
    form = (cell.number_format or "").split(";")[0]
    if "%" in re.sub(_LITERAL, "", form):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    # A quoted % in a format is only printed. It does not scale the number as a true percentage does.
    unit = re.sub(r'["\\\s]', "", "".join(re.findall(_LITERAL, form))).lower()
    return f"{Decimal(repr(cell.value)):f}{unit}" if unit in ("%", "bp", "bps") else cell.value


def _with_merged_cells(rows: Iterator[tuple[int, list[Any]]], merged: list[str]) -> Iterator[Row]:
    """Yield the rows that are not empty, with a merged cell's value repeated in each of its rows.

    A number is repeated in each of its columns too. Text is not, since it is a single title or remark.
    """
    bounds = from_extra("openpyxl.utils.cell", "tables", "Reading xlsx").range_boundaries
    starting: dict[int, list[tuple[int, int, int]]] = {}
    for left, top, right, bottom in map(bounds, merged):
        starting.setdefault(top, []).append((left - 1, right, bottom))

    spans: list[tuple[int, int, int, Any]] = []
    for number, cells in rows:
        spans = [span for span in spans if span[2] >= number]
        spans += [(*span, cells[span[0]]) for span in starting.get(number, ()) if span[0] < len(cells)]
        if all(map(is_empty, cells)):
            continue
        for left, right, _, value in spans:
            width = right - left if re.match(r"[-+]?\.?\d", cell_text(value)) else 1
            cells += [None] * (left + width - len(cells))
            cells[left : left + width] = [value] * width
        yield number, cells
