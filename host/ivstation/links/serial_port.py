"""The link to one station on a serial port."""

import errno
import os
import queue
import threading
from contextlib import suppress

import serial

from ivcore.messages import FRAME_START, frame, unframe
from ivstation.links.base import MAX_MESSAGE_BYTES, Link, LinkError, Received

BAUD_RATE = 115200  # USB serial ignores it
POLL_S = 0.1
WRITE_TIMEOUT_S = 1.0
OPEN_TIMEOUT_S = 5.0
REOPEN_DELAY_S = 0.5
MAX_WAITING_FRAMES = 64


class SerialLink(Link):
    """Holds the port exclusively, and reopens it after it was unplugged."""

    def __init__(self, device: str) -> None:
        super().__init__(f"serial port {device}")
        self._device = device
        self._port: serial.Serial | None = None
        self._outgoing: queue.Queue[bytes] = queue.Queue(MAX_WAITING_FRAMES)
        self._attempted = threading.Event()
        self._closing = threading.Event()
        self._write_lock = threading.Lock()
        self._threads: list[threading.Thread] = []

    def _start(self) -> None:
        for target in (self._keep_open, self._write_frames):
            self._threads.append(threading.Thread(target=target, name=self.name, daemon=True))
            self._threads[-1].start()

    def wait_attempted(self) -> None:
        """Wait until the first attempt to open the port has ended, either way."""
        self._attempted.wait(OPEN_TIMEOUT_S)

    def wait_connected(self) -> None:
        self.wait_attempted()
        if self.problem:
            raise LinkError(f"{self.name}: {self.problem}")

    def send(self, station: str | None, kind: str, payload: bytes) -> None:
        with suppress(queue.Full):
            self._outgoing.put_nowait(frame(payload))

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()

    def _keep_open(self) -> None:
        while not self._closing.is_set():
            try:
                with serial.Serial(
                    self._device,
                    BAUD_RATE,
                    timeout=POLL_S,
                    write_timeout=WRITE_TIMEOUT_S,
                    exclusive=True,
                ) as port:
                    self._read_frames(port)
            except Exception as error:  # pyserial also lets termios.error and ValueError out
                self._set_problem(_explain(error))
                self._attempted.set()
                self._closing.wait(REOPEN_DELAY_S)

    def _read_frames(self, port: serial.Serial) -> None:
        self._port = port
        self._set_problem(None)
        self._attempted.set()
        partial = b""
        try:
            while not self._closing.is_set():
                *lines, partial = (partial + port.read(port.in_waiting or 1)).split(b"\n")
                if len(partial) > 2 * MAX_MESSAGE_BYTES:
                    if partial.startswith(FRAME_START):  # for the receiver to set aside
                        self._deliver(Received(self, partial[len(FRAME_START) :]))
                    partial = b""
                for line in lines:
                    if (payload := unframe(line)) is not None:
                        self._deliver(Received(self, payload))
        finally:
            with self._write_lock:  # never close the port under a write
                self._port = None
            with suppress(OSError):  # Windows drops DTR first, which with RTS up resets an ESP32
                port.rts = False

    def _write_frames(self) -> None:
        while not self._closing.is_set():
            # A failed write loses one frame; the reading thread notices a lost port.
            with suppress(queue.Empty, OSError):
                data = self._outgoing.get(timeout=POLL_S)
                with self._write_lock:
                    if self._port:
                        self._port.write(data)


def _explain(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY):
        return "in use by another program (if that is `ivstation serve`, go through its broker)"
    if code == errno.EACCES:
        return "permission denied (join the group that owns the device, often dialout)"
    return f"{os.strerror(code) if code else error} (check the cable and the device's name)"
