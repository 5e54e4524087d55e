"""One connection to an archive file, with its transactions and errors."""

import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self
from weakref import WeakKeyDictionary

from ivstation.archive.errors import ArchiveError, explained
from ivstation.archive.location import Files
from ivstation.archive.schema import BUSY_TIMEOUT_S, connect

# By absolute path: the check of a `Watch`, which raises while that path must not be opened.
GATES: dict[str, Callable[[], None]] = {}

_open: "WeakKeyDictionary[OpenFile, str]" = WeakKeyDictionary()
_open_lock = threading.Lock()


def is_open(path: str) -> bool:
    """Whether this process has a connection to an absolute path, or is about to make one."""
    with _open_lock:
        return path in _open.values()


class OpenFile:
    """The SQLite connection to an archive, and the files that it really has open.

    `Database` reads and writes through it. A `Watch` uses it to keep those files whole.
    """

    def __init__(self, path: Path, readonly: bool, create: bool) -> None:
        self.path = path
        self.absolute_path = path.absolute()
        self._readonly = readonly
        self._connect(path, create, GATES.get(str(self.absolute_path)))

    def close(self) -> None:
        now = Files.at(self.absolute_path)
        if not self._readonly and now.main != self.files.main and now.log == self.files.log:
            with suppress(sqlite3.Error):  # SQLite itself would leave a moved file's log behind
                self.empty_log(BUSY_TIMEOUT_S)
        self.connection.close()
        self._forget()

    def reopen(self) -> None:
        """Connect to the file that is now at the path, although a `Watch` still bars others."""
        self._connect(self.absolute_path, create=False)

    def is_in_place(self) -> bool:
        return Files.at(self.absolute_path) == self.files

    def require_in_place(self) -> None:
        if not self.is_in_place():
            raise ArchiveError(
                f"{self.path} or its -wal or -shm file was moved, deleted or replaced while in"
                " use; check which file is there now, and try again"
            )

    @contextmanager
    def waiting_at_most(self, timeout_s: float) -> Iterator[None]:
        """Limit the wait for another connection's lock."""
        self.connection.execute(f"PRAGMA busy_timeout = {timeout_s * 1000:.0f}")
        try:
            yield
        finally:
            self.connection.execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT_S * 1000:.0f}")

    def empty_log(self, timeout_s: float) -> bool:
        """Move the write-ahead log into the file. False if another connection is in the way."""
        with self.waiting_at_most(timeout_s):
            return not self.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]

    def _connect(self, path: Path, create: bool, gate: Callable[[], None] | None = None) -> None:
        with _open_lock:
            _open[self] = str(self.absolute_path)
        try:
            if gate:
                gate()
            self.connection = connect(path, self._readonly, create)
        except BaseException:
            self._forget()
            raise
        self.files = Files.at(self.absolute_path)

    def _forget(self) -> None:
        with _open_lock:
            _open.pop(self, None)


class Database:
    """Use each instance from one thread at a time. Readers never block a writer."""

    def __init__(
        self, path: str | os.PathLike[str], readonly: bool = False, create: bool = True
    ) -> None:
        self.path = Path(path)
        self.file = OpenFile(self.path, readonly, create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.file.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Group writes: when the outermost block ends they are all on disk, or none is.

        It also raises if the file has left its path, where the writes would not be found again.
        """
        try:
            if self._db.in_transaction:
                yield
                return
            self.file.require_in_place()
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.Error as error:
            raise explained(f"cannot write to {self.path}", error) from error
        self.file.require_in_place()

    @property
    def _db(self) -> sqlite3.Connection:
        return self.file.connection

    def _has_table(self, name: str) -> bool:
        """An older archive that is opened only for reading lacks the later tables."""
        return bool(self._query("SELECT 1 FROM sqlite_master WHERE name = ?", [name]))

    def _query(self, query: str, values: Sequence[Any] = ()) -> list[sqlite3.Row]:
        try:
            return self._db.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise explained(f"cannot read {self.path}", error) from error
