"""From a file's bytes to its curves: tell the format, and take the exact path if it has one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from ivstation.curve import Curve
from ivstation.errors import ReadError, UsageError
from ivstation.formats.files import (
    areas,
    exported,
    grid_split,
    json_file,
    kinds,
    native,
    origin,
    spice_raw,
    xlsx,
    zips,
)
from ivstation.formats.files.cell_lists import is_list, pairs
from ivstation.formats.files.grid import Sheet, numeral
from ivstation.formats.files.grid_limits import MAX_LINES, Quota, check
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.text import decode

_ROW_OF_VALUES = re.compile(r"^[^\d\n]*+\d", re.MULTILINE)
_KEITHLEY_SETTINGS = "Settings"  # a sheet whose numbers are no points
_NO_POINTS = "no points; the file needs a column of voltages and a column of currents"


def checked(given: dict[str, Any]) -> ReadOptions:
    """The options, or a `UsageError` for one that no file could satisfy."""
    known = [field.name for field in fields(ReadOptions) if field.name != "quota"]
    if unknown := [key for key in given if key not in (*known, "quota")]:
        raise UsageError(f"no reading option {unknown[0]!r}; choose from {', '.join(known)}")
    decimal = {"point": ".", "comma": ","}.get(given.get("decimal") or "", given.get("decimal"))
    if decimal not in (None, ".", ","):
        raise UsageError(f"the decimal mark is '.' or ',', not {decimal!r}")
    separator = "\t" if given.get("separator") == r"\t" else given.get("separator")
    if separator and set(separator) & set('"\r\n'):
        raise UsageError(f"{separator!r} cannot separate cells; try tab, space, comma or ';'")
    if (order := given.get("date_order")) not in (None, *origin.DATE_ORDERS):
        raise UsageError(f"the date order is {' or '.join(origin.DATE_ORDERS)}, not {order!r}")
    Curve([], [], given.get("temperature_K"), area_cm2=given.get("area_cm2"))  # checks both
    sign = None if given.get("sign") == "auto" else given.get("sign")
    if given.get("sense_ohm") is not None:
        from ivstation.formats.files.tables.units import parse_ohms

        given = {**given, "sense_ohm": parse_ohms(str(given["sense_ohm"]))}
    options = ReadOptions(**{**given, "decimal": decimal, "separator": separator, "sign": sign})
    if not _as_written(options):
        _check_units_and_sign(options)
    return options


def _check_units_and_sign(options: ReadOptions) -> None:
    from ivstation.formats.files.tables.signs import SIGNS
    from ivstation.formats.files.tables.units import CURRENT, VOLTAGE, parse_unit

    if options.sign not in (None, *SIGNS):
        raise UsageError(f"--sign {options.sign!r} is unknown; use one of {', '.join(SIGNS)}")
    for kind, text, examples in (
        (VOLTAGE, options.voltage_unit, "V or mV"),
        (CURRENT, options.current_unit, "A, mA, uA, nA or mA/cm2"),
    ):
        if text is None:
            continue
        unit = parse_unit(str(text))
        if kind == CURRENT and options.sense_ohm:
            if unit is None or unit.kind != VOLTAGE:
                raise UsageError(f"with --sense-ohm, --current-unit is V or mV, not {text!r}")
        elif unit is None or (unit.kind == VOLTAGE) != (kind == VOLTAGE):
            raise UsageError(f"--{kind}-unit {text!r} is not a unit of {kind}; use {examples}")


def curves(data: bytes, name: str, options: ReadOptions) -> list[Curve]:
    """Every curve in a file."""
    found = _curves(data, name, options)
    options.check_quota(curves=len(found), points=sum(map(len, found)))
    origin.settle_dates(found, options.date_order)
    return [areas.doubted(curve) for curve in found]


def workbook(data: bytes, kind: kinds.Kind, options: ReadOptions) -> list[Sheet]:
    """The sheets of a file of one of `kinds.WORKBOOKS`."""
    if kind == "xlsx":
        return xlsx.sheets(data, options)
    from ivstation.formats.files import xls_ods

    return xls_ods.sheets(data, kind, options)


def _curves(data: bytes, name: str, options: ReadOptions) -> list[Curve]:
    kind = kinds.of(data)
    if kind in kinds.WORKBOOKS:
        sheets = workbook(data, kind, options)
        if _own_columns(options) and (ours := exported.from_sheets(sheets, name)):
            return _corrected(ours, options)
        measured = [sheet for sheet in sheets if sheet.name != _KEITHLEY_SETTINGS]
        return _from_sheets(measured if any(map(_has_numbers, measured)) else sheets, name, options)
    if kind == "zip":
        return zips.curves(data, name, options, curves)
    if kind == "mat":
        from ivstation.formats.files import matlab

        return _from_sheets(matlab.sheets(data, options), name, options)
    if kind == "raw":
        sheets = spice_raw.sheets(data, options)  # which has chosen the columns
        return _from_sheets(
            sheets, name, replace(options, voltage_column=None, current_column=None)
        )
    mended: list[str] = []
    found = _from_text(*decode(data, options.encoding, mended), name, options)
    for curve in found:
        curve.warnings += tuple(mended)
    return found


def _from_text(text: str, encoding: str, name: str, options: ReadOptions) -> list[Curve]:
    check(text.count("\n"), MAX_LINES, "lines")
    if options.quota:
        _check_quota(text, options.quota)
    if _own_columns(options) and (ours := exported.from_text(text, name)):
        return _corrected(ours, options)
    found: list[Curve] = []
    if (document := json_file.load(text, name)) is not None:
        if options.quota:
            json_file.check_quota(document, options.quota)
        if _as_written(options) and options.sheet is None:
            with _blaming_the_file():
                found = [_told(curve, options) for curve in json_file.curves(document, name)]
        return found or _from_sheets(json_file.sheets(document, options), name, options)

    options.check_quota(lines=text.count("\n"))  # it may have looked like JSON
    if _as_written(options):
        with _blaming_the_file():
            if curve := native.parse(text, name):
                return [_told(curve, options)]
    sheet = grid_split.split(text, options)
    sheet.reading = (f"{encoding} text", *sheet.reading)
    return _from_sheets([sheet], name, options)


def _check_quota(text: str, quota: Quota) -> None:
    """Refuse a text by what can be counted without cutting it into cells."""
    if json_file.looks_like(text):
        quota.check(JSON_lists_and_objects=text.count("[") + text.count("{"))
    else:
        quota.check(lines=text.count("\n"))
        quota.check(rows_of_values=sum(1 for _ in _ROW_OF_VALUES.finditer(text)))


def _from_sheets(sheets: list[Sheet], name: str, options: ReadOptions) -> list[Curve]:
    """A sheet without numbers is passed over; one that cannot be read is reported."""
    sheets = [sheet for sheet in sheets if _has_numbers(sheet)]
    if not sheets:
        raise ReadError(_NO_POINTS)
    if len(sheets) == 1:
        return _from_sheet(sheets[0], name, options)
    found: list[Curve] = []
    failures = []
    for sheet in sheets:
        try:
            found += _from_sheet(sheet, f"{name} [{sheet.name}]", options)
        except ReadError as error:
            failures.append(f"sheet {sheet.name!r}: {error}")
        options.check_quota(curves=len(found), points=sum(map(len, found)))
    if not found:
        more = [f"nor can {len(failures) - 3} more sheets be read"] if len(failures) > 3 else []
        raise ReadError("; ".join(failures[:3] + more))
    found[0].warnings += tuple(f"left out {failure}" for failure in failures)
    return found


def _from_sheet(sheet: Sheet, name: str, options: ReadOptions) -> list[Curve]:
    with _blaming_the_file():
        found = _native(sheet, name, options)
        stated = {} if found else native.stated_in(sheet)
    if not found:
        from ivstation.formats.files import tables

        found = tables.curves(sheet, options, name)
        if stated:
            with _blaming_the_file():
                found = [_told(_with_stated(curve, stated), options) for curve in found]
    for curve in found:
        curve.reading = tuple(dict.fromkeys((", ".join(sheet.reading), *curve.reading)))
        curve.warnings = tuple(dict.fromkeys((*sheet.warnings, *curve.warnings)))
    return found


def _native(sheet: Sheet, name: str, options: ReadOptions) -> list[Curve]:
    if not _as_written(options):
        return []
    one = native.from_sheet(sheet, name)
    return [_told(curve, options) for curve in ([one] if one else native.joined(sheet, name))]


def _with_stated(curve: Curve, stated: native.Head) -> Curve:
    """What a column says about one curve outranks what the head says about all."""
    blank = Curve([], [])
    unset = {key: x for key, x in stated.items() if getattr(curve, key) == getattr(blank, key)}
    return curve.replace(**unset)


def _told(curve: Curve, options: ReadOptions) -> Curve:
    told = {key: x for key in ("temperature_K", "area_cm2") if (x := getattr(options, key))}
    return curve.replace(**told) if told else curve


def _corrected(ours: list[Curve], options: ReadOptions) -> list[Curve]:
    """Exported curves in the given units and sign. They keep their conditions and flags."""
    found = [_told(curve, options) for curve in ours]
    if _as_written(options):
        return found
    from ivstation.formats.files.tables import signs

    for key, text in (("voltage_V", options.voltage_unit), ("current_A", options.current_unit)):
        found = [_in_unit(curve, key, text) for curve in found] if text else found
    return signs.settle(found, options.sign) if options.sign else found


def _in_unit(curve: Curve, key: str, text: str) -> Curve:
    from ivstation.formats.files.tables.units import DENSITY, parse_unit

    unit = parse_unit(text)
    assert unit  # `checked` has seen it
    scale = unit.scale
    if unit.kind == DENSITY:
        curve = curve if curve.area_cm2 else areas.per_cm2(curve)
        scale *= curve.area_cm2 or 1
    if scale == 1:
        return curve
    warnings = (*curve.warnings, f"{key} was read in {text} as asked")
    return curve.replace(**{key: getattr(curve, key) * scale}, warnings=warnings)


def _own_columns(options: ReadOptions) -> bool:
    told = (options.voltage_column, options.current_column, options.sense_ohm)
    return all(x is None for x in told)


def _as_written(options: ReadOptions) -> bool:
    told = (options.voltage_unit, options.current_unit, options.sign)
    return _own_columns(options) and all(x is None for x in told)


def _has_numbers(sheet: Sheet) -> bool:
    cells = (cell for row in reversed(sheet.rows) for cell in row)
    return any(numeral(cell.rpartition("=")[2]) or is_list(cell) or pairs(cell) for cell in cells)


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    """`Curve` calls a bad value a wrong call, but here the file gave it."""
    try:
        yield
    except UsageError as error:
        raise ReadError(str(error)) from None
