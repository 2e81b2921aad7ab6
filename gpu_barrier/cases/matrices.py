"""Reads a correlation matrix from a file."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from gpu_barrier.cases import values
from gpu_barrier.cases.cells import cell_text
from gpu_barrier.cases.numerals import plain_number, tidy
from gpu_barrier.cases.rows import open_table
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


def _number(cell: Any) -> float | None:
    try:  # No correlation has thousands, so a comma can only be a decimal mark.
        return values.number(plain_number(cell_text(cell).replace(",", "."), "."))
    except InputError:
        return None


def _matrix(path: Path) -> str:
    """Names may stand above and to the left, and one triangle may be left empty."""
    table = open_table(path, _square_score)
    rows = list(islice(table.rows(), 2 * checks.MOST_ASSETS + 2))
    top, left = _corner(path, [[_number(cell) for cell in cells] for _, cells in rows])
    size = len(rows) - top
    matrix: list[list[float | None]] = []
    for number, cells in rows[top:]:
        texts = [tidy(cell_text(cell)) for cell in cells[left:]] + [""] * size
        if any(texts[size:]):
            raise InputError(
                f"{path}, row {number} has more entries than the {size} rows. The matrix must be square, "
                "with 1 at its top left."
            )
        for column, text in enumerate(texts, left + 1):
            if text and _number(text) is None:
                raise InputError(
                    f"{path}, row {number}, column {column} is {text!r}. Write a number from -1 to 1."
                )
        matrix.append([_number(text) for text in texts[:size]])
    if any(0 < abs(_number(cell) or 0) < 1 for _, cells in rows[:top] for cell in cells):
        raise InputError(
            f"{path}, row {rows[top - 1][0]} has numbers but is not part of the matrix. Check its first "
            "entry."
        )

    gaps = [(row, column) for row in range(size) for column in range(size) if matrix[row][column] is None]
    is_triangle = len(gaps) == size * (size - 1) // 2 and len({row < column for row, column in gaps}) == 1
    for row, column in gaps:
        if not is_triangle or row == column:
            raise InputError(
                f"{path}, row {rows[top + row][0]}, column {left + column + 1} is empty. Fill it in."
            )
        matrix[row][column] = matrix[column][row]
    return cell_text(matrix)


def _corner(path: Path, grid: list[list[float | None]]) -> tuple[int, int]:
    """The first 1 with another diagonally below it. Failing that, the first number, so that the fault is
    named."""
    numbers = [
        (top, left) for top, row in enumerate(grid) for left, value in enumerate(row) if value is not None
    ]
    ones = {(top, left) for top, left in numbers if grid[top][left] == 1}
    small = [
        (top, left) for top, left in numbers if not any(abs(value or 0) > 1 for value in grid[top][left:])
    ]
    if not small:
        raise InputError(f"{path} holds no matrix of numbers from -1 to 1. Give one row for each asset.")
    return next(((top, left) for top, left in small if {(top, left), (top + 1, left + 1)} <= ones), small[0])


def _square_score(cells: Sequence[Any]) -> int:
    """With the right separator, a row of the matrix is all correlations, but for a name."""
    numbers = [number for cell in cells if (number := _number(cell)) is not None and abs(number) <= 1]
    return len(numbers) if len(numbers) >= sum(bool(cell_text(cell).strip()) for cell in cells) - 1 else 0
