"""Count what a workbook holds before any of it is parsed.

openpyxl builds a whole row, string table or stylesheet in memory before its caller sees any of it,
and a few kilobytes can unpack to millions of cells. Counting tags in the unpacked bytes, one block
at a time, is far faster than parsing them, and takes little memory.
"""

import re
from collections.abc import Iterator
from typing import IO, Any
from zipfile import ZipFile, ZipInfo

from ivstation.errors import ReadError
from ivstation.formats.files.grid_limits import (
    COPY_OUT,
    MAX_CELLS,
    MAX_LINES,
    MAX_SHEETS,
    MAX_UNPACKED_BYTES,
    Quota,
    check,
)

MAX_COLUMNS = 18_278  # column ZZZ; Excel stops at 16,384
MAX_FORMATTING = 1_000_000  # XML elements that are no part of a row, a cell or a string
MAX_TEXT_BYTES = 2**20  # between two tags; Excel stops at 32,767 characters

_BLOCK_BYTES = 2**16  # too small to hold a whole row of more than MAX_COLUMNS cells
_TAG_BYTES = 256
_PREFIX = re.compile(rb"<([\w.-]+:)(?:row|c|si)[\s/>]")
_AS_SPACES = bytes.maketrans(b"\t\r\n'", b'   "')
_COLUMN = re.compile(rb' r="([A-Z]{1,3})\d')
_FAR_COLUMN = re.compile(rb' r="(?:[F-Z]|[A-Z]{2})')  # five columns never add up to MAX_CELLS
_ROW_NUMBER = re.compile(rb'[^>]* r="(\d{1,18})')


class Package(ZipFile):
    """A workbook's zip file, with a running count of the parts that are to be parsed."""

    def __init__(self, file: IO[bytes], quota: Quota | None) -> None:
        super().__init__(file)
        self._quota = quota
        self._bytes = self._rows = self._rows_of_values = 0
        self._cells = self._filled_cells = self._formatting = 0

    def read(self, name: str | ZipInfo, pwd: Any = None) -> bytes:
        """A part that openpyxl parses in one piece, such as the styles or the list of sheets."""
        for block in self._blocks(name):
            self._add_formatting(_elements(block))
        return super().read(name, pwd)

    def survey_sheets(self, names: list[str]) -> None:
        """Refuse worksheets that are past a limit, alone or together."""
        check(len(names), MAX_SHEETS, "sheets")
        self._check_quota(sheets=len(names))
        for name in names:
            self._survey_sheet(name)

    def survey_strings(self, name: str) -> None:
        """Refuse a table of shared strings that is past a limit."""
        strings = 0
        for block in self._blocks(name):
            added = _count(block, b"si")
            strings += added
            check(strings, max(MAX_LINES, self._filled_cells), "shared strings")
            self._check_quota(shared_strings=strings)
            self._add_formatting(_elements(block) - 2 * added)

    def _survey_sheet(self, name: str) -> None:
        above, last_row, cells_in_row = self._rows, 0, 0
        for block in self._blocks(name):
            rest_of_row, *rows = block.split(b"<row")
            cells_in_row += _count(rest_of_row, b"c")
            check(cells_in_row, MAX_COLUMNS, "cells in one row", COPY_OUT)
            if rows:
                cells_in_row = _count(rows[-1], b"c")
                numbered = _ROW_NUMBER.match(rows[-1])
                last_row = max(last_row + len(rows), int(numbered[1]) if numbered else 0)

            # The rows and cells that a sheet skips are filled in as it is read, so they count.
            cells, values = _count(block, b"c"), block.count(b"</v>") + block.count(b"</is>")
            spanned = sum(map(_width, rows[:-1])) if _FAR_COLUMN.search(block) else 0
            self._rows = above + last_row
            self._cells += max(cells, spanned)
            self._filled_cells += values
            self._rows_of_values += min(len(rows), values // 2)
            check(self._rows, MAX_LINES, "rows")
            check(self._cells, MAX_CELLS, "cells")
            self._check_quota(
                rows_of_values=self._rows_of_values,
                rows=self._rows,
                filled_cells=self._filled_cells,
                cells=self._cells,
            )
            # A cell holds at most a formula and a value, or a string and its text.
            self._add_formatting(_elements(block) - len(rows) - 3 * cells)

    def _add_formatting(self, elements: int) -> None:
        self._formatting += max(elements, 0)
        check(self._formatting, MAX_FORMATTING, "items of formatting", COPY_OUT)
        self._check_quota(items_of_formatting=self._formatting)

    def _check_quota(self, **counts: int) -> None:
        if self._quota:
            self._quota.check(**counts)

    def _blocks(self, name: str | ZipInfo) -> Iterator[bytes]:
        """A part's XML in one spelling, cut between tags."""
        # zipfile yields no more than the declared size. Several sheets may name the same part.
        self._bytes += (name if isinstance(name, ZipInfo) else self.getinfo(name)).file_size
        check(self._bytes, MAX_UNPACKED_BYTES, "bytes once unpacked")
        self._check_quota(bytes_once_unpacked=self._bytes)
        held, text_bytes = b"", 0
        with self.open(name) as part:
            while unpacked := part.read(_BLOCK_BYTES):
                block = held + unpacked.translate(_AS_SPACES, delete=b"\0")  # UTF-16 has zeros
                text_bytes = 0 if b"<" in block else text_bytes + len(block)
                check(text_bytes, MAX_TEXT_BYTES, "bytes in one cell", COPY_OUT)
                if b"<!DOCTYPE" in block:  # its entities could expand to any number of cells
                    raise ReadError(f"a workbook may not declare a document type; {COPY_OUT}")
                cut = block.rfind(b"<", -_TAG_BYTES)
                block, held = (block, b"") if cut < 0 else (block[:cut], block[cut:])
                yield _without_prefix(block)
        yield _without_prefix(held)


def _without_prefix(block: bytes) -> bytes:
    """Some programs write `<x:row>` for `<row>`."""
    if b":" in block and (prefix := _PREFIX.search(block)):
        return block.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    return block


def _elements(block: bytes) -> int:
    return block.count(b"<") - block.count(b"</")


def _count(block: bytes, tag: bytes) -> int:
    return sum(block.count(b"<" + tag + end) for end in (b" ", b">", b"/"))


def _width(row: bytes) -> int:
    """The column of a row's last cell, or 0 if it states none."""
    column = _COLUMN.match(row, max(row.rfind(b' r="'), 0))
    width = 0
    for letter in column[1] if column else b"":
        width = 26 * width + letter - ord("A") + 1
    return width
