"""Writing files so that they appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_barrier.core.errors import InputError


def writable_folder(folder: str | os.PathLike[str], key: str = "out") -> Path:
    """Make the folder, and find out now rather than after the work whether it takes files."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        reason = "it is a file" if path.is_file() else error.strerror
        raise InputError(
            f"{key} needs the folder {str(path)!r}, which cannot be written to ({reason}). Choose another."
        ) from None
    return path


def picture_path(name: str | os.PathLike[str]) -> Path:
    path = Path(name)
    if path.suffix.lower() not in (".png", ".pdf", ".svg") or path.is_dir():
        raise InputError(f"plot is {str(path)!r}. Give a file that ends in .png, .pdf or .svg.")
    writable_folder(path.parent, "plot")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path`, which takes its place once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
