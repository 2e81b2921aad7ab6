"""Writing files so that they appear whole or not at all."""

import glob
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


def writable_file(path: Path, key: str = "out") -> Path:
    """Find out now whether `replacing` may replace it."""
    target = _behind_links(path)
    writable_folder(target.parent if path.is_symlink() else path.parent, key)
    if target.is_symlink() or (target.exists() and not target.is_file()):
        raise InputError(f"{key} needs {str(path)!r}, which is not an ordinary file. Choose another.")
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(
            f"{key} needs {str(path)!r}, which is read-only. Make it writable, or choose another."
        )
    return path


def picture_path(name: str | os.PathLike[str]) -> Path:
    path = Path(name)
    if path.suffix.lower() not in (".png", ".pdf", ".svg") or path.is_dir():
        raise InputError(f"plot is {str(path)!r}. Give a file that ends in .png, .pdf or .svg.")
    return writable_file(path, "plot")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft, which takes the place of `path` once it is complete and on the disk. A symbolic link stays,
    and leads to the new file."""
    target = _behind_links(path)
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
    """Those of runs that were killed. No other run may be writing `path`."""
    target = _behind_links(path)
    for draft in target.parent.glob(f".{glob.escape(target.name)}.*.part"):
        draft.unlink()


def create_like(path: Path, other: Path) -> None:
    """An empty file with the other's permissions and owners, if that exists, so never more open than it."""
    if not other.exists():
        path.touch()
        return
    status = other.stat()
    path.touch(0o600)
    for owner in (-1, status.st_uid):
        with suppress(OSError, AttributeError):  # Only root can give a file away, and Windows has no owners.
            os.chown(path, owner, status.st_gid)
    with suppress(OSError):  # Nor have some network drives permissions.
        path.chmod(stat.S_IMODE(status.st_mode))


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path))
