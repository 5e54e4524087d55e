"""Reads the curves that `ivstation.formats.export` wrote, with their names, conditions and flags.

Each function returns None for a file of another kind.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ivstation.curve import Curve
from ivstation.errors import ReadError, UsageError
from ivstation.formats.export.tables import (
    COLUMNS,
    CONDITIONS,
    FACTS,
    FORMAT,
    MARKS,
    ORIGIN,
    VERSION,
    unescape,
)
from ivstation.formats.files.grid import Sheet, number
from ivstation.formats.files.native import restore_marks

Facts = dict[str, Any]  # as a file that may have been edited states them; `Curve` checks them

_HEAD_CHARACTERS = 2000
_GAPS = ("", "NA", "N/A", "#N/A")  # a point that someone cleared in a spreadsheet
_CSV = re.compile(rf'^"?# {FORMAT}: (\w+)', re.MULTILINE)
_JSON = re.compile(r'"format"\s*:\s*"(ivstation-\w+)"')
_OTHER_TEXT = re.compile(r"\* (ivstation-spice) |name\W.*\n.*\W(ivstation-results) \d")
_COMMENT = re.compile(r'"?# *(\w+): *(.*)')


def from_text(text: str, name: str) -> list[Curve] | None:
    """The curves in an exported CSV or JSON file."""
    head = text[:_HEAD_CHARACTERS].lstrip()
    if match := _CSV.search(head):
        _check(FORMAT, match[1])
        return _from_csv(text, name)
    if head.startswith("# ivstation-stability:"):
        _check("ivstation-stability", None)
    if head.startswith("{") and _JSON.search(head):
        return _from_json(text, name)
    if match := _OTHER_TEXT.match(head):
        _check(match[1] or match[2], None)
    return None


def from_sheets(sheets: Sequence[Sheet], name: str) -> list[Curve] | None:
    """The curves in an exported workbook."""
    rows = {sheet.name: sheet.rows for sheet in sheets}
    kind, version, *_ = [*(rows.get("format", [])[1:] or [[]])[0], "", ""]
    if not kind.startswith("ivstation-"):
        return None
    _check(kind, version)
    if not (rows.get("points") and rows.get("curves")):
        raise ReadError("an exported workbook needs its sheets 'points' and 'curves'")
    facts: dict[str, Facts] = {}
    for row in filter(None, rows["curves"][1:]):
        stated = {key: unescape(cell) for key, cell in zip(rows["curves"][0], row) if cell}
        facts[row[0]] = stated | {"warnings": _warnings(stated.get("warnings", "[]"))}
    return _assemble(facts, enumerate(rows["points"], 1), name, decimal_comma=False)


def _check(kind: object, version: object) -> None:
    if kind != FORMAT:
        raise ReadError(f"this is an {kind} file, which holds no points; export the curves too")
    if str(version) != str(VERSION):
        raise ReadError(
            f"{FORMAT} version {version} is unknown to this ivstation, which reads version "
            f"{VERSION}; upgrade ivstation"
        )


def _warnings(cell: str) -> list[str]:
    try:
        return [str(text) for text in json.loads(cell)] if cell.startswith("[") else [cell]
    except (ValueError, RecursionError):
        return [cell]


def _from_json(text: str, name: str) -> list[Curve] | None:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ReadError(f"the JSON is damaged ({error}); export it again") from None
    if not str(document.get("format")).startswith("ivstation-"):
        return None
    _check(document["format"], document.get("version"))
    try:
        curves = [_curve(x, x["voltage_V"], x["current_A"], name) for x in document["curves"]]
    except (KeyError, TypeError):
        curves = []
    if not curves:
        raise ReadError("expected 'curves', each with the lists voltage_V and current_A")
    return curves


def _from_csv(text: str, name: str) -> list[Curve] | None:
    """Also as a spreadsheet saves it again: other separators, quotes and empty cells."""
    lines = re.split(r"\r\n|\r|\n", text)
    facts: dict[str, Facts] = {}
    label, table = "1", []
    for place, line in enumerate(lines):
        if not line.startswith(("# ", '"# ')):
            is_row = line.strip('",; \t`') and not line.startswith("sep=")
            table += [place] if is_row else []
        elif match := _COMMENT.match(line.rstrip('",; \t')):
            if match[1] == "curve":
                label = match[2]
            _note(facts.setdefault(label, {"warnings": []}), match[1], unescape(match[2]), place)
    header = lines[table[0]] if table else ""
    separator = max(",;\t", key=header.count)
    if len(facts) < 2 and tuple(_cells(header, separator)) != COLUMNS and "curve" not in header:
        return None  # one curve with an edited table: the general reader's job
    rows = ((place + 1, _cells(lines[place], separator)) for place in table)
    comma = separator != "," and any("," in lines[place] for place in table)
    return _assemble(facts or {"1": {}}, rows, name, comma)


def _note(facts: Facts, key: str, value: str, place: int) -> None:
    if key == "warning":
        facts["warnings"].append(value)
    elif key not in (*FACTS, *MARKS, "curve"):
        facts["warnings"].append(f"ignored '{key}' on line {place + 1}: not a key of this format")
    elif key != "warnings" and facts.setdefault(key, value) != value:
        raise ReadError(f"line {place + 1}: {key} is stated twice, with different values")


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip(' "') for cell in line.rstrip(separator + " ").split(separator)]


def _assemble(
    facts: Mapping[str, Facts],
    rows: Iterable[tuple[int, list[str]]],
    name: str,
    decimal_comma: bool,
) -> list[Curve]:
    """Share out the rows of the table of points among the curves."""
    rows = iter(rows)
    line, header = next(rows, (1, []))
    names, wanted_names = [x.lower() for x in header[:3]], [x.lower() for x in ("curve", *COLUMNS)]
    numbered = sorted(names) == sorted(wanted_names)
    order = [names.index(x) for x in wanted_names] if numbered else []
    if not numbered and (tuple(header) != COLUMNS or len(facts) != 1):
        raise ReadError(f"line {line}: expected the headings curve, {', '.join(COLUMNS)}")
    points: dict[str, tuple[list[float], list[float]]] = {label: ([], []) for label in facts}
    only = next(iter(facts), "")
    for line, row in rows:
        if not any(row[: 2 + numbered]):
            continue
        padded = [*row, "", ""]
        label, *values = [padded[k] for k in order] if numbered else [only, *padded]
        label = label.removesuffix(".0")  # as a table of floats is saved
        v, i = (number("nan" if x in _GAPS else x, decimal_comma) for x in values[:2])
        if v is None or i is None or len(row) > len(header) or label not in points:
            wanted = "a listed curve's number, " * numbered + "a voltage and a current"
            raise ReadError(f"line {line}: expected {wanted}; found {' '.join(row)[:60]!r}")
        points[label][0].append(v)
        points[label][1].append(i)
    if not any(v for v, _ in points.values()):
        raise ReadError("no points follow the headings; export the curves again")
    return [_curve(facts[label], v, i, name) for label, (v, i) in points.items()]


def _curve(facts: Facts, voltage_V: Any, current_A: Any, file_name: str) -> Curve:
    flags = facts.get("flags") or ()
    meta = {key: facts[key] for key in ORIGIN if facts.get(key) is not None}
    if "time_s" in meta:
        meta["time_s"] = number(str(meta["time_s"]))
    try:
        curve = Curve(
            voltage_V,
            current_A,
            name=str(facts.get("name") or file_name),
            warnings=map(str, facts.get("warnings") or ()),
            flags=flags.split() if isinstance(flags, str) else map(str, flags),
            meta=meta,
            reading=[f"exported by ivstation ({FORMAT} {VERSION}), in volts and amperes"],
            **{key: facts[key] for key in CONDITIONS if facts.get(key) is not None},
        )
    except UsageError as error:
        raise ReadError(str(error)) from None
    restore_marks(curve, facts)
    return curve
