"""Curves and results as CSV, JSON and xlsx. `files.exported` reads the curves back.

Numbers keep every bit, and text never becomes a formula.
"""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote, unquote

from ivcore import __version__
from ivstation.curve import Array, Curve
from ivstation.errors import UsageError
from ivstation.formatting import plain
from ivstation.result import FitResult

Cell = str | float | None
Row = Sequence[Any]
Entry = dict[str, Any]  # `FitResult.to_dict` and more; a table takes whatever keys it has

FORMAT = "ivstation-curves"
VERSION = 1
COLUMNS = ("voltage_V", "current_A")
CONDITIONS = ("temperature_K", "cells_in_series", "area_cm2", "irradiance_W_m2")
ORIGIN = ("id", "sample", "station", "series", "calibration", "notes", "time_s")  # from `meta`
FACTS = ("name", *CONDITIONS, "flags", "warnings", *ORIGIN)
MARKS = ("direction", "compliance", "accuracy", "elapsed_s")  # written only where a curve has them

RESULTS_FORMAT = "ivstation-results"
RESULTS_VERSION = 1
_ERRORS = ("barrier_uncertainty_eV", "uncertainty_covers")
_OF_CIRCUIT = ("circuit", "circuit_chosen", "alternatives")

MAX_SHEET_ROWS = 2**20
_COLUMN_WIDTH = 20
# A spreadsheet that expects semicolons starts a cell at each one, whatever the quotes say.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+\-@])')
_FRAGILE = r"%(?=[0-9A-Fa-f]{2})|^\s|\s\Z"
_UNSAFE_IN_CELL = re.compile(_FRAGILE + r"|(?<=_)x(?=[0-9A-Fa-f]{4}_)")  # xlsx's own escape
_UNSAFE_IN_COMMENT = re.compile(_FRAGILE + r'|[,;"]|(?<=\s)[=+@]|^[=+@]')
_BEYOND_ASCII = re.compile(r"[^ -~]")


def origin(curve: Curve) -> dict[str, Cell]:
    """What is known of where and when a curve was measured."""
    known = {key: curve.meta[key] for key in ORIGIN if curve.meta.get(key) not in (None, "")}
    return {key: value if key == "time_s" else str(value) for key, value in known.items()}


def curves_as_csv(curves: Sequence[Curve]) -> bytes:
    """Each curve's facts as comments, then one table. A single curve is a plain curve file."""
    several = len(curves) > 1
    lines = [f"# {FORMAT}: {VERSION}"]
    for number, curve in enumerate(curves, 1):
        lines += [f"# curve: {number}"] * several + _comments(curve)
    lines.append(",".join(["curve"] * several + [*COLUMNS]))
    lines += [",".join(map(repr, row if several else row[1:])) for row in _points(curves)]
    return ("\n".join(lines) + "\n").encode()


def curves_as_json(curves: Sequence[Curve]) -> bytes:
    """One object a curve."""
    entries = [
        _facts(curve) | {key: _json_numbers(getattr(curve, key)) for key in COLUMNS}
        for curve in curves
    ]
    return json.dumps({"format": FORMAT, "version": VERSION, "curves": entries}).encode() + b"\n"


def curves_as_xlsx(curves: Sequence[Curve]) -> bytes:
    """A sheet of points, a sheet with a row for each curve, and one that names the format."""
    if (count := sum(map(len, curves))) >= MAX_SHEET_ROWS:
        raise UsageError(
            f"a sheet holds {MAX_SHEET_ROWS - 1} points, and these curves have {count}; "
            "export to .csv or .json, or choose fewer curves"
        )
    keys = (*FACTS, *(key for key in MARKS if any(key in _marks(curve) for curve in curves)))
    rows: list[Row] = [("curve", *keys)]
    for number, curve in enumerate(curves, 1):
        facts = _facts(curve) | _marks_as_text(curve)
        facts["flags"] = " ".join(curve.flags) or None
        facts["warnings"] = (
            json.dumps(curve.warnings, ensure_ascii=False) if curve.warnings else None
        )
        rows.append((number, *map(facts.get, keys)))
    return xlsx_bytes(
        {
            "points": [("curve", *COLUMNS), *_points(curves)],
            "curves": rows,
            "format": format_sheet(FORMAT, VERSION),
        }
    )


CURVES_AS = {"csv": curves_as_csv, "json": curves_as_json, "xlsx": curves_as_xlsx}


def _facts(curve: Curve) -> dict[str, object]:
    facts = {key: getattr(curve, key) for key in ("name", *CONDITIONS, "flags", "warnings")}
    return facts | origin(curve) | _marks(curve)


def _marks(curve: Curve) -> dict[str, object]:
    """The sweep's direction, the indices of the points in compliance, the accuracy and the age."""
    known = curve.meta | {"accuracy": str(curve.accuracy or "")}
    known["elapsed_s"] = curve.elapsed_s
    return {key: known[key] for key in MARKS if known.get(key) or known.get(key) == 0}


def _marks_as_text(curve: Curve) -> dict[str, object]:
    return {
        key: " ".join(map(str, value)) if isinstance(value, list | tuple) else value
        for key, value in _marks(curve).items()
    }


def _comments(curve: Curve) -> list[str]:
    facts = _facts(curve) | _marks_as_text(curve)
    facts |= {"flags": " ".join(curve.flags), "warnings": None}
    pairs = [*facts.items(), *(("warning", text) for text in curve.warnings)]
    return [
        f"# {key}: {escape(str(value), comment=True)}"
        for key, value in pairs
        if value not in (None, "")
    ]


def _points(curves: Sequence[Curve]) -> Iterator[tuple[int, float, float]]:
    for number, curve in enumerate(curves, 1):
        for v, i in zip(curve.voltage_V.tolist(), curve.current_A.tolist()):
            yield number, v, i


def _json_numbers(values: Array) -> list[float | str | None]:
    """JSON has no NaN or infinity, so they become null and "inf"."""
    return [x if math.isfinite(x) else None if math.isnan(x) else str(x) for x in values.tolist()]


def result_entries(results: Sequence[FitResult], curves: Sequence[Curve] | None) -> list[Entry]:
    """Each result as `fit --json` prints it, with its curve's conditions and origin."""
    found: list[Entry] = [dict(result.to_dict()) for result in results]
    for entry, curve in zip(found, curves or ()):
        entry |= {key: getattr(curve, key) for key in CONDITIONS} | origin(curve)
        entry["warnings"] = list(curve.warnings)
    return found


def results_as_json(found: list[Entry]) -> bytes:
    """The entries under `results`."""
    document = {
        "format": RESULTS_FORMAT,
        "version": RESULTS_VERSION,
        "ivstation": __version__,
        "results": found,
    }
    return json.dumps(document, indent=1, allow_nan=False).encode() + b"\n"


def results_as_csv(found: list[Entry]) -> bytes:
    """A table with no comment lines, so that any tool loads it. A column holds the version."""
    return csv_bytes(_table(found))


def results_as_xlsx(found: list[Entry]) -> bytes:
    """The same table as the CSV."""
    about = format_sheet(RESULTS_FORMAT, RESULTS_VERSION)
    return xlsx_bytes({"results": _table(found), "format": about})


RESULTS_AS = {"csv": results_as_csv, "json": results_as_json, "xlsx": results_as_xlsx}


def _table(found: list[Entry]) -> list[Row]:
    about = {"ivstation": __version__, "format": f"{RESULTS_FORMAT} {RESULTS_VERSION}"}
    rows = [_flat(entry) for entry in found]
    errors = [_errors(entry) | _circuit(entry) for entry in found]
    parts: list[Mapping[str, Cell]] = [*rows, about, *errors]
    keys = list(dict.fromkeys(key for part in parts for key in part))
    whole = [{**row, **about, **more} for row, more in zip(rows, errors)]
    return [keys, *([*map(row.get, keys)] for row in whole)]


def _flat(entry: Entry) -> dict[str, Cell]:
    row: dict[str, Cell] = {}
    for key, value in entry.items():
        if key == "params":
            for name, number in value.items():
                row |= {name: number, f"stderr_{name}": entry["stderr"][name]}
        elif key == "figures":
            row |= value
        elif key in _ERRORS + _OF_CIRCUIT or isinstance(value, dict):
            continue  # These come last, or suit only JSON, as `left_out` and `budget` do.
        elif isinstance(value, list):
            row[key] = (" " if key == "flags" else " | ").join(value) or None
        else:
            row[key] = value
    return row


def _errors(entry: Entry) -> dict[str, Cell]:
    """The total uncertainties, what they cover, and the figures' scatter."""
    totals = entry.get("uncertainty", {}) | entry.get("figures_uncertainty", {})
    row = {f"uncertainty_{key}": value for key, value in totals.items()}
    row["barrier_uncertainty_eV"] = entry.get("barrier_uncertainty_eV")
    row["uncertainty_covers"] = " ".join(entry.get("uncertainty_covers", ()))
    return row | {f"stderr_{key}": x for key, x in entry.get("figures_stderr", {}).items()}


def _circuit(entry: Entry) -> dict[str, Cell]:
    """The last columns: the circuit, the others that fit as well, and each term with its errors."""
    others = " | ".join(other["circuit"] for other in entry.get("alternatives", ()))
    row = {
        "circuit": entry.get("circuit") if entry.get("ok") else None,
        "alternatives": others or None,
    }
    for key, value in entry.get("terms", {}).items():
        row[key] = value
        row[f"stderr_{key}"] = entry["terms_stderr"].get(key)
        row[f"uncertainty_{key}"] = entry["terms_uncertainty"].get(key)
    return row


def escape(text: str, comment: bool = False) -> str:
    """The text with what a cell, or a CSV comment, cannot hold written as in a URL: `%2C`."""

    def spelled(match: re.Match[str]) -> str:
        return "%78" if match[0] == "x" else quote(match[0], safe="", errors="surrogatepass")

    text = (_UNSAFE_IN_COMMENT if comment else _UNSAFE_IN_CELL).sub(spelled, text)
    return _BEYOND_ASCII.sub(lambda m: m[0] if plain(m[0]) == m[0] else spelled(m), text)


def unescape(text: str) -> str:
    """The inverse of `escape`."""
    try:
        return unquote(text, errors="surrogatepass")
    except UnicodeDecodeError:  # typed by hand, as in "90%after"
        return text


def sheet_of(records: Sequence[Mapping[str, object]]) -> list[Row]:
    """A heading for every key, in the order first met, and then a row for each record."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    return [keys, *([*map(record.get, keys)] for record in records)]


def format_sheet(name: str, version: int) -> list[Row]:
    """The sheet by which a workbook says what it is."""
    return [("format", "version"), (name, version)]


def csv_bytes(rows: Iterable[Row]) -> bytes:
    """A CSV file. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [_FORMULA_START.sub(r"\1'", x) if isinstance(x, str) else x for x in row] for row in rows
    )
    return buffer.getvalue().encode("utf-8", "backslashreplace")


def xlsx_bytes(sheets: Mapping[str, Iterable[Row]]) -> bytes:
    """A workbook whose sheets each start with a row of headings."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        sheet.sheet_format.defaultColWidth = _COLUMN_WIDTH
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if not isinstance(value, str | float):
        return value
    text = escape(value) if isinstance(value, str) else repr(float(value))
    cell = WriteOnlyCell(sheet, text)
    # Left to itself, openpyxl takes "=..." for a formula and rounds numbers to 16 digits.
    cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
    if isinstance(value, str) and _FORMULA_START.match(text):
        cell.quotePrefix = True  # still text after someone edits the cell
    return cell
