"""Opening an archive file: its identity, schema version and migrations."""

import sqlite3
from pathlib import Path

from ivstation.errors import IvstationError

APPLICATION_ID = int.from_bytes(b"IVst", "big")
BUSY_TIMEOUT_S = 10.0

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
]


class ArchiveError(IvstationError):
    """An archive that cannot be opened, read or written."""


def connect(path: Path, readonly: bool) -> sqlite3.Connection:
    """Open an archive. A writer creates or upgrades it; any other file is left untouched."""
    if readonly and not path.exists():
        raise ArchiveError(f"there is no archive at {path}; `ivstation serve --db` creates one")
    connection = None
    try:
        if not readonly:
            path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(
            f"{path.resolve().as_uri()}?mode={'ro' if readonly else 'rwc'}",
            uri=True,
            timeout=BUSY_TIMEOUT_S,
            isolation_level=None,
            check_same_thread=False,
        )
        version = _version(connection, path)
        if not readonly:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA foreign_keys = ON")
            _migrate(connection, path)
        elif version == 0:
            raise ArchiveError(f"{path} is empty, not an archive; check the path")
        elif version < len(MIGRATIONS):
            raise ArchiveError(f"{path} has an older schema; `ivstation serve --db` upgrades it")
    except (sqlite3.Error, OSError, ArchiveError) as error:
        if connection is not None:
            connection.close()
        if isinstance(error, ArchiveError):
            raise
        raise ArchiveError(
            f"cannot open {path} as an archive: {error}; check the path and its permissions"
        ) from error
    connection.row_factory = sqlite3.Row
    return connection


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


def _migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Apply the missing migrations, all or none."""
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
