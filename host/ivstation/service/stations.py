"""Which stations are online, and the latest status of each.

A station is online while it is heard. The broker's word is not enough: a broker may never notice
a dead connection, or publish its last will after the station has come back.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ivcore.messages import MessageError
from ivstation.links import Link, MqttLink

SILENCE_S = 10.0  # a station sends a status every second
WILL_GRACE_S = 3.0  # after a last will, the time that a station has to show that it is still there
MAX_STATIONS = 2000
MAX_DEPTH = 12
FORMER_BOOTS = 8


@dataclass
class _Station:
    until_s: dict[Link, float] = field(default_factory=dict)  # when each link counts as silent
    last_seen_s: float | None = None
    status: dict[str, Any] | None = None
    boot: object = None
    former_boots: deque[object] = field(default_factory=lambda: deque(maxlen=FORMER_BOOTS))

    def live_links(self, now_s: float) -> list[Link]:
        return [link for link, until_s in self.until_s.items() if now_s < until_s]

    def note_status(self, status: dict[str, Any]) -> None:
        """Two links can deliver out of order."""
        known = self.status or {}
        before_s, now_s = known.get("uptime_s"), status.get("uptime_s")
        comparable = isinstance(before_s, int | float) and isinstance(now_s, int | float)
        if comparable and known.get("boot") == status.get("boot"):
            if status["uptime_s"] < known["uptime_s"]:
                return
        self.status = status


class Stations:
    """Safe to call from any thread."""

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._monotonic = monotonic
        self._stations: dict[str, _Station] = {}
        self._lock = threading.Lock()

    def note(self, link: Link, message: dict[str, Any], retained: bool = False) -> None:
        """Take in a station's message. Raises MessageError for a status that cannot be kept."""
        kind, boot = message["type"], message.get("boot")
        status = _status_in(message)
        with self._lock:
            now_s = self._monotonic()
            station = self._station(message["station"])
            if retained:  # of any age, so it only tells that the station exists
                return
            if kind == "presence" and not message.get("online"):
                if boot == station.boot and link in station.until_s:
                    station.until_s[link] = min(station.until_s[link], now_s + WILL_GRACE_S)
                return
            if kind != "curve" and boot != station.boot:  # a curve names the boot that measured it
                if boot in station.former_boots and station.live_links(now_s):
                    return
                station.former_boots.append(station.boot)
                station.boot = boot
            station.until_s[link] = now_s + SILENCE_S
            station.last_seen_s = time.time()
            if status is not None:
                station.note_status(status)

    def live_links(self, name: str) -> list[Link]:
        """The links on which a station is being heard."""
        with self._lock:
            station = self._stations.get(name)
            return station.live_links(self._monotonic()) if station else []

    def summaries(self) -> list[dict[str, Any]]:
        """Every known station, by name."""
        with self._lock:
            now_s = self._monotonic()
            return [_summary(name, self._stations[name], now_s) for name in sorted(self._stations)]

    def _station(self, name: str) -> _Station:
        if name not in self._stations:
            if len(self._stations) >= MAX_STATIONS:
                oldest = min(self._stations, key=lambda key: self._stations[key].last_seen_s or 0)
                del self._stations[oldest]
            self._stations[name] = _Station()
        return self._stations[name]


def _summary(name: str, station: _Station, now_s: float) -> dict[str, Any]:
    live = station.live_links(now_s)
    links = live or sorted(station.until_s, key=station.until_s.__getitem__)[-1:]
    kinds = {"mqtt" if isinstance(link, MqttLink) else "serial" for link in links}
    return {
        "station": name,
        "online": bool(live),
        "link": "+".join(sorted(kinds)) or None,
        "last_seen_s": station.last_seen_s,
        "status": station.status,
    }


def _status_in(message: dict[str, Any]) -> dict[str, Any] | None:
    if message["type"] not in ("status", "reply"):
        return None
    status = message if message["type"] == "status" else message.get("result")
    if not isinstance(status, dict):
        return None
    kept = {key: value for key, value in status.items() if key not in ("v", "type", "trace")}
    return {**_plain(kept), "station": message["station"]}


def _plain(value: Any, depth: int = 0) -> Any:
    """Strict JSON, so that one station's status cannot spoil the list of them all."""
    if depth > MAX_DEPTH:
        raise MessageError(f"nested more than {MAX_DEPTH} deep")
    if isinstance(value, dict):
        return {_plain(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return None if isinstance(value, float) and not math.isfinite(value) else value
