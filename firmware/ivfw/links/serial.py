"""Checksummed lines over the USB console."""

import select
import sys
from binascii import crc32

from ivcore import messages
from ivfw.links.link import BUSY_MS, IDLE_MS, PEER_TIMEOUT_S, Link
from ivfw.stored import Stored

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from ivfw.clock import Clock
    from ivfw.links.link import Piece
    from ivfw.scheduler import Steps

_WRITE_BYTES = 64
_READ_BYTES_PER_TURN = 256
_LINE_FEED = 10


class SerialLink(Link):
    def __init__(self, clock: "Clock", on_payload: "Callable[[Link, bytes], None]") -> None:
        super().__init__(clock, on_payload)
        console: "Any" = sys
        self._input = console.stdin.buffer
        self._output = console.stdout.buffer
        self._readable = select.poll()
        self._readable.register(self._input, select.POLLIN)
        self._writable = select.poll()
        self._writable.register(self._output, select.POLLOUT)
        self._line = bytearray(messages.MAX_DOWN_BYTES + 16)
        self._length = 0
        self._peer_until_s = 0

    def is_up(self, now_s: int) -> bool:
        return now_s < self._peer_until_s

    def takes_curves(self, now_s: int) -> bool:
        return self.has_host(now_s) and super().takes_curves(now_s)

    def _wrap(self, kind: str, payload: "Piece") -> "tuple[Piece, ...]":
        checksum = payload.checksum() if isinstance(payload, Stored) else crc32(payload)
        return b"\n" + messages.FRAME_START, payload, messages.frame_end(checksum)

    def _write(self, data: memoryview) -> int:
        """A byte at a time: a writable port promises room for one, and more can stall."""
        count = min(len(data), _WRITE_BYTES)
        for index in range(count):
            if not (self._writable.poll(0) and self._output.write(data[index : index + 1])):
                return index
        return count

    def _receive(self) -> bool:
        """One byte at a time, since a longer read would block. Returns whether any came."""
        for count in range(_READ_BYTES_PER_TURN):
            byte = self._input.read(1) if self._readable.poll(0) else None
            if not byte:
                return count > 0
            if byte[0] == _LINE_FEED:
                self._end_line()
            elif self._length < len(self._line):  # a line that is cut fails its checksum
                self._line[self._length] = byte[0]
                self._length += 1
        return True

    def _end_line(self) -> None:
        line = bytes(memoryview(self._line)[: self._length])
        self._length = 0
        payload = messages.unframe(line)
        if payload is not None:
            self._peer_until_s = self._clock.clock_s() + PEER_TIMEOUT_S
            self._on_payload(self, payload)

    def run(self) -> "Steps":
        while True:
            received = self._receive()
            yield BUSY_MS if self._flush() or received else IDLE_MS
