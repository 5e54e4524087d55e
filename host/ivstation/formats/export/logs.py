"""The log of a stability run as CSV, JSON and xlsx. Numbers keep every bit."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict

from ivstation.analysis.stability import COLUMNS, StabilityLog, StabilityRun
from ivstation.errors import UsageError
from ivstation.formats.export.tables import (
    MAX_SHEET_ROWS,
    Row,
    csv_bytes,
    escape,
    format_sheet,
    xlsx_bytes,
)

FORMAT = "ivstation-stability"
VERSION = 1


def log_columns(log: StabilityLog) -> dict[str, list[float | None] | list[str]]:
    """The log as lists, with None for what is unknown."""
    numbers = {
        key: [x if math.isfinite(x) else None for x in getattr(log, key).tolist()]
        for key in ("time_s", *COLUMNS)
    }
    return {**numbers, "flags": log.flags}


def log_as_csv(log: StabilityLog) -> bytes:
    """The run's facts as comments, then one table."""
    facts = [(FORMAT, VERSION), *_facts(log.run)]
    comments = "".join(f"# {_comment(key)}: {_comment(value)}\r\n" for key, value in facts)
    return comments.encode() + csv_bytes(_table(log))


def log_as_json(log: StabilityLog) -> bytes:
    """The run, and a list for each column."""
    run = asdict(log.run) | {"warnings": log.run.warnings}
    document = {"format": FORMAT, "version": VERSION, "run": run, "log": log_columns(log)}
    return json.dumps(document, allow_nan=False).encode() + b"\n"


def log_as_xlsx(log: StabilityLog) -> bytes:
    """A sheet of rows, a sheet of the run's facts, and one that names the format."""
    if len(log) >= MAX_SHEET_ROWS:
        raise UsageError(
            f"a sheet holds {MAX_SHEET_ROWS - 1} rows, and this log has {len(log)}; "
            "export to .csv or .json"
        )
    return xlsx_bytes(
        {
            "log": _table(log),
            "run": [("key", "value"), *_facts(log.run)],
            "format": format_sheet(FORMAT, VERSION),
        }
    )


LOG_AS = {"csv": log_as_csv, "json": log_as_json, "xlsx": log_as_xlsx}


def _comment(value: object) -> str:
    return escape(str(value), comment=True)


def _table(log: StabilityLog) -> Iterator[Row]:
    columns = log_columns(log)
    yield list(columns)
    for *numbers, flags in zip(*columns.values()):
        yield [*numbers, flags or None]


def _facts(run: StabilityRun) -> list[tuple[str, str | float]]:
    """What is known of the run, flattened to keys and values."""
    facts = asdict(run)
    facts["flags"] = " ".join(run.flags)
    for group in ("settings", "error"):
        facts |= {f"{group}.{key}": value for key, value in (facts.pop(group) or {}).items()}
    pairs = [*facts.items(), *(("warning", text) for text in run.warnings)]
    return [
        (key, value if isinstance(value, int | float) else str(value))
        for key, value in pairs
        if value not in (None, "")
    ]
