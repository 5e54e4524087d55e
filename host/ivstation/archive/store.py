"""Writing to and reading from an archive."""

import hashlib
import json
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from ivstation.archive.records import POINT_TYPE, CurveRecord, Rejected, Trace, TraceSample
from ivstation.archive.schema import ArchiveError, connect
from ivstation.curve import Curve

MAX_REJECTED = 1000  # messages set aside; the oldest make room
SUMMARY = "id, station, series, sample, temperature_K, points, flags, time_s, received_s"


class Archive:
    """An archive file. Use each instance from one thread at a time; readers never block ingest."""

    def __init__(self, path: str | os.PathLike[str], readonly: bool = False) -> None:
        self.path = Path(path)
        self._db = connect(self.path, readonly)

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

    def add_curve(self, record: CurveRecord) -> Literal["new", "repeat", "conflict"]:
        """Store a curve once. "conflict" means that its id belongs to other points."""
        with self.transaction():
            stored = self._db.execute(
                "SELECT voltage_V, current_A FROM curves JOIN raw USING (number) WHERE id = ?",
                (record.id,),
            ).fetchone()
            if stored:
                same = tuple(stored) == (record.voltage_V, record.current_A)
                return "repeat" if same else "conflict"
            number = self._db.execute(
                f"INSERT INTO curves ({SUMMARY}) VALUES (:id, :station, :series, :sample,"
                " :temperature_K, :points, :flags, :time_s, :received_s)",
                {**vars(record), "received_s": time.time()},
            ).lastrowid
            self._db.execute(
                "INSERT INTO raw VALUES (?, ?, ?, ?)",
                (number, record.voltage_V, record.current_A, record.message),
            )
            return "new"

    def add_trace(self, trace: Trace) -> None:
        with self.transaction():
            self._db.executemany(
                "INSERT OR IGNORE INTO trace VALUES (?, ?, ?, ?, ?, ?)",
                [(trace.series, trace.station, *sample) for sample in trace.samples],
            )

    def add_rejected(self, rejected: Rejected) -> bool:
        """Set a message aside. False if the same bytes already were."""
        digest = hashlib.sha256(rejected.payload).digest()
        with self.transaction():
            added = self._db.execute(
                "INSERT OR IGNORE INTO rejected VALUES (NULL, ?, ?, ?, ?, ?)",
                (digest, time.time(), rejected.source, rejected.reason, rejected.payload),
            ).rowcount
            self._db.execute(
                "DELETE FROM rejected WHERE number <= (SELECT max(number) FROM rejected) - ?",
                (MAX_REJECTED,),
            )
        return bool(added)

    def summaries(
        self, station: str | None = None, series: str | None = None
    ) -> list[dict[str, Any]]:
        """What is known of each curve without reading its points, in order of arrival."""
        where, values = _where(None, station, series)
        rows = self._query(f"SELECT {SUMMARY} FROM curves {where} ORDER BY number", values)
        return [{**row, "flags": json.loads(row["flags"])} for row in map(dict, rows)]

    def curves(
        self,
        ids: Iterable[str] | None = None,
        station: str | None = None,
        series: str | None = None,
    ) -> list[Curve]:
        """The curves that match every filter, in order of arrival. An unknown id is an error."""
        wanted = None if ids is None else [ids] if isinstance(ids, str) else list(ids)
        if wanted:
            where, values = _where(wanted, None, None)
            known = {row["id"] for row in self._query(f"SELECT id FROM curves {where}", values)}
            if missing := [curve_id for curve_id in wanted if curve_id not in known]:
                raise ArchiveError(
                    f"{self.path} has no curve {missing[0]!r}; `ivstation list` shows the ids"
                )
        where, values = _where(wanted, station, series)
        query = f"SELECT * FROM curves JOIN raw USING (number) {where} ORDER BY number"
        return [_curve(row) for row in self._query(query, values)]

    def trace(self, series: str) -> list[TraceSample]:
        """A job's samples of (uptime_s, temperature_K, setpoint_K, duty), in time order."""
        query = (
            "SELECT uptime_s, temperature_K, setpoint_K, duty FROM trace"
            " WHERE series = ? ORDER BY station, uptime_s"
        )
        return [tuple(row) for row in self._query(query, [series])]

    def rejected(self) -> list[Rejected]:
        """The messages that were set aside, oldest first."""
        query = "SELECT source, reason, payload FROM rejected ORDER BY number"
        return [Rejected(*row) for row in self._query(query, [])]

    def _query(self, query: str, values: list[str]) -> Iterator[sqlite3.Row]:
        try:
            yield from self._db.execute(query, values)
        except sqlite3.Error as error:
            raise ArchiveError(f"cannot read {self.path}: {error}") from error


def _where(ids: list[str] | None, station: str | None, series: str | None) -> tuple[str, list[str]]:
    filters = {
        "id IN (SELECT value FROM json_each(?))": None if ids is None else json.dumps(ids),
        "station = ?": station,
        "series = ?": series,
    }
    used = {test: value for test, value in filters.items() if value is not None}
    return "WHERE " + " AND ".join(used) if used else "", list(used.values())


def _curve(row: sqlite3.Row) -> Curve:
    voltage_V = np.frombuffer(row["voltage_V"], POINT_TYPE)
    current_A = np.frombuffer(row["current_A"], POINT_TYPE)
    measured = np.isfinite(voltage_V) & np.isfinite(current_A)
    missing = np.count_nonzero(~measured)
    meta = json.loads(row["message"], parse_constant=lambda _: None)
    meta["station_fit"] = meta.pop("fit", None)
    meta.setdefault("settings", None)
    meta.update(series=row["series"], sample=row["sample"], received_s=row["received_s"])
    return Curve(
        voltage_V[measured],
        current_A[measured],
        temperature_K=row["temperature_K"],
        name=row["id"],
        warnings=(f"left out {missing} point(s) without a value",) if missing else (),
        flags=tuple(json.loads(row["flags"])),
        meta=meta,
    )
