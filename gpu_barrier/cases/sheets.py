"""The rows of a spreadsheet, as they are shown."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing
from decimal import Decimal
from pathlib import Path
from typing import Any

from gpu_barrier.cases.cells import Row, cell_text
from gpu_barrier.core.extras import from_extra


def _workbook(stack: ExitStack, path: Path, values: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        load = from_extra("openpyxl", "tables", "Reading xlsx").load_workbook
        return stack.enter_context(
            closing(load(stack.enter_context(path.open("rb")), read_only=True, data_only=values))
        )


def _sheet_names(path: Path) -> Iterator[str]:
    with ExitStack() as stack:
        sheets = _workbook(stack, path, values=True).worksheets
        yield from [sheet.title for sheet in sheets if sheet.sheet_state == "visible"] or [sheets[0].title]


def _sheet_rows(path: Path, name: str) -> Iterator[Row]:
    with ExitStack() as stack:
        values, formulas = (_workbook(stack, path, each)[name] for each in (True, False))
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # Some programs record too small a size.
        for number, (shown, typed) in enumerate(
            zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True), 1
        ):
            cells = [_sheet_cell(cell, formula) for cell, formula in zip(shown, typed, strict=True)]
            if any(cell_text(cell).strip() for cell in cells):
                yield number, cells


def _sheet_cell(cell: Any, formula: Any) -> Any:
    if cell.value is None:  # A formula that was never calculated must not pass for an empty cell.
        return None if cell.data_type == "str" else getattr(formula, "text", formula)
    if cell.data_type == "n" and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    return cell.value
