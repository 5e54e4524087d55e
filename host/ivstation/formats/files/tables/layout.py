"""Cut a sheet into tables: blocks of numbers, each with its header and the text around it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ivstation.formats.files import origin
from ivstation.formats.files.grid import Sheet, number
from ivstation.formats.files.tables import blocks, conditions, header
from ivstation.formats.files.tables.conditions import Stated
from ivstation.formats.files.tables.header import Header
from ivstation.formats.files.tables.headings import parse_heading
from ivstation.formats.files.tables.units import CURRENT, DENSITY, VOLTAGE

SIDE_ROWS = 100  # a summary beside the points is looked for this far down
TEXT_ROWS = 2000  # and a preamble or a footer is read this far
_SUMMARY = re.compile(r"[#%!]|(mean|average|sum|total|min|max|ff|fill|eff|pce)", re.IGNORECASE)


@dataclass
class Table:
    """`indices` are the sheet's rows that hold the points."""

    indices: list[int]
    header: Header
    stated: Stated = field(default_factory=Stated)
    warnings: list[str] = field(default_factory=list)
    stamp: origin.Origin = field(default_factory=lambda: origin.Origin())
    label: str = ""
    lies_on: tuple[int, int] | None = None  # the file's lines, if the points run along its rows

    def line_numbers(self) -> list[int]:
        """The line of the file for each point."""
        if not self.lies_on:
            return [index + 1 for index in self.indices]
        return [self.lies_on[0]] * (len(self.indices) - 1) + [self.lies_on[1]]

    @property
    def place(self) -> str:
        """Where the table stands, for a message."""
        return span(*self.lies_on or (self.indices[0] + 1, self.indices[-1] + 1))


def span(first: int, last: int) -> str:
    """Some lines, named for a message."""
    return f"line {first}" if first == last else f"lines {first} to {last}"


def tables(sheet: Sheet) -> list[Table]:
    """The tables of a sheet. If some have headings that we understand, only those."""
    found: list[Table] = []
    unheaded: list[Table] = []
    start = 0
    for run in blocks.find(sheet):
        above = range(start, run[0])
        sample = _sample(sheet, run)
        own = header.find(sheet, above, sample)
        last = max(found[-1:] + unheaded[-1:], key=lambda table: table.indices[0], default=None)
        start = run[-1] + 1
        if last and _is_remark(sheet, own, last, run) and _continues(sheet, last, above, sample):
            if _starts_curve(sheet, last, above, run):
                (found if last.header.understood else unheaded).append(
                    Table(run, _inherited(last.header))
                )
            else:
                _join(sheet, last, run)
        elif own.understood:
            found.append(Table(run, own))
        elif len(run) >= blocks.MIN_ROWS:
            unheaded.append(Table(run, own))
    # One row under such headings is a list of settings, if the sheet has anything longer.
    longer = [table for table in found if len(table.indices) > 1]
    chosen = longer or _long_ones(unheaded) or found
    starts = {table.indices[0] for table in chosen}
    for table in unheaded[:100] if chosen else []:
        if table.indices[0] in starts or len(table.indices) < blocks.MIN_ROWS:
            continue
        if len(table.indices) >= 10 or table.indices[0] > chosen[0].indices[0]:
            chosen[0].warnings.append(f"ignored the numbers on {table.place}")
    for table in chosen:
        _drop_counts(sheet, table)
        _note_spoilt_ends(sheet, table)
        _drop_column_numbers(sheet, table)
        _skip_row_numbers(sheet, table)
        _note_stray_end(table)
    _add_conditions(_without_strays(sheet, chosen), chosen)
    return chosen


def _sample(sheet: Sheet, run: list[int]) -> list[str]:
    """An early row with as many numbers as any."""
    rows = [sheet.rows[k] for k in run[:5]]
    return max(rows, key=lambda row: sum(blocks.is_number(c, sheet.decimal_comma) for c in row))


def _starts_curve(sheet: Sheet, last: Table, above: range, run: list[int]) -> bool:
    """Whether a line of conditions heads a new curve, and is no remark in the midst of a sweep."""
    if len(run) < blocks.MIN_ROWS or not conditions.parse(lines(sheet, above)):
        return False
    across = [sheet.rows[k] for k in (*last.indices[-3:], run[0])]
    return not blocks.continues_sweep(across, sheet.decimal_comma)


def _inherited(earlier: Header) -> Header:
    """A header for a later block, without the rows that state the earlier block's conditions."""
    later = [row for row in earlier.rows[1:] if not conditions.parse([" ".join(row)])]
    return Header(earlier.rows[:1] + later, [], earlier.understood)


def _is_remark(sheet: Sheet, own: Header, last: Table, run: list[int]) -> bool:
    """Whether the text over a run is no header, so that the one before may still hold."""
    if not own.rows:
        return True
    if own.understood or not last.header.understood or len(run) < blocks.MIN_ROWS:
        return False
    if conditions.parse([" ".join(own.rows[0])]):
        return True
    rows = [sheet.rows[k] for k in (*last.indices[-2:], run[0])]
    firsts = [number(row[0], sheet.decimal_comma) for row in rows]
    x = [value for value in firsts if value is not None]
    return len(x) == 3 and abs(x[2] - x[1]) <= 3 * abs(x[1] - x[0])  # the sweep goes on


def _continues(sheet: Sheet, table: Table, above: range, sample: list[str]) -> bool:
    """Whether numbers without a header of their own have the shape of the table before them."""
    if above.start != table.indices[-1] + 1:
        return False
    shapes = [
        [blocks.is_number(cell, sheet.decimal_comma) for cell in row]
        for row in (sample, _sample(sheet, table.indices))
    ]
    return shapes[0] == shapes[1]


def _join(sheet: Sheet, table: Table, run: list[int]) -> None:
    between = [k for k in range(table.indices[-1] + 1, run[0]) if sheet.rows[k]]
    if between and len(table.warnings) < 5:
        text = " ".join(sheet.rows[between[0]])[:60]
        table.warnings.append(f"skipped line {between[0] + 1} among the points: {text!r}")
    table.indices += run


def _long_ones(candidates: list[Table]) -> list[Table]:
    longest = max((len(table.indices) for table in candidates), default=0)
    return [table for table in candidates if len(table.indices) >= min(10, longest)]


def _drop_counts(sheet: Sheet, table: Table) -> None:
    """Leave out a first line of bare settings, which has another width than the points."""
    widths = [len(sheet.rows[k]) for k in table.indices[:4]]
    if not table.header.rows and len(widths) == 4 and widths[0] != widths[1] == widths[3]:
        line = table.indices.pop(0) + 1
        table.warnings.append(f"skipped line {line}, which has another width than the points")


def _note_stray_end(table: Table) -> None:
    """Warn of a last row that stands apart, since a summary need not have a label."""
    rows = table.indices
    if len(rows) > 5 and rows[-2] - rows[0] == len(rows) - 2 and rows[-1] > rows[-2] + 1:
        table.warnings.append(
            f"took line {rows[-1] + 1} as a point, though it stands apart; remove it if it is not"
        )


def _note_spoilt_ends(sheet: Sheet, table: Table) -> None:
    """Warn of a first or last point that a slip, such as `ca. 0.1`, has turned into text."""
    for edge, step in ((table.indices[0], -1), (table.indices[-1], 1)):
        index = edge + step
        row = sheet.rows[index] if 0 <= index < len(sheet.rows) else []
        if len(row) != len(sheet.rows[edge]) or index in table.header.indices[:1]:
            continue
        if not any(blocks.is_number(cell, sheet.decimal_comma) for cell in row):
            continue
        text = " ".join(row)
        is_label = row[0].endswith((":", "=")) or parse_heading(row[0]).kind
        is_statement = is_label or _SUMMARY.match(row[0]) or conditions.parse([text])
        if not is_statement or all(re.search(r"\d", cell) for cell in row):
            table.warnings.append(_no_point(index, row))


def _without_strays(sheet: Sheet, found: list[Table]) -> Sheet:
    """Blank the points with a word in front that border a table, lest they state a condition."""
    rows = list(sheet.rows)
    for table in found:
        first, own = table.indices[0], table.header
        for index in sorted({min([first, *own.indices]) - 1, first - 1, table.indices[-1] + 1}):
            if not 0 <= index < len(rows) or index in own.indices[:1]:
                continue
            if _is_stray(sheet, table, rows[index]):
                if (warning := _no_point(index, rows[index])) not in table.warnings:
                    table.warnings.append(warning)
                rows[index] = []
                if index in own.indices:
                    kept = [row for k, row in zip(own.indices, own.rows) if k != index]
                    table.header = own._replace(rows=kept)
    return replace(sheet, rows=rows)


def _is_stray(sheet: Sheet, table: Table, row: list[str]) -> bool:
    """Whether a row is one word, and then a number within the range of each column."""
    comma = sheet.decimal_comma
    if len(row) < 3 or not row[0].isalpha() or _SUMMARY.match(row[0]):
        return False
    values = [x for cell in row[1:] if (x := number(cell, comma)) is not None]
    if len(values) != len(row) - 1:
        return False
    some = (sheet.rows[k] for k in table.indices[:: len(table.indices) // SIDE_ROWS + 1])
    points = ([x for cell in each if (x := number(cell, comma)) is not None] for each in some)
    columns = list(zip(*(point for point in points if len(point) == len(values))))
    return bool(columns) and all(min(c) <= x <= max(c) for x, c in zip(values, columns))


def _no_point(index: int, row: list[str]) -> str:
    return f"line {index + 1} is not a point: {' '.join(row)[:60]!r}"


def _drop_column_numbers(sheet: Sheet, table: Table) -> None:
    """Leave out a first line `0,1`, which pandas writes over columns without names."""
    if table.header.rows or len(table.indices) < 4:
        return
    first, second = (sheet.rows[k] for k in table.indices[:2])
    cells = [cell for cell in first if cell]
    below = number(second[-1], sheet.decimal_comma)
    if len(cells) > 1 and cells == [str(k) for k in range(len(cells))] and below is not None:
        if not first[0] or abs(below / (len(cells) - 1) - 1) > 0.5:
            table.warnings.append(f"took line {table.indices.pop(0) + 1} as column numbers")


def _skip_row_numbers(sheet: Sheet, table: Table) -> None:
    """Move the headings right if the rows are numbered in a column without one, as R does."""
    width = max(map(len, table.header.rows), default=0) + 1
    rows = (sheet.rows[k] for k in table.indices)
    if width > 2 and len(table.indices) > 3:
        if all(len(row) == width and row[0] == str(k) for k, row in enumerate(rows, 1)):
            if blocks.is_number(sheet.rows[table.indices[0]][-1], sheet.decimal_comma):
                if parse_heading(table.header.rows[0][0]).kind in (VOLTAGE, CURRENT, DENSITY):
                    table.header = table.header._replace(rows=[["", *r] for r in table.header.rows])
                    table.warnings.append("a heading is missing; took column 1 as row numbers")


def _add_conditions(sheet: Sheet, found: list[Table]) -> None:
    if not found:
        return
    starts = [0, *(table.indices[-1] + 1 for table in found)]
    ends = [*(min(table.header.indices or table.indices[:1]) for table in found), len(sheet.rows)]
    texts = [conditions.parse(lines(sheet, range(a, b))) for a, b in zip(starts, ends)]
    follows = bool(texts[-1].temperatures) and not texts[0].temperatures
    common = texts[0].over(texts[-1])
    stamps = [
        origin.in_lines(origin.lines_of(sheet.rows[a:b][:TEXT_ROWS])) for a, b in zip(starts, ends)
    ]
    stamps_follow = bool(stamps[-1]) and not stamps[0]
    for k, table in enumerate(found):
        within = range(ends[k], table.indices[0])
        notes = [" ".join(sheet.rows[j]) for j in within if j not in table.header.indices]
        notes += _beside(sheet, table)
        own = conditions.parse(notes)
        table.stamp = stamps[-1] | stamps[0] | stamps[k + stamps_follow] | origin.in_lines(notes)
        table.stated = own.over(texts[k + follows]).over(common)


def lines(sheet: Sheet, indices: range) -> Iterator[str]:
    """Each row as a line. A row of names over a row of values gives a line for each name."""
    rows = [sheet.rows[k] for k in indices[:TEXT_ROWS]]
    for row, below in zip(rows, [*rows[1:], []]):
        has_numbers = [
            any(blocks.is_number(cell, sheet.decimal_comma) for cell in cells)
            for cells in (row, below)
        ]
        is_values = len(row) > 2 or (below and blocks.is_number(below[0], sheet.decimal_comma))
        if len(row) == len(below) and has_numbers == [False, True] and is_values:
            yield from map(" ".join, zip(row, below))
        yield " ".join(row[:1]) + (": " if row[:1] == ["T"] else " ") + " ".join(row[1:])


def _beside(sheet: Sheet, table: Table) -> Iterator[str]:
    """The labels among the points' rows, each with the number that belongs to it."""
    comma = sheet.decimal_comma
    rows = [sheet.rows[k] for k in table.indices[:SIDE_ROWS]]
    last = sheet.rows[table.indices[-1]]
    for row in rows:
        spare = [k >= len(last) or not last[k] for k in range(len(row))]
        for k, cell in enumerate(row):
            if spare[k] and cell and not blocks.is_number(cell, comma):
                if k + 1 < len(row) and spare[k + 1] and row[k + 1]:
                    yield " ".join(x for x, ok in zip(row[k : k + 3], spare[k:]) if ok)
                else:
                    yield f"{cell} {row[k - 1]}" if k and spare[k - 1] else cell
