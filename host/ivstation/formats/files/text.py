"""From a file's bytes to its text."""

import codecs
import re
from typing import NamedTuple

from ivstation.errors import ReadError, UsageError

ZIP_MARK = b"PK\x03\x04"
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"# Created by Octave": "Octave's text format; in Octave, save it again with save -v7",
    b"\x89HDF": "an HDF5 file; export the points as CSV",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF-": "a PDF; export the points as CSV",
    b"SQLite format 3": "a database, not a curve file; give an archive with --db",
}
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp932 gb18030 cp949 cp950 cp850 mac_roman".split()
# Units decide a code page better than letter statistics do, and a lost µ is a factor of a million.
_UNIT = re.compile(r"(?<![^\W\d_])[µμ][AV]\b|°[CK]\b|℃|m²|\b(?:мк?[АВ]|ток|напряжение)\b", re.I)
_SAMPLE_BYTES = 2**16
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f]")
_NUL_IN_NUMBER = re.compile(r"(?<=[-+.\deE])\x00++(?=[-+.\deE])")


class Text(NamedTuple):
    content: str  # lines end in \n
    encoding: str


def decode(data: bytes, encoding: str | None = None, warnings: list[str] | None = None) -> Text:
    """Decode by the byte-order mark, else as UTF-16 or UTF-32, UTF-8 or the likeliest code page.

    What had to be mended is added to `warnings`.
    """
    for mark, what in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise ReadError(what)
    if encoding:
        content = _decode_as_told(data, encoding)
    elif encoding := _marked(data) or _wide(data):
        content = data.decode(encoding, errors="replace")
    else:
        content, encoding = _narrow(data)
    content = content.rstrip("\0\x1a").replace("\ufeff", "")  # joined files hold several marks
    for ending in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028"):
        content = content.replace(ending, "\n")
    if "\0" in content:
        content = _without_nuls(content, [] if warnings is None else warnings)
    return Text(content, encoding)


def _without_nuls(content: str, warnings: list[str]) -> str:
    """A serial capture can leave NULs. One within a number may stand for a digit, and spoils it."""
    sample = content[:_SAMPLE_BYTES]
    gaps = len(re.findall("\0+", sample))
    if len(_CONTROL.findall(sample)) > len(sample) / 100 or gaps > 2 * sample.count("\n"):
        raise ReadError("not a text file, as it holds NUL bytes; save it as CSV or .xlsx")
    line = content.count("\n", 0, content.index("\0")) + 1
    warnings.append(
        f"ignored NUL bytes, the first in line {line}, and any number that they split; "
        "check the values there"
    )
    return _NUL_IN_NUMBER.sub("\ufffd", content).replace("\0", "")


def _decode_as_told(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise UsageError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or shift_jis") from None
    except UnicodeError as error:
        raise ReadError(f"not {encoding} ({error}); leave --encoding out, or change it") from None


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _wide(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: digits leave their other bytes zero."""
    head = data[:_SAMPLE_BYTES].rstrip(b"\0")
    zero = tuple(head[k::4].count(0) > len(head) / 12 for k in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(zero)  # type: ignore[arg-type]


def _narrow(data: bytes) -> Text:
    """UTF-8, where a few stray bytes are taken as Latin-1, or else a code page."""
    try:
        return Text(data.decode(), "utf-8")
    except UnicodeDecodeError:
        pass
    content = data.decode(errors="surrogateescape")
    valid = len(data.decode(errors="ignore"))
    stray, wide = len(content) - valid, valid - len(content.encode("ascii", errors="ignore"))
    if wide >= stray or data.startswith(codecs.BOM_UTF8):
        return Text(content.translate({0xDC00 + byte: byte for byte in range(128, 256)}), "utf-8")
    encoding = _code_page(data)
    return Text(data.decode(encoding, errors="replace"), encoding)


def _code_page(data: bytes) -> str:
    ends = data[:_SAMPLE_BYTES].splitlines()[:-1] + data[-_SAMPLE_BYTES:].splitlines()[1:]
    sample = b"\n".join(dict.fromkeys(line for line in ends if not line.isascii())) or data[:4096]
    units = {}
    for page in _CODE_PAGES:
        try:
            units[page] = len(_UNIT.findall(sample.decode(page)))
        except UnicodeDecodeError:
            continue
    likely = [page for page, count in units.items() if count == max(units.values())]
    if likely[0] == "cp1252" and not re.search(rb"[\x80-\xff]{3}|[\x80-\x9f]", sample):
        return "cp1252"  # lone accents and symbols: too few for statistics

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=likely).best()
    return best.encoding if best else likely[0]
