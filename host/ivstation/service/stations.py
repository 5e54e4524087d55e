"""Which stations are online, the latest status of each, and what of that outlasts the host.

A station is online while it is heard. The broker's word is not enough: a broker may never notice
a dead connection, or publish its last will after the station has come back.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NotRequired, TypedDict, cast

from ivcore.messages import MessageError
from ivstation.archive.records import LastSeen, job_id
from ivstation.archive.rows import JsonObject
from ivstation.archive.selection import storable
from ivstation.stations.faults import explain_restart, in_words
from ivstation.stations.links import Link, MqttLink
from ivstation.stations.links.boots import (
    SILENCE_S,
    Boots,
    boot_of,
    explain_clash,
    is_older,
    status_in,
)
from ivstation.stations.messages import STORED_TYPES, TRANSPORT_KEYS, Status, is_at_work

WILL_GRACE_S = 3.0  # after a last will, the time that a station has to show that it is still there
QUIET_S = 2.0  # a station that has been silent this long has missed a status
SAVE_DRIFT_S = 5.0  # how often the status is saved while the temperature or the state moves
SAVE_STEADY_S = 30.0  # and while neither does
DRIFT_K = 0.5
MAX_STATIONS = 2000
MAX_DEPTH = 12
FORMER_BOOTS = 8
RECENT_COMMANDS = 8

log = logging.getLogger(__name__)


class ListedStation(TypedDict):
    """A station that the host knows of."""

    station: str
    online: bool
    live: bool  # whether `status` is the present state
    link: str | None
    last_seen_s: float | None
    status: Status | None
    status_time_s: float | None
    clash: list[Status] | None  # the status of each station that shares this name
    clash_text: str | None
    job_args: NotRequired[JsonObject]  # of the command that started the job, if the host saw it
    before_restart: NotRequired[Status]  # the last status of work that a restart ended unreported


@dataclass(frozen=True)
class _Reading:
    status: Status
    time_s: float  # Unix time
    heard_s: float = -math.inf  # monotonic time; never, if it comes from the archive
    boot: str | None = None


@dataclass
class _Station:
    boots: Boots
    until_s: dict[Link, float] = field(default_factory=dict)  # when each link counts as silent
    heard_s: float = -math.inf
    last_seen_s: float | None = None
    reading: _Reading | None = None
    saved: _Reading | None = None
    saved_link: str | None = None
    boot: str | None = None
    described: tuple[str, JsonObject] | None = None  # a boot, and its full capabilities
    former_boots: deque[str | None] = field(default_factory=lambda: deque(maxlen=FORMER_BOOTS))
    commands: dict[str, JsonObject] = field(default_factory=dict)  # arguments by id, oldest first
    before_restart: Status | None = None

    def live_links(self, now_s: float) -> list[Link]:
        return [link for link, until_s in self.until_s.items() if now_s < until_s]

    def link_name(self, now_s: float) -> str | None:
        links = self.live_links(now_s) or sorted(self.until_s, key=self.until_s.__getitem__)[-1:]
        kinds = {"mqtt" if isinstance(link, MqttLink) else "serial" for link in links}
        return "+".join(sorted(kinds)) or self.saved_link

    def note_status(self, status: Status, boot: str, now_s: float) -> None:
        if isinstance(stated := status.get("capabilities"), dict) and "arguments" in stated:
            self.described = boot, stated  # only the reply to `status` has them in full
        elif self.described and self.described[0] == boot:  # they hold for a whole boot
            status = {**status, "capabilities": self.described[1]}
        if known := self.reading:
            if known.boot == boot and is_older(status, known.status):
                return
            # Of two stations with one name, an idle one must not hide one that is at work.
            hides = _activity(status) < _activity(known.status)
            if hides and known.boot != boot and known.boot in self.boots.rivals(boot):
                return
            self._note_restart(known.status, status, boot)
        self.reading = _Reading(status, time.time(), now_s, boot)

    def _note_restart(self, old: Status, new: Status, boot: str) -> None:
        """A station itself reports only a series or a stability run that a restart has ended."""
        if new.get("job") or is_at_work(new):
            self.before_restart = None
        elif old.get("boot") != new.get("boot") and is_at_work(old):
            reported = new.get("interrupted") and not old.get("interrupted")
            if not (reported or self.boots.rivals(boot)):
                self.before_restart = old
                log.warning("%s restarted. %s", new["station"], in_words(explain_restart, old))

    def note_command(self, command_id: str, args: JsonObject) -> None:
        """A job has the id of its command. Those of jobs that the status names are kept."""
        self.commands.setdefault(command_id, args)
        named = _job_ids(self.reading.status) if self.reading else []
        for old in [key for key in self.commands if key not in named][:-RECENT_COMMANDS]:
            del self.commands[old]

    def is_live(self, now_s: float) -> bool:
        """Whether the reading is recent, and of a boot that is being heard."""
        reading = self.reading
        if not (reading and self.live_links(now_s)) or now_s - reading.heard_s >= SILENCE_S:
            return False
        return reading.boot == self.boot or reading.boot in set(map(boot_of, self.boots.clash()))

    def needs_saving(self, now_s: float) -> bool:
        new, old = self.reading, self.saved
        if new is None or new is old:
            return False
        if old is None or now_s - new.heard_s >= QUIET_S:  # it may be the last that we hear
            return True
        age_s = new.heard_s - old.heard_s
        if new.status.get("setpoint_K") != old.status.get("setpoint_K"):
            return True
        return age_s >= (SAVE_DRIFT_S if _has_moved(old.status, new.status) else SAVE_STEADY_S)


class Stations:
    """Safe to call from any thread."""

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._monotonic = monotonic
        self._stations: dict[str, _Station] = {}
        self._lock = threading.Lock()

    def note(self, link: Link, message: JsonObject, retained: bool = False) -> None:
        """Take in a station's message. Raises MessageError for a status that cannot be kept."""
        kind, boot = message["type"], boot_of(message)
        status = _kept_status(message)
        with self._lock:
            now_s = self._monotonic()
            station = self._station(message["station"])
            station.boots.note({**message, "boot": _plain(message.get("boot"))}, status, retained)
            if retained:  # of any age, so it only tells that the station exists
                return
            if kind == "presence" and not message.get("online"):
                if boot == station.boot and link in station.until_s:
                    station.until_s[link] = min(station.until_s[link], now_s + WILL_GRACE_S)
                return
            if kind not in STORED_TYPES and boot != station.boot:
                late = boot in station.former_boots and not station.boots.rivals(boot)
                if late and station.live_links(now_s):
                    return
                station.former_boots.append(station.boot)
                station.boot = boot
            elif kind in STORED_TYPES and not station.live_links(now_s):
                station.boot = None  # it may have restarted while it was away
            station.until_s[link] = now_s + SILENCE_S
            station.heard_s, station.last_seen_s = now_s, time.time()
            if status is not None:
                station.note_status(status, boot, now_s)

    def note_command(self, name: str | None, command: JsonObject) -> None:
        """Take in a command on its way to a station, whose status does not repeat the arguments."""
        command_id, args = command.get("id"), command.get("args")
        if isinstance(command_id, str) and isinstance(args, dict) and args:
            with self._lock, suppress(MessageError):
                if station := self._stations.get(name or ""):
                    station.note_command(command_id, _plain(args))

    def live_links(self, name: str) -> list[Link]:
        """The links on which a station is being heard."""
        with self._lock:
            station = self._stations.get(name)
            return station.live_links(self._monotonic()) if station else []

    def is_quiet(self, name: str) -> bool:
        """Whether a station has missed its latest status, although it may still count as online."""
        with self._lock:
            station = self._stations.get(name)
            return station is None or self._monotonic() - station.heard_s >= QUIET_S

    def is_described(self, name: str) -> bool:
        """Whether the full capabilities of a station's latest boot have come."""
        with self._lock:
            station = self._stations.get(name)
            return bool(station and station.described and station.described[0] == station.boot)

    def boots(self, name: str) -> Boots | None:
        with self._lock:
            station = self._stations.get(name)
            return station.boots if station else None

    def summaries(self) -> list[ListedStation]:
        """Every known station, by name."""
        with self._lock:
            now_s = self._monotonic()
            return [_summary(name, self._stations[name], now_s) for name in sorted(self._stations)]

    def restore(self, records: Iterable[LastSeen]) -> None:
        """List the stations that an earlier run knew, as offline."""
        with self._lock:
            for record in sorted(records, key=lambda record: record.time_s):
                station = self._station(record.station)
                station.last_seen_s, station.saved_link = record.time_s, record.link
                if record.status:
                    status = cast(Status, record.status)
                    station.reading = station.saved = _Reading(status, record.time_s)

    def take_unsaved(self, everything: bool = False) -> list[LastSeen]:
        """The readings that are worth a write now, or else all that this run has heard."""
        records = []
        with self._lock:
            now_s = self._monotonic()
            for name, station in self._stations.items():
                reading, link = station.reading, station.link_name(now_s)
                if reading and reading.boot and (everything or station.needs_saving(now_s)):
                    station.saved = reading
                    records.append(LastSeen(name, reading.time_s, link, reading.status))
        return records

    def _station(self, name: str) -> _Station:
        if name not in self._stations:
            if len(self._stations) >= MAX_STATIONS:
                oldest = min(self._stations, key=lambda key: self._stations[key].last_seen_s or 0)
                del self._stations[oldest]
            self._stations[name] = _Station(Boots(self._monotonic))
        return self._stations[name]


def _summary(name: str, station: _Station, now_s: float) -> ListedStation:
    online, live = bool(station.live_links(now_s)), station.is_live(now_s)
    # Beside "online", an old reading would be taken for the present state.
    reading = station.reading if live or not online else None
    clash = station.boots.clash()
    listed: ListedStation = {
        "station": name,
        "online": online,
        "live": live,
        "link": station.link_name(now_s),
        "last_seen_s": station.last_seen_s,
        "status": reading.status if reading else None,
        "status_time_s": reading.time_s if reading else None,
        "clash": clash or None,
        "clash_text": explain_clash(name, clash) if clash else None,
    }
    if reading and (args := station.commands.get(job_id(reading.status) or "")):
        listed["job_args"] = args
    if station.before_restart and not clash:
        listed["before_restart"] = station.before_restart
    return listed


def _job_ids(status: Status) -> list[object]:
    """The ids of the job and of the interrupted series."""
    parts = status.get("job"), status.get("interrupted")
    return [part.get("id") for part in parts if isinstance(part, dict)]


def _activity(status: Status) -> tuple[bool, bool]:
    return status.get("setpoint_K") is not None, status.get("state") != "idle"


def _has_moved(old: Status, new: Status) -> bool:
    if any(old.get(key) != new.get(key) for key in ("boot", "state")):
        return True
    old_K, new_K = old.get("temperature_K"), new.get("temperature_K")
    if isinstance(old_K, float) and isinstance(new_K, float):
        return abs(new_K - old_K) >= DRIFT_K
    return old_K != new_K


def _kept_status(message: JsonObject) -> Status | None:
    status = status_in(message)
    if status is None:
        return None
    kept = {key: value for key, value in status.items() if key not in TRANSPORT_KEYS}
    return cast(Status, {**_plain(kept), "station": message["station"]})


def _plain(value: Any, depth: int = 0) -> Any:
    """Strict JSON, so that one station's status cannot spoil the list of them all."""
    if depth > MAX_DEPTH:
        raise MessageError(f"nested more than {MAX_DEPTH} deep")
    if isinstance(value, dict):
        return {_plain(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, str):
        return storable(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
