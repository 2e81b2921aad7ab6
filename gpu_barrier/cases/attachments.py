"""Files that a case names: a correlation matrix and a list of holidays. Each becomes plain text in the
case."""

import os
import re
from pathlib import Path

from gpu_barrier.cases.holidays import _holidays
from gpu_barrier.cases.matrices import _matrix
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
