"""Starting and stopping the parts of the service, in order."""

import itertools
import logging
import os
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

from ivstation.archive import Archive
from ivstation.archive.records import Rejected
from ivstation.archive.rows import JsonObject
from ivstation.service import route
from ivstation.service.analyst import Analyst, CircuitFinder
from ivstation.service.ingest import SUBSCRIPTIONS, Ingest
from ivstation.service.stations import ListedStation
from ivstation.service.writer import Writer
from ivstation.stations.access import Credentials
from ivstation.stations.links import MqttLink, SerialLink
from ivstation.stations.links.base import LOOPBACK, MQTT_PORT
from ivstation.stations.links.boots import boot_of, describe
from ivstation.stations.links.login import Login
from ivstation.stations.messages import Status

HELLO_PERIOD_S = 5.0
REVIEW_PERIOD_S = 1.0
REVIEWS_PER_RETRY = 30  # how often all readings are saved again while the archive has a problem

log = logging.getLogger(__name__)


class Service:
    """Archives what stations send, in background threads, inside a `with` block.

    Without `broker` it runs its own on loopback at `mqtt_port` (0 for any free port), and
    `broker` then holds that address. An outside broker or a port that is absent is waited for.
    With `credentials` its own broker asks for logins, and `mqtt_host` may be any address.
    `broker_ca` turns on TLS to an outside broker.
    """

    broker: tuple[str, int]

    def __init__(
        self,
        db: str | os.PathLike[str],
        *,
        mqtt_port: int = MQTT_PORT,
        broker: tuple[str, int] | None = None,
        serial: Sequence[str] = (),
        mqtt_host: str = LOOPBACK,
        credentials: Credentials | None = None,
        broker_ca: str | None = None,
    ) -> None:
        self._db = db
        self._mqtt_port = mqtt_port
        self._mqtt_host = mqtt_host
        self._credentials = credentials
        self._login = Login.from_environment(broker_ca)
        self._outside_broker = broker
        self._devices = list(dict.fromkeys(serial))
        self._stopping = threading.Event()
        self._clashes: dict[str, list[Status]] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.broker = self._outside_broker or self._start_broker(stack)
            archive = stack.enter_context(Archive(self._db))
            last_seen = archive.last_seen()
            self.writer = stack.enter_context(Writer(archive))
            self.mqtt = MqttLink(self.broker, SUBSCRIPTIONS, self._login)
            self.serial = [SerialLink(device) for device in self._devices]
            ingest = self._ingest = Ingest(self.writer, self.mqtt, self.serial)
            ingest.stations.restore(last_seen)
            stack.callback(self._save_readings, everything=True)
            for link in (self.mqtt, *self.serial):
                link.start(ingest.handle)
                stack.callback(link.close)
            if not self._outside_broker:
                self.mqtt.wait_connected()
            for task in (self._greet, self._review):
                thread = threading.Thread(target=task, daemon=True)
                thread.start()
                stack.callback(thread.join)
                stack.callback(self._stopping.set)
            self.analyst = stack.enter_context(Analyst(self._db, self.stations))
            stack.enter_context(CircuitFinder(self._db))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def stations(self) -> list[ListedStation]:
        """Each known station, with the keys in docs/reference/protocol.md, "Online state"."""
        return self._ingest.stations.summaries()

    @property
    def archive_problem(self) -> str | None:
        """Why curves are not being archived, if they are not."""
        return self.writer.problem

    def command(self, station: str, name: str, args: JsonObject | None = None) -> Status:
        """Run a command once and return the status after it. Raises as `StationClient` does."""
        return route.command(self._ingest, station, name, args)

    def _start_broker(self, stack: ExitStack) -> tuple[str, int]:
        from ivstation.service.broker import EmbeddedBroker  # slow to import

        def set_aside(sender: str, reason: str) -> None:
            if hasattr(self, "writer"):  # the broker starts first
                self.writer.submit(Rejected(sender, reason, b""))

        broker = EmbeddedBroker(self._mqtt_port, self._mqtt_host, self._credentials, set_aside)
        self._login = broker.login
        return stack.enter_context(broker).address

    def _greet(self) -> None:
        for link in self.serial:
            link.wait_attempted()
        self._ingest.greet_all()
        while not self._stopping.wait(HELLO_PERIOD_S):
            self._ingest.greet_all()

    def _review(self) -> None:
        for count in itertools.count(1):
            if self._stopping.wait(REVIEW_PERIOD_S):
                return
            self._log_clashes()
            self._save_readings(bool(self.writer.problem) and count % REVIEWS_PER_RETRY == 0)

    def _save_readings(self, everything: bool) -> None:
        for record in self._ingest.stations.take_unsaved(everything):
            self.writer.submit(record)

    def _log_clashes(self) -> None:
        """Once as each begins, and once as it ends, with each station's last status."""
        for station in self.stations():
            name, clash = station["station"], station["clash"]
            before = self._clashes.pop(name, [])
            if clash:
                self._clashes[name] = clash
                if not set(map(boot_of, clash)) <= set(map(boot_of, before)):
                    log.warning("%s", station["clash_text"])
            elif before:
                log.warning(
                    "%s: no longer heard as several stations. They were last heard as %s",
                    name,
                    describe(before),
                )
