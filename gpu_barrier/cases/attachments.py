"""Files that a case names: a correlation matrix and a list of holidays. Each becomes plain text in the
case."""

import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from gpu_barrier.cases import days, values
from gpu_barrier.cases.numerals import plain_number, tidy
from gpu_barrier.cases.rows import cell_text, open_table
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError

KEYS = ("correlation", "holidays")


def named_file(text: str, folder: Path) -> Path | None:
    """None if the text is the numbers or the dates themselves."""
    text = text.strip()
    looks_like_a_path = re.search(r"\.[a-z]{3,7}$|[a-df-z]\w*[/\\]", text, re.IGNORECASE)
    has_a_word = len(text) < 200 and "\0" not in text and re.search(r"[a-df-z]", text, re.IGNORECASE)
    if looks_like_a_path or (has_a_word and (folder / text).is_file()):
        return folder / os.path.expanduser(text)  # noqa: PTH111
    return None


def inline(key: str, text: str, folder: Path) -> str:
    """The content of the file that the text names, or the text itself if it names none."""
    if (path := named_file(text, folder)) is None:
        return text
    try:
        return _matrix(path) if key == "correlation" else _holidays(path)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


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


def _is_day(cell: Any) -> bool:
    try:
        days.refuse_serial(cell_text(cell))
        return days.day_or_none(tidy(cell_text(cell))) is not None
    except InputError:
        return True


def _holidays(path: Path) -> str:
    """A date to a row. Names beside them, a title or header above, and # comments are passed over."""
    found: list[str] = []
    column = None
    for number, cells in open_table(path, lambda cells: sum(map(_is_day, cells))).rows():
        texts = [tidy(cell_text(cell).split("#")[0]) for cell in cells]
        dated = [place for place, text in enumerate(texts) if _is_day(text)]
        is_heading = column is None and not any(re.fullmatch(r"\d[\w./-]{5,}", text) for text in texts)
        if not any(texts) or (not dated and is_heading):
            continue
        if (
            column is None
            and dated
            and re.search(r"(?i)export|as of|created|generated|updated|printed", " ".join(texts))
        ):
            continue
        column = dated[0] if dated else column or 0
        for text in [texts[place] for place in dated] or [[*texts, ""][min(column, len(texts))]]:
            try:
                found.append(days.day(text).isoformat())
            except InputError as error:
                raise InputError(f"{path}, row {number} has {text!r}: {error}.") from None
    if not found:
        raise InputError(f"{path} holds no dates. Give one to a row, as 2027-12-24.")
    return ",".join(found)
