"""Stability runs in the archive. A log arrives in parts, in any order, and is joined when read."""

import json
import sqlite3
import time
from typing import Literal

import numpy as np

from ivstation.analysis.stability import COLUMNS, StabilityLog, StabilityRun
from ivstation.archive.database import Database
from ivstation.archive.errors import ArchiveError
from ivstation.archive.records import POINT_TYPE, LogRecord
from ivstation.archive.results import to_json
from ivstation.archive.selection import storable

# The + makes SQLite find the curves by their series, not by their station.
_RUNS = """SELECT stability_runs.*, start_s + clock_s AS recovered_s,
    (SELECT count(*) FROM curves WHERE series = job AND NOT excluded
        AND +curves.station = stability_runs.station) AS curves
    FROM stability_runs LEFT JOIN boots USING (station, boot)"""


class StabilityRuns(Database):
    """The part of `Archive` that holds stability runs."""

    def add_log(self, record: LogRecord) -> Literal["new", "repeat", "conflict"]:
        """Store a part of a log once. "conflict" means that its id belongs to another run.

        Its rows are not compared, as a station that repeats a part after a power cut may round
        them differently.
        """
        with self.transaction():
            stored = self._db.execute(
                "SELECT station, job, part FROM stability_parts"
                " JOIN stability_runs ON run = stability_runs.number WHERE stability_parts.id = ?",
                [record.id],
            ).fetchone()
            if stored:
                same = tuple(stored) == (record.station, record.job, record.index)
                return "repeat" if same else "conflict"
            run = self._run_of(record)
            self._db.execute(
                "INSERT INTO stability_parts VALUES (?, ?, ?, ?, ?, ?)",
                (
                    record.id,
                    run["number"],
                    record.index,
                    record.numbers,
                    json.dumps(record.flags),
                    record.message,
                ),
            )
            self._count(record, run)
            return "new"

    def _run_of(self, record: LogRecord) -> sqlite3.Row:
        """The record's run, which is added if it is new."""
        own = "SELECT * FROM stability_runs WHERE station = ? AND job = ? AND boot IS ?"
        key = (record.station, record.job, record.boot)
        if not self._query(own, key):
            # A command's sender chooses the job's id, and a script may use one twice.
            (namesakes,) = self._query(
                "SELECT count(*) FROM stability_runs WHERE job = ?", [record.job]
            )[0]
            self._db.execute(
                "INSERT INTO stability_runs (id, station, job, boot, sample, notes, calibration,"
                " settings) VALUES (:name, :station, :job, :boot, :sample, :notes, :calibration,"
                " :settings)",
                {
                    **vars(record),
                    "name": f"{record.job}~{namesakes + 1}" if namesakes else record.job,
                    "settings": to_json(record.settings),
                },
            )
        return self._query(own, key)[0]

    def _count(self, record: LogRecord, run: sqlite3.Row) -> None:
        """Bring a run's totals up to date with a new part."""
        flags = {*json.loads(run["flags"]), *" ".join(record.flags).split()}
        self._db.execute(
            """UPDATE stability_runs SET
                time_s = coalesce(time_s, :time_s - :elapsed_s),
                clock_s = coalesce(clock_s, :clock_s - :elapsed_s),
                received_s = :now_s,
                elapsed_s = max(elapsed_s, :elapsed_s),
                rows = rows + :rows,
                parts = parts + 1,
                last_part = max(last_part, :index),
                sweeps_skipped = max(sweeps_skipped, :sweeps_skipped),
                flags = :flags,
                outcome = coalesce(outcome, :outcome),
                error = coalesce(error, :error)
            WHERE number = :number""",
            {
                **vars(record),
                "number": run["number"],
                "now_s": time.time(),
                "rows": len(record.flags),
                "flags": json.dumps(sorted(flags)),
                "error": to_json(record.error) if record.error else None,
            },
        )

    def stability_runs(
        self, station: str | None = None, sample: str | None = None
    ) -> list[StabilityRun]:
        """The runs that match both filters, newest first."""
        return self._runs(
            "coalesce(station = ?, ? IS NULL) AND coalesce(sample = ?, ? IS NULL)",
            [text and storable(text) for text in (station, station, sample, sample)],
        )

    def stability_run(self, run_id: str) -> StabilityRun | None:
        """The run with this id, if there is one."""
        return next(iter(self._runs("id = ?", [storable(run_id)])), None)

    def stability_log(self, run_id: str) -> StabilityLog:
        """All that has been delivered of a run's log."""
        if (run := self.stability_run(run_id)) is None:
            raise ArchiveError(
                f"{self.path} has no stability run {run_id!r}; `ivstation runs` shows the ids"
            )
        parts = self._query(
            "SELECT numbers, flags FROM stability_parts"
            " WHERE run = (SELECT number FROM stability_runs WHERE id = ?) ORDER BY part",
            [run.id],
        )
        numbers = np.frombuffer(b"".join(part["numbers"] for part in parts), POINT_TYPE)
        columns = dict(zip(COLUMNS, numbers.reshape(-1, len(COLUMNS)).T.copy()))
        flags = [codes for part in parts for codes in json.loads(part["flags"])]
        return StabilityLog(run, flags=flags, **columns)

    def _runs(self, test: str, values: list[str | None]) -> list[StabilityRun]:
        if not self._has_table("stability_runs"):
            return []
        rows = self._query(f"{_RUNS} WHERE {test} ORDER BY number DESC", values)
        return [_run(row) for row in rows]


def _run(row: sqlite3.Row) -> StabilityRun:
    stated, recovered = row["time_s"] is not None, row["recovered_s"] is not None
    return StabilityRun(
        id=row["id"],
        station=row["station"],
        series=row["job"],
        sample=row["sample"],
        notes=row["notes"],
        calibration=row["calibration"],
        settings=json.loads(row["settings"]),
        started_s=row["time_s"] if stated else row["recovered_s"],
        time_source="station" if stated else "recovered" if recovered else "unknown",
        received_s=row["received_s"],
        elapsed_s=row["elapsed_s"],
        rows=row["rows"],
        curves=row["curves"],
        sweeps_skipped=row["sweeps_skipped"],
        flags=json.loads(row["flags"]),
        outcome=row["outcome"],
        error=json.loads(row["error"] or "null"),
        missing_parts=max(row["last_part"] + 1 - row["parts"], 0),
    )
