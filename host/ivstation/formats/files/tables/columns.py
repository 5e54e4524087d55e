"""The columns of a block: their headings, their kind and unit, and their values."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ivstation.curve import Array
from ivstation.errors import ReadError
from ivstation.formats.files.grid import number
from ivstation.formats.files.tables import blocks
from ivstation.formats.files.tables.headings import ELECTRICAL, OTHER, parse_heading
from ivstation.formats.files.tables.units import CURRENT, DENSITY, Unit, parse_unit, quantity

OVERFLOW = 1e30  # SCPI instruments write 9.9e37 for an overflow and 9.91e37 for no reading
MAX_CELLS = 50_000_000


@dataclass(eq=False)
class Column:
    """`values` are in `unit`, with NaN where a cell holds no finite number."""

    place: int
    headings: list[str]
    cells: list[str]
    values: Array
    kind: str | None = None
    unit: Unit | None = None

    @property
    def title(self) -> str:
        """The headings as one text."""
        return " ".join(self.headings)

    @property
    def finite(self) -> Array:
        """The values that are numbers."""
        return self.values[np.isfinite(self.values)]

    def __str__(self) -> str:
        return f"column {self.place + 1}" + (f" {self.title[:60]!r}" if self.headings else "")


def build(rows: list[list[str]], header: list[list[str]], decimal_comma: bool) -> list[Column]:
    """The columns that hold anything."""
    width = max(map(len, rows))
    if width * len(rows) > MAX_CELLS:
        raise ReadError(f"the table has over {MAX_CELLS:,} cells; split it into smaller files")
    columns = []
    for place in range(width):
        cells = [row[place] if place < len(row) else "" for row in rows]
        if any(cells):
            headings = [row[place] for row in header if place < len(row) and row[place]]
            columns.append(_column(place, headings, cells, decimal_comma))
            if not len(columns[-1].finite):
                _even_out_labels(cells, rows, decimal_comma)
    for column, beside in zip(columns, columns[1:]):
        _take_units_from(beside, column)
    if not any(column.kind in (CURRENT, DENSITY) for column in columns):
        for column in columns:
            if column.title.lower() == "id" and (column.finite % 1).any():  # I_d, not a label
                column.kind = CURRENT
    return columns


def _column(place: int, headings: list[str], cells: list[str], decimal_comma: bool) -> Column:
    values = np.array([number(cell, decimal_comma) for cell in cells], dtype=np.float64)
    column = Column(place, headings, cells, values)
    parsed = [parse_heading(heading) for heading in headings]
    kinds = [h.kind for h in parsed if h.kind]
    column.kind = next((kind for kind in kinds if kind in ELECTRICAL), kinds[0] if kinds else None)
    units = [h.unit for h in parsed if h.unit]
    if {"s", "ms"} & {heading.strip("()[]") for heading in headings[1:]}:  # T is also time
        column.kind = OTHER
    elif kinds[:1] == [OTHER] and not any(h.named and h.kind in ELECTRICAL for h in parsed):
        column.kind = OTHER
    elif units:
        column.unit = units[-1]  # "V" over "mV" is a name over a unit
        column.kind = column.unit.kind
    _take_units_in_cells(column, decimal_comma)
    values[np.abs(values) >= OVERFLOW] = math.nan
    return column


def _even_out_labels(cells: list[str], rows: list[list[str]], decimal_comma: bool) -> None:
    """Give a point with a label of its own, such as `D1 start`, the label of its sweep."""
    counts = Counter(cells)
    if all(count < blocks.MIN_ROWS for count in counts.values()):
        return
    odd = [k for k, cell in enumerate(cells) if cell and counts[cell] < blocks.MIN_ROWS]
    for way in (1, -1):
        for index in odd[::way]:
            before = [k for k in range(index - 3 * way, index, way) if 0 <= k < len(cells)]
            usual = cells[before[-1]] if before else ""
            if not usual or counts[usual] < blocks.MIN_ROWS or parse_unit(usual):
                continue
            is_next = blocks.continues_sweep([rows[k] for k in (*before, index)], decimal_comma)
            if is_next or blocks.is_same_label(usual, cells[index]):
                cells[index] = usual


def _take_units_in_cells(column: Column, decimal_comma: bool) -> None:
    units: dict[int, Unit] = {}
    for index in np.flatnonzero(np.isnan(column.values)).tolist():
        cell = column.cells[index]
        if cell and (found := quantity(cell, decimal_comma)):
            column.values[index] = found[0]
            if found[1]:
                units[index] = found[1]
    _rescale(column, units)


def _take_units_from(beside: Column, column: Column) -> None:
    """Use a column of units, such as `Volt DC`, that follows a column of numbers."""
    if beside.place != column.place + 1 or len(beside.finite) or not len(column.finite):
        return
    units = {k: unit for k, cell in enumerate(beside.cells) if cell and (unit := parse_unit(cell))}
    is_name = beside.headings and "unit" not in beside.title.lower() and column.kind in ELECTRICAL
    if 2 * len(units) > len(column.finite) and not is_name:
        _rescale(column, units)


def _rescale(column: Column, units: dict[int, Unit]) -> None:
    """Bring cells with units of their own to one unit."""
    if not units:
        return
    common = column.unit or next(iter(units.values()))
    if any(unit.kind != common.kind for unit in units.values()):
        column.kind, column.unit = OTHER, None
        return
    bare = np.isfinite(column.values) & (column.values != 0)
    bare[list(units)] = False
    if column.unit is None and bare.any():
        if len({unit.scale for unit in units.values()}) > 1 or common.scale != 1:
            column.values[bare] = math.nan  # left out with a warning, as their unit is unknown
        if 2 * len(units) < bare.sum() and column.kind is None:
            return
    for index, unit in units.items():
        column.values[index] *= unit.scale / common.scale
    column.unit = common
    if column.kind != OTHER:
        column.kind = common.kind
