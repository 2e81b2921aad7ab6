"""This module opens a text file in whatever encoding it was saved in."""

import codecs
import io
from pathlib import Path

from gpu_barrier.core.errors import InputError, warn

MOST_BYTES = 256 * 10**6

# The longest byte order marks come first, since UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_file(path: Path) -> None:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is not a file.")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if size > MOST_BYTES:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES // 10**6} MB. Split it."
        )
    if not size:
        raise InputError(f"{path} is empty.")


def encoding_of(path: Path, given: str | None = None, text_matters: bool = False) -> str:
    """Return a file's encoding: the one that its bytes show, else `given`, else UTF-8 or Windows-1252.

    Keys and numbers read the same in every Windows code page, so a guess gets a warning only if
    `text_matters`, which means that the user's own text passes through to the output.
    """
    check_file(path)
    with path.open("rb") as file:
        start = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if not marked and start.count(0) > len(start) // 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    encoding = marked or given or "utf-8"
    if (line := _first_bad_line(path, encoding)) is None:
        return encoding
    if marked or given:
        raise InputError(f"{path} is not valid {encoding} near line {line}. Save it again as UTF-8.")
    if text_matters:
        warn(
            f"{path} is not UTF-8 (see line {line}), so it was read as Windows-1252. Numbers are not "
            "affected. If your own text comes out wrong, set encoding, such as cp1251 or gbk, or save the "
            "file as UTF-8."
        )
    return "cp1252" if _first_bad_line(path, "cp1252") is None else "latin-1"


def read_text(path: Path) -> str:
    """Return a file's text, with every kind of line ending as a newline."""
    return path.read_text(encoding_of(path))


def _first_bad_line(path: Path, encoding: str) -> int | None:
    """Return the number of the first line that the encoding cannot decode, or None."""
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    except LookupError:
        raise InputError(
            f"encoding is {encoding!r}, which is not known. Give one such as cp1252, cp1251 or gbk."
        ) from None
    with path.open("rb") as file:
        try:
            while chunk := file.read(2**20):
                line += decoder.decode(chunk).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            return line + chunk[: getattr(error, "start", 0)].count(b"\n")
    return None
