"""The project's own curve format: `# key: value` lines, `voltage_V,current_A`, then points."""

import csv
import math
import re
from typing import Any, NamedTuple

from ivstation.curve import Curve
from ivstation.errors import ReadError, UsageError

FORMAT_VERSION = 1
COLUMNS = ("voltage_V", "current_A")
CONDITIONS = ("temperature_K", "cells_in_series", "area_cm2", "irradiance_W_m2")
_HEADER = ",".join(COLUMNS)
_KEYS = {key.lower(): key for key in (*CONDITIONS, "format", "flags")}
_LOOKS_LIKE_CONDITION = re.compile(r"(temp|cells|area|irradiance)\w*\W[^\d]{0,12}\d", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r'"?#([A-Z/0]+[!?]|N/A|NV|#+)"?\s*[,;\t]')  # not a comment
_DELIMITERS = ",;\t"


class _Layout(NamedTuple):
    delimiter: str
    width: int
    places: list[int]  # of the voltage and the current


def parse(text: str, name: str) -> Curve:
    """The one curve in a text."""
    stated: dict[str, Any] = {}
    warnings: list[str] = []
    layout: _Layout | None = None
    points: list[tuple[float, ...]] = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = line.strip(" ")
        try:
            if not line.strip().strip(_DELIMITERS + " "):
                continue
            is_comment = line.lstrip().lstrip('"').startswith("#")
            if is_comment and not (layout and _SPREADSHEET_ERROR.match(line)):
                _read_comment(line.strip(), stated, warnings)
            elif layout is None:
                layout = _read_header(line, warnings)
            else:
                points.append(_read_point(line, layout))
        except (ReadError, csv.Error) as error:
            raise ReadError(f"line {number}: {error}") from None
    if not points:
        raise ReadError(f"no points; a curve file has the header {_HEADER}, then one point a line")

    finite = [point for point in points if all(map(math.isfinite, point))]
    if len(finite) < len(points):
        warnings.append(f"{len(points) - len(finite)} points are not finite; fits leave them out")
    stated.pop("format", None)
    try:
        voltage_V, current_A = zip(*points)
        return Curve(voltage_V, current_A, name=name, warnings=warnings, **stated)
    except UsageError as error:
        raise ReadError(str(error)) from None


def render(curve: Curve) -> str:
    """The text of a curve file."""
    lines = [f"# format: {FORMAT_VERSION}"]
    lines += [f"# {key}: {x!r}" for key in CONDITIONS if (x := getattr(curve, key)) is not None]
    if curve.flags:
        lines.append("# flags: " + " ".join(" ".join(curve.flags).split()))
    lines.append(_HEADER)
    lines += [f"{v!r},{i!r}" for v, i in zip(curve.voltage_V.tolist(), curve.current_A.tolist())]
    return "\n".join(lines) + "\n"


def _read_comment(line: str, stated: dict[str, Any], warnings: list[str]) -> None:
    body = line.strip('#",; \t')  # a spreadsheet adds quotes and empty cells
    label, colon, text = (part.strip() for part in body.partition(":"))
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
    value = text.split() if key == "flags" else _number(text)
    if key in stated and stated[key] != value:
        raise ReadError(f"{key} is stated twice, with different values; keep one curve a file")
    stated[key] = value


def _read_header(line: str, warnings: list[str]) -> _Layout:
    wanted = [column.lower() for column in COLUMNS]
    for delimiter in _DELIMITERS:
        cells = _cells(line, delimiter)
        names = [cell.lower() for cell in cells]
        if all(names.count(name) == 1 for name in wanted):
            others = [cell for cell in cells if cell and cell.lower() not in wanted]
            warnings += [f"ignored the column {_quote(cell)}" for cell in others]
            return _Layout(delimiter, len(cells), [names.index(name) for name in wanted])
    raise ReadError(
        f"expected the header {_HEADER} but found {_quote(line)}; give volts and amperes "
        "under that header, and start any other line with #"
    )


def _read_point(line: str, layout: _Layout) -> tuple[float, ...]:
    cells = _cells(line, layout.delimiter)
    if not max(layout.places) < len(cells) <= layout.width:
        raise ReadError(
            "expected a voltage and a current, with decimal points and separated as in the "
            f"header; found {_quote(line)}"
        )
    return tuple(_number(cells[place]) for place in layout.places)


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(text: str) -> float:
    try:
        if "_" not in text:  # Python alone reads 1_0 as 10
            return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        pass
    raise ReadError(f"{_quote(text)} is not a number; write it like 1.5e-3, with no unit")


def _quote(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "...")
