"""Temperature, area and irradiance, as headers, summaries and file names state them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from typing import NamedTuple

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.curve import Curve
from ivstation.formats.files.options import TemperatureDoubt
from ivstation.formats.files.tables.headings import AREA_WORDS, IRRADIANCE_WORDS, TEMPERATURE_WORDS
from ivstation.formats.files.tables.units import CM2_IN, Unit, parse_unit

_NUMBER = r"(?<![\w.,])([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)(?![\d:]|[./-]\d)"
_DEGREES = re.compile(
    r"(?<![a-z])(?!of +\S)(?:[°o\ufffd] ?|deg\w*\.? ?)?(k|c|f)(?:elvin|elsius|ahrenheit)?(?![a-z])"
)
_SQUARE = re.compile(r"(?<![a-z])(?<!w/)(?<![ m(]a/)(cm|mm|um|dm|m)²")
_POWER = re.compile(r"(?<![a-z])([mk]?)w ?/? ?(c?m)²|(% ?)?suns?\b")
_NOT_THE_DEVICE = re.compile(
    r"coef|ambient|\bamb\b|\bair\b|room|lamp|colou?r|\bref|nom|noct|%/|limit"
    r"|(?:\b[munk]?[vaw]|ppm|ohms?|[ω²(\[]) ?/ ?°?[kc]\b"  # per kelvin, unlike `Temperature / K`
    r"|toler|step(?! info)|ramp|rate\b|\bmax|\bmin|start|stop|factor|error|correct|\bstc\b"
    r"|offset|channel|drift|depend|stabil"
)
_UNIT = re.compile(
    r"\b(?:voltage|current|density|[vuijxy])[ _]?(?:units?|in)\b[\s:=(\[]*([^\s,;)\]]+)",
    re.IGNORECASE,
)
_UNIT_ROW = re.compile(r"\W*(?:y_)?units?(?:_label)?[\s:=]+(.*)", re.IGNORECASE)
_SENSOR_NUMBER = re.compile(  # the 1 of "Temperature 1 (°C): 45"
    r"(?<=[a-z]) ?#?\d(?= ?[(\[][^()\[\]\d]{1,12}[)\]][ :=]*[-+]?\d| ?(?:=|: ) ?[-+]?\d)"
)
_KEYS = {
    "temperature": TEMPERATURE_WORDS
    + r"|(?<![\w/.-])t ?(?:cell|mod\w*|sample)?(?= ?[=:(\[]| ?/ ?(?:°|deg ?)?[kc]\b)",
    "area_cm2": AREA_WORDS,
    "irradiance_W_m2": IRRADIANCE_WORDS
    + r"|\b(?:light|suns|irr|irrad|g?poa)\b|(?<![\w/])(?:g|ee?)(?: ?eff)?(?= ?[=:(\[/])",
    "cells_in_series": r"cells? in series|series cells|\bn ?s(?= ?[=:])|number of cells",
    "i_sc_A": r"\bi ?sc\b",
    "j_sc_A_cm2": r"\bj ?sc\b",
}
_STATEMENTS = {
    key: re.compile(rf"((?:{pattern})[^\d]{{0,40}}?){_NUMBER}(.{{0,14}})")
    for key, pattern in _KEYS.items()
}

MAX_K = 2000
MAX_BARE_C = 200  # temperatures without a unit are kelvin if any of them is higher
_NEAR_NAME_K = 10  # A name gives the set point, from which the reading may differ.


class Temperature(NamedTuple):
    """A temperature as written. `unit` is k, c, f, or None if the file gives none."""

    value: float
    unit: str | None


@dataclass
class Stated:
    """What some lines of text say. Each key has all its different values, the best one first."""

    temperatures: list[Temperature] = field(default_factory=list)
    values: dict[str, list[float]] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)  # by kind, from `Current unit: mA`

    def __bool__(self) -> bool:
        return bool(self.temperatures or self.values)

    def over(self, other: "Stated") -> "Stated":
        """These statements, and the other's where these are silent."""
        return Stated(
            self.temperatures or other.temperatures,
            other.values | self.values,
            other.units | self.units,
        )


def parse(lines: Iterable[str]) -> Stated:
    """The conditions in lines such as `Area [cm2]: 0.16` or `T = 25 °C`."""
    found: dict[str, dict[float, None]] = {}
    temperatures: dict[Temperature, bool] = {}
    units: dict[str, Unit] = {}
    for written in lines:
        units |= {u.kind: u for x in _UNIT.findall(written[:400]) if (u := parse_unit(x))}
        units = _listed_units(written[:400]) | units
        line = _plain(written)
        if re.search(TEMPERATURE_WORDS, line):
            line = _SENSOR_NUMBER.sub("", line)
        for key, pattern in _STATEMENTS.items():
            for match in pattern.finditer(line) if key != "temperature" else _each(pattern, line):
                label = re.split(r"[,;\d]", line[: match.start()])[-1][-20:] + match[1]
                if _NOT_THE_DEVICE.search(label):
                    continue
                value = _float(match[2])
                if key == "temperature":
                    if not re.search(r"[(\[]m?s[)\]]", label):
                        temperature = Temperature(value, _degrees(match[3], label))
                        temperatures.setdefault(temperature, "set" in label)
                elif scale := _scale(key, match[3], label):
                    for each in [value, *_repeats(key, line[match.end(2) :])]:
                        found.setdefault(key, {})[each * scale] = None
        if bare := re.fullmatch(rf"[^\w+-]*{_NUMBER} ?(k|° ?c|c)\W*", line):
            temperatures.setdefault(Temperature(_float(bare[1]), bare[2][-1]), False)
        if prose := re.search(rf"\b(?:cell|device|sample|pixel) (?:of )?{_NUMBER} ?(\w?m²)", line):
            if scale := _scale("area_cm2", prose[2], ""):
                found.setdefault("area_cm2", {})[_float(prose[1]) * scale] = None
    measured = [t for t, is_set_point in temperatures.items() if not is_set_point]
    return Stated(measured or list(temperatures), {key: list(x) for key, x in found.items()}, units)


def _listed_units(line: str) -> dict[str, Unit]:
    """The units in a line such as `Y_Unit_Label Volts mA`, if there is one of each kind."""
    match = _UNIT_ROW.match(line)
    found = [u for x in re.split(r"[\s,;]+", match[1]) if (u := parse_unit(x))] if match else []
    is_clear = len({u[:2] for u in found}) == len({u.kind for u in found})
    return {u.kind: u for u in found} if is_clear else {}


def caption_temperature(headings: list[str]) -> Temperature | None:
    """The temperature in a column's title, such as `I (A) 300 K` or `Temp. 40`."""
    for heading in headings:
        if found := in_name(heading) or next(iter(parse([heading]).temperatures), None):
            return found
    return None


def in_name(name: str) -> Temperature | None:
    """The one temperature in a name such as `diode_300K` or `cell -10C`."""
    text = unicodedata.normalize("NFKC", name[:300]).replace("\u2212", "-")
    pattern = (
        r"(?:(?<![A-Za-z\d.,])|(?<=\bT)|(?<=_T))((?:(?<![^\W_])[-m])?\d{1,3}(?:[.,p]\d+)?)"
        r" ?(?:°|deg)? ?([KC])(?![A-Za-z\d])"
    )
    found = {
        Temperature(_float(value.replace("p", ".").replace("m", "-")), unit.lower())
        for value, unit in re.findall(pattern, text)
    }
    return found.pop() if len(found) == 1 else None


def column_unit(key: str, title: str) -> float | None:
    """The factor that brings a column of areas or irradiances to our unit."""
    return _scale(key, "", _plain(title))


def column_degrees(title: str) -> str | None:
    """The unit in the heading of a column of temperatures."""
    return _degrees("", _plain(title))


def _each(pattern: re.Pattern[str], line: str) -> Iterable[re.Match[str]]:
    """Every match, also one that starts within the tail of another."""
    start = 0
    while match := pattern.search(line, start):
        yield match
        start = match.end(2)


def _plain(line: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", line[:400]))
    text = text.lower().replace("\u2212", "-").replace("μ", "u").replace('"', " ")
    text = re.sub(r"(?<=w)_(?=c?m2)|(?<=a)_(?=cm2)", "/", text).replace("_", " ")
    text = re.sub(r"(?<=m)(?:\^|\*\*)?-?[2\ufffd](?!\d)", "²", text)
    text = re.sub(r"\bsq\.? ?(\w?m)\b", r"\1²", text)
    text = re.sub(r"\bt(?=-?\d+ ?[kc]\b)", "t=", text)
    return re.sub(r"\s+", " ", re.sub(r"\(set[^()]*\d[^()]*\)", "", text))


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def _repeats(key: str, rest: str) -> list[float]:
    """The further areas of a line that has one for each device."""
    if key != "area_cm2" or not re.fullmatch(r"( \d+([.,]\d+)?(e[-+]?\d+)?)+", rest):
        return []
    return [_float(text) for text in rest.split()]


def _degrees(tail: str, label: str) -> str | None:
    match = _DEGREES.match(tail.lstrip(" ([")) or _DEGREES.search(label)
    return match[1] if match else None


def _scale(key: str, tail: str, label: str) -> float | None:
    tail = tail.lstrip(" ([")
    if key == "area_cm2":
        match = _SQUARE.match(tail) or _SQUARE.search(label)
        return CM2_IN[match[1]] if match else None
    if key == "irradiance_W_m2":
        if not (match := _POWER.match(tail) or _POWER.search(label)):
            return None
        if not match[2]:
            return 10.0 if match[3] or tail.startswith("%") else 1000.0
        return {"": 1.0, "m": 1e-3, "k": 1e3}[match[1]] * 1e4 / CM2_IN[match[2]]
    if key == "cells_in_series":
        return 1.0
    text = re.sub(r"(?<=a) (?=\w?m²)", "/", re.sub(r"(?<=sc) ?/", " ", f"{label} {tail}"))
    units = map(parse_unit, re.findall(r"[^\s()\[\]:=,;]+", text))
    return next((unit.scale for unit in units if unit), None)


def settle_temperatures(
    curves: list[Curve], stated: list[Temperature | None], names: list[str]
) -> list[Curve]:
    """The curves with the temperatures stated for them, else with one from a sheet or file name."""
    bare = [t.value for t in stated if t and t.unit is None]
    assumed = _unit_by_name(bare, names) or bare_degrees(bare)
    return [
        _with(curve, temperature, assumed) if temperature else from_name(curve, *names)
        for curve, temperature in zip(curves, stated)
    ]


def bare_degrees(values: Iterable[float]) -> str:
    """The likelier unit of temperatures that state none."""
    return "k" if max(values, default=0) > MAX_BARE_C else "c"


def _unit_by_name(bare: list[float], names: list[str]) -> str | None:
    """The unit in which a bare temperature agrees with a name such as `cell_123K`."""
    for found in filter(None, (in_name(PureWindowsPath(name).name) for name in names)):
        for unit in "kc":
            if any(abs(to_kelvin(x, unit) - to_kelvin(*found)) <= _NEAR_NAME_K for x in bare):
                return unit
    for name in (PureWindowsPath(name).name for name in names):  # `d123k` needs the very number
        if any(re.search(rf"(?<![\d.])0*{x:g} ?k(?![a-z])", name.lower()) for x in bare if x > 60):
            return "k"
    return None


def from_name(curve: Curve, *names: str) -> Curve:
    """The curve with the temperature in the first name that has one, and a warning."""
    for name in names:
        base = PureWindowsPath(name).name
        if (found := in_name(base)) and 4 <= to_kelvin(found.value, found.unit) <= 900:
            note = TemperatureDoubt(
                f"took the temperature, {found.value:g} {_symbol(found.unit)}, from the name "
                f"{base!r}; give --temperature if that is wrong"
            )
            return _with(curve.replace(warnings=(*curve.warnings, note)), found, "")
    return curve


def _with(curve: Curve, temperature: Temperature, assumed: str) -> Curve:
    unit = temperature.unit or assumed
    text = f"{temperature.value:g} {_symbol(unit)}"
    kelvin = to_kelvin(temperature.value, unit)
    if not 0 < kelvin < MAX_K:
        return curve.replace(warnings=(*curve.warnings, f"ignored the temperature {text}"))
    note = TemperatureDoubt(f"the temperature has no unit; assumed {text} (see --temperature)")
    return curve.replace(
        temperature_K=kelvin,
        warnings=curve.warnings if temperature.unit else (*curve.warnings, note),
        reading=(*curve.reading, f"temperature: {text}"),
    )


def to_kelvin(value: float, unit: str | None) -> float:
    """A temperature in k, c or f, in kelvin."""
    if unit == "k":
        return value
    return round(ZERO_CELSIUS_K + ((value - 32) / 1.8 if unit == "f" else value), 9)


def _symbol(unit: str | None) -> str:
    return "K" if unit == "k" else f"°{unit}".upper()
