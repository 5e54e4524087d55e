"""Gives CPython the parts of MicroPython's library that the firmware uses.

`install` changes the standard library, so it is only for the bench's own process.
"""

import errno
import gc
import io
import os
import select
import shutil
import socket
import sys
import traceback
import types
from collections.abc import Iterator
from typing import Any

POLLIN, POLLOUT, POLLERR, POLLHUP = 1, 4, 8, 16
NOMINAL_HEAP_BYTES = 400_000  # CPython has no fixed heap to report on
_DIRECTORY, _FILE = 0x4000, 0x8000
_native_poll = getattr(select, "poll", None)


class Socket(socket.socket):
    """A socket with MicroPython's stream methods, which return None where they would block."""

    def connect(self, address: Any) -> None:
        try:
            super().connect(address)
        except BlockingIOError:
            raise OSError(errno.EINPROGRESS, "EINPROGRESS")

    def read(self, count: int) -> bytes | None:
        try:
            return self.recv(count)
        except BlockingIOError:
            return None

    def readinto(self, buffer: Any, count: int = 0) -> int | None:
        try:
            return self.recv_into(buffer, count)
        except BlockingIOError:
            return None

    def write(self, data: bytes) -> int | None:
        try:
            return self.send(data)
        except BlockingIOError:
            return None


class Poll:
    """`select.poll` that reports the registered objects, not their file numbers."""

    def __init__(self) -> None:
        self._masks: dict[Any, int] = {}

    def register(self, stream: Any, mask: int = POLLIN | POLLOUT) -> None:
        self._masks[stream] = mask

    modify = register

    def unregister(self, stream: Any) -> None:
        self._masks.pop(stream, None)

    def poll(self, timeout_ms: int = -1) -> list[tuple[Any, int]]:
        if _native_poll is None:
            return self._select(timeout_ms)
        poller, streams = _native_poll(), {}
        for stream, mask in self._masks.items():
            if stream.fileno() >= 0:
                streams[stream.fileno()] = stream
                poller.register(stream, mask)
        return [(streams[number], events) for number, events in poller.poll(timeout_ms)]

    ipoll = poll

    def _select(self, timeout_ms: int) -> list[tuple[Any, int]]:
        """Windows can wait only on sockets. Its serial line is never ready."""
        sockets = [s for s in self._masks if isinstance(s, Socket) and s.fileno() >= 0]
        if not sockets:
            return []
        wanted = [[s for s in sockets if self._masks[s] & flag] for flag in (POLLIN, POLLOUT)]
        timeout_s = None if timeout_ms < 0 else timeout_ms / 1000
        ready = select.select(wanted[0], wanted[1], sockets, timeout_s)
        events: dict[Any, int] = {}
        for flag, group in zip((POLLIN, POLLOUT, POLLERR), ready):
            for stream in group:
                events[stream] = events.get(stream, 0) | flag
        return list(events.items())


class Console:
    """An unbuffered standard stream, so that polling tells the truth."""

    def __init__(self, number: int, mode: str) -> None:
        self.buffer = io.FileIO(number, mode, closefd=False)
        self.fileno, self.flush = self.buffer.fileno, self.buffer.flush

    def write(self, text: str) -> int | None:
        return self.buffer.write(text.encode())


def _ilistdir(path: str = ".") -> Iterator[tuple[str, int, int]]:
    for entry in list(os.scandir(path or ".")):
        yield entry.name, _DIRECTORY if entry.is_dir() else _FILE, 0


def _statvfs(path: str) -> tuple[int, ...]:
    total, _, free = (size // 4096 for size in shutil.disk_usage(path or "."))
    return (4096, 4096, total, free, free, 0, 0, 0, 0, 255)


def _getaddrinfo(host: str, port: int, family: int = 0, kind: int = 0, *rest: int) -> list:
    return socket.getaddrinfo(host, port, family or socket.AF_INET, kind or socket.SOCK_STREAM)


def _print_exception(error: BaseException, file: Any = None) -> None:
    traceback.print_exception(error, file=file or sys.stdout)


def _replace_module(name: str, base: dict, **members: object) -> None:
    module = types.ModuleType(name)
    vars(module).update(base, **members)
    sys.modules[name] = module


def install() -> None:
    flags = {"POLLIN": POLLIN, "POLLOUT": POLLOUT, "POLLERR": POLLERR, "POLLHUP": POLLHUP}
    _replace_module("select", vars(select), poll=Poll, **flags)
    _replace_module("socket", vars(socket), socket=Socket, getaddrinfo=_getaddrinfo)
    _replace_module("micropython", {}, const=lambda value: value, kbd_intr=lambda character: None)
    vars(os).update(ilistdir=_ilistdir, rename=os.replace)
    vars(os).setdefault("statvfs", _statvfs)  # Windows only: elsewhere disk_usage calls statvfs
    vars(gc).update(mem_free=lambda: NOMINAL_HEAP_BYTES, mem_alloc=lambda: 0)
    vars(sys).update(
        print_exception=_print_exception, stdin=Console(0, "r"), stdout=Console(1, "w")
    )
