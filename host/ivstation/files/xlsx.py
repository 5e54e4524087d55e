"""From an Excel workbook to sheets."""

import io
import warnings
import zipfile
from typing import Any

from ivstation.errors import IvstationError, ReadError
from ivstation.files import grid_split, grid_values
from ivstation.files.grid import Sheet
from ivstation.files.grid_limits import MAX_CELLS, MAX_LINES, MAX_UNPACKED_BYTES, check
from ivstation.files.options import ReadOptions

MARK = b"PK\x03\x04"


def sheets(data: bytes, options: ReadOptions) -> list[Sheet]:
    """The visible worksheets, or the one that `options.sheet` names. Formulas give saved values."""
    import openpyxl

    try:
        _check_package(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no points
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            pages = book.worksheets
            if options.sheet is None:
                pages = [page for page in pages if page.sheet_state == "visible"]
            else:
                pages = [pages[grid_values.choose([page.title for page in pages], options.sheet)]]
            tables = _values(pages)
    except IvstationError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile, zlib and the XML parser raise
        raise ReadError(
            f"a damaged workbook ({error}); open it in a spreadsheet and save it again"
        ) from None
    return [_sheet(page.title, rows, options) for page, rows in zip(pages, tables)]


def _check_package(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as package:
        parts = package.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise ReadError("a zip file but not an .xlsx workbook; unpack it, or save it as .xlsx")
    # zipfile never yields more of a part than the size declared here.
    check(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes once unpacked")


def _values(pages: list[Any]) -> list[list[Any]]:
    tables: list[list[Any]] = []
    lines = cells = 0
    for page in pages:
        page.reset_dimensions()  # some programs declare a wrong size, which would cut the table
        tables.append([])
        for row in page.iter_rows(values_only=True):
            lines, cells = lines + 1, cells + len(row)
            check(lines, MAX_LINES, "rows")
            check(cells, MAX_CELLS, "cells")
            tables[-1].append(row)
    return tables


def _sheet(title: str, values: list[Any], options: ReadOptions) -> Sheet:
    sheet = grid_values.sheet(title, values, options, f"sheet {title!r}")
    if any(len(row) > 1 for row in sheet.rows):
        return sheet
    # A text file pasted into the first column.
    text = "\n".join("".join(row) for row in sheet.rows)
    pasted = grid_split.split(text, options, title)
    pasted.reading = sheet.reading + pasted.reading
    return pasted
