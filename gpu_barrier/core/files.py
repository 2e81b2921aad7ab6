"""This module writes files atomically, so that each appears complete or not at all."""

import glob
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpu_barrier.core.errors import InputError


def writable_folder(folder: str | os.PathLike[str], key: str = "out") -> Path:
    """Create the folder if need be, and check before any work is done that files can be written in it."""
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


def writable_file(path: Path, key: str = "out") -> Path:
    """Check before any work is done that `replacing` may write `path`. Errors name the setting `key`."""
    target = _real_path(path)
    writable_folder(target.parent if path.is_symlink() else path.parent, key)
    if target.is_symlink() or (target.exists() and not target.is_file()):
        raise InputError(f"{key} needs {str(path)!r}, which is not an ordinary file. Choose another.")
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(
            f"{key} needs {str(path)!r}, which is read-only. Make it writable, or choose another."
        )
    return path


def picture_path(name: str | os.PathLike[str]) -> Path:
    """Return the path for a plot, after checking its extension and that it can be written."""
    path = Path(name)
    if path.suffix.lower() not in (".png", ".pdf", ".svg") or path.is_dir():
        raise InputError(f"plot is {str(path)!r}. Give a file that ends in .png, .pdf or .svg.")
    return writable_file(path, "plot")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft file to write, which replaces `path` once it is complete and flushed to the disk.

    If `path` is a symbolic link, the link is kept and the file that it points to is replaced.
    """
    target = _real_path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        create_like(draft, target)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


def remove_stale_drafts(path: Path) -> None:
    """Delete the drafts of `path` that killed runs left behind. No other run may be writing `path`."""
    target = _real_path(path)
    for draft in target.parent.glob(f".{glob.escape(target.name)}.*.part"):
        draft.unlink()


def create_like(path: Path, other: Path) -> None:
    """Create an empty file with the permissions and owners of `other`, if that exists.

    The file starts out private, so that it is at no moment more widely readable than `other`.
    """
    if not other.exists():
        path.touch()
        return
    status = other.stat()
    path.touch(0o600)
    for owner in (-1, status.st_uid):
        with suppress(OSError, AttributeError):  # Only root can give a file away, and Windows has no owners.
            os.chown(path, owner, status.st_gid)
    with suppress(OSError):  # Some network drives have no permissions.
        path.chmod(stat.S_IMODE(status.st_mode))


def _real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))
