"""Reading files as a user asks: with reading options, and under given conditions.

Commands, uploads and imports all read through here.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from ivstation.accuracy import Accuracy
from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.curve import Curve, Entry, Unreadable
from ivstation.errors import ReadError, UsageError
from ivstation.formats import files
from ivstation.formats.files.grid_limits import Quota, TooLarge
from ivstation.formats.files.options import TemperatureDoubt
from ivstation.formats.files.origin import settle_folders

_SAME_TEMPERATURE_K = 1
_DOUBTFUL_CHANGE_K = 100
_DOUBTFUL_TEMPERATURE_K = 500
_KELVIN = "a bare number is in °C, so write 300K for kelvin"


class Conditions(TypedDict, total=False):
    """What a user says about the measurement. Each key overrides the curve's own value."""

    temperature_K: float
    cells_in_series: int
    area_cm2: float
    irradiance_W_m2: float
    accuracy: str  # as `Accuracy.parse` reads it


@dataclass(frozen=True)
class Reading:
    """The `ReadOptions` that a user types. Each is an option of the commands and of an upload."""

    voltage_column: str | None = None
    current_column: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    sign: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = field(default=None, kw_only=True)
    sense_ohm: str | None = field(default=None, kw_only=True)

    def chosen(self) -> dict[str, str]:
        """The options that were given."""
        return {key: value for key, value in vars(self).items() if value}

    def arguments(self, given: Mapping[str, object]) -> dict[str, object]:
        """The keywords of `files.read`: these options, and the conditions that the reader needs."""
        needed = {key: given[key] for key in ("area_cm2", "temperature_K") if key in given}
        return {**self.chosen(), **needed}


AUTOMATIC = Reading()


def conditions(
    temperature: str | None,
    cells: int | None,
    area: float | None,
    irradiance: float | None = None,
    accuracy: Sequence[str] | None = None,
) -> Conditions:
    """The conditions that a user typed, checked. What is None is left to each curve."""
    if area is not None and not 0 < area < math.inf:
        raise UsageError(f"--area must be above 0 cm², not {area}")
    if irradiance is not None and not 0 < irradiance < math.inf:
        raise UsageError(f"--irradiance must be above 0 W/m², not {irradiance}")
    given = Conditions()
    if temperature is not None:
        given["temperature_K"] = parse_temperature_K(temperature)
    if cells is not None:
        given["cells_in_series"] = cells
    if area is not None:
        given["area_cm2"] = area
    if irradiance is not None:
        given["irradiance_W_m2"] = irradiance
    if accuracy:
        given["accuracy"] = str(Accuracy.parse(" ".join(accuracy)))
    return given


def parse_temperature_K(text: str) -> float:
    """A temperature in °C, unless it ends in K."""
    match = re.fullmatch(r"(.+?)\s*(K|°?C)?", text.strip(), re.IGNORECASE)
    try:
        kelvin = float(match[1]) if match else math.nan
    except ValueError:
        kelvin = math.nan
    if match and (match[2] or "").upper() != "K":
        kelvin += ZERO_CELSIUS_K
    if not 0 < kelvin < math.inf:
        raise UsageError(f"{text!r} is no temperature above 0 K; write 25 for °C or 298.15K")
    return kelvin


def each_once(paths: Sequence[Path] | None) -> list[Path]:
    """Without repeats, which a temperature series would count as further measurements."""
    return list({os.path.realpath(path): path for path in paths or ()}.values())


def read_files(
    paths: Iterable[Path], given: Conditions | None = None, reading: Reading = AUTOMATIC
) -> list[Entry]:
    """The curves in files, folders and wildcards, with each unreadable file in its place."""
    entries: list[Entry] = []
    for path in files.expand(paths):
        try:
            entries += read_curves(files.load(path), str(path), given or {}, reading)
        except ReadError as error:
            entries.append(Unreadable(str(path), error.cause))
    settle_folders(entry for entry in entries if isinstance(entry, Curve))
    return entries


def read_curves(
    data: bytes, name: str, given: Conditions, reading: Reading, quota: Quota | None = None
) -> list[Curve]:
    """The curves in a file's content, under the given conditions."""
    arguments = reading.arguments(given) | {"quota": quota}
    if "temperature_K" not in given:
        return [under(curve, given) for curve in files.read_bytes(data, name, **arguments)]
    own: list[Curve] = []  # the reader puts a given temperature in place of the file's
    try:
        own = files.read_bytes(data, name, **{**arguments, "temperature_K": None})
    except TooLarge:
        raise
    except ReadError:
        pass  # the given temperature may settle it
    if own and not any(curve.temperature_K for curve in own):
        return [under(curve, given) for curve in own]
    told = files.read_bytes(data, name, **arguments)
    if len(told) == len(own):
        told = [a.replace(temperature_K=b.temperature_K) for a, b in zip(told, own)]
    return [under(curve, given) for curve in told]


def under(curve: Curve, given: Conditions) -> Curve:
    """The curve under the given conditions, with a warning for a temperature that looks wrong."""
    doubts = _temperature_doubts(given.get("temperature_K"), curve.temperature_K)
    warnings = [*curve.warnings]
    if "temperature_K" in given:
        warnings = [warning for warning in warnings if not isinstance(warning, TemperatureDoubt)]
    changes: dict[str, object] = {**given}
    if "accuracy" in given:
        changes["accuracy"] = Accuracy.parse(given["accuracy"]).over(curve.accuracy)
    return curve.replace(**changes, warnings=warnings + doubts)


def _temperature_doubts(given_K: float | None, own_K: float | None) -> list[str]:
    if given_K is None:
        return []
    used = f"the given temperature is {given_K:g} K"
    change_K = abs(given_K - (own_K or given_K))
    if round(change_K, 6) >= _SAME_TEMPERATURE_K:
        gross = change_K > _DOUBTFUL_CHANGE_K
        advice = _KELVIN if gross else "leave the temperature out to use the curve's own"
        return [f"{used}, but the curve says {own_K:g} K; {advice}"]
    return [f"{used}; {_KELVIN}"] if given_K > _DOUBTFUL_TEMPERATURE_K and not own_K else []
