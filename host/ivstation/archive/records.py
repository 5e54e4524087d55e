"""What the archive stores, checked and converted from stations' messages."""

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ivcore.messages import MessageError, is_name
from ivstation.analysis.stability import COLUMNS
from ivstation.archive.rows import CalibrationRecord, JsonObject
from ivstation.archive.selection import storable

POINT_TYPE = "<f8"  # little-endian IEEE 754 doubles; NaN for a point that was sent as null
MAX_ID_LENGTH = 64
TRACE_COLUMNS = 4
LOG_FORMAT = 1
MAX_TIME_S = 2**33  # the year 2242

TraceSample = tuple[float | None, ...]  # uptime_s, temperature_K, setpoint_K, duty


@dataclass(frozen=True)
class CurveRecord:
    """One `curve` message, ready to be stored."""

    id: str
    station: str | None  # None for a curve that no station sent
    series: str | None
    sample: str | None
    temperature_K: float | None
    points: int
    flags: str  # a JSON list
    time_s: float | None
    boot: str | None
    clock_s: float | None
    voltage_V: bytes
    current_A: bytes
    message: str  # JSON of every field but the points
    calibration: str | None = None
    notes: str | None = None
    series_length: int | None = None  # the curves planned, if this is of a temperature series
    open_series: bool = False  # whether the user named the series, and may add to it at any time

    @classmethod
    def from_message(cls, message: JsonObject) -> "CurveRecord":
        """Raises MessageError only if the identity or the points are unusable."""
        rest = dict(message)
        curve_id = _identity(rest)
        voltage_V = _points(rest.pop("voltage_V", None), "voltage_V")
        current_A = _points(rest.pop("current_A", None), "current_A")
        if len(voltage_V) != len(current_A):
            raise MessageError(f"{len(voltage_V)} voltages but {len(current_A)} currents")
        if not np.any(np.isfinite(voltage_V) & np.isfinite(current_A)):
            raise MessageError("no measured points")

        temperature_K = _number(rest.get("temperature_K"))
        flags = rest.get("flags")
        named = rest["series"] if is_name(rest.get("series")) else None
        return cls(
            id=curve_id,
            station=rest["station"],
            series=named or job_id(rest),
            sample=_text(rest.get("sample")),
            temperature_K=temperature_K if temperature_K and temperature_K > 0 else None,
            points=len(voltage_V),
            flags=json.dumps(list(filter(None, map(_text, flags))) if type(flags) is list else []),
            time_s=_seconds(rest.get("time_s")),
            boot=_text(rest.get("boot")),
            clock_s=_seconds(rest.get("clock_s")),
            voltage_V=voltage_V.tobytes(),
            current_A=current_A.tobytes(),
            message=json.dumps(rest, separators=(",", ":")),
            calibration=_text(rest.get("calibration")),
            notes=_text(rest.get("notes")),
            series_length=1 if named else _series_length(rest),
            open_series=named is not None,
        )


@dataclass(frozen=True)
class LogRecord:
    """One `log` message, ready to be stored: a part of the log of a stability run."""

    id: str
    station: str
    job: str
    index: int
    boot: str | None
    elapsed_s: float  # this and the next two are of one moment
    clock_s: float | None
    time_s: float | None
    sample: str | None
    notes: str | None
    calibration: str | None
    settings: JsonObject
    sweeps_skipped: int
    outcome: str | None  # only in the last part
    error: JsonObject | None
    numbers: bytes  # the `COLUMNS` of each row
    flags: list[str]  # of each row
    message: str  # JSON of every field but the rows

    @classmethod
    def from_message(cls, message: JsonObject) -> "LogRecord":
        """Raises MessageError only if the identity, the format or the rows are unusable."""
        rest = dict(message)
        log_id = _identity(rest)
        if _count(rest.get("format")) != LOG_FORMAT:
            raise MessageError(
                f"a log in format {rest.get('format')!r:.20}, and this ivstation reads format"
                f" {LOG_FORMAT}; upgrade ivstation"
            )
        index, elapsed_s = _count(rest.get("index")), _seconds(rest.get("elapsed_s"))
        if not is_name(rest.get("run")) or index is None or elapsed_s is None:
            raise MessageError("a log without a usable 'run', 'index' or 'elapsed_s'")
        numbers, flags = _log_rows(rest.pop("rows", None))
        end = _object(rest.get("end"))
        return cls(
            id=log_id,
            station=rest["station"],
            job=rest["run"],
            index=index,
            boot=_text(rest.get("boot")),
            elapsed_s=elapsed_s,
            clock_s=_seconds(rest.get("clock_s")),
            time_s=_seconds(rest.get("time_s")),
            sample=_text(rest.get("sample")),
            notes=_text(rest.get("notes")),
            calibration=_text(rest.get("calibration")),
            settings=_object(rest.get("settings")),
            sweeps_skipped=_count(rest.get("sweeps_skipped")) or 0,
            outcome=_text(end.get("outcome")),
            error=_object(end.get("error")) or None,
            numbers=numbers.tobytes(),
            flags=flags,
            message=json.dumps(rest, separators=(",", ":")),
        )


@dataclass(frozen=True)
class BootStart:
    """The Unix time at which a station's `clock_s` was 0."""

    station: str
    boot: str
    start_s: float
    stated: bool  # by the station's own set clock, not by when a message arrived

    @classmethod
    def from_live(cls, message: JsonObject, now_s: float) -> "BootStart | None":
        """From a status or reply that has just arrived. None if it tells no time."""
        stamp = message.get("result") if message["type"] == "reply" else message
        boot = _text(message.get("boot"))
        if not isinstance(stamp, dict) or boot is None:
            return None
        clock_s, time_s = _seconds(stamp.get("clock_s")), _seconds(stamp.get("time_s"))
        if clock_s is None:
            return None
        if time_s is None:
            return cls(message["station"], boot, int(now_s) - clock_s, stated=False)
        return cls(message["station"], boot, time_s - clock_s, stated=True)

    def improves_on(self, known: "BootStart | None") -> bool:
        """A message can arrive late but never early, so the earliest estimate is the best."""
        if known is None or known.boot != self.boot:
            return True
        return not known.stated and (self.stated or self.start_s < known.start_s)


@dataclass(frozen=True)
class Trace:
    """Samples of the temperature loop during one job."""

    series: str
    station: str
    samples: list[TraceSample]

    @classmethod
    def from_status(cls, series: str, status: JsonObject) -> "Trace":
        """Keeps the samples that are well formed."""
        rows = status.get("trace")
        samples = [
            tuple(_number(value) for value in row[:TRACE_COLUMNS])
            for row in (rows if isinstance(rows, list) else [])
            if isinstance(row, list) and len(row) >= TRACE_COLUMNS and _number(row[0]) is not None
        ]
        return cls(series, status["station"], samples)


@dataclass(frozen=True)
class SeriesEnd:
    """The length of a finished series. A passive one may learn it only after its last curve."""

    series: str
    length: int

    @classmethod
    def from_status(cls, status: JsonObject) -> "SeriesEnd | None":
        """None until a series is done and its curves, with their estimates, are all delivered."""
        series, length = job_id(status), _series_length(status)
        if series and length and status["job"].get("outcome") == "done":
            return None if status.get("outbox") else cls(series, length)
        return None


@dataclass(frozen=True)
class CalibrationCopy:
    """A station's calibration record, as the `calibrate` command takes it."""

    station: str
    record: CalibrationRecord

    @classmethod
    def from_message(cls, message: JsonObject) -> "CalibrationCopy | None":
        """From a curve or a reply. None if it carries no usable record."""
        record = message.get("calibration_record")
        if not isinstance(record, dict) or not is_name(record.get("id")):
            return None
        if _seconds(record.get("time_s")) is None:
            return None
        return cls(message["station"], cast(CalibrationRecord, record))


@dataclass(frozen=True)
class LastSeen:
    """What a station last reported, kept so that a restart of the host does not forget it."""

    station: str
    time_s: float  # Unix time, by the host's clock
    link: str | None
    status: Mapping[str, object] | None


@dataclass(frozen=True)
class Rejected:
    """A message that was set aside."""

    source: str
    reason: str
    payload: bytes


def job_id(message: Mapping[str, object]) -> str | None:
    """The id of the job that a curve or status belongs to."""
    job = message.get("job")
    return job["id"] if isinstance(job, dict) and is_name(job.get("id")) else None


def conditions(message: JsonObject) -> tuple[JsonObject, list[str]]:
    """A PV curve's conditions as arguments of `Curve`, and a warning for each unusable one."""
    usable = {
        "irradiance_W_m2": lambda value: True,
        "area_cm2": lambda value: value > 0,
        "cells_in_series": lambda value: value >= 1 and value.is_integer(),
    }
    found, warnings = {}, []
    for key, is_usable in usable.items():
        value = _number(message.get(key))
        if value is not None and is_usable(value):
            found[key] = value
        elif message.get(key) is not None:
            warnings.append(f"ignored the station's {key} of {message[key]!r:.40}")
    return found, warnings


def _identity(message: JsonObject) -> str:
    """The id of a message that is stored once, after checking it and the station's name."""
    found = message.get("id")
    if not (isinstance(found, str) and 0 < len(found) <= MAX_ID_LENGTH and found.isprintable()):
        raise MessageError(f"'id' is not 1 to {MAX_ID_LENGTH} printable characters")
    if not is_name(message.get("station")):
        raise MessageError("'station' is not a station's name")
    return found


def _log_rows(rows: Any) -> tuple[np.ndarray, list[str]]:
    """The numbers of all rows, one row after another, and each row's flags."""
    width = len(COLUMNS)
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and len(row) == width + 1 and _seconds(row[0]) is not None
        for row in rows
    ):
        raise MessageError(f"'rows' is not a list of {', '.join(COLUMNS)} and flags")
    numbers = _points([value for row in rows for value in row[:width]], "rows")
    return numbers, [_text(row[width]) or "" for row in rows]


def _series_length(message: JsonObject) -> int | None:
    if job_id(message) is None or message["job"].get("kind") != "series":
        return None
    count = message["job"].get("count")
    return count if type(count) is int and 0 < count < 2**31 else 1


def _count(value: Any) -> int | None:
    return value if type(value) is int and 0 <= value < 2**31 else None


def _object(value: Any) -> JsonObject:
    return value if isinstance(value, dict) else {}


def _seconds(value: Any) -> float | None:
    seconds = _number(value)
    return seconds if seconds is not None and 0 <= seconds <= MAX_TIME_S else None


def _number(value: Any) -> float | None:
    finite = type(value) in (int, float) and abs(value) <= sys.float_info.max
    return float(value) if finite else None


def _text(value: Any) -> str | None:
    return storable(value) if isinstance(value, str) else None


def _points(values: Any, key: str) -> np.ndarray:
    if not isinstance(values, list) or not set(map(type, values)) <= {float, int, type(None)}:
        raise MessageError(f"'{key}' is not a list of numbers")
    try:
        return np.array([math.nan if v is None else v for v in values], dtype=POINT_TYPE)
    except OverflowError:
        raise MessageError(f"'{key}' holds a number that is too large") from None
