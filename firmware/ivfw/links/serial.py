"""Checksummed lines over the USB console."""

import select
import sys
import time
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
_TURN_MS = 50
_STALL_MS = 450  # a write to a port that is open but unread gives up after 500 ms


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
        self._timed = sys.platform == "esp32"  # its console always polls as writable
        self._started_ms = time.ticks_ms()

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
            if not (self._may_write() and self._output.write(data[index : index + 1])):
                return index
        return count

    def _may_write(self) -> bool:
        return self._spent_ms() < _TURN_MS if self._timed else bool(self._writable.poll(0))

    def _spent_ms(self) -> int:
        return time.ticks_diff(time.ticks_ms(), self._started_ms)

    def _transmit(self) -> bool:
        """Returns whether anything went. After a stall the link is down until the next frame."""
        if self._queue and not self.is_up(self._clock.clock_s()):
            self._queue.clear()  # a frame that is cut fails its checksum
        if not self._timed:
            return self._flush()
        self._started_ms = time.ticks_ms()
        sent = self._flush()
        if self._spent_ms() >= _STALL_MS:
            self._peer_until_s = 0
        return sent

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
        self._queue.clear()  # a file that cannot be read would fail every restart of the task
        while True:
            received = self._receive()
            yield BUSY_MS if self._transmit() or received else IDLE_MS
