"""What the host does with each message: store, acknowledge, greet and relay."""

import logging
import re
import secrets
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from ivcore.messages import MAX_DOWN_BYTES, MessageError, decode, encode, is_name, topic
from ivstation.archive import BootStart, CalibrationCopy, CurveRecord, Rejected, SeriesEnd, Trace
from ivstation.archive.records import LOG_FORMAT, LogRecord, job_id
from ivstation.archive.rows import JsonObject
from ivstation.service.stations import MAX_STATIONS, Stations
from ivstation.service.writer import Delivery, Writer
from ivstation.stations.faults import explain_damage, explain_interruption, in_words
from ivstation.stations.links import Link, MqttLink, Received
from ivstation.stations.links.base import MAX_MESSAGE_BYTES
from ivstation.stations.links.boots import MAX_BOOTS, boot_of
from ivstation.stations.messages import STORED_TYPES, Command

SUBSCRIPTIONS = (topic("+", "up", "+"), topic("+", "down", "command"))
ASK_AGAIN_S = 5.0
REPEAT_ABORT_S = 10.0
RELAYED_TYPES = ("status", "reply")
UP_TYPES = (*STORED_TYPES, "status", "reply", "presence")
MAX_STATUS_BYTES = 32 * 1024  # the latest status of every station stays in memory

# A message as the station stores it. One that another program has encoded anew cannot be checked.
_SEALED = re.compile(rb'(\{"id":".*,)"flash":2,"crc32":"([0-9a-f]{8})"\}', re.DOTALL)

Listener = Callable[[Received], None]

log = logging.getLogger(__name__)


@dataclass
class _BootState:
    """What the host remembers of one boot. Two stations with one name have one each."""

    links: set[Link] = field(default_factory=set)  # those on which it has been greeted
    running_job: str | None = None
    logged: dict[str, object] = field(default_factory=dict)  # the latest of each kind of trouble
    start: BootStart | None = None
    series_end: SeriesEnd | None = None  # the latest one submitted
    describe_after_s: float = 0.0  # when to ask for its capabilities again


@dataclass
class _StationState:
    """What the host remembers of a station between messages."""

    links: set[Link] = field(default_factory=set)
    boots: dict[str, _BootState] = field(default_factory=dict)
    calibration: str | None = None  # the id of the latest one copied
    ask_after_s: float = 0.0
    abort: Command | None = None  # one that is still to be confirmed
    abort_until_s: float = 0.0

    def boot(self, message: JsonObject) -> _BootState:
        """Keeps the boots in order of use, so that the longest silent one makes room."""
        key = boot_of(message)
        self.boots[key] = boot = self.boots.pop(key, None) or _BootState()
        if len(self.boots) > MAX_BOOTS:
            del self.boots[next(iter(self.boots))]
        return boot


def _ask(link: Link, station: str, name: str) -> None:
    """Send a command that changes nothing. Its reply is taken in like any other message."""
    command = {"id": secrets.token_hex(8), "name": name, "args": {}}
    link.send(station, "command", encode("command", command))


def _log_trouble(boot: _BootState, status: JsonObject) -> None:
    for key, explain in (("interrupted", explain_interruption), ("damaged", explain_damage)):
        trouble = status.get(key)
        if trouble and trouble != boot.logged.get(key):
            log.warning("%s: %s", status["station"], in_words(explain, trouble))
        boot.logged[key] = trouble


class Ingest:
    """Handles the messages of every link. Safe to call from all their threads."""

    def __init__(self, writer: Writer, mqtt: MqttLink, serial: Sequence[Link]) -> None:
        self.stations = Stations()
        self._writer = writer
        self._mqtt = mqtt
        self._serial = serial
        self._host = secrets.token_hex(4)
        self._stations: dict[str, _StationState] = {}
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
        if kind == "command":
            self.stations.note_command(name, decode(payload))
        with self._lock:
            ports = [link for link, plugged in self._on_port.items() if plugged == name]
            for link in ports:
                link.send(name, kind, payload)
            if not ports or self._mqtt in self._state(name).links:
                self._mqtt.send(name, kind, payload)

    def repeat_abort(self, name: str, command: Command) -> None:
        """Send it again if the station is heard soon. Nobody waits for the reply."""
        with self._lock:
            station = self._state(name)
            station.abort, station.abort_until_s = command, time.monotonic() + REPEAT_ABORT_S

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

    def _state(self, name: str) -> _StationState:
        """Keeps the stations in order of use, so that the longest silent one makes room."""
        self._stations[name] = station = self._stations.pop(name, None) or _StationState()
        if len(self._stations) > MAX_STATIONS:
            del self._stations[next(iter(self._stations))]
        return station

    def _from_station(self, received: Received, message: JsonObject) -> None:
        link, kind, name = received.link, message["type"], message["station"]
        if kind in RELAYED_TYPES and "relayed_by" in message:
            return
        self.stations.note(link, message, received.retained)
        if kind == "presence" and not message.get("online"):
            return
        station = self._state(name)
        boot = station.boot(message)
        # A curve or log names the boot that measured it, which may be long over.
        if link not in (station.links if kind in STORED_TYPES else boot.links):
            station.links.add(link)
            boot.links.add(link)
            log.info("%s: heard on %s", name, link.name)
            self._greet(link, name)

        if not received.retained:
            self._follow_up_abort(link, station, message)
            if kind in RELAYED_TYPES:
                self._keep_start(boot, message)
        copy = CalibrationCopy.from_message(message)
        if kind in STORED_TYPES:
            record = (CurveRecord if kind == "curve" else LogRecord).from_message(message)
            if record.time_s is None and boot.start:
                self._writer.submit(boot.start)  # again, in case that write failed
            acknowledge = partial(link.send, name, "ack", encode("ack", {"id": record.id}))
            self._writer.submit(Delivery(record, link.name, received.payload, acknowledge, copy))
        elif kind == "status":
            self._keep_trace(boot, message)
            if (end := SeriesEnd.from_status(message)) and end != boot.series_end:
                boot.series_end = end
                self._writer.submit(end)
            self._ask_for_capabilities(link, boot, message)
            self._ask_for_calibration(link, station, message)
            _log_trouble(boot, message)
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

    def _follow_up_abort(self, link: Link, station: _StationState, message: JsonObject) -> None:
        if station.abort is None:
            return
        if message["type"] == "reply" and message.get("id") == station.abort["id"]:
            log.info("%s: the repeated abort has arrived", message["station"])
            station.abort = None
        elif message["type"] != "reply" and time.monotonic() < station.abort_until_s:
            link.send(message["station"], "command", encode("command", dict(station.abort)))

    def _keep_start(self, boot: _BootState, live: JsonObject) -> None:
        """A curve may have waited in flash for days, so only a status or reply dates a boot."""
        start = BootStart.from_live(live, time.time())
        if start and start.improves_on(boot.start):
            boot.start = start
            self._writer.submit(start)

    def _ask_for_capabilities(self, link: Link, boot: _BootState, status: JsonObject) -> None:
        """The reply to `status` has them in full. The first release has none to give."""
        unknown = "build" in status and not self.stations.is_described(status["station"])
        if unknown and time.monotonic() >= boot.describe_after_s:
            boot.describe_after_s = time.monotonic() + ASK_AGAIN_S
            _ask(link, status["station"], "status")

    def _ask_for_calibration(self, link: Link, station: _StationState, status: JsonObject) -> None:
        """Ask for one that has not been copied, or whose copy may not have been committed."""
        if self._writer.problem:
            station.calibration = None
        unknown = status.get("calibration") not in (None, station.calibration)
        if unknown and time.monotonic() >= station.ask_after_s:
            station.ask_after_s = time.monotonic() + ASK_AGAIN_S
            _ask(link, status["station"], "get_calibration")

    def _keep_trace(self, boot: _BootState, status: JsonObject) -> None:
        """Store the samples of a running job, up to the status that reports its end."""
        job = job_id(status)
        if job is not None and status["job"].get("kind") == "stability":
            job = None  # its log has the temperature, and weeks of samples would swell the archive
        running = job is not None and status["job"].get("outcome") is None
        if job is not None and (running or job == boot.running_job):
            trace = Trace.from_status(job, status)
            if trace.samples:
                self._writer.submit(trace)
        boot.running_job = job if running else None

    def _relay_command(self, received: Received) -> None:
        if received.retained or len(received.payload) > MAX_DOWN_BYTES:
            return
        try:
            command = decode(received.payload)  # JSON holds no control characters, such as Ctrl-C
            self.stations.note_command(received.station, command)
        except MessageError:
            return
        # A line break would end the frame. In JSON it can only be white space.
        payload = received.payload.replace(b"\n", b" ").replace(b"\r", b" ")
        for link, name in self._on_port.items():
            if name == received.station:
                link.send(name, "command", payload)

    def _greet(self, link: Link, name: str | None) -> None:
        hello = {"time_s": int(time.time()), "host": self._host, "logs": LOG_FORMAT}
        link.send(name, "hello", encode("hello", hello))


def _parse(received: Received) -> JsonObject:
    if len(received.payload) > MAX_MESSAGE_BYTES:
        raise MessageError(f"{len(received.payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    message = decode(received.payload)
    if message["type"] not in UP_TYPES:
        raise MessageError(f"stations send no message of type {message['type']!r:.40}")
    if message["type"] != "curve" and len(received.payload) > MAX_STATUS_BYTES:
        raise MessageError(f"{len(received.payload)} bytes, over the limit of {MAX_STATUS_BYTES}")
    sealed = _SEALED.fullmatch(received.payload)
    if sealed and zlib.crc32(sealed[1]) != int(sealed[2], 16):
        raise MessageError("fails its checksum, so it has changed since the station stored it")
    if not is_name(message.get("station")):
        raise MessageError("'station' is not a station's name")
    if received.station not in (None, message["station"]):
        raise MessageError(f"from {message['station']}, on the topic of {received.station!r}")
    return message
