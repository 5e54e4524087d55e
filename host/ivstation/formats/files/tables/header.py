"""Find the rows that head a block of numbers, and line their cells up with its columns."""

import re
from typing import NamedTuple

from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.tables.blocks import is_number, is_spoilt_point
from ivstation.formats.files.tables.headings import ELECTRICAL, parse_heading
from ivstation.formats.files.tables.units import VOLTAGE, parse_unit

MAX_ROWS = 6  # of text between the names and the numbers


class Header(NamedTuple):
    """Rows of headings from the top down, and where in the sheet they stand."""

    rows: list[list[str]]
    indices: list[int]
    understood: bool = False  # names a voltage or a current


def find(sheet: Sheet, above: range, sample: list[str]) -> Header:
    """The header among the rows `above` a block, of which `sample` is a full row."""
    places = [k for k, cell in enumerate(sample) if is_number(cell, sheet.decimal_comma)]
    indices = [k for k in above[-50:] if any(map(str.isalnum, "".join(sheet.rows[k])))]
    near = [(k, _aligned(sheet.rows[k], sample)) for k in indices[::-1][:MAX_ROWS]]
    top = None
    for depth, (_, row) in enumerate(near):
        cells = [row[k] for k in places if k < len(row) and row[k]]
        if _names_columns(cells, len(places), sheet.decimal_comma):
            top = depth
            if any(h.named and h.kind in ELECTRICAL for h in map(parse_heading, cells)):
                if not _is_units(near[depth + 1 :], places):
                    break
        elif top is not None:
            break
    if top is None:
        plain = [(k, row) for k, row in near[:1] if _is_plain_header(row, places, sheet)]
        return Header([row for _, row in plain], [k for k, _ in plain])
    if top + 1 < len(near) and _is_caption(near[top + 1], near[top], places):
        top += 1
    chosen = [(k, row) for k, row in near[top::-1] if len(row) > 1]
    chosen[1:] = [
        (k, row)
        for k, row in chosen[1:]
        if len(row) <= max(len(sample), len(chosen[0][1]))
        and not is_spoilt_point([row[j] for j in places if j < len(row)], sheet.decimal_comma)
    ]
    return Header([row for _, row in chosen], [k for k, _ in chosen], understood=True)


def _names_columns(cells: list[str], columns: int, decimal_comma: bool) -> bool:
    if not cells or cells[0].endswith("=") or (len(cells) < 2 and columns > 1):
        return False
    kinds = [parse_heading(cell).kind for cell in cells]
    if cells[0].endswith(":") and not cells[1].endswith(":"):
        return False
    if any(is_number(cell, decimal_comma) for cell in cells):  # V, 300, 310, 320
        return kinds[0] == VOLTAGE and len(cells) == columns > 2
    return any(kind in ELECTRICAL for kind in kinds)


def _is_units(higher: list[tuple[int, list[str]]], places: list[int]) -> bool:
    """Whether the next row up holds units, as when comments stand below names and units."""
    cells = [row[k] for _, row in higher[:1] for k in places if k < len(row)]
    return sum(parse_unit(cell.strip("()[]")) is not None for cell in cells) > 1


def _is_plain_header(row: list[str], places: list[int], sheet: Sheet) -> bool:
    if not places or len(row) <= places[-1] or row[0].endswith((":", "=")):
        return False
    return not any(is_number(row[k], sheet.decimal_comma) for k in places)


def _is_caption(
    upper: tuple[int, list[str]], names: tuple[int, list[str]], places: list[int]
) -> bool:
    """Whether a row gives titles to the columns, or to pairs of them."""
    filled = sum(k < len(upper[1]) and bool(upper[1][k]) for k in places)
    if upper[0] + 1 != names[0] or upper[1][0].endswith((":", "=")):
        return False
    return len(places) > 2 and filled >= max(2, len(places) // 3) and len(upper[1]) > 2


def _aligned(row: list[str], sample: list[str]) -> list[str]:
    cells = [row[0].lstrip("#%!*/; "), *row[1:]]
    if row[0] and not cells[0] and len(cells) > len(sample):
        cells = cells[1:]
    filled = [k for k, cell in enumerate(sample) if cell]
    if len(cells) == 1:  # a comment need not use the table's separator
        pieces = re.split(r"\s*[,;\t]\s*|\s{2,}", cells[0])
        pieces = pieces if len(pieces) > 1 else _with_units_joined(cells[0].split())
        is_header = any(parse_heading(piece).kind == VOLTAGE for piece in pieces)
        cells = pieces if is_header and len(pieces) == len(filled) else cells
    elif len(cells) > len(sample):
        joined = _with_units_joined(cells)
        cells = joined if len(joined) == len(filled) else cells
    if len(cells) == len(filled) < len(sample) and all(cells):
        spread = dict(zip(filled, cells))
        return [spread.get(k, "") for k in range(len(sample))]
    return cells


def _with_units_joined(cells: list[str]) -> list[str]:
    """Undo the splitting of `Current density (mA/cm2)` at its spaces."""
    joined: list[str] = []
    for cell in cells:
        continues = cell.startswith(("(", "[", "/")) or cell.lower() in ("density", "in")
        if joined and (continues or _is_open(joined[-1])):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _is_open(text: str) -> bool:
    brackets = text.count("(") + text.count("[") - text.count(")") - text.count("]")
    return brackets > 0 or text.endswith((" /", " in"))
