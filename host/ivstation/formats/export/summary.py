"""A table of cells as CSV, JSON and xlsx. Numbers keep every bit, and text stays text."""

import json
from collections.abc import Iterable, Mapping

from ivcore import __version__
from ivstation.analysis.pv.summary import Table
from ivstation.formats.export.tables import Row, csv_bytes, format_sheet, sheet_of, xlsx_bytes

FORMAT = "ivstation-table"
VERSION = 1


def table_as_csv(table: Table) -> bytes:
    """The rows alone and no comments, so that any tool loads it. A column holds the version."""
    about = {"ivstation": __version__, "format": f"{FORMAT} {VERSION}"}
    return csv_bytes(_sheet(row | about for row in _rows(table)))


def table_as_json(table: Table) -> bytes:
    """What `table --json` prints, with the version."""
    document = {"format": FORMAT, "version": VERSION, "ivstation": __version__, **table.to_dict()}
    return json.dumps(document, indent=1, allow_nan=False).encode() + b"\n"


def table_as_xlsx(table: Table) -> bytes:
    """A sheet each for the rows, the groups, the pairs, the notes and the format."""
    record = table.to_dict()
    groups = [{key: x for key, x in group.items() if key != "values"} for group in record["groups"]]
    notes = [f"Yield: {table.yield_rule}", *table.notes]
    return xlsx_bytes(
        {
            "rows": _sheet(_rows(table)),
            "groups": _sheet(groups),
            "pairs": _sheet(record["pairs"]),
            "notes": [("note",), *((note,) for note in notes)],
            "format": format_sheet(FORMAT, VERSION),
        }
    )


TABLE_AS = {"csv": table_as_csv, "json": table_as_json, "xlsx": table_as_xlsx}


def _rows(table: Table) -> list[dict[str, object]]:
    """The rows, each with what the reader had to assume about its curve."""
    rows = zip(table.to_dict()["rows"], table.curves)
    return [row | {"warnings": " | ".join(curve.warnings) or None} for row, curve in rows]


def _sheet(records: Iterable[Mapping[str, object]]) -> list[Row]:
    return sheet_of([*map(_flat, records)])


def _flat(record: Mapping[str, object]) -> dict[str, object]:
    row: dict[str, object] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            row |= {f"{key}_{inner}": number for inner, number in value.items()}
        else:
            row[key] = (" ".join(value) or None) if isinstance(value, list) else value
    return row
