"""A small table beside the data that gives each file its sample and conditions.

docs/reference/files.md describes the format and its precedence.
"""

import math
import os
import re
import unicodedata
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, cast

from ivstation.errors import ReadError, UsageError
from ivstation.formats import files
from ivstation.formats.files import grid_split, kinds, origin, reader
from ivstation.formats.files.grid import DecimalMark, Sheet, find_decimal_mark, number
from ivstation.formats.files.loading import Conditions
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.tables import conditions
from ivstation.formats.files.tables.headings import AREA_WORDS, IRRADIANCE_WORDS, TEMPERATURE_WORDS
from ivstation.formats.files.tables.headings import words as plain
from ivstation.formats.files.text import decode

FORMAT_VERSION = 1
_MAX_STRAY_BYTES = 2**18  # A larger file among the data is not looked at twice.
_HEAD_ROWS = 30  # The headings are looked for this far down.
_HEADINGS = {  # key: how its heading starts. What follows is the unit.
    "file": r"(?:data ?)?(?:file|datei|path)(?: ?name| ?path)?s?$",
    "name": r"name$",
    "sample": r"(?:sample|device|dut|probe)(?: ?(?:name|id))?$",
    "cells_in_series": r"(?:number of |series )?cells(?: in series)?$|n ?s$",
    "area_cm2": rf"(?:(?:cell|device|active|aperture) )?(?:{AREA_WORDS})",
    "irradiance_W_m2": rf"(?:light )?(?:{IRRADIANCE_WORDS})[a-z]*|light\b|g\b|(?=suns?$)",
    "temperature_K": rf"(?:(?:cell|device|module|sample) )?(?:{TEMPERATURE_WORDS})[a-z]*|t\b",
    "time": r"date|time|elapsed|age?ing|zeit|datum",
}
_BARE_UNITS = {"area_cm2": "cm²", "irradiance_W_m2": "W/m²"}  # those of --area and --irradiance
_BLANK = re.compile(r"[-\u2013\u2014?]*|n/?a|#n/a|nan|none|null|unknown", re.IGNORECASE)
_VALUE = re.compile(r"([-+\u2212]?[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?)\s*(\D.*)?")
_VERSION = re.compile(r"\W*format[\s:=]+(\S+)", re.IGNORECASE)
_EXAMPLE = "such as: name, sample, area (cm2), temperature (°C), irradiance (W/m2)"


@dataclass(frozen=True)
class Row:
    """What one line says about the files that its name stands for."""

    line: int
    name: str
    given: dict[str, Any]  # the keys of `Conditions`


@dataclass(frozen=True)
class _Column:
    place: int
    key: str
    title: str
    unit: str  # what the heading holds after the quantity's name


class ConditionsTable:
    """The rows of a table. `warnings` say what was assumed or ignored in reading it."""

    def __init__(self, path: Path, rows: list[Row], warnings: list[str]) -> None:
        self.path, self.rows, self.warnings = path, rows, warnings
        self._by_name: dict[str, list[Row]] = {}
        for row in rows:
            self._by_name.setdefault(_comparable(row.name), []).append(row)
        self._wildcards = [name for name in self._by_name if set(name) & set("*?")]

    def conditions_of(self, file: Path, typed: Conditions) -> tuple[Conditions, list[str]]:
        """A file's conditions under those `typed`, and warnings. Refuses rows that disagree."""
        named, wild = self._matches(file)
        if not named + wild:
            return typed, [f"{self.path.name} has no row for this file"]
        own = self._merged(file, named)
        given = self._merged(file, wild, outranked=own) | own
        warnings = []
        if len(named + wild) > 1:
            first = "; a name outranks a wildcard" * bool(named and wild)
            warnings.append(f"{self._lines(named + wild)} all name this file{first}")
        if overridden := [key for key, x in typed.items() if given.get(key, x) != x]:
            warnings.append(f"an option overrides the {', '.join(overridden)} in {self.path.name}")
        return cast(Conditions, given | typed), warnings

    def unmatched(self, paths: Sequence[Path]) -> list[str]:
        """A warning about the rows that name none of these files."""
        used = {row.line for path in paths for rows in self._matches(path) for row in rows}
        idle = [f"{row.name!r} (line {row.line})" for row in self.rows if row.line not in used]
        more = f" and {len(idle) - 10} more" * (len(idle) > 10)
        text = f"{self.path.name} names no file that was read in {', '.join(idle[:10])}{more}"
        return [text] if idle else []

    def _matches(self, file: Path) -> tuple[list[Row], list[Row]]:
        """The rows that name a file, and those whose wildcards match it."""
        names = set(_names_of(file, self.path.parent))
        wild = [x for x in self._wildcards if any(_is_match(name, x) for name in names)]
        return (
            [row for name in sorted(names - set(wild)) for row in self._by_name.get(name, ())],
            [row for name in wild for row in self._by_name[name]],
        )

    def _merged(
        self, file: Path, rows: list[Row], outranked: Container[str] = ()
    ) -> dict[str, Any]:
        given: dict[str, Any] = {}
        for row in rows:
            for key, value in row.given.items():
                if given.setdefault(key, value) != value and key not in outranked:
                    raise ReadError(
                        f"{self._lines(rows)} all name this file, and differ in {key}; "
                        "keep one, or name the file with its folder"
                    ).in_file(file)
        return given

    def _lines(self, rows: list[Row]) -> str:
        lines = ", ".join(map(str, sorted(row.line for row in rows)))
        return f"lines {lines} of {self.path.name}"


def load_table(path: str | os.PathLike[str], date_order: str | None = None) -> ConditionsTable:
    """Read a table from text or a workbook. Raises UsageError, as no file can do without it."""
    path = Path(os.path.expanduser(path))
    try:
        sheet, top = _find(files.load(path))
        return ConditionsTable(path, *_rows(sheet, top, path.name, date_order))
    except ReadError as error:
        raise UsageError(f"--conditions {path}: {error.cause}") from None


def is_table(data: bytes) -> bool:
    """Whether a file has the headings of a table of conditions, and at most one other."""
    if len(data) >= _MAX_STRAY_BYTES:
        return False
    try:
        sheet, top = _find(data)
    except ReadError:
        return False
    return len([*filter(None, sheet.rows[top])]) <= len(_columns(sheet.rows[top])) + 1


def _find(data: bytes) -> tuple[Sheet, int]:
    """The sheet and the index of the row that has most of our headings."""
    found = []
    for sheet in _sheets(data):
        for index, row in enumerate(sheet.rows[:_HEAD_ROWS]):
            keys = {column.key for column in _columns(row)}
            if keys & {"file", "name"} and keys - {"file", "name"}:
                found.append((len(keys), sheet, index))
    if not found:
        raise ReadError(f"no row of headings names the files and a condition, {_EXAMPLE}")
    return max(found, key=lambda each: each[0])[1:]


def _sheets(data: bytes) -> Iterator[Sheet]:
    """A workbook's sheets, or a text cut at each separator: it has too few numbers to show one."""
    if (kind := kinds.of(data)) in kinds.WORKBOOKS:
        yield from reader.workbook(data, kind, ReadOptions())
        return
    text, _ = decode(data, None)
    for separator in ("\t", ";", ",", "|", "space"):
        with suppress(ReadError):
            yield grid_split.split(text, ReadOptions(separator=separator, decimal="."))


def _decimal_mark(body: dict[int, list[str]], columns: list[_Column]) -> DecimalMark:
    """The mark that the columns of numbers show together. Mixed marks are made points."""
    places = [column.place for column in columns if column.key not in ("sample", "time")]
    rows = [[row[place] for place in places] for row in body.values()]
    cells = [["0", *(cell for row in rows for cell in row)]]  # a lone number would not count
    try:
        mark = find_decimal_mark(cells, cells, None, comma_separated=True)
    except ReadError:
        raise ReadError(
            "a comma, as in 1,250, may mark decimals or thousands; write 1.25 or 1250"
        ) from None
    written = iter(cells[0][1:])
    for row in body.values():
        for place in places:
            row[place] = next(written)
    return mark


def _columns(titles: list[str]) -> list[_Column]:
    found = []
    for place, title in enumerate(titles):
        text = plain(title).lstrip("# ")
        for key, pattern in _HEADINGS.items():
            if match := re.match(pattern, text):
                unit = text[match.end() :].strip(" .,:/()[]")
                found.append(_Column(place, key, title, unit))
                break
    return found


def _rows(sheet: Sheet, top: int, name: str, order: str | None) -> tuple[list[Row], list[str]]:
    _check_version(sheet.rows[:top])
    titles = sheet.rows[top]
    body = {
        line: [*row, *[""] * (len(titles) - len(row))]
        for line, row in enumerate(sheet.rows[top + 1 :], top + 2)
        if row and row != titles and not row[0].startswith("# ")
    }
    if long := [line for line, row in body.items() if len(row) > len(titles)]:
        raise ReadError(f"line {long[0]} has more cells than there are headings; quote its commas")
    names, columns = _chosen(_columns(titles))
    if body and _is_units(body[first := min(body)], names):
        titles = [f"{title} {unit}".strip() for title, unit in zip(titles, body.pop(first))]
        names, columns = _chosen(_columns(titles))
    if nameless := [line for line, row in body.items() if not row[names.place]]:
        raise ReadError(f"line {nameless[0]} names no file; fill in {names.title!r}")
    if not body:
        raise ReadError("no row follows the headings")
    used = {names.place, *(column.place for column in columns)}
    mark = _decimal_mark(body, columns)
    warnings = [*mark.warnings]
    warnings += [f"ignored the column {x!r}" for k, x in enumerate(titles) if x and k not in used]
    rows = {line: Row(line, row[names.place], {}) for line, row in body.items()}
    for column in columns:
        cells = {
            k: x[column.place] for k, x in body.items() if not _BLANK.fullmatch(x[column.place])
        }
        if column.key != "time":
            for line, value in _values(column, cells, mark.comma, warnings).items():
                rows[line].given[column.key] = value
    timed = [column for column in columns if column.key == "time"]
    for line, times in _times(timed, body, order).items():
        rows[line].given.update(times)
    return list(rows.values()), [f"{name}: {warning}" for warning in warnings]


def _check_version(head: list[list[str]]) -> None:
    for row in head:
        match = _VERSION.fullmatch(" ".join(row).strip())
        if match and (version := number(match[1])) not in (None, FORMAT_VERSION):
            raise ReadError(
                f"format {version:g} is unknown to this version, which reads format "
                f"{FORMAT_VERSION}; upgrade ivstation"
            )


def _chosen(columns: list[_Column]) -> tuple[_Column, list[_Column]]:
    """The column of file names, and the others. Beside `file`, a `name` is not used."""
    keys = [column.key for column in columns]
    for column in columns:
        if keys.count(column.key) > 1 and column.key != "time":
            same = " and ".join(repr(c.title) for c in columns if c.key == column.key)
            raise ReadError(f"the columns {same} state the same thing; keep one")
    names = columns[keys.index("file" if "file" in keys else "name")]
    return names, [column for column in columns if column.key not in ("file", "name")]


def _is_units(row: list[str], names: _Column) -> bool:
    return not row[names.place] and not any(map(_VALUE.fullmatch, row))


def _values(
    column: _Column, cells: dict[int, str], decimal_comma: bool, warnings: list[str]
) -> dict[int, Any]:
    """A column's values by line, in our units. A cell's own unit outranks the heading's."""
    if column.key == "sample":
        return dict(cells)
    written: dict[int, tuple[float, str]] = {}
    for line, cell in cells.items():
        match = _VALUE.fullmatch(unicodedata.normalize("NFKC", cell))
        if not match or (value := number(match[1].strip(), decimal_comma)) is None:
            raise ReadError(f"line {line}: {cell!r} under {column.title!r} is not a number")
        written[line] = value, match[2] or column.unit
    bare = [value for value, unit in written.values() if not unit]
    assumed = _BARE_UNITS.get(column.key, "")
    if column.key == "temperature_K":
        assumed = "K" if conditions.bare_degrees(bare) == "k" else "°C"
    if bare and assumed:
        warnings.append(f"{column.title!r} states no unit; assumed {assumed} (add it in brackets)")
    values = {}
    for line, (value, unit) in written.items():
        try:
            values[line] = _converted(column.key, value, unit or assumed)
        except ReadError as error:
            raise ReadError(
                f"line {line}: {cells[line]!r} under {column.title!r} {error}"
            ) from None
    return values


def _converted(key: str, value: float, unit: str) -> float:
    if key == "cells_in_series":
        if unit or value < 1 or not value.is_integer():
            raise ReadError("is not a whole number from 1 up")
        return int(value)
    if key == "temperature_K":
        if not (degrees := conditions.column_degrees(unit)):
            raise ReadError("has an unknown unit; use °C, K or °F")
        if not 0 < (kelvin := conditions.to_kelvin(value, degrees)) < conditions.MAX_K:
            raise ReadError(f"is not between 0 and {conditions.MAX_K} K")
        return kelvin
    if not (scale := conditions.column_unit(key, unit)):
        raise ReadError(f"has an unknown unit; use one such as {_BARE_UNITS[key]}")
    if not 0 <= value < math.inf or (key == "area_cm2" and not value):
        raise ReadError("must be above 0")
    return value * scale


def _times(
    columns: list[_Column], body: dict[int, list[str]], order: str | None
) -> dict[int, dict[str, float]]:
    """Each line's date or elapsed time. A date and its time of day may have a column each."""
    titles = [column.title for column in columns]
    times: dict[int, dict[str, Any]] = {}
    for line, row in body.items():
        cells = ["" if _BLANK.fullmatch(row[c.place]) else row[c.place] for c in columns]
        times[line] = {**origin.in_cells(titles, cells)}
        if any(cells) and not times[line]:
            raise ReadError(
                f"line {line}: {' '.join(cells)!r} is no time; write a date such as "
                "2025-03-14 09:30, or a number under a heading such as 'elapsed (h)'"
            )
    dates = {line: each.pop("date") for line, each in times.items() if "date" in each}
    for (line, date), time_s in zip(dates.items(), origin.possible_times([*dates.values()], order)):
        if time_s is None:
            raise ReadError(
                f"line {line}: {date.text} may have the day or the month first; "
                f"give --date-order {' or '.join(origin.DATE_ORDERS)}"
            )
        times[line]["time_s"] = time_s
    return times


def _comparable(name: str) -> str:
    """A name as any system spells it: in one case, and with forward slashes."""
    return unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./").casefold()


def _names_of(file: Path, folder: Path) -> Iterator[str]:
    """Every tail of a file's path, and its path from the table, with and without its ending."""
    parts = _comparable(os.path.abspath(file)).split("/")
    names = ["/".join(parts[start:]) for start in range(len(parts))]
    if Path(os.path.abspath(file)).anchor == Path(os.path.abspath(folder)).anchor:
        names.append(_comparable(os.path.relpath(file, folder)))
    for name in names:
        yield name
        yield name.removesuffix(_comparable(file.suffix))


def _is_match(name: str, pattern: str) -> bool:
    """Only `**` crosses folders. Brackets are part of a name, as in "run [2]"."""
    if "**" not in pattern and name.count("/") != pattern.count("/"):
        return False
    return fnmatchcase(name, pattern.replace("[", "[[]").replace("**/", "*"))
