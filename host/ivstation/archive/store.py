"""Writing to and reading from an archive."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from ivstation.archive.edits import Edits
from ivstation.archive.errors import ArchiveError
from ivstation.archive.imports import Imports
from ivstation.archive.records import (
    BootStart,
    CalibrationCopy,
    CurveRecord,
    LastSeen,
    Rejected,
    SeriesEnd,
    Trace,
    TraceSample,
)
from ivstation.archive.results import circuit_name
from ivstation.archive.rows import CalibrationRecord, CurveSummary, FoundCurve, KnownSample
from ivstation.archive.selection import Selection, search_words
from ivstation.archive.stability import StabilityRuns
from ivstation.archive.standing import SUMMARY, as_curve, as_found, as_summary
from ivstation.curve import Curve
from ivstation.errors import UsageError
from ivstation.flags import FLAGS

MAX_REJECTED = 1000  # messages set aside; the oldest make room
MAX_INTEGER = 2**63 - 1
DATED = "curves LEFT JOIN boots USING (station, boot)"
COUNT_CURRENT = """SELECT (SELECT count(*) FROM curves)
    - (SELECT count(*) FROM curves WHERE replaced)
    - (SELECT count(*) FROM curves WHERE excluded AND NOT replaced)"""


class Archive(Edits, Imports, StabilityRuns):
    """An archive file. Use each instance from one thread at a time; readers never block ingest."""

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
            number = self._add_labels(record)
            self._db.execute(
                "INSERT INTO raw VALUES (?, ?, ?, ?)",
                (number, record.voltage_V, record.current_A, record.message),
            )
            if record.station and record.boot and record.time_s and record.clock_s is not None:
                start_s = record.time_s - record.clock_s
                self.add_boot(BootStart(record.station, record.boot, start_s, stated=True))
            return "new"

    def _add_labels(self, record: CurveRecord) -> int | None:
        labels = (record.station, record.series, record.sample, record.calibration, record.notes)
        words = search_words(record.id, *labels)
        row = {**vars(record), "now_s": time.time(), "words": words}
        if record.series and record.series_length:
            # A passive series revises its length with each curve. A named one is always
            # complete, so that each new curve brings its band gap up to date.
            expected = "curves + 1 - moved" if record.open_series else ":series_length"
            self._db.execute(
                "INSERT INTO series (id, station, sample, curves, expected, started_s, received_s)"
                " VALUES (:series, :station, :sample, 1, :series_length, :now_s, :now_s)"
                " ON CONFLICT (id) DO UPDATE SET curves = curves + 1, received_s = :now_s,"
                f" expected = {expected}",
                row,
            )
        return self._db.execute(
            "INSERT INTO curves (id, station, series, sample, calibration, notes, words,"
            " temperature_K, points, flags, time_s, received_s, boot, clock_s)"
            " VALUES (:id, :station, :series, :sample, :calibration, :notes, :words,"
            " :temperature_K, :points, :flags, :time_s, :now_s, :boot, :clock_s)",
            row,
        ).lastrowid

    def add_boot(self, start: BootStart) -> None:
        """Date the curves of a boot that have no time, whether they came earlier or come later."""
        with self.transaction():
            known = self._db.execute(
                "SELECT * FROM boots WHERE station = :station AND boot = :boot", vars(start)
            ).fetchone()
            if start.improves_on(known and BootStart(*known)):
                self._db.execute(
                    "REPLACE INTO boots VALUES (:station, :boot, :start_s, :stated)", vars(start)
                )

    def end_series(self, end: SeriesEnd) -> None:
        with self.transaction():
            self._db.execute("UPDATE series SET expected = :length WHERE id = :series", vars(end))

    def add_calibration(self, copy: CalibrationCopy) -> None:
        """The first copy of an id is final."""
        record = copy.record
        with self.transaction():
            self._db.execute(
                "INSERT OR IGNORE INTO calibrations VALUES (NULL, ?, ?, ?, ?)",
                (copy.station, record["id"], record["time_s"], json.dumps(record)),
            )

    def calibrations(self, station: str) -> list[CalibrationRecord]:
        """A station's calibration records, oldest first."""
        query = "SELECT record FROM calibrations WHERE station = ? ORDER BY time_s, number"
        return [json.loads(row["record"]) for row in self._query(query, [station])]

    def calibration(self, station: str, calibration_id: str | None = None) -> CalibrationRecord:
        """The record with this id, or else the station's newest."""
        records = self.calibrations(station)
        if not records:
            raise ArchiveError(
                f"{self.path} has no calibration of {station}; check the path and the name"
            )
        for record in reversed(records):
            if calibration_id in (None, record["id"]):
                return record
        known = ", ".join(record["id"] for record in records)
        raise ArchiveError(f"{station} has no calibration {calibration_id!r}; choose from {known}")

    def add_trace(self, trace: Trace) -> None:
        with self.transaction():
            self._db.executemany(
                "INSERT OR IGNORE INTO trace VALUES (?, ?, ?, ?, ?, ?)",
                [(trace.series, trace.station, *sample) for sample in trace.samples],
            )

    def set_last_seen(self, seen: LastSeen) -> None:
        """Replace the station's row. The latest call wins, as the host's clock may be set back."""
        with self.transaction():
            self._db.execute(
                "REPLACE INTO last_seen VALUES (?, ?, ?, ?)",
                (seen.station, seen.time_s, seen.link, json.dumps(seen.status)),
            )

    def last_seen(self) -> list[LastSeen]:
        """What each station last reported, by name."""
        if not self._has_table("last_seen"):
            return []
        rows = self._query("SELECT station, time_s, link, status FROM last_seen ORDER BY station")
        return [
            LastSeen(station, time_s, link, json.loads(status, parse_constant=lambda _: None))
            for station, time_s, link, status in rows
        ]

    def add_rejected(self, rejected: Rejected) -> bool:
        """Set a message aside. False if the same bytes already were."""
        # A message that was too large to read is known only by its sender and reason.
        unread = f"{rejected.source}\n{rejected.reason}".encode()
        digest = hashlib.sha256(rejected.payload or unread).digest()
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
        self, station: str | None = None, series: str | None = None, sample: str | None = None
    ) -> list[CurveSummary]:
        """What is known of each curve without reading its points, in order of arrival."""
        test, values = Selection(station=station, sample=sample, series=series).sql()
        rows = self._query(f"SELECT {SUMMARY} FROM {DATED} WHERE {test} ORDER BY number", values)
        return [as_summary(row) for row in rows]

    def samples(self) -> list[KnownSample]:
        """The samples that have a curve in use, by name."""
        # Counting all and taking away the few others needs no more than indexes.
        every = "SELECT sample, count(*) FROM curves GROUP BY sample"
        counts = Counter({name: count for name, count in self._query(every)})
        for unused in ("replaced", "excluded AND NOT replaced"):
            counts.subtract(
                row[0] for row in self._query(f"SELECT sample FROM curves WHERE {unused}")
            )
        names = sorted((name for name in +counts if name), key=str.casefold)
        return [{"name": name, "curves": counts[name]} for name in names]

    def __contains__(self, curve_id: str) -> bool:
        return bool(list(self._query("SELECT 1 FROM curves WHERE id = ?", [curve_id])))

    def search(
        self,
        text: str | None = None,
        station: str | None = None,
        sample: str | None = None,
        series: str | None = None,
        calibration: str | None = None,
        flag: str | None = None,
        limit: int | None = 100,
        offset: int = 0,
        *,
        circuit: str | None = None,
        excluded: bool | None = False,
        ids: Iterable[str] | None = None,
    ) -> tuple[list[FoundCurve], int]:
        """A page of the curves that match, newest first, and how many match. See `Selection`.

        `circuit` is no filter: it gives each row the stored fit of that circuit, or None.
        """
        circuit = circuit and circuit_name(circuit)
        if offset < 0 or (limit or 0) < 0:
            raise UsageError("a search's limit and offset cannot be negative")
        filters = (text, station, sample, series, calibration, flag)
        wanted = None if ids is None else tuple(ids)
        test, values = Selection(*filters, wanted, excluded=excluded, any_spelling=True).sql()
        page = [-1 if limit is None else min(limit, MAX_INTEGER), min(offset, MAX_INTEGER)]
        rows = self._query(
            f"SELECT {SUMMARY}, fit_flags, (SELECT result FROM analyses WHERE number = fit) AS fit"
            f" FROM {DATED} WHERE number IN (SELECT number FROM curves WHERE {test}"
            " ORDER BY number DESC LIMIT ? OFFSET ?) ORDER BY number DESC",
            [*values, *page],
        )
        if not offset and len(rows) != limit:  # the page holds them all
            total = len(rows)
        elif not values and excluded is False:  # no filter, so indexes alone give the count
            total = self._query(COUNT_CURRENT)[0][0]
        else:
            total = self._query(f"SELECT count(*) FROM curves WHERE {test}", values)[0][0]
        if not total:
            self.require_flag(flag)
        found = [as_found(row) for row in rows]
        if circuit:
            for curve in found:
                stored = self.circuit_fit(curve["id"], circuit)
                curve["circuit_fit"] = stored["result"] if stored else None
        return found, total

    def require_flag(self, flag: str | None) -> None:
        """Raise if a flag is neither one of ours nor on any curve, and so probably mistyped."""
        if flag is None or flag in FLAGS:
            return
        rows = self._query(
            "SELECT DISTINCT value FROM json_each((SELECT json_group_array(DISTINCT"
            " coalesce(fit_flags, flags)) FROM curves WHERE NOT replaced))"
        )
        used = sorted({code for row in rows for code in json.loads(row["value"])})
        if flag not in used:
            known = ", ".join(used) or "none"
            raise UsageError(f"there is no flag {flag!r}; the flags in this archive: {known}")

    def curves(
        self,
        ids: Iterable[str] | None = None,
        station: str | None = None,
        series: str | None = None,
        sample: str | None = None,
        *,
        as_received: bool = False,
    ) -> list[Curve]:
        """The curves that match every filter, in order of arrival. An unknown id is an error.

        They are as they now stand, or with `as_received` without their edits.
        """
        wanted = None if ids is None else (ids,) if isinstance(ids, str) else tuple(ids)
        self.require(wanted or ())
        selection = Selection(station=station, sample=sample, series=series, ids=wanted)
        return self._curves(*selection.sql(), as_received)

    def numbered(self, numbers: Sequence[int]) -> list[Curve]:
        """The curves of a batch, in order of arrival."""
        return self._curves("number IN (SELECT value FROM json_each(?))", [json.dumps([*numbers])])

    def without_points(self, number: int) -> Curve:
        """What can be said of a curve whose raw data cannot be read."""
        (row,) = self._query("SELECT * FROM curves WHERE number = ?", [number])
        flags, meta = json.loads(row["flags"]), {"revision": row["revision"]}
        return Curve([], [], row["temperature_K"], name=row["id"], flags=flags, meta=meta)

    def require(self, ids: tuple[str, ...]) -> None:
        """Raise unless every id is a curve's."""
        test, values = Selection(ids=ids).sql()
        known = {row["id"] for row in self._query(f"SELECT id FROM curves WHERE {test}", values)}
        if missing := [curve_id for curve_id in ids if curve_id not in known]:
            raise ArchiveError(
                f"{self.path} has no curve {missing[0]!r}; `ivstation list` shows the ids"
            )

    def _curves(self, test: str, values: list[Any], as_received: bool = False) -> list[Curve]:
        query = (
            f"SELECT {SUMMARY}, voltage_V, current_A, message,"
            " (SELECT record FROM calibrations AS c WHERE c.station = curves.station"
            " AND c.id = curves.calibration) AS calibration_record"
            f" FROM {DATED} JOIN raw USING (number) WHERE {test} ORDER BY number"
        )
        return [as_curve(row, as_received) for row in self._query(query, values)]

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
