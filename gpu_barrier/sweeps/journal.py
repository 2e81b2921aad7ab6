"""The journal records a sweep's finished work, so that an interrupted sweep can resume.

Format 1 is an SQLite file with `user_version` 1 and one table, `answers (key BLOB, fields TEXT)`, whose rows
`records.py` describes.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.files import create_like
from gpu_barrier.sweeps.records import decoded, encoded

FORMAT = 1
APPLICATION = b"gpub"
APPLICATION_AT = slice(68, 72)
"""The bytes of an SQLite file's header that hold its application id, which for a journal is APPLICATION."""

LOCKED = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
DISK = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)


class _DamagedError(InputError):
    pass


class Journal:
    """A journal stores each answer under its key, in the file `path` or, if that is None, in memory.

    The file is locked while it is open, which stops a second run from writing the same output. A new file
    gets the permissions of the file `like`, and a damaged one is rebuilt from its valid records.
    """

    def __init__(self, path: Path | None, like: Path | None = None) -> None:
        self.path, self._like, self._has_warned = path, like, False
        try:
            self._open()
        except _DamagedError:
            assert path is not None
            with path.open("rb") as file:
                if file.read(100)[APPLICATION_AT] != APPLICATION:
                    raise
            self._rebuild(path)

    def get(self, key: bytes) -> dict[str, Any] | None:
        """Return the fields stored under `key`, or None if the record is missing or damaged."""
        with self._failures():
            row = self._file.execute("SELECT fields FROM answers WHERE key = ?", (key,)).fetchone()
        if row and (fields := decoded(key, row[0])) is not None:
            return fields
        if row:
            self._warn_of_damage()
        return None

    def add(self, answers: Iterable[tuple[bytes, Mapping[str, Any]]]) -> None:
        records = [(key, encoded(key, fields)) for key, fields in answers]
        with self._failures():
            self._file.execute("BEGIN")
            self._file.executemany("REPLACE INTO answers VALUES (?, ?)", records)
            self._file.execute("COMMIT")

    def close(self, keep: bool) -> None:
        """Close the journal, and delete its file unless `keep` is true and it holds at least one record."""
        try:
            keep = keep and bool(self._file.execute("SELECT 1 FROM answers LIMIT 1").fetchone())
        except sqlite3.Error:
            keep = True
        self._file.close()
        if self.path and not keep:
            self.path.unlink(missing_ok=True)

    def _open(self) -> None:
        if self.path and self._like and not self.path.exists():
            create_like(self.path, self._like)
        with self._failures():
            self._file = _connect(self.path)
            try:
                self._lock_and_check()
            except BaseException:
                self._file.close()
                raise

    def _lock_and_check(self) -> None:
        run = self._file.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        run("BEGIN EXCLUSIVE")
        application, version, size = (
            run(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "schema_version")
        )
        if size and application != int.from_bytes(APPLICATION):
            raise sqlite3.DatabaseError("the database was not written by gpu-barrier")
        if version > FORMAT:
            raise InputError(
                f"{self.path} is in format {version}, from a newer gpu-barrier. Upgrade, or choose another "
                "file for out."
            )
        if run("PRAGMA quick_check(1)").fetchone()[0] != b"ok":
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        run("CREATE TABLE IF NOT EXISTS answers (key BLOB PRIMARY KEY, fields TEXT NOT NULL) WITHOUT ROWID")
        run("SELECT key, fields FROM answers LIMIT 1").fetchall()
        run(f"PRAGMA application_id = {int.from_bytes(APPLICATION)}")
        run(f"PRAGMA user_version = {FORMAT}")
        run("COMMIT")
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = NORMAL")

    def _rebuild(self, path: Path) -> None:
        """Replace a damaged journal with the valid records that can still be read from either end of it."""
        saved = {}
        for order in ("ASC", "DESC"):
            with suppress(sqlite3.Error, UnicodeError), closing(_connect(path)) as damaged:
                damaged.execute("PRAGMA writable_schema = ON")  # This lets a file that was cut short be read.
                for key, record in damaged.execute(f"SELECT key, fields FROM answers ORDER BY key {order}"):
                    if fields := decoded(key, record):
                        saved[key] = fields
        for suffix in ("", "-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        self._open()
        self.add(saved.items())
        self._warn_of_damage()

    def _warn_of_damage(self) -> None:
        if not self._has_warned:
            warn(
                f"{self.path} was damaged. Its valid records are used, and the other cases are evaluated "
                "again."
            )
        self._has_warned = True

    @contextmanager
    def _failures(self) -> Iterator[None]:
        """Turn SQLite's errors into messages about a lock, the disk or a damaged file."""
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in LOCKED:
                raise InputError(
                    f"Another sweep is writing to the same output, and has locked {self.path}. Wait for it "
                    "to finish, or choose another file for out."
                ) from None
            if code in DISK:
                remedy = "Make it writable" if code == sqlite3.SQLITE_READONLY else "Free some space"
                raise OSError(
                    f"{self.path} cannot be written ({error}). {remedy}, and run the same command to resume"
                ) from None
            raise _DamagedError(
                f"{self.path} is not a sweep's journal, or is damaged ({error}). Move it away to start "
                "afresh."
            ) from None


def _connect(path: Path | None) -> sqlite3.Connection:
    connection = sqlite3.connect(path or ":memory:", timeout=0, isolation_level=None)
    connection.text_factory = bytes  # A damaged record need not be UTF-8.
    return connection
