"""A curve as it now stands: its raw data under its edits, as a `Curve` or as a row of a list."""

import json
import sqlite3
from typing import cast

import numpy as np

from ivstation.accuracy import Accuracy
from ivstation.archive.edits import DERIVED, FITTED_WITH, edited_values
from ivstation.archive.records import POINT_TYPE, conditions
from ivstation.archive.rows import CurveSummary, FoundCurve, JsonObject
from ivstation.archive.tolerances import station_accuracy
from ivstation.curve import AreaDoubt, Curve
from ivstation.formats.files import areas

# The columns that every function here needs, from `curves` joined with `boots`.
SUMMARY = """id, station, series, sample, calibration, notes, temperature_K, points, flags,
    coalesce(time_s, start_s + clock_s) AS time_s,
    CASE WHEN time_s IS NOT NULL THEN iif(import IS NULL, 'station', 'file')
        WHEN start_s + clock_s IS NOT NULL THEN 'recovered' ELSE 'unknown' END AS time_source,
    received_s, revision, edited, excluded, replaced,
    CASE WHEN import IS NOT NULL THEN (
        SELECT json_extract(sent.message, '$.file.name', '$.file.curve', '$.elapsed_s')
        FROM raw AS sent WHERE sent.number = curves.number) END AS origin"""
_IN_META = (
    *("series", "sample", "time_s", "time_source", "received_s"),
    *("revision", "edited", "excluded", "replaced"),
)


def as_summary(row: sqlite3.Row) -> CurveSummary:
    summary = dict(row)
    file, name, elapsed_s = json.loads(summary.pop("origin") or "[null, null, null]")
    scan = name and name.removeprefix(file).strip().removeprefix("[").removesuffix("]")
    edited = edited_values(row["edited"], "now")
    if edited.get("time_s") is not None:
        summary["time_source"] = "edited"
    summary |= {"name": name or row["id"], "file": file, "scan": scan or None}
    summary |= {"elapsed_s": elapsed_s, "flags": json.loads(row["flags"])}
    summary |= {key: bool(row[key]) for key in ("excluded", "replaced")}
    summary["edited"] = [key for key in edited if key not in DERIVED]
    return cast(CurveSummary, summary)


def as_found(row: sqlite3.Row) -> FoundCurve:
    """Of a row that also has `fit_flags` and the host's `fit`."""
    found: JsonObject = {**as_summary(row), "fit": json.loads(row["fit"] or "null")}
    found["flags"] = json.loads(found.pop("fit_flags") or row["flags"])
    return cast(FoundCurve, found)


def as_curve(row: sqlite3.Row, as_received: bool = False) -> Curve:
    """Of a row that also has the columns of `raw` and the `calibration_record`."""
    voltage_V = np.frombuffer(row["voltage_V"], POINT_TYPE)
    current_A = np.frombuffer(row["current_A"], POINT_TYPE)
    measured = np.isfinite(voltage_V) & np.isfinite(current_A)
    summary: JsonObject = {**as_summary(row)}
    edits = edited_values(row["edited"], "first" if as_received else "now")
    flags = json.loads(edits.pop("flags", row["flags"]))
    factor = edits.pop("current_factor", 1)
    meta = json.loads(row["message"], parse_constant=lambda _: None)
    meta["station_fit"] = meta.pop("fit", None)
    meta.setdefault("settings", None)
    meta |= {key: summary[key] for key in _IN_META}
    meta |= {key: value for key, value in edits.items() if as_received or key != "time_s"}
    if isinstance(marked := meta.get("compliance"), list):
        meta["compliance"] = _marks_among(measured, marked)
    given, warnings = conditions(meta)
    imported = row["origin"] is not None
    if imported:
        settled = meta["file"].get("temperature_doubts", ()) if "temperature_K" in edits else ()
        of_area = meta["file"].get("area_doubts", ())
        kept = [text for text in meta["file"]["warnings"] if text not in settled]
        warnings += [AreaDoubt(text) if text in of_area else text for text in kept]
        given["reading"] = [*meta["file"]["reading"], *_edit_notes(edits, factor)]
    if row["replaced"]:
        warnings.append("a later import of its file replaced this curve")
    elif row["excluded"]:
        warnings.append("this curve is excluded from its series and from selections")
    if missing := np.count_nonzero(~measured):
        warnings.append(f"left out {missing} point(s) without a value")
    curve = Curve(
        voltage_V[measured],
        current_A[measured] * factor,
        temperature_K=edits.get("temperature_K", row["temperature_K"]),
        name=row["id"],
        warnings=warnings,
        flags=flags,
        meta=meta,
        **given,
    )
    if not imported:
        record = json.loads(row["calibration_record"] or "null") or meta.get("calibration_record")
        curve.accuracy = station_accuracy(curve, record if isinstance(record, dict) else {})
    elif "accuracy" in meta:
        curve.accuracy = Accuracy.parse(meta["accuracy"])
    return areas.doubted(curve) if imported and row["edited"] else curve


def _edit_notes(edits: JsonObject, factor: float) -> list[str]:
    """Lines to follow the reader's own, which tell of the file."""
    notes = [f"edited: {key} = {value}" for key, value in edits.items() if key in FITTED_WITH]
    return notes + ["edited: the current is the density times that area"] * (factor != 1)


def _marks_among(measured: np.ndarray, marked: list[object]) -> list[int]:
    """Indices of the points as sent, renumbered for the points that have a value."""
    indices = {index for index in marked if type(index) is int}
    return [new for new, old in enumerate(np.flatnonzero(measured).tolist()) if old in indices]
