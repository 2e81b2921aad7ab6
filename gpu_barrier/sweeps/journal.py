"""The record of finished work, from which an interrupted sweep resumes.

Format 1 is an SQLite file with `user_version` 1 and one table, `answers (key BLOB, fields TEXT)`. A key is
the SHA-256 of a case's sorted keys and text as JSON, with the content of any file that it names. The
fields are JSON: the answer, or the `sums` of one range of paths, and the `release` that made it.
"""

import hashlib
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpu_barrier.core.errors import InputError

FORMAT = 1
APPLICATION = int.from_bytes(b"gpub")


def key_of(texts: Mapping[str, str], paths: range | None = None) -> bytes:
    content = [sorted(texts.items()), *([paths.start, paths.stop] if paths else [])]
    return hashlib.sha256(json.dumps(content).encode()).digest()


class Journal:
    """It is locked for as long as it is open, which keeps a second run off the same output."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        with self._failures():
            self._file = sqlite3.connect(path or ":memory:", timeout=0, isolation_level=None)
            try:
                self._open()
            except BaseException:
                self._file.close()
                raise

    def _open(self) -> None:
        run = self._file.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        run("BEGIN EXCLUSIVE")
        application, version, size = (
            run(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "schema_version")
        )
        if size and application != APPLICATION:
            raise sqlite3.DatabaseError("file is not a database of ours")
        if version > FORMAT:
            raise InputError(
                f"{self.path} is in format {version}, from a newer gpu-barrier. Upgrade, or choose another "
                "out."
            )
        run("CREATE TABLE IF NOT EXISTS answers (key BLOB PRIMARY KEY, fields TEXT NOT NULL) WITHOUT ROWID")
        run(f"PRAGMA application_id = {APPLICATION}")
        run(f"PRAGMA user_version = {FORMAT}")
        run("COMMIT")
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = NORMAL")

    def get(self, key: bytes) -> dict[str, Any] | None:
        with self._failures():
            row = self._file.execute("SELECT fields FROM answers WHERE key = ?", (key,)).fetchone()
        return row and json.loads(row[0])

    def add(self, answers: Iterable[tuple[bytes, Mapping[str, Any]]]) -> None:
        with self._failures():
            self._file.execute("BEGIN")
            self._file.executemany(
                "REPLACE INTO answers VALUES (?, ?)", [(key, json.dumps(each)) for key, each in answers]
            )
            self._file.execute("COMMIT")

    def close(self, keep: bool) -> None:
        """An empty journal is never kept."""
        try:
            keep = keep and bool(self._file.execute("SELECT 1 FROM answers LIMIT 1").fetchone())
        except sqlite3.Error:
            keep = True
        self._file.close()
        if self.path and not keep:
            self.path.unlink(missing_ok=True)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if "locked" in str(error):
                raise InputError(
                    f"Another sweep is writing to the same out, and holds {self.path}. Wait for it, or "
                    "choose another."
                ) from None
            raise OSError(
                f"{self.path} cannot be written ({error}). Free some space, and run the same command to "
                "resume"
            ) from None
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"{self.path} is not a sweep's journal, or is damaged ({error}). Move it away to start "
                "afresh."
            ) from None
