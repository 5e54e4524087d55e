"""Curves waiting for a host, one file each, holding the `curve` message exactly as it is sent.

The message carries its own version. Its id comes first, so it can be found without parsing.
"""

import os

from ivcore import messages
from ivfw import storage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Iterator

_FOLDER = "outbox"
_PARTIAL = _FOLDER + "/partial"
_SUFFIX = ".json"
_ID_START = b'{"id":"'
_HEAD_BYTES = 128  # holds the id
_RESERVE_BYTES = 32768  # the largest curve, and room for the filesystem to move


def _path(number: int) -> str:
    return "%s/%d%s" % (_FOLDER, number, _SUFFIX)


def _message_pieces(curve_id: str, fields: dict, columns: "dict[str, array]") -> "Iterator[bytes]":
    """The columns come a number at a time, so that the heap never holds them as text."""
    yield _ID_START + curve_id.encode() + b'",'
    for name, values in columns.items():
        yield ('"%s":[' % name).encode()
        for index, value in enumerate(values):
            yield ("%s%.7g" % ("," if index else "", value)).encode()
        yield b"],"
    yield messages.encode("curve", fields)[1:]


class Outbox:
    def __init__(self) -> None:
        if _FOLDER not in os.listdir("."):
            os.mkdir(_FOLDER)
        self._queue: "list[int]" = []
        self._last_number = 0
        for entry in os.ilistdir(_FOLDER):
            stem = entry[0].split(".")[0]
            if stem.isdigit():
                self._last_number = max(self._last_number, int(stem))
                if entry[0] == stem + _SUFFIX:
                    self._queue.append(int(stem))
        self._queue.sort()

    def __len__(self) -> int:
        return len(self._queue)

    def has_room(self) -> bool:
        usage = os.statvfs(_FOLDER)
        return usage[1] * usage[4] >= _RESERVE_BYTES

    def add(self, curve_id: str, fields: dict, columns: "dict[str, array]") -> None:
        """Store a curve whole or not at all."""
        pieces = _message_pieces(curve_id, fields, columns)
        storage.replace(_path(self._last_number + 1), pieces, _PARTIAL)
        self._last_number += 1
        self._queue.append(self._last_number)

    def first(self) -> "tuple[int, bytes, str] | None":
        """(number, id, path) of the next curve. A damaged file is set aside, not deleted."""
        while self._queue:
            number = self._queue[0]
            with open(_path(number), "rb") as file:
                head = file.read(_HEAD_BYTES)
                file.seek(-1 if head else 0, 2)
                whole = head.startswith(_ID_START) and file.read(1) == b"}"
            if whole:
                return number, head[len(_ID_START) :].split(b'"')[0], _path(number)
            os.rename(_path(number), _path(number) + ".damaged")
            self._queue.pop(0)
        return None

    def ends_with(self, curve_id: str) -> bool:
        """Whether this is the newest curve that is waiting."""
        if not self._queue:
            return False
        start = _ID_START + curve_id.encode() + b'"'
        with open(_path(max(self._queue)), "rb") as file:
            return file.read(len(start)) == start

    def path(self, number: int) -> str:
        return _path(number)

    def postpone_first(self) -> None:
        self._queue.append(self._queue.pop(0))

    def remove(self, number: int) -> None:
        storage.remove(_path(number))
        self._queue.remove(number)
