"""Files that hold figures of merit and no curves: tables of V_oc and the like, and stability logs.

Only a trend can use them, so `read_sources` tries them before it reads a file as curves.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.stability import COLUMNS
from ivstation.analysis.trends import Readings, Source
from ivstation.analysis.trends.readings import CONDITIONS, MIN_POINTS, of_log
from ivstation.curve import Array, Curve, Unreadable
from ivstation.errors import ReadError
from ivstation.formats.export import logs
from ivstation.formats.export.tables import unescape
from ivstation.formats.files import grid_split, json_file, kinds, origin, reader
from ivstation.formats.files.grid import Sheet, number
from ivstation.formats.files.grid_limits import Quota, TooLarge
from ivstation.formats.files.loading import (
    AUTOMATIC,
    Batch,
    Conditions,
    Reading,
    Track,
    read_curves,
)
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.tables import conditions
from ivstation.formats.files.tables.headings import (
    AREA,
    ELECTRICAL,
    IRRADIANCE,
    TEMPERATURE,
    parse_heading,
)
from ivstation.formats.files.tables.plausible import FIGURES, figure_key
from ivstation.formats.files.tables.units import DENSITY, parse_unit
from ivstation.formats.files.text import decode

_HEAD_ROWS = 200  # The headings are looked for this far down.


def read_sources(
    paths: Iterable[Path],
    given: Conditions | None = None,
    reading: Reading = AUTOMATIC,
    *,
    track: Track = iter,
) -> list[Source]:
    """What `trend` takes from files, folders and wildcards, with each unreadable file in place."""
    sources: list[Source] = []
    batch = Batch.of(paths, given, reading)
    for path in track(batch.paths):
        try:
            sources += _sources_of(batch, path, reading)
        except ReadError as error:
            sources.append(Unreadable(str(path), error.cause))
    origin.settle_folders(source for source in sources if isinstance(source, Curve))
    return sources


def _sources_of(batch: Batch, path: Path, reading: Reading) -> Sequence[Source]:
    found, warnings = batch.read(path, lambda data, own: sources_in(data, str(path), own, reading))
    if isinstance(first := found[0], Curve):
        first.warnings += tuple(warnings)
    elif isinstance(first, Readings):
        first.warnings.extend(f"{path}: {warning}" for warning in warnings)
    return found


def sources_in(
    data: bytes, name: str, given: Conditions, reading: Reading, quota: Quota | None = None
) -> Sequence[Source]:
    """The log, the table of figures or the curves in a file's content."""
    log_mark = logs.FORMAT.encode() in data[:100]
    if log_mark and data.lstrip().startswith(b"{"):
        return [_json_log(data, name)]
    options = reader.checked({**reading.chosen(), "quota": quota})
    try:
        curves = read_curves(data, name, given, reading, quota)
    except TooLarge:
        raise
    except ReadError:
        if found := _without_curves(data, name, given, options):
            return found
        raise
    # Columns of figures can pass for one short curve, if their headings are of no help.
    return (len(curves) == 1 and _without_curves(data, name, given, options)) or curves


def holds_figures(data: bytes, name: str, options: ReadOptions) -> bool:
    """Whether a trend can be drawn from a file that has no curves."""
    try:
        return bool(_without_curves(data, name, {}, options))
    except ReadError:
        return False


def _without_curves(
    data: bytes, name: str, given: Conditions, options: ReadOptions
) -> list[Readings]:
    if (kind := kinds.of(data)) in kinds.WORKBOOKS:
        sheets = {sheet.name: sheet for sheet in reader.workbook(data, kind, options)}
        if {"format", "log", "run"} <= set(sheets):
            facts = [*sheets["format"].rows[1:], *sheets["run"].rows]
            return [_log(facts, sheets["log"].rows, name)]
        tables = list(sheets.values())
    elif kind != "text":
        return []
    else:
        text, _ = decode(data, options.encoding)
        if text.startswith(f"# {logs.FORMAT}:"):
            lines = text.splitlines()
            facts = [line[2:].split(": ", 1) for line in lines if line.startswith("# ")]
            return [_log(facts, [x.split(",") for x in lines if x and x[0] != "#"], name)]
        if json_file.looks_like(text):
            return []
        tables = [grid_split.split(text, options)]
    found = (_table(sheet, name, given, options.date_order) for sheet in tables)
    return [table for table in found if table]


def _json_log(data: bytes, name: str) -> Readings:
    try:
        document = json.loads(data)
        run, log = document["run"], document["log"]
        facts = [[document["format"], document["version"]], ["sample", run["sample"] or ""]]
        facts += [[f"settings.{key}", value] for key, value in run["settings"].items()]
        facts += [["warning", warning] for warning in run["warnings"]]
        rows = [list(log), *zip(*log.values())]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ReadError("this stability log is damaged; export it again") from None
    return _log([[*map(str, x)] for x in facts], [[*map(str, row)] for row in rows], name)


def _log(facts: list[list[str]], rows: list[list[str]], name: str) -> Readings:
    pairs = [(fact[0], unescape(fact[1])) for fact in facts if len(fact) > 1]
    stated = dict(pairs)
    if (version := stated.get(logs.FORMAT)) != str(logs.VERSION):
        raise ReadError(
            f"{logs.FORMAT} version {version} is unknown to this ivstation, which reads version "
            f"{logs.VERSION}; upgrade ivstation"
        )
    if not rows or not {*COLUMNS, "flags"} <= set(rows[0]):
        raise ReadError(f"a stability log needs the columns {', '.join(COLUMNS)} and flags")
    cells = {key: _cells(rows[1:], place) for place, key in enumerate(rows[0])}
    columns = {key: _numbers(cells[key]) for key in COLUMNS}
    warnings = [text for key, text in pairs if key == "warning"]
    mode = stated.get("settings.mode")
    return of_log(name, stated.get("sample"), columns, cells["flags"], warnings, mode)


def _cells(rows: Sequence[list[str]], place: int) -> list[str]:
    return [row[place] if place < len(row) else "" for row in rows]


def _numbers(cells: list[str], decimal_comma: bool = False) -> Array:
    return np.array([number(cell.removesuffix("%"), decimal_comma) for cell in cells], float)


def _names_figures(row: list[str]) -> bool:
    return any(map(figure_key, row)) and not any(re.match(r"[-+.]?\d", cell) for cell in row)


def _table(sheet: Sheet, name: str, given: Conditions, date_order: str | None) -> Readings | None:
    """The figures under a row of their names, if most of the rows below fit those names."""
    top = next((k for k, row in enumerate(sheet.rows[:_HEAD_ROWS]) if _names_figures(row)), None)
    if top is None:
        return None
    titles = sheet.rows[top]
    places = {key: k for k, title in enumerate(titles) if (key := figure_key(title))}
    if any(parse_heading(x).kind in ELECTRICAL and not figure_key(x) for x in titles):
        return None
    comma = sheet.decimal_comma
    counts = [np.isfinite(_numbers(row, comma)).sum() for row in sheet.rows]
    lines = [k for k in range(top + 1, len(counts)) if counts[k] and len(sheet.rows[k]) > 1]
    whole = [k for k in lines if len(sheet.rows[k]) == len(titles)]
    if len(whole) < max(MIN_POINTS, len(lines) / 2):
        return None
    lines = [
        k for k in lines if not re.match(r"mean|median|av|std|m(in|ax)\b", sheet.rows[k][0].lower())
    ]
    rows = [sheet.rows[k] for k in lines]
    if not counts[top + 1] and len(sheet.rows[top + 1]) == len(titles):  # a row of units
        titles = [f"{title} {unit}".strip() for title, unit in zip(titles, sheet.rows[top + 1])]
    warnings: list[str] = []
    values = [_numbers(_cells(rows, place), comma) for place in range(len(titles))]
    known = dict(_figure(key, titles[k], values[k], warnings) for key, k in places.items())
    head = list(origin.lines_of(sheet.rows[:top]))
    known |= _conditions(head, dict(zip(titles, values)), given, warnings)
    stated = [origin.in_lines(head) | origin.in_cells(titles, row) for row in rows]
    known |= _times(stated, date_order, warnings)
    names = [f"{name} [line {k + 1}]" for k in lines]
    table = Readings.of(names, [given.get("sample", each.get("sample")) for each in stated], known)
    return replace(table, warnings=[f"{name}: {warning}" for warning in warnings])


def _figure(key: str, title: str, values: Array, warnings: list[str]) -> tuple[str, Array]:
    """A column's key and its sizes in SI units. The unit tells I_sc from J_sc."""
    values = np.abs(values)
    if key in ("fill_factor", "efficiency"):
        return key, values / 100 if "%" in title or (values > 1).any() else values
    if key == "p_mp_W":
        prefix = re.search(r"(?<![a-z])([kmuµμ]?)W(?![a-z])", title)
        return key, values * {"": 1, "k": 1e3, "m": 1e-3}.get(prefix[1] if prefix else "", 1e-6)
    tail = re.sub(FIGURES[key][0], "", title.lower().replace("_", " "), count=1)
    unit = parse_unit(re.sub(r"[()\[\]#]|^\W+", "", tail).strip())
    if unit is None:
        is_density = FIGURES[key][1] == DENSITY
        assumed = "mA/cm²" if is_density else key[-1]
        warnings.append(f"the column {title!r} states no unit; assumed {assumed}")
        return key, values * (1e-3 if is_density else 1)
    if key in ("i_sc_A", "j_sc_A_cm2"):
        key = "j_sc_A_cm2" if unit.kind == DENSITY else "i_sc_A"
    return key, values * unit.scale


def _conditions(
    head: list[str], columns: Mapping[str, Array], given: Conditions, warnings: list[str]
) -> dict[str, Array]:
    """What the user gives outranks a column, and a column outranks the text above the table."""
    stated = conditions.parse(head)
    known = {k: np.array(x[0]) for k, x in stated.values.items() if k in Conditions.__annotations__}
    degrees = [(np.array(value), unit) for value, unit in stated.temperatures[:1]]
    for title, values in reversed([*columns.items()]):
        kind = IRRADIANCE if title.lower() == "suns" else parse_heading(title).kind
        if re.search("amb|air|room|ref", title.lower()) or np.isnan(values).all():
            continue
        if kind == TEMPERATURE:
            degrees = [(values, conditions.column_degrees(title))]
        elif kind in (IRRADIANCE, AREA):
            key = "area_cm2" if kind == AREA else "irradiance_W_m2"
            if scale := conditions.column_unit(key, title):
                known[key] = values * scale
            elif kind == IRRADIANCE and np.nanmax(values) > conditions.MAX_BARE_C:
                known[key] = values
                warnings.append(f"the column {title!r} states no unit; assumed W/m²")
            else:
                warnings.append(f"ignored the column {title!r}, which states no unit")
    for values, unit in degrees if "temperature_K" not in given else []:
        if unit is None:
            unit = "k" if np.nanmax(values) > conditions.MAX_BARE_C else "c"
            warnings.append(f"the temperature has no unit; assumed {'K' if unit == 'k' else '°C'}")
        celsius = (values - 32) / 1.8 if unit == "f" else values
        kelvin = values if unit == "k" else celsius + ZERO_CELSIUS_K
        known["temperature_K"] = np.where(kelvin > 0, kelvin, np.nan)
    return known | {key: np.array(value) for key, value in given.items() if key in CONDITIONS}


def _times(stated: list[origin.Origin], order: str | None, warnings: list[str]) -> dict[str, Array]:
    dated = [each for each in stated if "date" in each]
    dates = [each["date"] for each in dated]
    times_s = origin.possible_times(dates, order)
    for each, time_s in zip(dated, times_s):
        if time_s is not None:
            each["time_s"] = time_s
    if None in times_s:
        warnings.append(origin.unsettled(dates[times_s.index(None)]))
    keys = ("time_s", "elapsed_s")
    return {key: np.array([each.get(key) for each in stated], float) for key in keys}
