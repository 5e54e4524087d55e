"""What stands between a client's socket and amqtt.

amqtt reads a packet of any size, takes over a session before it checks the password, and
checks no last will. So the CONNECT packet is judged here, and each later packet's length.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from amqtt.adapters import ReaderAdapter

MAX_PACKET_BYTES = 1 << 20
MAX_CONNECT_BYTES = 8192
BAD_PROTOCOL, NOT_AUTHORISED = 1, 5  # return codes of CONNACK

_CONNECT = 0x10
_PINGREQ = b"\xc0\x00"
_PROTOCOL = b"\x00\x04MQTT\x04"
_WILL, _PASSWORD, _USER = 0x04, 0x40, 0x80
_LONGEST_HEADER = 5


class Refused(Exception):
    """The connection must close, after a CONNACK with `code` if there is one."""

    def __init__(self, reason: str, code: int | None = None) -> None:
        super().__init__(reason)
        self.code = code


@dataclass(frozen=True)
class Connect:
    client_id: str
    keepalive_s: int
    will_topic: str | None
    user: str
    password: str = field(repr=False)
    head: bytes = field(repr=False)  # the body before the client id
    tail: bytes = field(repr=False)  # and after it

    def packet(self, client_id: str) -> bytes:
        """The same packet under another client id."""
        name = client_id.encode()
        body = self.head + len(name).to_bytes(2) + name + self.tail
        header, length = bytearray([_CONNECT]), len(body)
        while length > 0x7F:
            header.append(length & 0x7F | 0x80)
            length >>= 7
        return bytes([*header, length]) + body


def _text(data: bytes) -> tuple[str, bytes]:
    """The field that `data` starts with, and the rest."""
    end = 2 + int.from_bytes(data[:2])
    if end > len(data):
        raise Refused("its CONNECT packet is malformed")
    return data[2:end].decode(errors="replace"), data[end:]


def _parse_connect(body: bytes) -> Connect:
    if not body.startswith(_PROTOCOL):
        raise Refused("it does not speak MQTT 3.1.1", BAD_PROTOCOL)
    client_id, tail = _text(body[10:])
    flags, rest = body[7], tail
    will_topic, user, password = None, "", ""
    if flags & _WILL:
        will_topic, rest = _text(rest)
        _, rest = _text(rest)
    if flags & _USER:
        user, rest = _text(rest)
    if flags & _PASSWORD:
        password, rest = _text(rest)
    keepalive_s = int.from_bytes(body[8:10])
    return Connect(client_id, keepalive_s, will_topic, user, password, body[:10], tail)


class Gate(ReaderAdapter):
    """A client's stream, which ends at the header of a packet that is too long.

    Pings go to `on_ping`. Each station sends one a second, and amqtt is slow to answer them.
    """

    def __init__(
        self,
        reader: asyncio.StreamReader,
        on_oversized: Callable[[int], None],
        on_ping: Callable[[], Awaitable[None]],
    ) -> None:
        self._on_ping = on_ping
        self._reader = reader
        self._on_oversized = on_oversized
        self._header = bytearray()  # kept here, because amqtt cancels reads
        self._ready = b""
        self._body_bytes = 0
        self.heard_s = time.monotonic()

    async def read_connect(self) -> Connect:
        self._header += await self._reader.readexactly(1)
        if self._header[0] != _CONNECT:
            raise Refused("it does not speak plain MQTT")
        _, length = await self._read_header()
        if length > MAX_CONNECT_BYTES:
            raise Refused(f"its CONNECT packet is over {MAX_CONNECT_BYTES} bytes")
        return _parse_connect(await self._reader.readexactly(length))

    def put_back(self, packet: bytes) -> None:
        self._ready = packet

    async def read(self, n: int = -1) -> bytes:
        if n == 0:
            return b""
        if not self._ready and not self._body_bytes:
            header, length = await self._read_header()
            while header == _PINGREQ:
                self.heard_s = time.monotonic()
                await self._on_ping()
                header, length = await self._read_header()
            if length > MAX_PACKET_BYTES:
                self._on_oversized(length)
                raise ConnectionResetError("oversized packet")
            self._ready, self._body_bytes = header, length
        if not 0 < n <= (len(self._ready) or self._body_bytes):
            raise ConnectionResetError("a field runs past the end of its packet")
        if self._ready:
            data, self._ready = self._ready[:n], self._ready[n:]
        else:
            data = await self._reader.readexactly(n)
            self._body_bytes -= n
        self.heard_s = time.monotonic()
        return data

    def feed_eof(self) -> None:
        self._reader.feed_eof()

    async def _read_header(self) -> tuple[bytes, int]:
        while len(self._header) < 2 or self._header[-1] & 0x80:
            if len(self._header) == _LONGEST_HEADER:
                raise ConnectionResetError("malformed packet length")
            self._header += await self._reader.readexactly(1)
        header, self._header = bytes(self._header), bytearray()
        return header, sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
