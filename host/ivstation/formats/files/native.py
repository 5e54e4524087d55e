"""The project's own curve format: `# key: value` lines, `voltage_V,current_A`, then points."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict, cast

import numpy as np

from ivstation.accuracy import Accuracy
from ivstation.curve import Curve
from ivstation.errors import ReadError, UsageError
from ivstation.formats.export.tables import escape, unescape
from ivstation.formats.files import origin
from ivstation.formats.files.grid import Sheet, number

FORMAT_VERSION = 1
COLUMNS = ("voltage_V", "current_A")
CONDITIONS = ("temperature_K", "cells_in_series", "area_cm2", "irradiance_W_m2")
_HEADER = ",".join(COLUMNS)
_NAMES = [column.lower() for column in COLUMNS]
_KEYS = {key.lower(): key for key in (*CONDITIONS, "format", "flags")}
_LOOKS_LIKE_CONDITION = re.compile(r"(temp|cells|area|irradiance)\w*\W[^\d]{0,12}\d", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV|#+)")  # not a comment
_AS_WRITTEN = re.compile(rf"((?:#.*\n)*+){_HEADER}\n(?=.)")
_MARK = re.compile(r"# (direction|compliance_points|accuracy): (up|down|[\d ]+|\w+=.*)")
_ORIGIN = re.compile(r"# (?:unix_(?=time_s))?((?<=_)time_s|elapsed_s): ([-+.\de]+)")
_FORMAT = re.compile(r"\W*format\s*:", re.IGNORECASE)
_NEAR_LIMIT = 0.9  # of the largest voltage or current
_READING = ("ivstation curve file: volts and amperes, as written",)

Comment = tuple[int, str]  # line number, text


class Head(TypedDict, total=False):
    """What the `# key: value` lines state. `Curve` checks the values."""

    temperature_K: float
    cells_in_series: float
    area_cm2: float
    irradiance_W_m2: float
    flags: list[str]


def parse(text: str, name: str) -> Curve | None:
    """The curve in a text laid out just as `render` writes it, quickly; otherwise None."""
    head = _AS_WRITTEN.match(text)
    if not head:
        return None
    try:
        lines = text[head.end() :].split("\n")
        points = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)
    except ValueError:
        return None
    if points.shape[1] != 2:
        return None
    return _from_columns(points[:, 0], points[:, 1], name, list(enumerate(head[1].split("\n"), 1)))


def from_sheet(sheet: Sheet, name: str, lines_above: int = 0) -> Curve | None:
    """The curve in a curve file that an editor or a spreadsheet saved again; otherwise None."""
    header: list[str] = []
    values: list[float | None] = []
    for row in sheet.rows:
        if not row or _is_comment(row):
            continue
        if not header:
            header = [cell.lower() for cell in row]
            if sorted(header) != sorted(_NAMES):
                return None
        elif len(row) != 2:
            return None
        else:
            values += number(row[0], sheet.decimal_comma), number(row[1], sheet.decimal_comma)
    if not values or None in values:
        return None
    voltage_V, current_A = (values[header.index(column) :: 2] for column in _NAMES)
    comments = [(lines_above + k, text) for k, text in _comments(sheet)]
    return _from_columns(voltage_V, current_A, name, comments)


def _from_columns(voltage_V: Any, current_A: Any, name: str, comments: list[Comment]) -> Curve:
    """A file that does not state our format may hold magnitudes under the same headings."""
    curve = build(voltage_V, current_A, name, comments)
    if (curve.current_A < 0).any() or any(_FORMAT.match(line) for _, line in comments):
        return curve
    from ivstation.formats.files.tables import signs

    return signs.signed(curve)


def joined(sheet: Sheet, name: str) -> list[Curve]:
    """The curves of curve files that were joined end to end; none for any other sheet."""
    rows = sheet.rows
    starts = [k for k, row in enumerate(rows) if row and row[0] == COLUMNS[0]]
    if len(starts) < 2:
        return []
    for place, k in enumerate(starts):
        while k and (not rows[k - 1] or _is_comment(rows[k - 1])):
            k -= 1
        starts[place] = k if place else 0
    curves = [
        from_sheet(replace(sheet, rows=rows[start:end]), f"{name} [{k}]", start)
        for k, (start, end) in enumerate(zip(starts, [*starts[1:], len(rows)]), 1)
    ]
    return [] if None in curves else [curve for curve in curves if curve]


def stated_in(sheet: Sheet) -> Head:
    """The `# key: value` lines of a curve file that has gained other columns or rows."""
    header = next((row for row in sheet.rows if row and not _is_comment(row)), [])
    if not set(_NAMES) <= {cell.lower() for cell in header}:
        return {}
    return _stated(_comments(sheet), [])


def build(
    voltage_V: Any, current_A: Any, name: str, comments: list[Comment], **known: Any
) -> Curve:
    """A curve from points that are already in volts and amperes, with our sign."""
    warnings: list[str] = list(known.pop("warnings", ()))
    known = {"reading": _READING, **known, **_stated(comments, warnings)}
    curve = Curve(voltage_V, current_A, name=name, **known)
    if lost := len(curve) - len(curve.finite()):
        warnings.append(f"{lost} points are not finite; fits leave them out")
    curve.warnings = tuple(dict.fromkeys(warnings))
    marks = [match for _, line in comments if (match := _MARK.fullmatch(line.strip()))]
    restore_marks(curve, {match[1].removesuffix("_points"): match[2] for match in marks})
    curve.meta |= _origin([line.strip() for _, line in comments])
    return curve


def _origin(comments: list[str]) -> dict[str, object]:
    """The sample and the times, as `render` writes them or as people do."""
    others = [line for line in comments if line[2:].partition(":")[0].lower() not in _KEYS]
    found: dict[str, object] = {**origin.in_lines(others)}
    for line in others:
        if match := _ORIGIN.fullmatch(line):
            found[match[1]] = number(match[2])
        elif line.startswith("# sample: "):
            found["sample"] = unescape(line.removeprefix("# sample: ").rstrip(",;"))
    if "time_s" in found:
        found.pop("date", None)
    return found


def render(curve: Curve) -> str:
    """The text of a curve file."""
    lines = [f"# format: {FORMAT_VERSION}"]
    lines += [f"# {key}: {x!r}" for key in CONDITIONS if (x := getattr(curve, key)) is not None]
    if curve.sample:
        lines.append(f"# sample: {escape(curve.sample, comment=True)}")
    times_s = {"unix_time_s": curve.time_s, "elapsed_s": curve.elapsed_s}
    lines += [f"# {key}: {x!r}" for key, x in times_s.items() if x is not None]
    if curve.flags:
        lines.append("# flags: " + " ".join(" ".join(curve.flags).split()))
    if curve.meta.get("direction") in ("up", "down"):
        lines.append(f"# direction: {curve.meta['direction']}")
    if isinstance(marks := curve.meta.get("compliance"), list) and marks:
        # Not `compliance`, under which people note their meter's limit.
        lines.append("# compliance_points: " + " ".join(map(str, marks)))
    if curve.accuracy:
        lines.append(f"# accuracy: {curve.accuracy}")
    lines.append(_HEADER)
    lines += [f"{v!r},{i!r}" for v, i in zip(curve.voltage_V.tolist(), curve.current_A.tolist())]
    return "\n".join(lines) + "\n"


def restore_marks(curve: Curve, stated: Mapping[str, object]) -> None:
    """Give a curve the `accuracy`, `elapsed_s`, `direction` and `compliance` that its file states.

    The last counts rows, so it is believed only while it names points at a limit.
    """
    if stated.get("accuracy"):
        try:
            curve.accuracy = Accuracy.parse(str(stated["accuracy"]))
        except UsageError as error:
            curve.warnings += (f"ignored the file's accuracy: {error}",)
    if stated.get("elapsed_s") is not None:
        curve.meta["elapsed_s"] = number(str(stated["elapsed_s"]))
    if stated.get("direction"):
        curve.meta["direction"] = str(stated["direction"])
    if not (listed := stated.get("compliance")):
        return
    marks = [number(str(x)) for x in (listed if isinstance(listed, list) else str(listed).split())]
    sizes = np.nan_to_num(np.abs([curve.voltage_V, curve.current_A]))
    at_limit = (sizes >= _NEAR_LIMIT * sizes.max(axis=1, keepdims=True, initial=0)).any(axis=0)
    if set(marks) <= set(np.flatnonzero(at_limit).tolist()):
        curve.meta["compliance"] = [int(mark or 0) for mark in marks]
    else:
        curve.warnings += ("ignored the marks of compliance, which no longer match the rows",)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not (len(row) > 1 and _SPREADSHEET_ERROR.fullmatch(row[0]))


def _comments(sheet: Sheet) -> list[Comment]:
    # A decimal comma in a comment is cut like any other comma of a comma-separated file.
    glue = "," if sheet.separator == "," and not sheet.decimal_comma else " "
    return [(k, glue.join(row)) for k, row in enumerate(sheet.rows, 1) if row and _is_comment(row)]


def _stated(comments: list[Comment], warnings: list[str]) -> Head:
    stated: dict[str, float | list[str]] = {}
    for line_number, line in comments:
        try:
            _read_comment(line.strip(), stated, warnings)
        except ReadError as error:
            raise ReadError(f"line {line_number}: {error}") from None
    stated.pop("format", None)
    return cast(Head, stated)


def _read_comment(line: str, stated: dict[str, float | list[str]], warnings: list[str]) -> None:
    body = line.strip('#",; \t')  # a spreadsheet adds quotes and empty cells
    label, colon, text = (part.strip(", \t") for part in body.partition(":"))
    key = _KEYS.get(label.lower())
    if not (key and colon):
        if _LOOKS_LIKE_CONDITION.match(body):
            warnings.append(
                f"ignored {_quote(line)}; write '# key: value' with a key from "
                + ", ".join(CONDITIONS)
            )
        return
    if key == "format" and text != str(FORMAT_VERSION):
        raise ReadError(
            f"format {_quote(text)} is unknown to this version, which reads format "
            f"{FORMAT_VERSION}; upgrade ivstation"
        )
    value = text.replace(",", " ").split() if key == "flags" else _number(text)
    if key in stated and stated[key] != value:
        raise ReadError(f"{key} is stated twice, with different values; keep one curve a file")
    stated[key] = value


def _number(text: str) -> float:
    readings = {number(text), number(text, True) if "," in text else None} - {None}
    if len(readings) != 1 or (value := readings.pop()) is None:
        raise ReadError(f"{_quote(text)} is not a number; write it like 1.5e-3, with no unit")
    return value


def _quote(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "...")
