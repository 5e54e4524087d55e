"""Curves that lie along rows. Each is stood upright as a table of its own, and read as any other.

A log holds one curve a row, with lists in its cells. Other files give the voltages a row and the
currents the next.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import takewhile, zip_longest

from ivstation.errors import ReadError
from ivstation.formats.files import cell_lists, origin
from ivstation.formats.files.cell_lists import MIN_UNNAMED_ITEMS
from ivstation.formats.files.grid import Sheet, numeral
from ivstation.formats.files.grid_limits import MAX_CELLS, check
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.tables import blocks, conditions, gathering, layout
from ivstation.formats.files.tables.conditions import Stated
from ivstation.formats.files.tables.header import Header
from ivstation.formats.files.tables.headings import ELECTRICAL, parse_heading
from ivstation.formats.files.tables.layout import Table
from ivstation.formats.files.tables.logged import Log, is_condition
from ivstation.formats.files.tables.units import VOLTAGE, parse_unit

MIN_ACROSS = 5  # numbers in a row after its label
_LABEL_PLACES = 20
_JOINED = re.compile(r"^([VUIJP])(?=(?i:opc|stc))")  # HT's VOpc is at operating conditions
_BRACKETED = re.compile(r"[(\[][^\d]{1,8}\d?[)\]]")
_TRANSLATED = "the file gives this curve at STC, so it is translated and not as measured"
_CUT_SHORT = (
    'a list is cut short by "...", as NumPy and pandas print long ones, so its points are not in '
    "the file; save it again with each array as a list (array.tolist())"
)


@dataclass
class _Series:
    """The values of one quantity, under their headings."""

    headings: list[str]
    values: list[str]
    index: int  # of its row
    before: list[str] = field(default_factory=list)  # the cells left of its label
    written: str = ""  # the cell, if the values are a list in one

    @property
    def is_voltage(self) -> bool | None:
        """None if it is no current either."""
        kinds = [kind for h in self.headings if (kind := parse_heading(h).kind) in ELECTRICAL]
        return kinds[0] == VOLTAGE if kinds else None


def tables(
    sheet: Sheet, options: ReadOptions, problems: list[ReadError]
) -> Iterator[tuple[Sheet, Table]]:
    """Each table of a sheet, with the cells that it indexes. Bad rows are added to `problems`."""
    sheet = gathering.gathered(sheet)
    if lists := cell_lists.find(sheet.rows):
        yield from _from_lists(sheet, lists, options, problems)
    elif groups := _groups(_across(sheet)):
        yield from _from_rows(sheet, groups, problems)
    else:
        yield from ((sheet, table) for table in layout.tables(sheet))


def _upright(series: dict[int, _Series], decimal_comma: bool) -> tuple[Sheet, Table]:
    """A table with each series in the column of its key."""
    columns = [series.get(k) or _Series([], [], 0) for k in range(max(series) + 1)]
    rows, titles = (
        list(map(list, zip_longest(*cells, fillvalue="")))
        for cells in ([c.values for c in columns], [c.headings for c in columns])
    )
    indices = [each.index for each in series.values()]
    table = Table(list(range(len(rows))), Header(titles, [], True))
    padding = sum(1 for _ in takewhile(lambda row: not any(map(_is_reading, row)), reversed(rows)))
    if 1 < padding < len(rows):  # A tracer's buffer has a fixed length.
        del table.indices[-padding:]
        table.warnings.append("left out the zeros or blanks that pad the end of its row")
    table.lies_on = (min(indices) + 1, max(indices) + 1)
    return Sheet("", rows, decimal_comma), table


def _from_lists(
    sheet: Sheet, lists: cell_lists.Lists, options: ReadOptions, problems: list[ReadError]
) -> Iterator[tuple[Sheet, Table]]:
    start = lists.heading + 1
    header = [sheet.rows[lists.heading]] if start else []
    if header and any(
        parse_unit(cell.strip("()[]")) for cell in sheet.rows[start][lists.places[0] :][:2]
    ):
        header, start = [*header, sheet.rows[start]], start + 1
    headings = [list(filter(None, cells)) for cells in zip_longest(*header)]
    titles = [" ".join(each) for each in headings]
    body = {
        index: row
        for index, row in enumerate(sheet.rows[start:], start)
        if row and row not in header and not row[0].startswith("#")
    }
    places = [k for k in lists.places if k >= len(titles) or not is_condition(titles[k])]
    log = Log({k: title for k, title in enumerate(titles) if k not in places}, list(body.values()))
    stated, stamp = _in_text(sheet, range(max(lists.heading, 0)))
    empty, cells = [], 0
    for index, row in body.items():
        series = {
            k: _listed(headings[k] if k < len(headings) else [], "".join(row[k : k + 1]), index)
            for k in places
        }
        if fault := _fault(list(series.values())):
            problems.append(ReadError(f"line {index + 1}: {fault}"))
        elif not _has_points(list(series.values())):
            empty.append(index + 1)
        else:
            cells += (max(places) + 1) * max(len(each.values) for each in series.values())
            check(cells, 4 * MAX_CELLS, "cells")
            comma = any("," in "".join(each.values) for each in series.values())
            upright, table = _upright(series, comma and options.decimal != ".")
            table.stated, table.stamp = stated, stamp
            log.describe(table, row)
            yield upright, table
    if empty:
        problems.append(ReadError(_without_points(empty)))


def _without_points(lines: list[int]) -> str:
    more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
    return f"line {lines[0]}{more}: no points"


def _listed(headings: list[str], cell: str, index: int) -> _Series:
    return _Series(headings, cell_lists.items(cell), index, written=cell)


def _fault(series: list[_Series]) -> str | None:
    """Why some lists make no curve. Their items pair up by place, so none may be missing."""
    named = [each for each in series if each.is_voltage is not None]
    chosen = named if len({each.is_voltage for each in named}) == 2 else series
    texts = [each.written for each in chosen]
    if any(map(cell_lists.is_cut_short, texts)):
        return _CUT_SHORT
    if any(text.count("[") != text.count("]") for text in texts):
        return "a list breaks off before its closing bracket"
    lengths = [len(each.values) for each in chosen]
    if any(texts) and any(length > 1 and lengths.count(length) < 2 for length in lengths):
        return f"its lists differ in length ({', '.join(map(str, lengths))} values)"
    return None


def _has_points(series: list[_Series]) -> bool:
    """Whether there is more than the blanks, zeros or markers that a tracer logs at night."""
    filled = [
        each for each in series if len(each.values) > 1 and any(map(_is_reading, each.values))
    ]
    lacking = {each.is_voltage for each in series} - {each.is_voltage for each in filled}
    return len(filled) > 1 and not lacking - {None}


def _is_reading(cell: str) -> bool:
    return any(digit in cell for digit in "123456789")


def _in_text(sheet: Sheet, indices: range) -> tuple[Stated, origin.Origin]:
    rows = sheet.rows[indices.start : indices.stop][: layout.TEXT_ROWS]
    return conditions.parse(layout.lines(sheet, indices)), origin.in_lines(origin.lines_of(rows))


def _across(sheet: Sheet) -> list[_Series]:
    """The rows that hold a label and then numbers; none if the sheet has an upright table."""
    found: list[_Series] = []
    bare: list[_Series] = []
    named = 0
    for index, row in enumerate(sheet.rows):
        if series := _labelled(row, index, sheet.decimal_comma):
            found.append(series)
            named += series.is_voltage is not None
        elif len(row) > 1 and all(numeral(cell) for cell in row[-2:]):
            bare.append(_Series([], row, index))
        others = len(found) - named
        if len(bare) > 2 + named or (not named and (others > 200 or index > layout.TEXT_ROWS)):
            return []
    if not found and len(bare) == 2:
        is_curve = len(bare[0].values) == len(bare[1].values) >= MIN_UNNAMED_ITEMS
        is_headed = any(len(row) > MIN_ACROSS for row in sheet.rows[: bare[0].index])
        return bare if is_curve and not is_headed else []
    voltages = [len(each.values) for each in found if each.is_voltage]
    if max(voltages, default=0) < MIN_ACROSS or len(found) - named > max(3 * named, *voltages):
        return []
    has_currents = any(each.is_voltage is False and each.values for each in found)
    return found if has_currents or (len(found) > named and not bare) else []


def _labelled(row: list[str], index: int, decimal_comma: bool) -> _Series | None:
    """A row's label, perhaps with a unit after it, and the numbers that follow."""
    texts = [
        k
        for k, cell in enumerate(row[:_LABEL_PLACES])
        if cell and not blocks.is_number(cell, decimal_comma)
    ]
    if not texts:
        return None
    named = (k for k in texts if parse_heading(_JOINED.sub(r"\1 ", row[k])).kind in ELECTRICAL)
    first = next(named, texts[0])
    start = first + 1
    if start in texts and (
        parse_unit(row[start].strip("()[]")) or _BRACKETED.fullmatch(row[start])
    ):
        start += 1
    headings = [_JOINED.sub(r"\1 ", cell) for cell in row[first:start]]
    series = _Series(headings, row[start:], index, row[:first])
    if len(row) == start + 1 and cell_lists.is_list(row[start]):
        series = replace(_listed(headings, row[start], index), before=row[:first])
    some = [cell for cell in series.values[:40] if cell]
    numbers = sum(blocks.is_number(cell, decimal_comma) for cell in some)
    if series.written or numbers >= MIN_ACROSS and 3 * numbers > 2 * len(some):
        return series
    return series if not some and series.is_voltage is not None and len(row[first]) < 16 else None


def _groups(found: list[_Series]) -> list[list[_Series]]:
    """The rows of each curve. The next starts where the quantity that leads comes again."""
    lead = next((each.is_voltage for each in found if each.is_voltage is not None), None)
    groups: list[list[_Series]] = [[]] if found else []
    for each in found:
        if lead is not None and each.is_voltage is lead:
            if any(x.is_voltage is (not lead) or x.headings == each.headings for x in groups[-1]):
                if lead or any(x.is_voltage for x in groups[-1]):
                    groups.append([])
        groups[-1].append(each)
    if lead and not any(each.is_voltage is False for each in found):
        return [pair for group in groups for pair in _under_one_voltage(group)]
    return groups


def _under_one_voltage(group: list[_Series]) -> list[list[_Series]]:
    """Rows named by a sample, a time or a temperature are a curve each."""
    voltage = next(each for each in group if each.is_voltage)
    below = [each for each in group if each.index > voltage.index]
    return [[voltage, each] for each in below] or [group]


def _from_rows(
    sheet: Sheet, groups: list[list[_Series]], problems: list[ReadError]
) -> Iterator[tuple[Sheet, Table]]:
    is_shared = len(groups) > 1 and groups[0][0] is groups[1][0]
    lefts = [[*g[1].before, *g[1].headings] if is_shared else g[0].before for g in groups]
    starts = [0, *(group[-1].index + 1 for group in groups)]
    ends = [*(group[0].index for group in groups), len(sheet.rows)]
    texts = [_in_text(sheet, range(a, b)) for a, b in zip(starts, ends)]
    follows = any(texts[-1]) and not any(texts[0])
    common = texts[0][0].over(texts[-1][0])
    width = len(lefts[0])
    titles = next((row for row in reversed(sheet.rows[: ends[0]]) if len(row) >= width > 0), [])
    titles = [] if is_shared else titles
    log = Log(dict(enumerate(titles[:width] or [""] * width)), lefts)
    empty = []
    for k, group in enumerate(groups):
        if fault := _fault(group):
            problems.append(ReadError(f"line {group[0].index + 1}: {fault}"))
            continue
        if not _has_points(group):
            empty.append(group[0].index + 1)
            continue
        filled = [each for each in group if each.values]
        upright, table = _upright(dict(enumerate(filled)), sheet.decimal_comma)
        stated, stamp = texts[k + follows]
        is_own = any(any(text) for text in texts[1:-1])  # Each curve has a text of its own.
        table.stated = stated.over(Stated(units=common.units) if is_own and not stated else common)
        table.stamp = stamp if is_own else texts[-1][1] | texts[0][1]
        log.describe(table, lefts[k])
        if any("stc" in each.headings[0].lower() for each in filled if each.headings):
            table.stated = Stated(units=table.stated.units)
            table.label = f"{table.label} STC".strip()
            table.warnings.append(_TRANSLATED)
        yield upright, table
    if empty:
        problems.append(ReadError(_without_points(empty)))
