"""The meter's ends of a link: to a broker, or to the program that it runs in."""

import queue
import secrets
from collections.abc import Callable

from ivcore import messages
from ivstation.archive.rows import JsonObject
from ivstation.stations.links.base import Received
from ivstation.stations.links.login import Login
from ivstation.stations.links.mqtt import MqttLink


class Port:
    """Hands payloads between the station's thread and another."""

    def __init__(self) -> None:
        self.inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.closing = False  # set it to end the station's loop

    def is_up(self) -> bool:
        return True

    def publish(self, kind: str, payload: bytes) -> None:
        raise NotImplementedError

    def announce(self, boot: str, online: bool) -> None:
        """Say whether the station is there."""


class LocalPort(Port):
    """For a program that is the station's only host."""

    def __init__(self, on_message: Callable[[JsonObject], None]) -> None:
        super().__init__()
        self._on_message = on_message

    def publish(self, kind: str, payload: bytes) -> None:
        self._on_message(messages.decode(payload))

    def send(self, kind: str, fields: JsonObject) -> None:
        self.inbox.put(messages.encode(kind, fields))


class BrokerPort(Port):
    """The host's MQTT link, with its logins and TLS, on a station's topics."""

    def __init__(self, address: tuple[str, int], station: str, login: Login | None) -> None:
        super().__init__()
        self._station = station
        self._client_id = f"ivmeter{secrets.token_hex(8)}"
        down = [messages.topic(station, "down", "+")]
        self.link = MqttLink(address, down, login, self._client_id)

    def start(self, boot: str) -> None:
        """Connect in the background, and again whenever the connection is lost."""
        self.link.set_will(self._topic("presence"), self._presence(boot, False))
        self.link.start(self._receive)

    def is_up(self) -> bool:
        return self.link.problem is None

    def publish(self, kind: str, payload: bytes) -> None:
        self.link.publish(self._topic(kind), payload, retain=kind == "presence")

    def announce(self, boot: str, online: bool) -> None:
        self.publish("presence", self._presence(boot, online))

    def _topic(self, kind: str) -> str:
        return messages.topic(self._station, "up", kind)

    def _presence(self, boot: str, online: bool) -> bytes:
        fields = {"station": self._station, "boot": boot, "online": online}
        return messages.encode("presence", fields | {"client_id": self._client_id})

    def _receive(self, received: Received) -> None:
        if not received.retained and len(received.payload) <= messages.MAX_DOWN_BYTES:
            self.inbox.put(received.payload)
