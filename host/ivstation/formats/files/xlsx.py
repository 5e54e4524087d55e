"""From an Excel workbook to sheets."""

import io
import warnings
from typing import Any

from ivstation.errors import IvstationError, ReadError
from ivstation.formats.files import grid_split
from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.grid_limits import (
    MAX_CELLS,
    MAX_LINES,
    MAX_UNPACKED_BYTES,
    Quota,
    check,
)
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.xlsx_survey import Package


def sheets(data: bytes, options: ReadOptions) -> list[Sheet]:
    """The visible worksheets, or the one that `options.sheet` names. Formulas give saved values."""
    try:
        with Package(io.BytesIO(data), options.quota) as package, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no points
            _check_package(package)
            pages = _pages(data, package, options.sheet)
            tables = _values(pages, options.quota)
    except IvstationError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile, zlib and the XML parser raise
        raise ReadError(
            f"a damaged workbook ({error}); open it in a spreadsheet and save it again"
        ) from None
    return [sheet_of(page.title, rows, options) for page, rows in zip(pages, tables)]


def _check_package(package: Package) -> None:
    parts = package.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise ReadError("an Office document but not an .xlsx workbook; save it as .xlsx or CSV")
    check(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes once unpacked")


def _pages(data: bytes, package: Package, wanted: str | int | None) -> list[Any]:
    """The steps of `openpyxl.load_workbook` that the values need, with the survey among them."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.stylesheet import apply_stylesheet
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet
    from openpyxl.xml.constants import SHARED_STRINGS

    reader: Any = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    reader.archive = package
    reader.read_manifest()
    reader.read_workbook()
    parts = set(package.namelist())
    chosen = [
        (sheet, link.target)
        for sheet, link in reader.parser.find_sheets()
        if link.target in parts and "chartsheet" not in link.Type
    ]
    if wanted is None:
        chosen = [(sheet, part) for sheet, part in chosen if sheet.state == "visible"]
    else:
        chosen = [chosen[grid_split.choose_sheet([sheet.name for sheet, _ in chosen], wanted)]]

    package.survey_sheets([part for _, part in chosen])
    if strings := reader.package.find(SHARED_STRINGS):
        package.survey_strings(strings.PartName[1:])
    apply_stylesheet(package, reader.wb)  # which tells dates from numbers
    reader.read_strings()
    return [
        ReadOnlyWorksheet(reader.wb, sheet.name, part, reader.shared_strings)
        for sheet, part in chosen
    ]


def _values(pages: list[Any], quota: Quota | None) -> list[list[Any]]:
    """Counts again, since the survey errs low, and one shared string can fill many cells."""
    tables: list[list[Any]] = []
    lines = cells = characters = 0
    for page in pages:
        page.reset_dimensions()  # some programs declare a wrong size, which would cut the table
        tables.append([])
        for row in page.iter_rows(values_only=True):
            lines, cells = lines + 1, cells + len(row)
            characters += sum(len(value) for value in row if isinstance(value, str))
            check(lines, MAX_LINES, "rows")
            check(cells, MAX_CELLS, "cells")
            check(characters, MAX_UNPACKED_BYTES, "characters")
            if quota and row:
                quota.check(rows=lines, cells=cells, characters=characters)
            tables[-1].append(row)
    return tables


def sheet_of(title: str, values: list[Any], options: ReadOptions) -> Sheet:
    """A worksheet's values as a sheet."""
    sheet = grid_split.from_values(title, values, options, f"sheet {title!r}")
    if any(len(row) > 1 for row in sheet.rows):
        return sheet
    # A text file pasted into the first column.
    text = "\n".join("".join(row) for row in sheet.rows)
    pasted = grid_split.split(text, options, title)
    pasted.reading = sheet.reading + pasted.reading
    return pasted
