"""Tell a file's format from its content."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal
from zipfile import ZipFile

from ivstation.errors import IvstationError, ReadError
from ivstation.formats.files.grid_limits import MAX_MEMBERS, check
from ivstation.formats.files.text import ZIP_MARK

Kind = Literal["text", "xlsx", "xls", "ods", "zip", "mat", "raw"]
WORKBOOKS = ("xlsx", "xls", "ods")
HEAD_BYTES = 2**12

_OLE_MARK = b"\xd0\xcf\x11\xe0"
_EMPTY_ZIP_MARK = b"PK\x05\x06"
_ZIP_ENTRY_MARK = b"PK\x01\x02"
_RAW_HEAD = re.compile(rb"\W*Title:.*[\r\n]Plotname:.*[\r\n]No\. Variables:", re.DOTALL)


def by_head(head: bytes) -> Kind:
    """The format that a file's first HEAD_BYTES show. Zipped workbooks count as "zip"."""
    if head.startswith((ZIP_MARK, _EMPTY_ZIP_MARK)):
        return "zip"
    if head.startswith(_OLE_MARK):
        return "xls"
    if re.match(rb"MATLAB \d\.\d MAT-file", head) or is_mat_4(head):
        return "mat"
    return "raw" if _RAW_HEAD.match(head.replace(b"\0", b"")) else "text"  # UTF-16 has zeros


def of(data: bytes) -> Kind:
    """The format of a whole file."""
    if (kind := by_head(data[:HEAD_BYTES])) != "zip":
        return kind
    check(data.count(_ZIP_ENTRY_MARK), MAX_MEMBERS, "files in a zip")
    with refusing_damage("workbook or zip file", "copy it again"), ZipFile(io.BytesIO(data)) as zip:
        names = set(zip.namelist())
    if {"mimetype", "content.xml"} <= names:
        return "ods"
    return "xlsx" if names & {"[Content_Types].xml", "xl/workbook.xml"} else "zip"


def is_mat_4(head: bytes) -> bool:
    """MATLAB's version 4 has no mark. It starts with a matrix's type, size and name."""
    if len(head) < 22:
        return False
    order = "<" if head[3] == 0 else ">"  # the type is 1000 more in big-endian files
    kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", head)
    name = head[20 : 20 + length]
    return kind % 1000 < 53 and imaginary < 2 and bool(re.fullmatch(rb"[A-Za-z]\w*\0", name))


def is_conditions(data: bytes) -> bool:
    """Whether a file is a table of conditions. Its reader is slow to import, and seldom needed."""
    from ivstation.formats.files.conditions_table import is_table

    return is_table(data)


@contextmanager
def refusing_damage(what: str, advice: str) -> Iterator[None]:
    """Libraries pass on whatever a damaged file makes their parsers raise."""
    try:
        yield
    except IvstationError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise ReadError(f"a damaged {what} ({cause}); {advice}") from None
