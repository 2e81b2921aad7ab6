"""This module reads the files that a case names: a correlation matrix, holidays and surfaces of quotes.

The content of each file replaces its name in the case, as plain text.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from gpu_barrier.cases import surfaces, values
from gpu_barrier.cases.cells import cell_text
from gpu_barrier.cases.holidays import read_holidays
from gpu_barrier.cases.matrices import Matrix, read_matrix
from gpu_barrier.core.errors import InputError
from gpu_barrier.market.correlation import picked, plain_name, without_marks

KEYS = ("correlation", "holidays", "vol_surface")
"""The keys whose value may name a file."""


class MatrixText(str):
    """This string holds a correlation matrix as text, and remembers the asset names that came with it."""

    matrix: Matrix

    def __new__(cls, matrix: Matrix) -> Self:
        text = super().__new__(cls, cell_text(matrix.numbers))
        text.matrix = matrix
        return text


def _named_file(text: str, folder: Path) -> Path | None:
    """Return the file that the text names, or None if the text is the numbers or dates themselves."""
    text = text.strip()
    looks_like_a_path = re.search(r"\.[a-z]{3,7}$|[a-df-z]\w*[/\\]", text, re.IGNORECASE)
    has_a_word = len(text) < 200 and "\0" not in text and re.search(r"[a-df-z]", text, re.IGNORECASE)
    if looks_like_a_path or (has_a_word and (folder / text).is_file()):
        return folder / os.path.expanduser(text)  # noqa: PTH111
    return None


def named_files(key: str, text: str, folder: Path) -> list[Path]:
    if key != "vol_surface":
        return [path] if (path := _named_file(text, folder)) else []
    if text.startswith(surfaces.OPENING) or not text.strip():
        return []
    is_one = os.path.isfile(folder / text.strip())  # noqa: PTH113  Its name may have a comma, or be too long.
    return [folder / os.path.expanduser(name.strip()) for name in ([text] if is_one else text.split(","))]  # noqa: PTH111


def inline(key: str, text: str, folder: Path) -> str:
    """Return the content of the files that the text names, or the text itself if it names none."""
    if isinstance(text, MatrixText) or not (paths := named_files(key, text, folder)):
        return text
    try:
        if key == "vol_surface":
            return surfaces.surfaces_text(paths)
        return MatrixText(read_matrix(*paths)) if key == "correlation" else cell_text(read_holidays(*paths))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def with_assets_picked(texts: Mapping[str, str]) -> dict[str, str]:
    """Return the texts with a correlation matrix that has names cut to `asset_names`, in their order.

    Without `asset_names`, the matrix supplies them, if it has one distinct name for each spot.
    """
    text = texts.get("correlation")
    if not isinstance(text, MatrixText):
        return dict(texts)
    numbers, names = text.matrix
    if names and "asset_names" in texts:
        wanted = values.names(texts["asset_names"])
        numbers = picked(numbers, names, names, wanted).tolist()
    fits = names and len(set(map(plain_name, names))) == len(names) == texts.get("spot", "").count(",") + 1
    taken = {"asset_names": ",".join(map(without_marks, names))} if names and fits else {}
    return {**taken, **texts, "correlation": cell_text(numbers)}
