"""How large a file may be. Time and memory grow linearly up to these limits."""

from collections import Counter
from dataclasses import dataclass
from typing import BinaryIO, ClassVar

import numpy as np

from ivstation.errors import IvstationError, ReadError

MAX_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20  # of a workbook, a zip or a MATLAB file
MAX_LINES = 5_000_000
MAX_CELLS = 25_000_000
MAX_SHEETS = 20_000
MAX_MEMBERS = 50_000  # of a zip

COPY_OUT = "copy the points into a new workbook, or save them as CSV"
_SPLIT = "split it into smaller files"
_BLOCK_BYTES = 2**20
_SAMPLE_BYTES = 2**14


class TooLarge(ReadError):
    """A file is past a limit, whatever options it is read with."""


class OverQuota(IvstationError):
    """A file is past a quota. As no `ReadError`, it refuses the file, not just one table of it."""


@dataclass(frozen=True)
class Quota:
    """Tighter limits than a file's own, for a reader that others wait for.

    Points and curves are known only after the costly work. So the quota also bounds what can be
    counted sooner, at several times what a file of that many points needs.
    """

    curves: int
    points: int
    advice: str

    def check(self, **counts: int) -> None:
        """Refuse counts past the quota. Each keyword is a key of the table below."""
        limits = {
            "curves": self.curves,
            "points": self.points,
            "rows_of_values": self.points + 50 * self.curves,  # each curve may have a header
            "lines": 5 * self.points // 2,  # every other line may be blank
            "JSON_lists_and_objects": 3 * self.points,
            "sheets": 5 * self.curves,
            "rows": 6 * self.points,  # formatting can fill a sheet's million rows
            "cells": 12 * self.points,
            "filled_cells": 8 * self.points,
            "shared_strings": 3 * self.points,
            "items_of_formatting": self.points // 2,
            "bytes_once_unpacked": 640 * self.points,
            "characters": 160 * self.points,
            "XML_elements": 20 * self.points,
            "arrays": self.points // 2,
            "files_in_a_zip": 5 * self.curves,
            "bytes_of_zipped_files": 160 * self.points,
        }
        for what, count in counts.items():
            if count > limits[what]:
                raise OverQuota(
                    f"more than {limits[what]:,} {what.replace('_', ' ')}; {self.advice}"
                )


def check(count: int, limit: int, what: str, advice: str = _SPLIT) -> None:
    """Refuse a file that holds more than `limit` of something."""
    if count > limit:
        raise TooLarge(f"more than {limit:,} {what}; {advice}")


class Tally:
    """Running counts of what a file holds, each held to its limit and to the quota."""

    _LIMITS: ClassVar = {
        "sheets": MAX_SHEETS,
        "rows": MAX_LINES,
        "rows_of_values": MAX_LINES,
        "cells": MAX_CELLS,
        "filled_cells": MAX_CELLS,
        "characters": MAX_UNPACKED_BYTES,
        "bytes_once_unpacked": MAX_UNPACKED_BYTES,
        "XML_elements": 3 * MAX_CELLS,
        "arrays": 1_000_000,
    }

    def __init__(self, quota: Quota | None, advice: str = _SPLIT) -> None:
        self.quota = quota
        self._advice = advice
        self.counts: Counter[str] = Counter()

    def add(self, **counts: int) -> None:
        """Count more, and refuse the file if that is too much."""
        for what, count in counts.items():
            self.counts[what] += count
            check(self.counts[what], self._LIMITS[what], what.replace("_", " "), self._advice)
            if self.quota:
                self.quota.check(**{what: self.counts[what]})

    def add_sheet(self, height: int, width: int, filled: int) -> None:
        """Count a sheet as the rectangle from its first cell to its farthest values."""
        self.add(sheets=bool(filled), rows=height, cells=height * width, filled_cells=filled)
        self.add(rows_of_values=min(height, filled // 2))


def survey_text(file: BinaryIO) -> None:
    """Refuse a text with too many lines or cells, while holding only one block of it.

    The encoding and the separator are not known yet, so the count of cells errs low.
    """
    lines = cells = 0
    while block := file.read(_BLOCK_BYTES):
        codes = np.frombuffer(block, np.uint8)
        count = {mark: int(np.count_nonzero(codes == ord(mark))) for mark in "\n\r\t;|,"}
        ends = count["\n"] or count["\r"]
        separators = count["\t"] + count[";"] + count["|"]
        sample = block[:_SAMPLE_BYTES].replace(b"\0", b" ")
        if separators or count[","]:
            # Beside spaces or tabs, commas may be decimal marks, or JSON's with its indentation.
            commas_only = not separators and b" " not in sample
            cells += max(count[";"], count["|"], count[","] or count["\t"]) + ends * commas_only
        elif b"\0" not in block:
            cells += len(sample.split()) * len(block) // len(sample)
        lines += ends
        check(lines, MAX_LINES, "lines")
        check(cells, MAX_CELLS, "cells")
