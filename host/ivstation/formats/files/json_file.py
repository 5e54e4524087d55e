"""From JSON to curves, where the format is known, and otherwise to sheets."""

import json
import math
import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from ivstation.curve import Curve
from ivstation.errors import ReadError
from ivstation.formats.files import cell_lists, grid_split, native
from ivstation.formats.files.grid import Sheet, number, numeral
from ivstation.formats.files.grid_limits import MAX_CELLS, Quota, check
from ivstation.formats.files.options import ReadOptions

_START = re.compile(r'(?:\s*+(?://|```).*+)*+\s*+(\{\s*["}]|\[\s*[-\d\[\]{"])')
_MAX_DEPTH = 20

Object = dict[str, Any]  # of a stranger's document, so it may have any keys
Table = tuple[str, list[list[Any]]]  # where it is in the document, and its rows


def looks_like(text: str) -> bool:
    """Whether a text starts as JSON does."""
    return bool(_START.match(text))


def check_quota(document: Any, quota: Quota) -> None:
    """Refuse a document that has too long a list, or too many values in all."""
    pending, values = [document], 0
    while pending:
        node = pending.pop()
        values += len(node)
        quota.check(rows_of_values=len(node), filled_cells=values)
        children = node.values() if isinstance(node, dict) else node
        pending += [child for child in children if not _is_plain(child)]


def load(text: str, name: str) -> Any:
    """The document, a list for JSON Lines, or None if the text is not JSON."""
    start = _START.match(text)
    if not start:
        return None
    text = text[start.start(1) :].rstrip().removesuffix("```")
    check(text.count(","), MAX_CELLS, "values")
    try:
        document, end = json.JSONDecoder().raw_decode(text)
        if not text[end:].strip():
            return document
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        if name.lower().endswith((".json", ".jsonl")) or text.count("{") + text.count("[") > 50:
            raise ReadError(f"broken JSON ({error}); mend it there, or save it again") from None
        return None  # a preamble may open with a bracket


def curves(document: Any, name: str) -> list[Curve]:
    """The curves of `read --json` or of the ivcurves benchmark; none for any other document."""
    if isinstance(document, dict) and isinstance(document.get("IV Curves"), list):
        return _ivcurves(document, name)
    entries = document.get("curves", [document]) if isinstance(document, dict) else document
    if not isinstance(entries, list) or not all(map(_is_ours, entries)):
        return []
    return [
        native.build(
            _floats(entry, "voltage_V"),
            _floats(entry, "current_A"),
            name if len(entries) == 1 else f"{name} [{entry.get('name') or k}]",
            [(0, f"# accuracy: {entry['accuracy']}")] if "accuracy" in entry else [],
            meta={key: entry[key] for key in ("sample", "time_s", "elapsed_s") if key in entry},
            flags=_words(entry.get("flags")),
            warnings=_words(entry.get("warnings")),
            **{key: entry[key] for key in native.CONDITIONS if entry.get(key) is not None},
        )
        for k, entry in enumerate(entries, 1)
    ]


def sheets(document: Any, options: ReadOptions) -> list[Sheet]:
    """One sheet for each table in a document, under the plain values that surround it."""
    tables = list(_tables(document, "", {}, 0, options))
    if options.sheet is not None:
        tables = [tables[grid_split.choose_sheet([path for path, _ in tables], options.sheet)]]
    options.check_quota(sheets=len(tables), rows_of_values=sum(len(rows) for _, rows in tables))
    return [
        grid_split.from_values(path, rows, options, f"JSON {path}".strip()) for path, rows in tables
    ]


def _is_ours(entry: Any) -> bool:
    return isinstance(entry, dict) and all(isinstance(entry.get(k), list) for k in native.COLUMNS)


def _words(value: Any) -> list[str]:
    return [str(word) for word in value] if isinstance(value, list) else str(value or "").split()


def _floats(entry: Any, key: str) -> list[float]:
    values = entry.get(key) if isinstance(entry, dict) else None
    if not isinstance(values, list) or not values:
        raise ReadError(f"no points: a curve has no list of {key}")
    floats = []
    for place, value in enumerate(values, 1):
        found = math.nan if value is None else value if type(value) is float else number(str(value))
        if found is None:
            raise ReadError(f"{key}, value {place}: {str(value)[:60]!r} is not a number")
        floats.append(found)
    return floats


def _ivcurves(document: Object, name: str) -> list[Curve]:
    """github.com/cwhanse/ivcurves: volts, amperes and kelvin, with delivered current positive."""
    entries = document["IV Curves"]
    return [
        native.build(
            _floats(entry, "Voltages"),
            [0.0 - current_A for current_A in _floats(entry, "Currents")],
            name if len(entries) == 1 else f"{name} [{entry.get('Index', k)}]",
            [],
            temperature_K=entry.get("Temperature") or None,
            irradiance_W_m2=entry.get("Irradiance") or None,
            cells_in_series=document.get("cells_in_series") or 1,
            reading=["ivcurves JSON: volts and amperes; the sign of the current was reversed"],
        )
        for k, entry in enumerate(entries, 1)
    ]


def _is_plain(value: Any) -> bool:
    return not isinstance(value, (list, dict))


def _is_row(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_plain, value))


def _is_column(value: Any) -> bool:
    return _is_row(value) and any(numeral(str(x)) for x in value[:20])


def _flatten(node: Object) -> Object:
    """{"I": {"unit": "mA", "values": [...]}} becomes {"I (mA)": [...]}, and likewise one value."""
    flat = {}
    for key, value in node.items():
        if isinstance(value, dict):
            inner = [value[k] for k in ("value", "values", "data") if k in value]
            unit = value.get("unit") or value.get("units")
            if len(inner) == 1 and (_is_row(inner[0]) or (unit and _is_plain(inner[0]))):
                key, value = f"{key} ({unit})" if unit else key, inner[0]
            elif value and all(map(str.isdecimal, value)) and all(map(_is_plain, value.values())):
                value = list(value.values())  # a pandas column, keyed by row number
        flat[key] = value
    return flat


def _unit(key: str, facts: Object) -> str:
    """A heading with the unit that a neighbour such as "current_unit" or "units" gives it."""
    stem = key.lower().removesuffix("s")
    pattern = re.compile(rf"{re.escape(stem)}s?[ _]?units?|units? {re.escape(stem)}s?", re.I)
    unit = next((value for label, value in facts.items() if pattern.fullmatch(label)), None)
    return f"{key} ({unit})" if unit else key


def _tables(
    node: Any, path: str, facts: Object, depth: int, options: ReadOptions
) -> Iterator[Table]:
    if depth > _MAX_DEPTH or _is_plain(node) or not node:
        return
    if options.sheet is None and (log := _log(node, options)):
        own = {k: x for k, x in node.items() if _is_plain(x)} if isinstance(node, dict) else {}
        yield path, _preamble(facts | own) + [[_unit(key, facts | own) for key in log[0]], *log[1:]]
    elif isinstance(node, dict):
        yield from _tables_of_object(_flatten(node), path, facts, depth, options)
    elif all(map(_is_row, node)):
        lying = len(node) == 2 and len(node[0]) == len(node[1]) > 2  # [voltages, currents]
        yield path, _preamble(facts) + (list(map(list, zip(*node))) if lying else node)
    elif records := _records(node):
        keys = list(dict.fromkeys(key for record in records for key in record))
        _check_cells(len(keys) * len(records), options)
        rows = [[record.get(key) for key in keys] for record in records]
        yield path, [*_preamble(facts), [_unit(key, facts) for key in keys], *rows]
    else:
        for k, child in enumerate(node, 1):
            yield from _tables(child, f"{path}/{k}".lstrip("/"), facts, depth + 1, options)


def _log(node: Any, options: ReadOptions) -> list[list[str]]:
    """Several curves as a table with one a row, and lists in its cells; nothing if they are not."""
    records = [_fields(entry) for entry in _entries(node)]
    if len(records) < 1 + isinstance(node, dict):
        return []
    if not any(isinstance(x, list) for record in records for x in record.values()):
        return []
    keys = list(dict.fromkeys(key for record in records for key in record))
    is_flat = all(_is_plain(x) or _is_row(x) for record in records for x in record.values())
    if not is_flat or any(key.lower() in ("unit", "units") for key in keys):
        return []  # Each curve then has a sheet of its own.
    _check_cells(len(keys) * len(records), options)
    rows = [keys, *([_cell(record.get(key)) for key in keys] for record in records)]
    lists = cell_lists.find(rows)
    return rows if lists and lists.heading == 0 else []


def _entries(node: Any) -> list[Object]:
    """An object for each row, from any of the ways in which pandas writes a table."""
    if isinstance(node, list):
        return node if all(isinstance(entry, dict) for entry in node) else []
    names, data = node.get("columns"), node.get("data")
    if _is_row(names) and isinstance(data, list) and all(isinstance(x, list) for x in data):
        return [dict(zip(map(str, names), row)) for row in data]
    parts = {key: x for key, x in node.items() if not _is_plain(x)}
    if all(isinstance(x, dict) for x in parts.values()):
        if len({tuple(x) for x in parts.values()}) != 1:
            return []
        keys = list(next(iter(parts.values())))
        if not all(key[:1].isdigit() for key in keys):
            return [{"name": key, **x} for key, x in parts.items()]
        return [{"name": key} | {name: x[key] for name, x in parts.items()} for key in keys]
    if all(isinstance(x, list) for x in parts.values()) and not all(map(_is_row, parts.values())):
        if len(set(map(len, parts.values()))) == 1:
            return [dict(zip(parts, row)) for row in zip(*parts.values())]
    return []


def _fields(entry: Object) -> Object:
    """An object's values, with those of the objects in it as "weather temperature"."""
    found: Object = {}
    for key, value in _flatten(entry).items():
        if isinstance(value, dict):
            found |= {f"{key} {label}": x for label, x in _flatten(value).items()}
        else:
            found[key] = value
    units = {key: x for key, x in found.items() if "unit" in key.lower()}
    return {_unit(key, units): x for key, x in found.items()} if units else found


def _cell(value: Any) -> str:
    return (
        ""
        if value is None
        else json.dumps(value).replace('"', "")
        if _is_row(value)
        else str(value)
    )


def _check_cells(cells: int, options: ReadOptions) -> None:
    check(cells, MAX_CELLS, "cells")
    options.check_quota(cells=cells)


def _records(node: list[Any]) -> list[Object]:
    if not all(isinstance(item, dict) for item in node):
        return []
    records = [_flatten(item) for item in node]
    return records if all(_is_plain(x) for record in records for x in record.values()) else []


def _tables_of_object(
    node: Object, path: str, outer: Object, depth: int, options: ReadOptions
) -> Iterator[Table]:
    facts = dict(outer)
    for key, value in node.items():
        if isinstance(value, dict) and all(map(_is_plain, (inner := _flatten(value)).values())):
            prefix = "unit " if key.lower() in ("unit", "units") else ""
            facts |= {prefix + label: x for label, x in inner.items()}
    facts |= {key: value for key, value in node.items() if _is_plain(value)}
    columns = {key: value for key, value in node.items() if _is_column(value)}
    if len(columns) > 1:
        _check_cells(len(columns) * max(map(len, columns.values())), options)
        rows = map(list, zip_longest(*columns.values()))
        yield path, [*_preamble(facts), [_unit(key, facts) for key in columns], *rows]
    headings = [node[key] for key in ("columns", "header", "headers") if _is_row(node.get(key))]
    for key, value in node.items():
        if headings and isinstance(value, list) and value and all(map(_is_row, value)):
            value = [headings[0], *value]
        yield from _tables(value, f"{path}/{key}".lstrip("/"), facts, depth + 1, options)


def _preamble(facts: Object) -> list[list[Any]]:
    rows = [[f"{key}:", value] for key, value in facts.items() if value not in (None, "")]
    return [*rows[:200], []] if rows else []
