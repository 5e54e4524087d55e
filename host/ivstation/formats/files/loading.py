"""Reading files as a user asks: with reading options, and under given conditions.

Commands, uploads and imports all read through here.
"""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from ivstation.accuracy import Accuracy
from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.curve import Curve, Entry, Unreadable
from ivstation.errors import ReadError, UsageError
from ivstation.formats import files
from ivstation.formats.files import areas
from ivstation.formats.files.grid_limits import Quota, TooLarge
from ivstation.formats.files.kinds import is_conditions
from ivstation.formats.files.options import TemperatureDoubt
from ivstation.formats.files.origin import settle_folders

if TYPE_CHECKING:
    from ivstation.formats.files.conditions_table import ConditionsTable

_SAME_TEMPERATURE_K = 1
_DOUBTFUL_CHANGE_K = 100
_DOUBTFUL_TEMPERATURE_K = 500
_ORIGIN = ("sample", "time_s", "elapsed_s")  # the conditions that a curve keeps in `meta`
_KELVIN = "a bare number is in °C, so write 300K for kelvin"

Found = TypeVar("Found")
Track = Callable[[Sequence[Path]], Iterable[Path]]  # hands out the files, and may show progress


class Conditions(TypedDict, total=False):
    """What a user says about the measurement. Each key overrides the curve's own value."""

    temperature_K: float
    cells_in_series: int
    area_cm2: float
    irradiance_W_m2: float
    accuracy: str  # as `Accuracy.parse` reads it
    sample: str  # These three come from a table of conditions.
    time_s: float
    elapsed_s: float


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


@dataclass(frozen=True)
class LocalReading(Reading):
    """`Reading` on the user's own computer. An upload must not name a path, so it lacks this."""

    conditions: str | None = field(default=None, kw_only=True)  # a table of conditions

    def chosen(self) -> dict[str, str]:
        """The options that were given for the reader itself."""
        return {key: value for key, value in super().chosen().items() if key != "conditions"}


AUTOMATIC = Reading()


class Batch:
    """The files to read, without a table of conditions among them, and the conditions of each."""

    def __init__(
        self,
        paths: Sequence[Path],
        given: Conditions,
        table: str | os.PathLike[str] | None = None,
        date_order: str | None = None,
    ) -> None:
        self.paths, self._given = list(paths), given
        self._table: ConditionsTable | None = None
        self._unsaid: list[str] = []  # about the whole batch, said with the first file that is read
        if table is not None:
            from ivstation.formats.files.conditions_table import load_table

            self._table = load_table(table, date_order)
            own = os.path.realpath(self._table.path)
            self.paths = [path for path in paths if os.path.realpath(path) != own] or self.paths
        unused = [path for path in self.paths if _is_named_as_table(path)]
        if len(unused) < len(self.paths):
            self.paths = [path for path in self.paths if path not in unused]
            self._unsaid += [f"{path} was not used; give it as --conditions" for path in unused]
        if self._table:
            self._unsaid += self._table.warnings + self._table.unmatched(self.paths)

    @classmethod
    def of(cls, paths: Iterable[Path], given: Conditions | None, reading: Reading) -> "Batch":
        """The batch of files, folders and wildcards."""
        table = reading.conditions if isinstance(reading, LocalReading) else None
        return cls(files.expand(paths), given or {}, table, reading.date_order)

    def read(
        self, path: Path, read: Callable[[bytes, Conditions], Found]
    ) -> tuple[Found, list[str]]:
        """What `read` makes of one file under its conditions, and the warnings of the table."""
        data = files.load(path)
        given, warnings = self._given, list[str]()
        if self._table:
            given, warnings = self._table.conditions_of(path, given)
        try:
            found = read(data, given)
        except ReadError:
            if not is_conditions(data):
                raise
            cause = "a table of conditions, not a curve; give it as --conditions"
            raise ReadError(cause).in_file(path) from None
        warnings, self._unsaid = self._unsaid + warnings, []
        return found, warnings


def _is_named_as_table(path: Path) -> bool:
    try:
        return "conditions" in path.name.lower() and is_conditions(files.load(path))
    except ReadError:
        return False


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
    paths: Iterable[Path],
    given: Conditions | None = None,
    reading: Reading = AUTOMATIC,
    *,
    track: Track = iter,
) -> list[Entry]:
    """The curves in files, folders and wildcards, with each unreadable file in its place."""
    entries: list[Entry] = []
    batch = Batch.of(paths, given, reading)
    for path in track(batch.paths):
        try:
            entries += _read_in(batch, path, reading.chosen())
        except ReadError as error:
            entries.append(Unreadable(str(path), error.cause))
    settle_folders(entry for entry in entries if isinstance(entry, Curve))
    return entries


def read_with_table(
    paths: Sequence[Path], table: str | os.PathLike[str] | None, options: Mapping[str, Any]
) -> list[Curve]:
    """As `files.read`. Without a table, its options go to the reader and to nothing else."""
    typed = Conditions()
    for key in ("area_cm2", "temperature_K") if table is not None else ():
        if options.get(key) is not None:
            typed[key] = options[key]
    batch = Batch(paths, typed, table, options.get("date_order"))
    return [curve for path in batch.paths for curve in _read_in(batch, path, options)]


def _read_in(batch: Batch, path: Path, options: Mapping[str, object]) -> list[Curve]:
    """The curves in one file of a batch. `options` are keywords of `files.read`."""
    curves, warnings = batch.read(path, lambda data, given: _read(data, str(path), given, options))
    if warnings:
        curves[0].warnings += tuple(warnings)
    return curves


def read_curves(
    data: bytes, name: str, given: Conditions, reading: Reading, quota: Quota | None = None
) -> list[Curve]:
    """The curves in a file's content, under the given conditions."""
    return _read(data, name, given, {**reading.chosen(), "quota": quota})


def _read(data: bytes, name: str, given: Conditions, options: Mapping[str, object]) -> list[Curve]:
    arguments = {**options, **AUTOMATIC.arguments(given)}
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
    changes = {key: value for key, value in given.items() if key not in _ORIGIN}
    if origin := {key: value for key, value in given.items() if key in _ORIGIN}:
        changes["meta"] = curve.meta | origin
    if "accuracy" in given:
        changes["accuracy"] = Accuracy.parse(given["accuracy"]).over(curve.accuracy)
    changed = curve.replace(**changes, warnings=warnings + doubts)
    return areas.doubted(changed) if given else changed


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
