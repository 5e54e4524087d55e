"""One measured I-V curve and the conditions it was measured in."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ivstation.accuracy import Accuracy, checked_accuracy
from ivstation.errors import UsageError

Array = NDArray[np.float64]

PER_CM2 = "per_cm2"  # the flag of a current density whose device has no known area


class AreaDoubt(str):
    """A warning about a curve's area. Another area settles it."""


NO_AREA = AreaDoubt(
    "a current density with no area, so amperes, watts and ohms are those of 1 cm²; "
    "give --area for the device's own"
)


class CurveRecord(TypedDict):
    """A `Curve` in JSON. A missing value is None."""

    name: str
    voltage_V: list[float | None]
    current_A: list[float | None]
    temperature_K: float | None
    cells_in_series: int
    area_cm2: float | None
    irradiance_W_m2: float | None
    warnings: list[str]
    flags: list[str]
    accuracy: NotRequired[str]  # as `Accuracy.parse` reads it
    sample: NotRequired[str]
    time_s: NotRequired[float]
    elapsed_s: NotRequired[float]


class Curve:
    """Points in volts and amperes, in the order measured. Current is positive into the anode.

    `warnings` are sentences about how the curve was read. `flags` are short codes about how it
    was measured, and pass to every result. `meta` holds whatever else its source knows;
    its `compliance` lists the indices of the points that a source meter marked, which fits skip.
    `reading` says what the reader chose in the file, such as the columns and their units.
    `accuracy` holds the instrument's uncertainties, which a fit adds to the scatter.
    `sample`, `time_s` and `elapsed_s` are set through the keys of `meta` with those names.
    """

    accuracy: Accuracy | None = None  # a pickle of 0.1.0 lacks it

    def __init__(
        self,
        voltage_V: ArrayLike,
        current_A: ArrayLike,
        temperature_K: float | None = None,
        cells_in_series: int = 1,
        area_cm2: float | None = None,
        irradiance_W_m2: float | None = None,
        name: str = "",
        warnings: Iterable[str] = (),
        flags: Iterable[str] = (),
        meta: Mapping[str, Any] | None = None,
        reading: Iterable[str] = (),
        *,
        accuracy: Accuracy | None = None,
    ) -> None:
        self.voltage_V = _column("voltage_V", voltage_V)
        self.current_A = _column("current_A", current_A)
        if len(self.voltage_V) != len(self.current_A):
            raise UsageError(
                f"a curve needs one current for each voltage, but got {len(self.voltage_V)} "
                f"voltages and {len(self.current_A)} currents"
            )
        self.temperature_K = _quantity("temperature_K", temperature_K)
        self.cells_in_series = _count("cells_in_series", cells_in_series)
        self.area_cm2 = _quantity("area_cm2", area_cm2)
        self.irradiance_W_m2 = _quantity("irradiance_W_m2", irradiance_W_m2, positive=False)
        self.name = name
        self.warnings = tuple(warnings)
        self.flags = tuple(flags)
        self.meta = dict(meta or {})
        self.reading = tuple(reading)
        self.accuracy = checked_accuracy(accuracy)

    def __len__(self) -> int:
        return len(self.voltage_V)

    def __repr__(self) -> str:
        return f"Curve({self.name!r}, {len(self)} points, temperature_K={self.temperature_K})"

    @property
    def sample(self) -> str | None:
        """The name of the device, as its file or the archive states it."""
        return str(self.meta.get("sample") or "").strip() or None

    @property
    def time_s(self) -> float | None:
        """When it was measured, as a Unix time."""
        return _seconds(self.meta.get("time_s"))

    @property
    def elapsed_s(self) -> float | None:
        """When it was measured, counted from the start of its experiment."""
        run = self.meta.get("run")  # what a station says of a sweep within a stability run
        of_run = run.get("elapsed_s") if isinstance(run, dict) else None
        return _seconds(self.meta.get("elapsed_s", of_run))

    @property
    def per_cm2(self) -> bool:
        """Whether the points are those of 1 cm² of a device whose own area is unknown."""
        return PER_CM2 in self.flags

    @property
    def is_archived(self) -> bool:
        """Whether the curve was read from an archive, so that its `name` is its id."""
        return "received_s" in self.meta

    @property
    def short_name(self) -> str:
        """The name without its folders: the file and, in brackets, the scan within it."""
        file = None if self.meta.get("station") else self.meta.get("file")
        if isinstance(file, dict) and file.get("curve"):
            return str(file["curve"])  # an imported curve, whose `name` is its id
        path, bracket, scan = self.name.partition(" [")
        if re.search(r"[/\\]", scan) and not re.search(r"\.\w+$", path):  # a folder's bracket
            return self.replace(name=re.split(r"[/\\]", scan, maxsplit=1)[1]).short_name
        if self.meta.get("station"):
            return self.name
        return re.split(r"[/\\]", path)[-1] + bracket + scan

    def replace(self, **changes: Any) -> "Curve":
        """A copy with some of the constructor's arguments changed.

        A curve that is `per_cm2` and is given an area becomes the whole device's, in amperes.
        """
        changed = Curve(**{**vars(self), **changes})
        if self.per_cm2 and changes.get("area_cm2") and "current_A" not in changes:
            changed.current_A *= changes["area_cm2"] / (self.area_cm2 or 1)
            changed.flags = tuple(flag for flag in changed.flags if flag != PER_CM2)
            changed.warnings = tuple(x for x in changed.warnings if x != NO_AREA)
        if len(changed) != len(self) and "meta" not in changes:
            changed.meta.pop("compliance", None)  # the indices would name other points
        return changed

    def finite(self) -> "Curve":
        """The curve without the points that hold a NaN or an infinity."""
        if math.isfinite(np.vdot(self.voltage_V, self.current_A)):  # the quickest test of all
            return self
        keep = np.isfinite(self.voltage_V) & np.isfinite(self.current_A)
        if keep.all():
            return self
        return self.replace(voltage_V=self.voltage_V[keep], current_A=self.current_A[keep])

    def to_dict(self) -> CurveRecord:
        """The curve as JSON values."""
        record: CurveRecord = {
            "name": self.name,
            "voltage_V": [v if math.isfinite(v) else None for v in self.voltage_V.tolist()],
            "current_A": [i if math.isfinite(i) else None for i in self.current_A.tolist()],
            "temperature_K": self.temperature_K,
            "cells_in_series": self.cells_in_series,
            "area_cm2": self.area_cm2,
            "irradiance_W_m2": self.irradiance_W_m2,
            "warnings": list(self.warnings),
            "flags": list(self.flags),
        }
        if self.accuracy:
            record["accuracy"] = str(self.accuracy)
        if self.sample:
            record["sample"] = self.sample
        if self.time_s is not None:
            record["time_s"] = self.time_s
        if self.elapsed_s is not None:
            record["elapsed_s"] = self.elapsed_s
        return record


@dataclass(eq=False)
class Unreadable:
    """A file that gave no curve, and why."""

    name: str
    error: str


Entry = Curve | Unreadable  # one place in a batch


def readable(entries: Iterable[Entry]) -> list[Curve]:
    """The curves of a batch, without its unreadable files."""
    return [entry for entry in entries if not isinstance(entry, Unreadable)]


def sample_names(samples: Iterable[str | None]) -> str:
    """The names of samples, for a message."""
    return ", ".join(sorted(repr(name) for name in samples if name)) or "none has a name"


def _seconds(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _column(key: str, values: ArrayLike) -> Array:
    try:
        column = np.array(_with_nan(values), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{key} must be a sequence of numbers: {error}") from None
    if column.ndim != 1:
        raise UsageError(f"{key} must be one row of numbers, but has shape {column.shape}")
    return column


def _with_nan(values: Any) -> Any:
    """The values with NaN for what a masked array or a pandas column marks as missing."""
    if (kind := getattr(getattr(values, "dtype", None), "kind", "")) in ("m", "M", "c"):
        raise TypeError("complex numbers" if kind == "c" else "times are not volts or amperes")
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    if hasattr(values, "isna") and np.asarray(values.isna()).any():
        return values.to_numpy(dtype=object, na_value=np.nan)
    return values


def _quantity(key: str, value: float | None, positive: bool = True) -> float | None:
    if value is None:
        return None
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (positive and number <= 0):
        raise UsageError(f"{key} must be a number{' above 0' if positive else ''}, not {value!r}")
    return number


def _count(key: str, value: int) -> int:
    number = _quantity(key, value)
    if number is None or not number.is_integer():
        raise UsageError(f"{key} must be a whole number from 1 up, not {value!r}")
    return int(number)
