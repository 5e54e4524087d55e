"""From an old Excel (.xls) or an OpenDocument (.ods) workbook to sheets.

calamine reads them. It lays out every sheet as a full rectangle as soon as it opens a file, so the
sheets are measured first. On a damaged file it can hang or end the process, so it runs in its own.
"""

import io
import json
import struct
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat
from zipfile import ZipFile

from ivstation.errors import ReadError
from ivstation.formats.files import grid_split, xlsx
from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.grid_limits import COPY_OUT, Tally
from ivstation.formats.files.kinds import Kind, refusing_damage
from ivstation.formats.files.options import ReadOptions

_SAVE_AGAIN = "open it in a spreadsheet and save it as .xlsx"
_PASSWORD = "a password-protected workbook; save it without the password, or as CSV"
_WORKER = Path(__file__).with_name("xls_ods_worker.py")

# Record types of [MS-XLS], section 2.3. Each record of a value starts with its row and column.
_BOF, _FILE_PASS, _SST, _CONTINUE, _LABEL_SST, _MUL_RK = 0x809, 0x2F, 0xFC, 0x3C, 0xFD, 0xBD
_VALUES = {0x06, 0xD6, 0x203, 0x204, 0x205, 0x27E, _LABEL_SST, _MUL_RK}


def sheets(data: bytes, kind: Kind, options: ReadOptions) -> list[Sheet]:
    """The visible worksheets, or the one that `options.sheet` names. Formulas give saved values."""
    tally = Tally(options.quota, COPY_OUT)
    with refusing_damage("workbook", _SAVE_AGAIN):
        (_survey_xls if kind == "xls" else _survey_ods)(data, tally)
        pages = json.loads(_run_calamine(data, tally))
    if options.sheet is None:
        pages = [page for page in pages if page["visible"]]
    else:
        pages = [pages[grid_split.choose_sheet([page["name"] for page in pages], options.sheet)]]
    return [xlsx.sheet_of(page["name"], page["rows"], options) for page in pages]


def _run_calamine(data: bytes, tally: Tally) -> bytes:
    """The worker gets several times the memory and time that a sound file of this size needs."""
    size = len(data) + tally.counts["bytes_once_unpacked"] + tally.counts["characters"]
    memory_bytes = 2**27 + 8 * size + 400 * tally.counts["cells"]
    command = [sys.executable, "-P", str(_WORKER), str(memory_bytes)]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=30 + memory_bytes / 1e7, check=False
        )
    except subprocess.TimeoutExpired:
        raise ValueError("reading it does not end") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().splitlines()
        raise ValueError(cause[-1] if done.returncode == 1 and cause else "its sizes are false")
    return done.stdout


def _survey_xls(data: bytes, tally: Tally) -> None:
    height = width = filled = 0
    strings: list[bytes] = []
    uses: Counter[int] = Counter()
    in_strings = False
    for kind, record in _records(_workbook_stream(data)):
        if in_strings := kind == _SST or (in_strings and kind == _CONTINUE):
            strings.append(record)
        elif kind == _LABEL_SST:
            uses[int.from_bytes(record[6:10], "little")] += 1
        if kind == _FILE_PASS:
            raise ReadError(_PASSWORD)
        if kind == _BOF:
            tally.add_sheet(height, width, filled)
            height = width = filled = 0
        elif kind in _VALUES:
            row, column = struct.unpack_from("<HH", record)
            count = (len(record) - 6) // 6 if kind == _MUL_RK else 1
            height, width, filled = max(height, row + 1), max(width, column + count), filled + count
    tally.add_sheet(height, width, filled)
    lengths = zip(range(max(uses, default=-1) + 1), _string_lengths(strings))
    tally.add(characters=sum(uses[index] * length for index, length in lengths))


def _string_lengths(records: list[bytes]) -> Iterator[int]:
    """The length of each shared string, as one can fill many cells ([MS-XLS], section 2.5.293)."""
    at, rest = 8, iter(records)
    for record in rest:
        while at < len(record):
            length, flags = struct.unpack_from("<HB", record, at)
            yield length
            at, formatting = at + 3, 0
            for flag, size, factor in ((0x8, 2, 4), (0x4, 4, 1)):  # rich text, phonetic text
                if flags & flag:
                    formatting += factor * int.from_bytes(record[at : at + size], "little")
                    at += size
            while length > (held := (len(record) - at) >> (flags & 1)):  # 1 or 2 bytes a character
                record, length, at = next(rest), length - held, 1
                flags = record[0]
            at += (length << (flags & 1)) + formatting
        at -= len(record)


def _workbook_stream(data: bytes) -> bytes:
    import olefile

    # olefile follows a chain of sectors for as long as the file says, even in a circle.
    shift, fat_sectors, mini_sectors, list_sectors = struct.unpack_from("<H12xI16xI4xI", data, 30)
    if shift not in (9, 12) or max(fat_sectors, mini_sectors, list_sectors) << shift > len(data):
        raise ValueError("its sizes are false")
    with olefile.OleFileIO(io.BytesIO(data)) as document:
        if document.exists("EncryptedPackage"):
            raise ReadError(_PASSWORD)
        name = next(filter(document.exists, ("Workbook", "Book")), None)
        if name is None:
            raise ReadError("an Office document but not a workbook; save the points as CSV")
        size = document.get_size(name)
        if max(size, document.root.size) > len(data):
            raise ValueError("it is cut short")
        stream: bytes = document.openstream(name).read()
    if len(stream) < size:
        raise ValueError("it is cut short")
    return stream


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, start)
        yield kind, stream[start + 4 : start + 4 + length]
        start += 4 + length


def _survey_ods(data: bytes, tally: Tally) -> None:
    with ZipFile(io.BytesIO(data)) as package:
        tally.add(bytes_once_unpacked=package.getinfo("content.xml").file_size)
        with package.open("mimetype") as mimetype:
            if b"spreadsheet" not in mimetype.read(100):
                raise ReadError("a document but not a workbook; save the points as .ods or CSV")
        with package.open("META-INF/manifest.xml") as manifest:
            if b"encryption-data" in manifest.read(2**16):
                raise ReadError(_PASSWORD)
        survey, parser = _OdsSurvey(tally), expat.ParserCreate()
        parser.StartElementHandler = survey.start
        parser.EndElementHandler = survey.end
        parser.CharacterDataHandler = survey.text
        parser.StartDoctypeDeclHandler = survey.refuse_document_type
        with package.open("content.xml") as content:
            while block := content.read(2**20):
                parser.Parse(block)
        parser.Parse(b"", True)


class _OdsSurvey:
    """Measures sheets with their repeats written out. Empty rows and cells at the end are free."""

    _CELLS = ("table:table-cell", "table:covered-table-cell")

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._height = self._width = self._filled = self._characters = 0
        self._row = self._column = self._rows_repeated = self._copies = self._elements = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        if self._elements == 2**12:
            self._tally.add(XML_elements=self._elements)
            self._elements = 0
        if tag in self._CELLS:
            repeated = abs(int(attributes.get("table:number-columns-repeated", 1)))
            self._column += repeated
            self._copies = repeated * self._rows_repeated
            if any(key.endswith(("value", "value-type", "formula")) for key in attributes):
                self._height, self._width = self._row, max(self._width, self._column)
                self._filled += self._copies
                self.text(attributes.get("office:string-value", ""))
        elif tag == "table:table-row":
            self._rows_repeated = abs(int(attributes.get("table:number-rows-repeated", 1)))
            self._row, self._column = self._row + self._rows_repeated, 0
        elif tag == "text:s":  # a run of spaces
            self._characters += self._copies * abs(int(attributes.get("text:c", 1)))

    def text(self, text: str) -> None:
        self._characters += self._copies * len(text)

    def end(self, tag: str) -> None:
        if tag in self._CELLS:
            self._copies = 0
        elif tag == "table:table":
            self._tally.add_sheet(self._height, self._width, self._filled)
            self._tally.add(characters=self._characters)
            self._height = self._width = self._filled = self._characters = self._row = 0

    def refuse_document_type(self, *_: object) -> None:
        """Its entities could expand to any number of cells."""
        raise ReadError(f"a workbook may not declare a document type; {_SAVE_AGAIN}")
