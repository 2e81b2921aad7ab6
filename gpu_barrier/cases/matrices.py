"""This module reads a correlation matrix from a file, with its assets' names if it has them."""

from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from gpu_barrier.cases import values
from gpu_barrier.cases.cells import Row, cell_text, is_empty, warn_of_rows
from gpu_barrier.cases.numerals import plain_number, tidy
from gpu_barrier.cases.rows import SAMPLE, SEPARATORS, open_table
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.market.correlation import plain_name

MOST_SIZE = 1000
"""The most rows in a matrix. It may have more than a case has assets, since they can be picked by name."""


class Matrix(NamedTuple):
    numbers: list[list[float]]
    names: list[str] | None


class _Layout(NamedTuple):
    """A layout says where the matrix lies in a file. Its rows are put in the order of its columns."""

    header: Row | None
    rows: list[Row]
    columns: Sequence[int]
    side: int
    """The index of the column that holds the rows' names."""
    names: list[str] | None


def read_matrix(path: Path) -> Matrix:
    """Read a matrix, of which one triangle may be empty. With 100 on the diagonal, it is in percent."""
    table = open_table(path, _square_score, separators=SEPARATORS + " ")
    rows: list[Row] = [
        (number, [tidy(cell_text(cell)) for cell in cells])
        for number, cells in islice(table.rows(), MOST_SIZE + SAMPLE + 1)
    ]
    if len(rows) > MOST_SIZE + SAMPLE:
        raise InputError(f"{path} has more than the {MOST_SIZE:,} rows that a matrix may have.")
    layout = next(_by_names(rows), None) or _by_position(path, rows)
    numbers = _filled(path, layout)
    if all(row[place] == 100 for place, row in enumerate(numbers)):
        numbers = [[values.number(f"{number!r}%") for number in row] for row in numbers]
    used = {row[0] for row in (layout.header, *layout.rows) if row}
    warn_of_rows(str(path), [row for row in rows if row[0] not in used], "they are no part of the matrix")
    _warn_of_columns(path, layout)
    is_numbered = layout.names in [[str(first + place) for place in range(len(numbers))] for first in (0, 1)]
    return Matrix(numbers, None if is_numbered else layout.names)


def _by_names(rows: list[Row]) -> Iterator[_Layout]:
    """Yield each layout that has a row of names, and the same names in any order down either side."""
    for top, (_, header) in enumerate(rows[:SAMPLE]):
        for side in sorted({*range(len(header))[:3], *range(len(header))[-3:]}):
            if _number(header[side]) is not None or any(map(_is_fraction, header)):
                continue
            places = {plain_name(name): place for place, name in enumerate(header) if name and place != side}
            below = {}
            for row in rows[top + 1 :]:
                if (place := places.pop(plain_name(_at(row, side)), None)) is None:
                    break
                below[place] = row
            columns = sorted(below)
            if len(columns) > max(1, len(places)):
                yield _Layout(
                    rows[top],
                    [below[each] for each in columns],
                    columns,
                    side,
                    [header[each] for each in columns],
                )


def _by_position(path: Path, rows: list[Row]) -> _Layout:
    """Return the layout of a matrix that is found by its diagonal, rather than by matching names."""
    top, left = _corner(path, [[_number(cell) for cell in cells] for _, cells in rows[:SAMPLE]])
    body = rows[top:]
    footer = list(takewhile(lambda row: all(_number(cell) is None for cell in row[1][left:]), body[::-1]))
    body = body[: len(body) - len(footer)]
    for number, cells in body:
        if any(cells[left + len(body) :]):
            raise InputError(
                f"{path}, row {number} has more entries than the {len(body)} rows. The matrix must be "
                "square, with 1 at its top left."
            )
    for number, cells in rows[:top]:
        if any(map(_is_fraction, cells)):
            raise InputError(
                f"{path}, row {number} has numbers but is not part of the matrix. Check its first entry."
            )

    above = [cell for cell in rows[top - 1][1][left:] if cell not in ("", "#")] if top else []
    beside = [_at(row, left - 1) for row in body] if left else []
    header = rows[top - 1] if len(above) == len(body) else None
    names = above if header else beside if beside and all(beside) else None
    return _Layout(header, body, range(left, left + len(body)), left - 1, names)


def _corner(path: Path, grid: list[list[float | None]]) -> tuple[int, int]:
    """Return the row and column of the top left entry: the first 1, or 100, with another diagonally below.

    Failing that, return the first number that could be a correlation, so that a later check names the fault.
    """
    numbers = {
        (top, left): value
        for top, row in enumerate(grid)
        for left, value in enumerate(row)
        if value is not None
    }

    def leads(top: int, left: int, most: float) -> bool:
        return all(abs(value or 0) <= most for value in grid[top][left:])

    for (top, left), value in numbers.items():
        if value in (1, 100) and numbers.get((top + 1, left + 1)) == value and leads(top, left, value):
            return top, left
    for top, left in numbers:
        if leads(top, left, 1):
            return top, left
    raise InputError(f"{path} holds no matrix of numbers from -1 to 1. Give one row for each asset.")


def _filled(path: Path, layout: _Layout) -> list[list[float]]:
    """Return the numbers of the matrix, with an empty triangle mirrored from the other."""
    found, size = {}, len(layout.rows)
    for down, row in enumerate(layout.rows):
        for across, column in enumerate(layout.columns):
            if (number := _number(text := _at(row, column))) is not None:
                found[down, across] = number
            elif text:
                raise InputError(
                    f"{path}, row {row[0]}, column {column + 1} is {text!r}. Write a number from -1 to 1."
                )

    gaps = [(down, across) for down in range(size) for across in range(size) if (down, across) not in found]
    is_triangle = len(gaps) == size * (size - 1) // 2
    for down, across in gaps:
        if not is_triangle or (across, down) not in found:
            raise InputError(
                f"{path}, row {layout.rows[down][0]}, column {layout.columns[across] + 1} is empty. Fill it "
                "in."
            )
    found |= {(down, across): found[across, down] for down, across in gaps}
    return [[found[down, across] for across in range(size)] for down in range(size)]


def _warn_of_columns(path: Path, layout: _Layout) -> None:
    others = {place for _, row in layout.rows for place, cell in enumerate(row) if cell} - {
        *layout.columns,
        layout.side,
    }
    if others:
        numbers = ", ".join(str(place + 1) for place in sorted(others))
        warn(f"{path}: some cells were not read, because they are no part of the matrix: column {numbers}.")


def _at(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def _number(cell: Any) -> float | None:
    try:  # No correlation has thousands, so a comma can only be a decimal mark.
        return values.number(plain_number(cell_text(cell).replace(",", "."), "."))
    except InputError:
        return None


def _is_fraction(cell: Any) -> bool:
    return 0 < abs(_number(cell) or 0) < 1


def _square_score(cells: Sequence[Any]) -> int:
    """Count a row's correlations, or return 0 if it does not look like a row of the matrix.

    With the right separator, such a row holds only correlations, apart from a name and a remark or two.
    """
    numbers = [number for cell in cells if (number := _number(cell)) is not None and abs(number) <= 100]
    has_diagonal = 1 in numbers or 100 in numbers
    return (
        len(numbers) if has_diagonal and len(numbers) >= sum(not is_empty(cell) for cell in cells) - 3 else 0
    )
