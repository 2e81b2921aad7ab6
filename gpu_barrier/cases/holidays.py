"""Reads a list of holidays from a file."""

import re
from pathlib import Path
from typing import Any

from gpu_barrier.cases import days
from gpu_barrier.cases.cells import cell_text
from gpu_barrier.cases.numerals import tidy
from gpu_barrier.cases.rows import open_table
from gpu_barrier.core.errors import InputError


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
