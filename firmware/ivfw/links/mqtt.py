"""An MQTT 3.1.1 client on a non-blocking socket, which reconnects by itself."""

import errno
import select
import socket

from ivcore import messages
from ivfw.links import mqtt_packets as packets
from ivfw.links.link import BUSY_MS, IDLE_MS, Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from ivfw.clock import Clock
    from ivfw.links.link import Piece
    from ivfw.links.wifi import Wifi
    from ivfw.scheduler import Steps

_KEEPALIVE_S = 20
_PING_S = 1
_SILENCE_S = 3
_LONGEST_RETRY_S = 4
_READ_BYTES = 512
_TOPIC_BYTES = 128


class MqttLink(Link):
    def __init__(
        self,
        clock: "Clock",
        on_payload: "Callable[[Link, bytes], None]",
        on_up: "Callable[[], None]",
        station: str,
        wifi: "Wifi",
        login: tuple = (None, None),
    ) -> None:
        super().__init__(clock, on_payload)
        self._on_up = on_up
        self._station = station
        self._wifi = wifi
        self._login = login
        self._refused = False
        self._socket: "Any" = None
        self._subscribed = False
        self._heard_s = 0
        self._retry_s = 1

    def is_up(self, now_s: int) -> bool:
        # Nothing is sent to a silent broker: once lwIP's memory is full, a write blocks.
        return self._subscribed and now_s - self._heard_s <= _SILENCE_S

    def state(self) -> str:
        if self._subscribed:
            return "connected"
        if not self._wifi.is_connected():
            return "no_wifi"
        return "refused" if self._refused else "unreachable"

    def _topic(self, kind: str) -> str:
        return messages.topic(self._station, "up", kind)

    def _wrap(self, kind: str, payload: "Piece") -> "tuple[Piece, ...]":
        retain = kind == "presence"
        return packets.publish_header(self._topic(kind), len(payload), retain), payload

    def _write(self, data: memoryview) -> int:
        return self._socket.write(data) or 0

    def _presence(self, online: bool) -> bytes:
        fields = {"station": self._station, "boot": self._clock.boot, "online": online}
        return messages.encode("presence", fields)

    def run(self) -> "Steps":
        while True:
            try:
                address = self._wifi.broker_address(self._clock.clock_s())
                if address is not None:
                    yield from self._open(address)
                    yield from self._converse()
            except OSError:
                self._retry_s = min(self._retry_s + 1, _LONGEST_RETRY_S)
            finally:
                self._close()
            again_s = self._clock.clock_s() + self._retry_s
            while self._clock.clock_s() < again_s:
                yield IDLE_MS

    def _open(self, address: "Any") -> "Steps":
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_STREAM)
        self._socket.setblocking(False)
        try:
            self._socket.connect(address)
        except OSError as error:
            if error.args[0] != errno.EINPROGRESS:
                raise
        poller = select.poll()
        poller.register(self._socket, select.POLLOUT)
        deadline_s = self._clock.clock_s() + _KEEPALIVE_S
        while not (events := poller.poll(0)) and self._clock.clock_s() < deadline_s:
            yield IDLE_MS
        if not events or events[0][1] != select.POLLOUT:
            raise OSError("no connection")

    def _close(self) -> None:
        self._subscribed = False
        self._queue.clear()
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _converse(self) -> "Steps":
        """Ends only by OSError."""
        client_id = "ivstation-" + self._station
        topic, will = self._topic("presence"), self._presence(False)
        self._enqueue(packets.connect(client_id, _KEEPALIVE_S, topic, will, self._login))
        reader = packets.Reader(messages.MAX_DOWN_BYTES + _TOPIC_BYTES)
        self._heard_s = pinged_s = announced_s = self._clock.clock_s()
        while True:
            now_s = self._clock.clock_s()
            data = self._socket.read(_READ_BYTES)
            if data:
                self._heard_s = now_s
                reader.feed(data)
                while packet := reader.take():
                    self._handle(*packet)
            elif data is not None or now_s - self._heard_s > _KEEPALIVE_S:
                raise OSError("the broker has gone")
            if not self._wifi.is_connected():
                raise OSError("the network has gone")
            answered = self._heard_s >= pinged_s
            if self._subscribed and answered and now_s - pinged_s >= _PING_S:
                pinged_s = now_s
                self._enqueue(packets.PINGREQ_PACKET)
            if now_s - announced_s >= _KEEPALIVE_S:  # a late last will may have replaced it
                announced_s = now_s
                self.send("presence", self._presence(True))
            yield BUSY_MS if self._flush() or data else IDLE_MS

    def _handle(self, first_byte: int, body: bytes) -> None:
        kind = first_byte >> 4
        if kind == packets.CONNACK:
            self._refused = body[1:] != b"\x00"
            if self._refused:
                raise OSError("the broker refused the connection")
            self._enqueue(packets.subscribe(messages.topic(self._station, "down", "+")))
        elif kind == packets.SUBACK:
            if body[2:] != b"\x00":
                raise OSError("the broker refused the subscription")
            self._subscribed = True
            self._retry_s = 1
            self.send("presence", self._presence(True))
            self._on_up()
        elif kind == packets.PUBLISH and not first_byte & packets.RETAIN:
            self._on_payload(self, packets.published_payload(first_byte, body))
