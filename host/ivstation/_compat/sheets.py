"""The reader's former way of turning a sheet, from before it read rows curve by curve."""

from dataclasses import replace

from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.tables import blocks
from ivstation.formats.files.tables.headings import parse_heading
from ivstation.formats.files.tables.layout import SIDE_ROWS
from ivstation.formats.files.tables.units import CURRENT, DENSITY, VOLTAGE


def upright(sheet: Sheet) -> Sheet:
    """The sheet, turned if it has one row of voltages and rows of currents that run across."""
    if len(sheet.rows) > SIDE_ROWS:
        return sheet
    width = max(map(len, sheet.rows), default=0)
    wide = [row for row in sheet.rows if len(row) == width]
    kinds = [parse_heading(row[0]).kind for row in wide if row]
    if width < 6 or kinds[:2] not in ([VOLTAGE, CURRENT], [VOLTAGE, DENSITY], [CURRENT, VOLTAGE]):
        return sheet
    if not all(blocks.is_number(row[1], sheet.decimal_comma) for row in wide):
        return sheet
    others = [row for row in sheet.rows if len(row) < width]
    if any(blocks.is_number(row[0], sheet.decimal_comma) for row in others if row):
        return sheet
    return replace(sheet, rows=[*others, *map(list, zip(*wide))])
