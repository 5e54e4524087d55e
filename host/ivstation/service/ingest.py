"""What the host does with each message: store, acknowledge, greet and relay."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ivcore.messages import MAX_DOWN_BYTES, MessageError, decode, encode, is_name, topic
from ivstation.archive import BootStart, CalibrationCopy, CurveRecord, Rejected, Trace
from ivstation.archive.records import job_id
from ivstation.faults import explain_interruption
from ivstation.links import Link, MqttLink, Received
from ivstation.links.base import MAX_MESSAGE_BYTES
from ivstation.service.stations import MAX_STATIONS, Stations
from ivstation.service.writer import Delivery, Writer

SUBSCRIPTIONS = (topic("+", "up", "+"), topic("+", "down", "command"))
ASK_AGAIN_S = 5.0
RELAYED_TYPES = ("status", "reply")
UP_TYPES = ("curve", "status", "reply", "presence")
MAX_STATUS_BYTES = 32 * 1024  # the latest status of every station stays in memory

Listener = Callable[[Received], None]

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
        self.stations = Stations()
        self._writer = writer
        self._mqtt = mqtt
        self._serial = serial
        self._host = secrets.token_hex(4)
        self._stations: dict[str, StationState] = {}
        self._on_port: dict[Link, str] = {}  # the station now plugged into each serial port
        self._listeners: list[tuple[str, Listener]] = []
        self._lock = threading.Lock()

    def handle(self, received: Received) -> None:
        with self._lock:
            if received.direction == "down":
                self._relay_command(received)
            elif received.payload:  # an empty payload only clears a retained message
                try:
                    self._from_station(received, _parse(received))
                except MessageError as error:
                    self._set_aside(received, str(error))
                except RecursionError:
                    self._set_aside(received, "nested too deeply")

    def listen(self, name: str, listener: Listener) -> None:
        """Pass on each reply of a station. The listener must not block."""
        with self._lock:
            self._listeners.append((name, listener))

    def stop_listening(self, name: str, listener: Listener) -> None:
        with self._lock:
            self._listeners.remove((name, listener))

    def send(self, name: str, kind: str, payload: bytes) -> None:
        """Send on the station's serial port, and through the broker unless it is only there."""
        with self._lock:
            ports = [link for link, plugged in self._on_port.items() if plugged == name]
            for link in ports:
                link.send(name, kind, payload)
            if not ports or self._mqtt in self._state(name).boots:
                self._mqtt.send(name, kind, payload)

    def greet_all(self) -> None:
        """Say `hello` on every serial port and to every station online at the broker."""
        with self._lock:
            for link in self._serial:
                self._greet(link, None)
            for name in self._stations:
                if self._mqtt in self.stations.live_links(name):
                    self._greet(self._mqtt, name)

    def _set_aside(self, received: Received, reason: str) -> None:
        sender = f", station {received.station}" if is_name(received.station) else ""
        self._writer.submit(Rejected(received.link.name + sender, reason, received.payload))

    def _state(self, name: str) -> StationState:
        """Keeps the stations in order of use, so that the longest silent one makes room."""
        self._stations[name] = station = self._stations.pop(name, None) or StationState()
        if len(self._stations) > MAX_STATIONS:
            del self._stations[next(iter(self._stations))]
        return station

    def _from_station(self, received: Received, message: dict[str, Any]) -> None:
        link, kind, name = received.link, message["type"], message["station"]
        if kind in RELAYED_TYPES and "relayed_by" in message:
            return
        self.stations.note(link, message, received.retained)
        if kind == "presence" and not message.get("online"):
            return
        station = self._state(name)
        # A curve names the boot that measured it, which may be long over.
        restarted = kind != "curve" and station.boots.get(link) != message.get("boot")
        if link not in station.boots or restarted:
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
            _log_interruption(station, message)
        elif kind == "reply" and copy:
            self._writer.submit(copy)
            station.calibration = copy.record["id"]
        if kind == "reply":
            for wanted, listener in self._listeners:
                if wanted == name:
                    listener(received)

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
    if message["type"] not in UP_TYPES:
        raise MessageError(f"stations send no message of type {message['type']!r:.40}")
    if message["type"] != "curve" and len(received.payload) > MAX_STATUS_BYTES:
        raise MessageError(f"{len(received.payload)} bytes, over the limit of {MAX_STATUS_BYTES}")
    if not is_name(message.get("station")):
        raise MessageError("'station' is not a station's name")
    if received.station not in (None, message["station"]):
        raise MessageError(f"from {message['station']}, on the topic of {received.station!r}")
    return message
