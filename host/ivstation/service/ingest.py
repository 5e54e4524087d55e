"""What the host does with each message: store, acknowledge, greet and relay."""

import logging
import secrets
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ivcore.messages import MAX_DOWN_BYTES, MessageError, decode, encode, is_name, topic
from ivstation.archive import BootStart, CalibrationCopy, CurveRecord, Rejected, Trace
from ivstation.archive.records import job_id
from ivstation.client import explain_interruption
from ivstation.links import Link, MqttLink, Received
from ivstation.links.base import MAX_MESSAGE_BYTES
from ivstation.service.writer import Delivery, Writer

SUBSCRIPTIONS = (topic("+", "up", "+"), topic("+", "down", "command"))
ASK_AGAIN_S = 5.0
RELAYED_TYPES = ("status", "reply")

log = logging.getLogger(__name__)


@dataclass
class StationState:
    """What the host remembers of a station between messages."""

    boots: dict[Link, object] = field(default_factory=dict)  # the latest heard on each link
    running_job: str | None = None
    interrupted: object = None  # the latest that was logged
    start: BootStart | None = None
    calibration: str | None = None  # the id of the latest one copied
    ask_after_s: float = 0.0


def _log_interruption(station: StationState, status: dict[str, Any]) -> None:
    series = status.get("interrupted")
    if isinstance(series, dict) and series != station.interrupted:
        log.warning("%s: %s", status["station"], explain_interruption(series))
    station.interrupted = series


class Ingest:
    """Handles the messages of every link. Safe to call from all their threads."""

    def __init__(self, writer: Writer, mqtt: MqttLink, serial: Sequence[Link]) -> None:
        self._writer = writer
        self._mqtt = mqtt
        self._serial = serial
        self._host = secrets.token_hex(4)
        self._stations: dict[str, StationState] = {}
        self._on_port: dict[Link, str] = {}  # the station now plugged into each serial port
        self._lock = threading.Lock()

    def handle(self, received: Received) -> None:
        with self._lock:
            if received.direction == "down":
                self._relay_command(received)
            elif received.payload:  # an empty payload only clears a retained message
                try:
                    self._from_station(received, _parse(received))
                except MessageError as error:
                    payload = received.payload[:MAX_MESSAGE_BYTES]
                    self._writer.submit(Rejected(received.link.name, str(error), payload))

    def greet_all(self) -> None:
        """Say `hello` on every serial port and to every station heard through the broker."""
        with self._lock:
            for link in self._serial:
                self._greet(link, None)
            for name, station in self._stations.items():
                if self._mqtt in station.boots:
                    self._greet(self._mqtt, name)

    def _from_station(self, received: Received, message: dict[str, Any]) -> None:
        link, kind, name = received.link, message["type"], message["station"]
        if kind in RELAYED_TYPES and "relayed_by" in message:
            return
        if kind == "presence" and not message.get("online"):
            return
        station = self._stations.setdefault(name, StationState())
        if link not in station.boots or station.boots[link] != message.get("boot"):
            station.boots[link] = message.get("boot")
            log.info("%s: heard on %s", name, link.name)
            self._greet(link, name)

        if kind in RELAYED_TYPES and not received.retained:
            self._keep_start(station, message)
        copy = CalibrationCopy.from_message(message)
        if kind == "curve":
            record = CurveRecord.from_message(message)
            if record.time_s is None and station.start:
                self._writer.submit(station.start)  # again, in case that write failed
            acknowledge = partial(link.send, name, "ack", encode("ack", {"id": record.id}))
            self._writer.submit(Delivery(record, link.name, received.payload, acknowledge, copy))
        elif kind == "status":
            self._keep_trace(station, message)
            self._ask_for_calibration(link, station, message)
        elif kind == "reply" and copy:
            self._writer.submit(copy)
            station.calibration = copy.record["id"]
            _log_interruption(station, message)

        if link is not self._mqtt:
            self._on_port[link] = name
            if kind in RELAYED_TYPES:
                relayed = encode(kind, {**message, "relayed_by": self._host})
                self._mqtt.publish(topic(name, "up", kind), relayed)

    def _keep_start(self, station: StationState, live: dict[str, Any]) -> None:
        """A curve may have waited in flash for days, so only a status or reply dates a boot."""
        start = BootStart.from_live(live, time.time())
        if start and start.improves_on(station.start):
            station.start = start
            self._writer.submit(start)

    def _ask_for_calibration(
        self, link: Link, station: StationState, status: dict[str, Any]
    ) -> None:
        """Ask for one that has not been copied, or whose copy may not have been committed."""
        if self._writer.problem:
            station.calibration = None
        unknown = status.get("calibration") not in (None, station.calibration)
        if unknown and time.monotonic() >= station.ask_after_s:
            station.ask_after_s = time.monotonic() + ASK_AGAIN_S
            command = {"id": secrets.token_hex(8), "name": "get_calibration", "args": {}}
            link.send(status["station"], "command", encode("command", command))

    def _keep_trace(self, station: StationState, status: dict[str, Any]) -> None:
        """Store the samples of a running job, up to the status that reports its end."""
        job = job_id(status)
        running = job is not None and status["job"].get("outcome") is None
        if job is not None and (running or job == station.running_job):
            trace = Trace.from_status(job, status)
            if trace.samples:
                self._writer.submit(trace)
        station.running_job = job if running else None

    def _relay_command(self, received: Received) -> None:
        if received.retained or len(received.payload) > MAX_DOWN_BYTES:
            return
        try:
            decode(received.payload)  # JSON holds no control characters, such as Ctrl-C
        except MessageError:
            return
        # A line break would end the frame. In JSON it can only be white space.
        payload = received.payload.replace(b"\n", b" ").replace(b"\r", b" ")
        for link, name in self._on_port.items():
            if name == received.station:
                link.send(name, "command", payload)

    def _greet(self, link: Link, name: str | None) -> None:
        link.send(name, "hello", encode("hello", {"time_s": int(time.time()), "host": self._host}))


def _parse(received: Received) -> dict[str, Any]:
    if len(received.payload) > MAX_MESSAGE_BYTES:
        raise MessageError(f"{len(received.payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    message = decode(received.payload)
    if not is_name(message.get("station")):
        raise MessageError("'station' is not a station's name")
    if received.station not in (None, message["station"]):
        raise MessageError(f"from {message['station']}, on the topic of {received.station!r}")
    return message
