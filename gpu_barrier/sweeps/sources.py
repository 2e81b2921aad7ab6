"""This module reads a sweep's rows from a grid or a book, in blocks, so that memory use stays bounded."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice, product
from pathlib import Path
from typing import Any

from gpu_barrier.cases import values
from gpu_barrier.cases.case_files import CaseFile, overridden, text_of, with_files
from gpu_barrier.cases.cells import Row, cell_text, is_empty
from gpu_barrier.cases.header import find_header
from gpu_barrier.cases.key import decimal_mark
from gpu_barrier.cases.keys import KEYS
from gpu_barrier.cases.names import key_form
from gpu_barrier.cases.numerals import Mark
from gpu_barrier.cases.rows import Table
from gpu_barrier.core.errors import InputError

MOST_ROWS = 10_000_000
SHEET_ROWS = 1_048_575
"""The most rows that an xlsx sheet holds below its header."""
BLOCK = 4096
"""The number of rows in a block."""
SAMPLED_ROWS = 1000
"""The number of rows at the start of a book from which its header and decimal mark are inferred."""


@dataclass(frozen=True, eq=False)
class Source:
    """A source supplies the rows of a grid or a book, and can be read more than once."""

    name: str
    columns: list[str]
    """The column names: keys in their standard spelling, and the user's own columns as they were written."""
    count: int
    """The number of rows. For a long text file, it may also count the header and empty lines."""
    rows: Callable[[], Iterator[Row]]
    """A function that iterates over the rows. Unless it is malformed, a row has a cell for each column."""
    folder: Path = field(default_factory=Path)
    mark: Mark = "."
    common: Mapping[str, str] = field(default_factory=dict)
    """The keys that apply to every row, from flags or from the keyword arguments of `sweep`."""
    is_plain: bool = False
    """Whether the cells are already text as it would be written in flags, which is so for a grid."""
    check_unchanged: Callable[[], None] = lambda: None
    has_vanillas: bool = False
    """Whether any case is a vanilla option, judging in a book by the first SAMPLED_ROWS rows."""

    @property
    def own_columns(self) -> list[str]:
        return [name for name in self.columns if name not in KEYS]

    def blocks(self) -> Iterator[list[Row]]:
        rows, is_full = self.rows(), True
        while is_full:
            try:
                block = list(islice(rows, BLOCK))
            finally:  # If the file has changed, report that in place of any error that it caused.
                self.check_unchanged()
            if block:
                yield block
            is_full = len(block) == BLOCK


def grid(file: CaseFile, overrides: Mapping[str, str], name: str) -> Source:
    """Return a source with a row for every combination of the swept values, the last key changing fastest."""
    for key in file.sweep.keys() & overrides.keys():
        raise InputError(f"{key} is swept, and is given as a flag too. Keep one.")
    given = {*file.texts, *file.sweep, *overrides}
    if "spot" in file.sweep and "vol_surface" in given and "quoted_spot" not in given:
        raise InputError(
            "spot is swept, so vol_surface needs quoted_spot: the spot when its quotes were taken."
        )
    several = "correlation" in given
    axes = {key: _axis(key, each, several) for key, each in file.sweep.items()}
    fixed = overridden(overridden(file.texts, overrides), dict.fromkeys(axes, ""))
    fixed = {key: text for key, text in fixed.items() if key not in axes}
    count = math.prod(map(len, axes.values()))
    _check_count(count, "[sweep] makes")

    def rows() -> Iterator[Row]:
        return enumerate(_combinations(tuple(fixed.values()), list(axes.values())), 1)

    return Source(
        name,
        [*fixed, *axes],
        count,
        rows,
        file.folder,
        common=with_files(overrides, Path()),
        is_plain=True,
        has_vanillas=_has_vanillas(axes.get("kind", [fixed.get("kind")])),
    )


def book(table: Table, overrides: Mapping[str, str], folder: Path) -> Source:
    """Return a source with a case for each row below the table's header, which may have a title above it."""
    if not table.separator:  # Except in a text file, `lines` is the exact count if it is known.
        _check_count(table.lines or 1, f"{table.name} has")
    start = list(islice(table.rows(), SAMPLED_ROWS))
    place, columns = find_header(table.name, start, is_text=bool(table.separator))
    if "kind" not in {*columns, *overrides}:
        raise InputError(
            f"{table.name} has no kind column. Add one, with hit, barrier, note and so on, or give kind as "
            "a flag."
        )
    for key in overrides.keys() & set(columns) - {"method", "backend", "paths", "seed"}:
        raise InputError(f"{key} is a column of {table.name}, and is given as a flag too. Keep one.")

    def rows() -> Iterator[Row]:
        width = len(columns)
        for row in islice(table.rows(), place + 1, None):
            number, cells = row
            if len(cells) == width:
                yield row
            elif len(cells) > width and all(map(is_empty, cells[width:])):
                yield number, cells[:width]
            else:  # A short row of text may have been cut off, but a spreadsheet simply omits empty cells.
                yield number, cells if table.separator else [*cells, *[None] * (width - len(cells))]

    count = table.lines or 0
    is_near_a_limit = count > SHEET_ROWS and table.separator
    if len(start) < SAMPLED_ROWS or not count or is_near_a_limit:
        count = sum(1 for _ in islice(table.rows(), place + 1, place + 2 + MOST_ROWS))
    _check_count(count, f"{table.name} has")
    cells = ((key, cell) for _, row in start[place + 1 :] for key, cell in zip(columns, row, strict=False))
    mark = decimal_mark((key, cell) for key, cell in cells if key in KEYS and isinstance(cell, str))
    mark = mark or ("," if table.separator == ";" else None)
    common = with_files(overrides, Path())
    kinds = (cell for _, row in start for key, cell in zip(columns, row, strict=False) if key == "kind")
    return Source(
        table.name,
        columns,
        count,
        rows,
        folder,
        mark,
        common,
        check_unchanged=table.check_unchanged,
        has_vanillas=_has_vanillas([overrides.get("kind"), *kinds]),
    )


def _has_vanillas(kinds: Iterable[Any]) -> bool:
    return any(cell_text(kind).strip().lower() == "vanilla" for kind in kinds)


def _combinations(first: tuple[str, ...], axes: list[Sequence[str]]) -> Iterator[tuple[str, ...]]:
    if max(map(len, axes), default=0) <= BLOCK:
        return (first + cells for cells in product(*axes))
    # `product` would hold all of a long range in memory.
    return (cells for value in axes[0] for cells in _combinations((*first, value), axes[1:]))


def _check_count(count: int, what: str) -> None:
    if not count:
        raise InputError(f"{what} no rows.")
    if count > MOST_ROWS:
        raise InputError(f"{what} more than {MOST_ROWS:,} rows, which is the limit. Split the sweep.")


def _axis(key: str, given: Any, several: bool) -> Sequence[str]:
    """Return the values of one swept key as text, from a list or from a range with from, to and step."""
    if isinstance(given, Mapping):
        ends = {key_form(str(name)): text_of(key, value) for name, value in given.items()}
        if sorted(ends) != ["from", "step", "to"]:
            raise InputError(
                f"[sweep] {key} has {', '.join(ends) or 'nothing'}, but a range takes from, to and step."
            )
        return _Range.of(key, ends["from"], ends["to"], ends["step"])
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(
            f"[sweep] {key} is {cell_text(given)!r}. Give a list, or a range such as "
            f"{{ from = 0.15, to = 0.45, step = 0.02 }}."
        )
    return [text_of(key, value, several) for value in given]


@dataclass(frozen=True)
class _Range(Sequence[str]):
    """A range of swept values includes both ends, and makes each value only when it is asked for.

    It uses decimal arithmetic, so that the values do not drift through rounding.
    """

    start: Decimal
    step: Decimal
    length: int
    unit: str

    @classmethod
    def of(cls, key: str, *ends: str) -> "_Range":
        parts = [
            re.fullmatch(r"([-+]?[\d.]+(?:e[-+]?\d{1,2})?)\s*(%|bp|[ymwd]|)", end.lower(), re.ASCII)
            for end in ends
        ]
        units = {part[2] if part else None for part in parts}
        try:
            if len(units) > 1 or None in units:
                raise InputError("write from, to and step as numbers in one unit")
            start, stop, step = (Decimal(part[1]) for part in parts if part)
            unit = str(units.pop())
            return cls(
                start,
                step,
                values.count_of_steps(start, stop, step, MOST_ROWS),
                unit if unit == "bp" else unit.upper(),
            )
        except (InputError, ArithmeticError) as error:
            reason = error if isinstance(error, InputError) else "those are not all numbers"
            raise InputError(
                f"[sweep] {key} is from {ends[0]} to {ends[1]} by {ends[2]}: {reason}."
            ) from None

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        return f"{self.start + range(self.length)[index] * self.step:f}{self.unit}"
