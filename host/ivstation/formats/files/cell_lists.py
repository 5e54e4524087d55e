"""Lists of numbers in single cells, and the tables that hold one curve a row in them."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ivstation.formats.files.grid import numeral
from ivstation.formats.files.grid_limits import MAX_CELLS, check
from ivstation.formats.files.options import ReadOptions

MIN_ITEMS = 4
MIN_UNNAMED_ITEMS = 12  # Without headings, shorter lists may be settings or badly cut cells.

_PROBE_CHARS = 2**19  # A log may open with a night of empty rows.
_PROBE_ROWS = 5000
_HEADING_ROWS = 200
_WRAPPING = re.compile(r"(?:np\.|numpy\.)?array\(|,\s*dtype=[\w.]+|'")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_ELLIPSIS = re.compile(r"\.\.\.|…")
_STARTS_AS_LIST = re.compile(r"[\s\[({']*+(?:[-+\u2212]?[.,]?\d|n[apu]|array|None|NaN|-?inf)")
_PAIR = re.compile(r"[(\[] *([^][(), ]+), *([^][(), ]+) *[)\]]")
_ASSIGNMENT = re.compile(  # V = [0, 0.1, 0.2
    r"^([^\W\d][^\n,;:=\t]{0,30})[:=] *(?:(?:np\.)?array)?(?=[\[( ]*+(?:[-+.\deE]++[,; ]++){3})",
    re.MULTILINE,
)
_NO_LETTERS = re.compile(r"[^a-df-zA-DF-Z]*")


class Lists(NamedTuple):
    """Where a table has its lists. `heading` is the index of its row of headings, or -1."""

    heading: int
    places: list[int]


def items(cell: str) -> list[str]:
    """The items of a list, parted by semicolons, bars, commas or spaces, in brackets or not."""
    if "(" in cell or "'" in cell:
        cell = _WRAPPING.sub("", _NUMPY_SCALAR.sub(r"\1", cell))
    cell = cell.strip("[](){} \t\n").rstrip(";|, ")
    mark = next((mark for mark in ";|," if mark in cell), None)
    if mark == "," and "." not in cell and re.search(r"\d,\d", cell) and " " in cell:
        mark = ", " if ", " in cell else None  # The other commas mark decimals.
    return [item.strip() for item in cell.split(mark)] if cell else []


def is_list(cell: str) -> bool:
    """Whether a cell holds several numbers."""
    if len(cell) < 2 * MIN_ITEMS - 1 or not _STARTS_AS_LIST.match(cell):
        return False
    some = items(cell[:2000])[:20]
    numbers = sum(numeral(item) is not None for item in some)
    return len(some) >= MIN_ITEMS and 2 * numbers > len(some)


def is_cut_short(cell: str) -> bool:
    """Whether a list was printed with "..." for some of its values."""
    return bool(_ELLIPSIS.search(cell))


def pairs(cell: str) -> list[tuple[str, str]]:
    """The points of a cell such as [(0, 9.1), (0.9, 9.0)]."""
    return _PAIR.findall(_NUMPY_SCALAR.sub(r"\1", cell)) if cell.startswith(("[", "(")) else []


def find_pairs(rows: Sequence[list[str]]) -> int | None:
    """The place of a column whose cells each hold the points of a curve."""
    cells = (each for row in rows[:_PROBE_ROWS] for each in enumerate(row) if len(each[1]) > 50)
    return next((k for k, cell in cells if len(pairs(cell)) >= MIN_UNNAMED_ITEMS), None)


def find(rows: Sequence[list[str]]) -> Lists | None:
    """The lists of a table that has one curve a row, or None for any other table."""
    listed = list(islice(_rows_with_lists(rows), 20))
    if not listed:
        return None
    first, places = listed[0][0], sorted({k for _, own in listed for k in own})
    heading = _heading(rows, first, listed[0][1])
    titles = rows[heading] if heading >= 0 else []
    if name_a_curve([titles[k] for k in places if k < len(titles)]):
        return Lists(heading, places)
    # Nothing names the lists, so they must be long, come in pairs, and be no preamble.
    lengths = [[len(items(rows[index][k])) for k in own] for index, own in listed]
    is_paired = any(n >= MIN_UNNAMED_ITEMS and row.count(n) > 1 for row in lengths for n in row)
    below = sum(map(bool, rows[first : listed[-1][0] + 50]))
    return Lists(heading, places) if is_paired and below <= 5 * len(listed) else None


def name_a_curve(titles: list[str]) -> bool:
    """Whether some headings name a voltage and a current."""
    if len(titles) < 2:
        return False
    from ivstation.formats.files.tables.headings import CURRENT, DENSITY, VOLTAGE, parse_heading

    kinds = {parse_heading(title).kind for title in titles}
    return VOLTAGE in kinds and bool(kinds & {CURRENT, DENSITY})


def _rows_with_lists(rows: Sequence[list[str]]) -> Iterator[tuple[int, list[int]]]:
    for index, row in enumerate(rows[:_PROBE_ROWS]):
        places = [k for k, cell in enumerate(row[:500]) if _has_marks(cell) and is_list(cell)]
        if len(places) > 1:
            yield index, places


def _has_marks(cell: str) -> bool:
    return " " in cell or ";" in cell or "|" in cell or cell.count(",") > 1


def _heading(rows: Sequence[list[str]], first: int, places: list[int]) -> int:
    """The highest of the nearest rows that have words over the lists, and no numbers."""
    found = -1
    for index in range(min(first, _HEADING_ROWS) - 1, -1, -1):
        row = rows[index]
        titles = [row[k] for k in places if k < len(row)]
        is_words = len(titles) == len(places) and not any(map(_NO_LETTERS.fullmatch, titles))
        if is_words and not any(re.match(r"[-+\[]?\d", cell) for cell in row[1:]):
            if not any(";" in title or title.lower() in ("nan", "none") for title in titles):
                found = index
                continue
        if found >= 0:
            break
    return found


def split(
    text: str, separators: Sequence[str], options: ReadOptions
) -> tuple[str, list[list[str]]] | None:
    """The separator and the cells of a text with one curve a row, or None for any other text."""
    if _ASSIGNMENT.search(text, 0, _PROBE_CHARS):
        rows = list(_rows(_ASSIGNMENT.sub("\\1\t", text), "\t"))
        if _has_labelled_lists(rows):
            return "\t", rows
    head = text[:_PROBE_CHARS]
    for separator in separators:
        if separator in head and _may_hold_lists(head, separator):
            rows = list(islice(_rows(head, separator), _PROBE_ROWS))
            if find(rows) or find_pairs(rows) is not None or _has_labelled_lists(rows):
                cells = text.count(separator)
                check(cells, MAX_CELLS, "cells")
                options.check_quota(cells=cells)
                return separator, list(_rows(text, separator))
    return None


def _has_labelled_lists(rows: list[list[str]]) -> bool:
    """Whether a voltage and a current each have a row, with a list beside their label."""
    return name_a_curve([row[0] for row in rows if len(row) == 2 and is_list(row[1])])


def _may_hold_lists(text: str, separator: str) -> bool:
    """A quick look that spares ordinary tables the work."""
    others = ";|, \t".replace(separator, "")
    item = r"[-+]?\.?\d[\d.eE+-]*+"
    return bool(re.search(rf"""["\[({{][\s']*+{item}[,;)' ]|\d(?:[{others}]++{item}){{3}}""", text))


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    """Each row at the line where it starts. Quotes or brackets hold a cell together.

    Unlike the csv module, this lets a quote that is never closed spoil only its own row.
    """
    mark = re.escape(separator)
    cell = re.compile(
        rf' *+(?:"((?:[^"]++|"")*+)"|(\[[^][]*+\]|\([^()]*+\)|\{{[^{{}}]*+\}})|([^{mark}\n]*+))'
        rf" *+({mark}|\n|\Z)"
    )
    row: list[str] = []
    wraps = 0
    for match in cell.finditer(text):
        content = match[1] or match[2] or match[3] or ""
        if "\n" in content:
            wraps += content.count("\n")
            content = content.replace("\n", " ")
        row.append(content.strip())
        if match[4] != separator:
            while row and not row[-1]:
                row.pop()
            yield row
            yield from ([] for _ in range(wraps))
            row, wraps = [], 0
