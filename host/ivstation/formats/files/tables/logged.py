"""What the other cells of a log's row say about its curve: name, time and conditions."""

import math
import re
from statistics import fmean

from ivstation.formats.files import cell_lists, origin
from ivstation.formats.files.grid import number
from ivstation.formats.files.tables import conditions
from ivstation.formats.files.tables.conditions import Stated, Temperature
from ivstation.formats.files.tables.headings import (
    IRRADIANCE,
    LABEL,
    TEMPERATURE,
    parse_heading,
    words,
)
from ivstation.formats.files.tables.layout import Table

DAYLIGHT_W_M2 = (150, 2000)  # Numbers that peak in this range are neither suns nor mW/cm².

_MODULE = r"mod|cell|panel|pv|back|bom|dut|device|sample"
_TEMPERATURE = re.compile(
    rf"^t ?(?:{_MODULE}|[mc]\b|\d?\b)|(?:{_MODULE})(?:\w* )?t\b|[(\[](?:deg ?)?c[)\]]"
)
_NOT_THE_MODULE = re.compile(
    r"amb|air|room|ref|coef|dew|sky|ext|out|env|umgeb|luft|box|board|intern|logger|tracer|pyr"
    r"|sensor|sink|cpu|stc|noct|weather|std|/ ?°?[kc]\b.|[(\[/] ?m?s\b"
)
_IRRADIANCE = re.compile(r"^(?:g|e|ee|irr\w*|g ?(?:eff|mod|tilt|[it])\w*)\d?\b|poa|\bgti\b|w ?/ ?m")
_IN_PLANE = re.compile(r"poa|plane|tilt|gti|eff|front|mod")
_NOT_IN_PLANE = re.compile(
    r"[gd]hi|dni|horiz|diff|direct|beam|rear|back|albedo|\buv|stc|std|change|delta|%"
)
_CLOCK = re.compile(r"\d\d?:\d\d")
_UNIT = re.compile(r"(?<=\d) ?[°%A-Za-z][°A-Za-z ]{0,6}(?:/c?m\^?[2²])?$")
_NAME = re.compile(r"name|\bid\b|label|serial|string")


def is_condition(title: str) -> bool:
    """Whether a heading names a temperature or an irradiance."""
    return _is_kind(title, TEMPERATURE) or _is_kind(title, IRRADIANCE)


def _is_kind(title: str, kind: str) -> bool:
    if title == "t":  # more often a time
        return False
    own = parse_heading(title)
    pattern = _TEMPERATURE if kind == TEMPERATURE else _IRRADIANCE
    return own.kind == kind or (not own.unit and bool(pattern.search(words(title))))


class Log:
    """The columns of a log, by place, each judged once for all its rows."""

    def __init__(self, titles: dict[int, str], rows: list[list[str]]) -> None:
        self._titles = titles
        self._commas = {
            k: _marks_decimals_by_comma([_cell(row, k) for row in rows])
            for k, title in titles.items()
            if is_condition(title)
        }
        self._temperatures = self._best(TEMPERATURE, _MODULE, _NOT_THE_MODULE, rows)
        self._irradiances = self._best(IRRADIANCE, _IN_PLANE.pattern, _NOT_IN_PLANE, rows)[:1]
        self._peak = max((x for k in self._irradiances for x in self._values(rows, k)), default=0.0)
        others = {k: title for k, title in titles.items() if not is_condition(title)}
        self._stating = [
            k
            for k, title in others.items()
            if conditions.parse([f"{title}: 1"]) or "unit" in title.lower()
        ]
        self._names = [
            k
            for k, title in others.items()
            if parse_heading(title).kind == LABEL or _NAME.search(words(title))
        ]
        some = rows[:: len(rows) // 20 + 1]
        self._stamps = [
            k
            for k, title in others.items()
            if any(_tells_origin(title, _cell(row, k)) for row in some)
        ]

    def _best(
        self, kind: str, preferred: str, excluded: re.Pattern[str], rows: list[list[str]]
    ) -> list[int]:
        """The columns of a kind that are the module's: those that say so, else any that may be."""
        found = {
            k: words(title)
            for k, title in self._titles.items()
            if _is_kind(title, kind) and self._values(rows, k)
        }
        if kind == TEMPERATURE:
            found = {k: re.sub(rf"({_MODULE})(.*)sensor", r"\1\2", x) for k, x in found.items()}
            found = {k: x for k, x in found.items() if "set" not in x} or found
        allowed = [k for k, title in found.items() if not excluded.search(title)]
        return [k for k in allowed if re.search(preferred, found[k])] or allowed

    def _values(self, rows: list[list[str]], place: int) -> list[float]:
        """The numbers in a column. A list, as of a sensor read at each point, gives its mean."""
        found = []
        for row in rows:
            numbers = [number(text, self._commas[place]) for text in _texts(_cell(row, place))]
            if finite := [x for x in numbers if x is not None and math.isfinite(x)]:
                found.append(fmean(finite))
        return found

    def describe(self, table: Table, row: list[str]) -> None:
        """Give the table of a row's curve what the row states, over what it has from the file."""
        stated = conditions.parse(f"{self._titles[k]}: {_cell(row, k)}" for k in self._stating)
        stated.temperatures = [
            Temperature(value, conditions.column_degrees(f"{self._titles[k]} {_cell(row, k)[-9:]}"))
            for k in self._temperatures
            for value in self._values([row], k)
            if value < conditions.MAX_K  # 9999 stands for no reading
        ]
        self._add_irradiance(stated, row, table.warnings)
        table.stated = stated.over(table.stated)

        titles, cells = (
            [self._titles[k] for k in self._stamps],
            [_cell(row, k) for k in self._stamps],
        )
        own = origin.in_cells(titles, cells)
        is_clock = any(map(_CLOCK.match, cells)) and not own.keys() & {"date", "time_s"}
        if is_clock and "date" in table.stamp:
            own = origin.in_cells(["date", *titles], [table.stamp["date"].text, *cells])
        table.stamp = table.stamp | own
        if "time_s" in own:
            table.stamp.pop("date", None)
        names = [_cell(row, k) for k in self._names] or cells
        names = names or [_cell(row, k) for k, title in self._titles.items() if not title]
        table.label = " ".join(filter(None, names))[:80]

    def _add_irradiance(self, stated: Stated, row: list[str], warnings: list[str]) -> None:
        for k in self._irradiances:
            title = self._titles[k]
            scale = conditions.column_unit("irradiance_W_m2", f"{title} {_cell(row, k)[-9:]}")
            is_bare = not re.search(r"[(\[/]", title)
            if scale is None and is_bare and DAYLIGHT_W_M2[0] < self._peak < DAYLIGHT_W_M2[1]:
                scale = 1.0
                warnings.append(f"{title!r} states no unit; assumed W/m² (put one in its heading)")
            if scale is None:
                warnings.append(f"ignored {title!r}, which states no unit")
            elif values := self._values([row], k):
                stated.values["irradiance_W_m2"] = [values[0] * scale]


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _tells_origin(title: str, cell: str) -> bool:
    return bool(origin.in_cells([title], [cell]) or _CLOCK.match(cell))


def _marks_decimals_by_comma(cells: list[str]) -> bool:
    """Whether any of a column's commas cannot be one that marks thousands."""
    texts = (text for cell in cells if "," in cell for text in _texts(cell))
    return any(number(text) is None and number(text, True) is not None for text in texts)


def _texts(cell: str) -> list[str]:
    is_list = cell.startswith("[") or ";" in cell or cell_lists.is_list(cell)
    return cell_lists.items(cell) if is_list else [_UNIT.sub("", cell)]
