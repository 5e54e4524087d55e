"""Making a sheet: from text, by finding its separator, or from a workbook's or JSON's values."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeVar

from ivstation.errors import ReadError
from ivstation.formats.files import cell_lists
from ivstation.formats.files.grid import Sheet, find_decimal_mark, numeral, with_point
from ivstation.formats.files.grid_limits import MAX_CELLS, MAX_LINES, check
from ivstation.formats.files.options import ReadOptions

T = TypeVar("T")

SPACES = " "
_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", SPACES: "space", "|": "bar"}
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line
_BETWEEN_NUMBERS = re.compile(r'\d"? ?([^\w\s.,;|+\-\u2212\u2013±"]{1,3}) ?"?[-+\u2212]?[.,]?\d')
_TWO_NUMBERS = re.compile(r"\d+(?:[eEdD][-+\u2212]?\d+)?(?: ?[^\W\d]{1,2})? +[-+\u2212]?\d+")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# A heading keeps its comment sign and its unit: "# Voltage (V)", "U / mV", "I in mA"
_HEADING = re.compile(r"(?:[#%!] +)?\S+(?: (?:/|in) \S+| /\S+| ?\([^()]{0,30}\)| ?\[[^][]{0,30}])*")
_SAMPLE_LINES = 150
_SAMPLE_CHARS = 400
_QUOTED_LINES = 20  # the most lines that one quoted cell may span


def split(text: str, options: ReadOptions, name: str = "") -> Sheet:
    """The cells of a text whose lines end in a line feed."""
    check(text.count("\n"), MAX_LINES, "lines")
    lines = text.split("\n")
    separator = {word: mark for mark, word in _NAMES.items()}.get(
        options.separator or "", options.separator
    )
    if declared := _DECLARED.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
        text = text[len(declared[0]) :]
    if logged := cell_lists.split(text, [separator] if separator else "\t,;|", options):
        separator, rows = logged
        how = f"{_NAMES.get(separator, repr(separator))}-separated"
        return Sheet(name, rows, False, (how,), (), separator)
    separator = separator or _find_separator(lines)
    if separator is None:
        lines = [_unquote(line) for line in lines]  # a spreadsheet held each line in one cell
        separator = _find_separator(lines) or ","
    cells = _count_cells(text, separator)
    check(cells, MAX_CELLS, "cells")
    options.check_quota(cells=cells)

    rows = _rows(lines, separator)
    if separator == "\t" and _is_padded(rows):
        rows = [[cell for cell in row if cell] for row in rows]
    numeric = [row for row in sample(rows) if _numbers_in(row) > 1]
    if numeric:
        width = Counter(map(len, numeric)).most_common(1)[0][0]
        _mend_rows(rows, lines, separator, width)
        if separator == "," and not options.separator:
            _refuse_split_decimals(rows, numeric)
    mark = find_decimal_mark(
        rows, [row[:50] for row in sample(rows)], options.decimal, separator == ","
    )
    how = f"{_NAMES.get(separator, repr(separator))}-separated"
    how += ", decimal comma" if mark.comma else ""
    return Sheet(name, rows, mark.comma, (how,), mark.warnings, separator)


def from_values(
    name: str, values: Sequence[Sequence[Any]], options: ReadOptions, origin: str
) -> Sheet:
    """A sheet with decimal points throughout, also where numbers were stored as text."""
    # A typed number says nothing about the decimal mark in the text beside it.
    texts = [
        [x.strip() if isinstance(x, str) else "0" for x in row[:50] if x is not None]
        for row in values
        if any(isinstance(x, str) for x in row)
    ]
    with_commas = [row for row in texts if any("," in cell for cell in row)]
    mark = find_decimal_mark(texts, sample(with_commas) + sample(texts), options.decimal, False)
    if mark.comma or mark.mixed:
        values = [
            [with_point(x.strip(), mark.mixed) if isinstance(x, str) else x for x in row]
            for row in values
        ]
    rows = [trim([_text(value) for value in row]) for row in values]
    return Sheet(name, rows, False, (origin,), mark.warnings)


def choose_sheet(names: list[str], wanted: str | int) -> int:
    """The index of a sheet given by name, or by position from 1."""
    text = str(wanted).strip().casefold()
    folded = [name.strip().casefold() for name in names]
    if isinstance(wanted, str) and text in folded:
        return folded.index(text)
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    listed = ", ".join(map(repr, names[:20]))
    raise ReadError(f"no sheet {wanted!r}; give --sheet a position from 1, or one of {listed}")


def _text(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.strip().splitlines())
    return "" if value is None else str(value)


def sample(items: list[T]) -> list[T]:
    """Items spread evenly from first to last; the step is odd, as every other line may be blank."""
    return items[:: len(items) // _SAMPLE_LINES | 1]


def trim(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end of a row."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_separator(lines: list[str]) -> str | None:
    """The separator that cuts most lines into numbers; in a close race, the less ambiguous one."""
    some = [
        line[:_SAMPLE_CHARS] for line in sample([line for line in lines if line.strip("\t ,;")])
    ]
    some = [line for line in some if not line.startswith("#")] or some
    found = Counter(mark for line in some for mark in _BETWEEN_NUMBERS.findall(line))
    rare = [mark for mark, _ in found.most_common(2) if mark not in "'\u2019"]  # not 1'234
    whole = [mark for mark in rare if 2 * sum(_only_numbers(x, mark) for x in some) >= len(some)]
    for marks in (["\t", ";", "|", *whole, ", ", ",", SPACES], rare):
        scores = {mark: sum(_is_data(line, mark) for line in some) for mark in marks}
        if best := max(scores.values(), default=0):
            return next(mark for mark in marks if scores[mark] >= 0.6 * best)
    return None


def _only_numbers(line: str, separator: str) -> bool:
    return separator in line and all(map(numeral, _cut(line, separator)))


def _is_data(line: str, separator: str) -> bool:
    if separator != SPACES and separator not in line:
        return False
    cells = _cut(line, separator)
    count = _numbers_in(cells)
    if separator == SPACES:
        return count > 1 and 2 * count >= len(cells)
    if separator == ", " and ("." in line or not re.search(r"\d,\d", line) or '"' in line):
        return False  # only decimal commas make this differ from a plain comma
    if separator == "," and '"' not in line and any(map(_TWO_NUMBERS.fullmatch, cells)):
        return False  # 0,5 1,2
    return count > 1


def _numbers_in(cells: list[str]) -> int:
    return sum(numeral(cell) is not None for cell in cells[:50])


def _count_cells(text: str, separator: str) -> int:
    if separator != SPACES:
        return text.count(separator) + text.count("\n")
    return sum(len(text[k : k + 2**12].split()) for k in range(0, len(text), 2**16)) * 2**4


def _unquote(line: str) -> str:
    line = line.strip()
    return line[1:-1].replace('""', '"') if line[:1] == line[-1:] == '"' else line


def _cut(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' in line:
            return [(quoted or bare).strip() for quoted, bare in _WORD.findall(line)]
        return line.split() if line.isascii() else re.findall(r"[^ \t\u3000]+", line.strip())
    cells = line.split(separator)
    if '"' in line and len(separator) == 1:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass  # a cell too long for the csv module is no number either
    elif '"' in line or "'" in line:
        cells = [re.sub(r"""^\s*(["'])(.*)\1\s*$""", r"\2", cell) for cell in cells]
    return trim([cell.strip() for cell in cells])


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    rows = [_cut(line, separator) for line in lines]
    if separator == SPACES:
        return rows
    opening = re.compile(rf'(?:^|{re.escape(separator)})"(?:[^"]|"")*+$')
    odd = [k for k, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    done = -1
    for first, last in zip(odd, odd[1:]):  # a quoted cell with line breaks in it
        if first > done and last - first < _QUOTED_LINES and opening.search(lines[first]):
            if not any(_is_data(line, separator) for line in lines[first + 1 : last]):
                joined = _cut(" ".join(lines[first : last + 1]), separator)
                rows[first : last + 1] = [*([] for _ in range(last - first)), joined]
                done = last
    return rows


def _is_padded(rows: list[list[str]]) -> bool:
    """Whether tabs were typed to line up columns: the gaps vary, but no row lacks a value."""
    numeric = [row for row in sample(rows) if _numbers_in(row) > 1]
    if len(set(map(len, numeric))) < 2 or not all(row[0] for row in numeric):
        return False
    filled = {len(row) - row.count("") for row in numeric}
    return len(filled) == 1 and all(len(row) - row.count("") <= max(filled) for row in rows)


def _mend_rows(rows: list[list[str]], lines: list[str], separator: str, width: int) -> None:
    """Cut again the lines that are separated in another way than most: headings, typed lines."""
    for k, row in enumerate(rows):
        if not row:
            continue
        if separator == SPACES:
            if row[-1][-1:].isdigit() and row[0][:1] in "+-.0123456789":
                continue
            if _numbers_in(row) < 2:
                rows[k] = _headings(lines[k], width) or row
        elif len(row) == 1:
            words = row[0].split()
            if len(words) == width and _numbers_in(words) == width:
                rows[k] = words
            elif k + 1 < len(rows) and _numbers_in(rows[k + 1]) > 1 and not _numbers_in(words):
                rows[k] = _headings(row[0], width) or row


def _headings(line: str, width: int) -> list[str] | None:
    line = line.strip()
    if '"' in line or len(line) > 100 * width:
        return None
    bare = re.sub(r"^([#%!])\s+", r"\1 ", line)
    for cells in (
        re.split(r"\s*\t\s*", bare),
        re.split(r"\s{2,}", bare),
        re.split(r"[,;]", bare),
        _HEADING.findall(bare),
    ):
        if len(cells) == width:
            return [cell.strip() for cell in cells]
    return None


def _refuse_split_decimals(rows: list[list[str]], numeric: list[list[str]]) -> None:
    """0,5,1,2 under two headings is two numbers, and nothing says where one of them ends."""
    if any("." in cell or "," in cell for row in numeric for cell in row):
        return
    first = next(k for k, row in enumerate(rows) if _numbers_in(row) > 1)
    above = next((row for row in reversed(rows[:first]) if row), [])
    if 1 < len(above) < max(map(len, numeric)) - (len(above) > 2) and not _numbers_in(above):
        raise ReadError(
            f"line {first + 1}: more cells than headings, as if commas marked both decimals and "
            "columns; save it with semicolons or decimal points, or give --separator comma "
            "if the numbers are all whole"
        )
