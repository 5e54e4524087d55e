"""Opening an archive file: its identity, schema version and migrations."""

import json
import logging
import sqlite3
from pathlib import Path

from ivstation.archive.errors import RESTORE, ArchiveError, explained
from ivstation.archive.location import set_log_aside, size_bytes, sqlite_uri
from ivstation.archive.selection import sample_key, search_words, storable

APPLICATION_ID = int.from_bytes(b"IVst", "big")
BUSY_TIMEOUT_S = 10.0

log = logging.getLogger(__name__)

# The names of an imported curve's file and scan, as a search looks through them.
_FILE_WORDS = """CASE WHEN import IS NOT NULL THEN (SELECT search_words(
    json_extract(message, '$.file.name'), json_extract(message, '$.file.curve'))
    FROM raw WHERE raw.number = curves.number) END"""

# Entry N takes the schema from version N to N + 1. Append; never edit a released entry.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        # What is listed and searched stays apart from the bulky data, so scans are short.
        """CREATE TABLE curves (
            number INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            station TEXT NOT NULL,
            series TEXT,
            sample TEXT,
            temperature_K REAL,
            points INTEGER NOT NULL,
            flags TEXT NOT NULL,
            time_s REAL,
            received_s REAL NOT NULL
        )""",
        "CREATE INDEX curves_by_station ON curves (station)",
        "CREATE INDEX curves_by_series ON curves (series)",
        """CREATE TABLE raw (
            number INTEGER PRIMARY KEY REFERENCES curves,
            voltage_V BLOB NOT NULL,
            current_A BLOB NOT NULL,
            message TEXT NOT NULL
        )""",
        """CREATE TRIGGER raw_is_final BEFORE UPDATE ON raw
            BEGIN SELECT RAISE(ABORT, 'raw data never changes'); END""",
        """CREATE TABLE trace (
            series TEXT NOT NULL,
            station TEXT NOT NULL,
            uptime_s REAL NOT NULL,
            temperature_K REAL,
            setpoint_K REAL,
            duty REAL,
            PRIMARY KEY (series, station, uptime_s)
        ) WITHOUT ROWID""",
        """CREATE TABLE rejected (
            number INTEGER PRIMARY KEY,
            digest BLOB NOT NULL UNIQUE,
            received_s REAL NOT NULL,
            source TEXT NOT NULL,
            reason TEXT NOT NULL,
            payload BLOB NOT NULL
        )""",
    ),
    (
        # A curve taken before the station's clock was set is dated from the start of its boot.
        "ALTER TABLE curves ADD COLUMN boot TEXT",
        "ALTER TABLE curves ADD COLUMN clock_s REAL",
        "CREATE INDEX curves_by_sample ON curves (sample)",
        """CREATE TABLE boots (
            station TEXT NOT NULL,
            boot TEXT NOT NULL,
            start_s REAL NOT NULL,
            stated INTEGER NOT NULL,
            PRIMARY KEY (station, boot)
        ) WITHOUT ROWID""",
    ),
    (
        """CREATE TABLE calibrations (
            number INTEGER PRIMARY KEY,
            station TEXT NOT NULL,
            id TEXT NOT NULL,
            time_s REAL NOT NULL,
            record TEXT NOT NULL,
            UNIQUE (station, id)
        )""",
    ),
    (
        # A curve from a file has no station. SQLite drops NOT NULL only with the column.
        "DROP INDEX curves_by_station",
        "ALTER TABLE curves RENAME COLUMN station TO required_station",
        "ALTER TABLE curves ADD COLUMN station TEXT",
        "UPDATE curves SET station = required_station",
        "ALTER TABLE curves DROP COLUMN required_station",
        "CREATE INDEX curves_by_station ON curves (station)",
        "ALTER TABLE curves ADD COLUMN calibration TEXT",
        "ALTER TABLE curves ADD COLUMN notes TEXT",
        "ALTER TABLE curves ADD COLUMN words TEXT",
        """UPDATE curves SET (calibration, notes) = (
            SELECT message_text(message, 'calibration'), message_text(message, 'notes')
            FROM raw WHERE raw.number = curves.number)""",
        "UPDATE curves SET words = search_words(id, station, series, sample, calibration, notes)",
        "CREATE INDEX curves_by_calibration ON curves (calibration)",
        """CREATE TRIGGER raw_is_kept BEFORE DELETE ON raw
            BEGIN SELECT RAISE(ABORT, 'raw data never changes'); END""",
        """CREATE TABLE analyses (
            number INTEGER PRIMARY KEY,
            curve INTEGER NOT NULL REFERENCES curves,
            method TEXT NOT NULL,
            settings TEXT NOT NULL,
            version TEXT NOT NULL,
            created_s REAL NOT NULL,
            result TEXT NOT NULL
        )""",
        "CREATE INDEX analyses_by_curve ON analyses (curve)",
        # The host's current fit. A curve without one is the service's work to do.
        "ALTER TABLE curves ADD COLUMN fit INTEGER",
        "ALTER TABLE curves ADD COLUMN fit_flags TEXT",
        "CREATE INDEX curves_unfitted ON curves (number) WHERE fit IS NULL",
        """CREATE TABLE series (
            id TEXT PRIMARY KEY,
            station TEXT,
            sample TEXT,
            curves INTEGER NOT NULL,
            expected INTEGER,
            started_s REAL NOT NULL,
            received_s REAL NOT NULL,
            analysed INTEGER NOT NULL DEFAULT 0,
            analysis INTEGER,
            band_gap TEXT
        )""",
        "CREATE INDEX series_unanalysed ON series (received_s) WHERE analysed < curves",
        """INSERT INTO series (id, station, sample, curves, expected, started_s, received_s)
            SELECT series, min(station), min(sample), count(*),
                max(CAST(json_extract(message, '$.job.count') AS INTEGER)),
                min(received_s), max(received_s)
            FROM curves JOIN raw USING (number)
            WHERE series IS NOT NULL AND CASE WHEN json_valid(message)
                THEN json_extract(message, '$.job.kind') = 'series' END
            GROUP BY series""",
        """CREATE TABLE series_analyses (
            number INTEGER PRIMARY KEY,
            series TEXT NOT NULL,
            curves INTEGER NOT NULL,
            method TEXT NOT NULL,
            settings TEXT NOT NULL,
            version TEXT NOT NULL,
            created_s REAL NOT NULL,
            result TEXT NOT NULL
        )""",
        """CREATE TABLE runs (
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            call TEXT NOT NULL UNIQUE,
            started_s REAL NOT NULL,
            reached INTEGER NOT NULL,
            last INTEGER NOT NULL
        )""",
    ),
    (
        "CREATE TABLE originals (digest TEXT PRIMARY KEY, data BLOB NOT NULL)",
        """CREATE TRIGGER original_is_final BEFORE UPDATE ON originals
            BEGIN SELECT RAISE(ABORT, 'raw data never changes'); END""",
        """CREATE TRIGGER original_is_kept BEFORE DELETE ON originals
            BEGIN SELECT RAISE(ABORT, 'raw data never changes'); END""",
        """CREATE TABLE imports (
            number INTEGER PRIMARY KEY,
            digest TEXT NOT NULL REFERENCES originals,
            name TEXT NOT NULL,
            options TEXT NOT NULL
        )""",
        "CREATE INDEX imports_by_digest ON imports (digest)",
        "ALTER TABLE curves ADD COLUMN import INTEGER REFERENCES imports",
        "CREATE INDEX curves_by_import ON curves (import) WHERE import IS NOT NULL",
        # A corrected import hides the curves that it replaces, as raw data is never deleted.
        "ALTER TABLE curves ADD COLUMN replaced INTEGER NOT NULL DEFAULT 0",
        "CREATE INDEX curves_replaced ON curves (number) WHERE replaced",
    ),
    (
        """CREATE TABLE last_seen (
            station TEXT PRIMARY KEY,
            time_s REAL NOT NULL,
            link TEXT,
            status TEXT NOT NULL
        )""",
        # How a running service knows its archive from a file that was copied over it.
        "CREATE TABLE marks (watch TEXT PRIMARY KEY, mark INTEGER NOT NULL) WITHOUT ROWID",
    ),
    (
        # `time_s` and `clock_s` are those of the run's start. The rest are totals of its parts.
        """CREATE TABLE stability_runs (
            number INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            station TEXT NOT NULL,
            job TEXT NOT NULL,
            boot TEXT,
            sample TEXT,
            notes TEXT,
            calibration TEXT,
            settings TEXT NOT NULL,
            time_s REAL,
            clock_s REAL,
            received_s REAL,
            elapsed_s REAL NOT NULL DEFAULT 0,
            rows INTEGER NOT NULL DEFAULT 0,
            parts INTEGER NOT NULL DEFAULT 0,
            last_part INTEGER NOT NULL DEFAULT 0,
            sweeps_skipped INTEGER NOT NULL DEFAULT 0,
            flags TEXT NOT NULL DEFAULT '[]',
            outcome TEXT,
            error TEXT,
            UNIQUE (job, station, boot)
        )""",
        """CREATE TABLE stability_parts (
            id TEXT NOT NULL UNIQUE,
            run INTEGER NOT NULL REFERENCES stability_runs,
            part INTEGER NOT NULL,
            numbers BLOB NOT NULL,
            flags TEXT NOT NULL,
            message TEXT NOT NULL
        )""",
        "CREATE INDEX stability_parts_by_run ON stability_parts (run, part)",
        """CREATE TRIGGER log_is_final BEFORE UPDATE ON stability_parts
            BEGIN SELECT RAISE(ABORT, 'raw data never changes'); END""",
        """CREATE TRIGGER log_is_kept BEFORE DELETE ON stability_parts
            BEGIN SELECT RAISE(ABORT, 'raw data never changes'); END""",
    ),
    (
        # The curves that one diode does not describe, until the search for a circuit is stored.
        "CREATE TABLE searches_due (curve INTEGER PRIMARY KEY REFERENCES curves)",
        """INSERT INTO searches_due SELECT number FROM curves
            WHERE instr(fit_flags, '"model_mismatch"') AND NOT replaced""",
    ),
    (
        # Edits. `before` and `after` hold the fields that changed, and `undoes` is another change.
        "CREATE TABLE edits (number INTEGER PRIMARY KEY, time_s REAL NOT NULL)",
        """CREATE TABLE changes (
            number INTEGER PRIMARY KEY,
            edit INTEGER NOT NULL REFERENCES edits,
            curve INTEGER NOT NULL REFERENCES curves,
            revision INTEGER NOT NULL,
            undoes INTEGER REFERENCES changes,
            before TEXT NOT NULL,
            after TEXT NOT NULL,
            UNIQUE (curve, revision)
        )""",
        "CREATE UNIQUE INDEX changes_undone ON changes (undoes) WHERE undoes IS NOT NULL",
        *(
            f"""CREATE TRIGGER {table}_refuse_{action.lower()} BEFORE {action} ON {table}
                BEGIN SELECT RAISE(ABORT, 'the record of edits never changes'); END"""
            for table in ("edits", "changes")
            for action in ("UPDATE", "DELETE")
        ),
        "ALTER TABLE curves ADD COLUMN revision INTEGER NOT NULL DEFAULT 0",
        # The revision that last changed a condition. A fit of an earlier one is outdated.
        "ALTER TABLE curves ADD COLUMN fits_from INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE curves ADD COLUMN excluded INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE curves ADD COLUMN edited TEXT",
        "CREATE INDEX curves_excluded ON curves (number) WHERE excluded",
        "ALTER TABLE analyses ADD COLUMN revision INTEGER NOT NULL DEFAULT 0",
        # How many curves edits have added to those that arrived, and whether one awaits analysis.
        "ALTER TABLE series ADD COLUMN moved INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE series ADD COLUMN voided INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE curves ADD COLUMN file_words TEXT",
        f"UPDATE curves SET file_words = {_FILE_WORDS} WHERE import IS NOT NULL",
        # Earlier versions could store a band gap after one of its curves had been replaced.
        """UPDATE series SET analysed = 0, analysis = NULL, band_gap = NULL WHERE station IS NULL
            AND EXISTS (SELECT 1 FROM series_analyses AS made, json_each(result, '$.curve_ids')
                JOIN curves ON curves.id = value WHERE made.number = analysis AND replaced)""",
    ),
]
FIRST_WITH_EDITS = 9
# How a reader sees an archive from before edits, which it may not upgrade.
_UNEDITED = {
    "curves": "0 AS revision, 0 AS fits_from, 0 AS excluded, NULL AS edited,"
    f" {_FILE_WORDS} AS file_words",
    "analyses": "0 AS revision",
    "series": "0 AS moved, 0 AS voided",
}
OLDEST_READABLE = 5  # a reader needs no upgrade from here on: later tables are optional


def connect(
    path: Path, readonly: bool, create: bool = True, any_version: bool = False
) -> sqlite3.Connection:
    """Open an archive. A writer creates or upgrades it; any other file is left untouched."""
    connection = None
    try:
        mode = "ro" if readonly else "rwc" if create else "rw"
        _prepare(path, may_create=mode == "rwc")
        connection = sqlite3.connect(
            sqlite_uri(path.resolve(), f"mode={mode}"),
            uri=True,
            timeout=BUSY_TIMEOUT_S,
            isolation_level=None,
            check_same_thread=False,
        )
        connection.create_function("search_words", -1, search_words, deterministic=True)
        connection.create_function("sample_key", 1, sample_key, deterministic=True)
        version = _version(connection, path)
        _require_whole_pages(connection, path)
        if not readonly:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA fullfsync = ON")  # macOS's fsync stops at the drive's cache
            connection.execute("PRAGMA foreign_keys = ON")
            if version < len(MIGRATIONS):  # otherwise opening needs no write lock
                _migrate(connection, path)
            _version(connection, path)  # a read opens the log of a file that was not in WAL mode
        elif version == 0:
            raise ArchiveError(f"{path} is empty, not an archive; check the path, or copy it again")
        elif version < OLDEST_READABLE and not any_version:
            raise ArchiveError(f"{path} has an older schema; `ivstation serve --db` upgrades it")
        elif OLDEST_READABLE <= version < FIRST_WITH_EDITS:
            connection.execute("PRAGMA temp_store = MEMORY")
            for table, columns in _UNEDITED.items():
                connection.execute(
                    f"CREATE TEMP VIEW {table} AS SELECT *, {columns} FROM main.{table}"
                )
    except (sqlite3.Error, OSError, ArchiveError) as error:
        if connection is not None:
            connection.close()
        if isinstance(error, ArchiveError):
            raise
        raise explained(f"cannot open {path} as an archive", error) from error
    connection.row_factory = sqlite3.Row
    return connection


def _prepare(path: Path, may_create: bool) -> None:
    if path.is_dir():
        raise ArchiveError(f"{path} is a folder; name the archive's file, such as lab.db")
    if path.exists():
        return
    if not may_create:
        raise ArchiveError(
            f"there is no archive at {path}; `ivstation serve --db` creates one, as does `import`"
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    # SQLite would delete a log that has no database. The size is read before the second look,
    # so that the log of an archive that another process has just created is left alone.
    if size_bytes(f"{path.resolve()}-wal") and not path.exists():
        log.warning(
            "%s is gone but left its latest changes behind, now in %s; if it was moved, give"
            " that file the archive's new name plus -wal before you open the archive",
            path,
            set_log_aside(path.resolve()),
        )


def _require_whole_pages(connection: sqlite3.Connection, path: Path) -> None:
    """SQLite misses a cut within the last page, and reads the lost bytes as zeros."""
    (page_bytes,) = connection.execute("PRAGMA page_size").fetchone()
    # While there is a log, it holds any page that is only partly written.
    if size_bytes(path) % page_bytes and not size_bytes(f"{path.resolve()}-wal"):
        raise ArchiveError(f"cannot open {path} as an archive: it is cut short; {RESTORE}")


def _version(connection: sqlite3.Connection, path: Path) -> int:
    """The schema version, 0 for an empty file. Refuses a foreign or newer file."""
    application, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application != APPLICATION_ID and (application or version or tables):
        raise ArchiveError(f"{path} is another program's database; choose a different path")
    if version > len(MIGRATIONS):
        raise ArchiveError(
            f"{path} has schema version {version}, and this ivstation knows up to"
            f" {len(MIGRATIONS)}; upgrade ivstation"
        )
    return int(version)


def _message_text(message: str, key: str) -> str | None:
    value = json.loads(message).get(key)
    return storable(value) if isinstance(value, str) else None


def _migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Apply the missing migrations, all or none."""
    connection.create_function("message_text", 2, _message_text)
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        # Read again under the lock: another process may have just migrated.
        missing = MIGRATIONS[_version(connection, path) :]
        for migration in missing:
            for statement in migration:
                connection.execute(statement)
        if missing:
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
