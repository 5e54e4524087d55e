"""One connection to an archive file, with its transactions and errors."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from ivstation.archive.schema import ArchiveError, connect


class Database:
    """Use each instance from one thread at a time. Readers never block a writer."""

    def __init__(
        self, path: str | os.PathLike[str], readonly: bool = False, create: bool = True
    ) -> None:
        self.path = Path(path)
        self._db = connect(self.path, readonly, create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Group writes: when the outermost block ends they are all on disk, or none is."""
        if self._db.in_transaction:
            yield
            return
        try:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.Error as error:
            raise ArchiveError(f"cannot write to {self.path}: {error}") from error

    def _query(self, query: str, values: Sequence[Any] = ()) -> list[sqlite3.Row]:
        try:
            return self._db.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise ArchiveError(f"cannot read {self.path}: {error}") from error
