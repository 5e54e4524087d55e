"""Driving one station: a fresh status, commands that are retried safely, and following a job."""

import math
import queue
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self

from ivcore.messages import MAX_DOWN_BYTES, NAME_RULE, MessageError, decode, encode, is_name, topic
from ivstation.errors import IvstationError, UsageError
from ivstation.faults import explain_failure, explain_interruption
from ivstation.links import Link, MqttLink, Received, SerialLink

RETRY_S = 1.0
TIMEOUT_S = 10.0
DISCOVERY_S = 2.5  # every station sends a status about once a second
MAX_COMMAND_LIFE_S = 30
POLL_S = 5.0  # also keeps a serial station talking
SILENCE_S = 120.0  # how long to follow a station that has gone quiet
MAX_INBOX = 10_000
ALWAYS_FRESH = ("status", "get_calibration", "abort")

Status = dict[str, Any]


class StationError(IvstationError):
    """A station that does not answer, refuses a command or fails a job."""


class NoAnswer(StationError):
    """No reply came in time."""


def _same_series(one: Status, other: Status) -> bool:
    """Only a series outlives a restart."""
    job = one.get("job") or {}
    return job.get("kind") == "series" and job.get("id") == (other.get("job") or {}).get("id")


class StationClient:
    """Commands a station inside a `with` block. It never archives or acknowledges curves.

    Without `station`, it takes the only one that answers.
    """

    def __init__(
        self, link: Link, station: str | None = None, timeout_s: float = TIMEOUT_S
    ) -> None:
        if station is not None and not is_name(station):
            raise UsageError(f"{station!r} is not a station's name: use {NAME_RULE}")
        self.station = station
        self._link = link
        self._timeout_s = timeout_s
        self._inbox: queue.Queue[dict[str, Any]] = queue.Queue(MAX_INBOX)

    @classmethod
    def over_mqtt(
        cls, broker: tuple[str, int], station: str | None = None, timeout_s: float = TIMEOUT_S
    ) -> Self:
        topics = [topic(station or "+", "up", kind) for kind in ("status", "reply")]
        return cls(MqttLink(broker, topics), station, timeout_s)

    @classmethod
    def over_serial(
        cls, device: str, station: str | None = None, timeout_s: float = TIMEOUT_S
    ) -> Self:
        return cls(SerialLink(device), station, timeout_s)

    def __enter__(self) -> Self:
        self._link.start(self._receive)
        try:
            self._link.wait_connected()
            if isinstance(self._link, SerialLink):
                self._identify()
            elif self.station is None:
                self._discover()
        except BaseException:
            self._link.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._link.close()

    def status(self) -> Status:
        """The station's state now, never an older message."""
        return self.command("status")

    def command(self, name: str, args: dict[str, Any] | None = None) -> Status:
        """Run a command once, however often it must be sent. Returns the status after it."""
        reply = self._reply(name, args)
        return {**reply["result"], "station": reply["station"], "boot": reply.get("boot")}

    def calibration(self) -> dict[str, Any] | None:
        """The record of the calibration in use, if there is one."""
        return self._reply("get_calibration", None).get("calibration_record")

    def _reply(self, name: str, args: dict[str, Any] | None) -> dict[str, Any]:
        fields: dict[str, Any] = {"id": secrets.token_hex(8), "name": name, "args": args or {}}
        if name not in ALWAYS_FRESH:
            now = self.status()
            if not isinstance(now.get("clock_s"), int):
                raise StationError(f"{self.station} reports no `clock_s`; update its firmware")
            # Once we have given up on a command, it must not run.
            life_s = min(math.ceil(self._timeout_s), MAX_COMMAND_LIFE_S)
            fields.update(boot=now["boot"], expires_clock_s=now["clock_s"] + life_s)
            if "aborts" in now:  # a retry must not undo an abort that came in between
                fields["aborts"] = now["aborts"]
        payload = encode("command", fields)
        if len(payload) > MAX_DOWN_BYTES:
            raise UsageError(
                f"the command takes {len(payload)} bytes and a station accepts {MAX_DOWN_BYTES};"
                " shorten the notes or the list of temperatures"
            )
        reply = self._exchange(fields["id"], payload)
        if reply is None:
            advice = "check its power, link and name"
            if name != "status":
                advice = f"`{name}` may or may not have run: check `ivstation station status`"
            who = self.station or "a station"
            raise NoAnswer(f"no answer from {who} on {self._link.name}; {advice}")
        if not reply.get("ok"):
            error = reply.get("error") or {}
            kind = UsageError if error.get("code") == "bad_argument" else StationError
            reason = explain_failure(error, reply.get("result"))
            raise kind(f"{reply['station']} refused `{name}`: {reason}")
        if not isinstance(reply.get("result"), dict):
            raise StationError(f"{reply['station']} replied with no status; update its firmware")
        return reply

    def watch(self, first: Status, silence_s: float = SILENCE_S) -> Iterator[Status]:
        """`first`, then each later status. Raises if the station restarts or stays silent."""
        yield first
        latest = first
        heard = asked = time.monotonic()
        while True:
            message = self._next(time.monotonic() + RETRY_S)
            if message is None or time.monotonic() - asked > POLL_S:
                message, asked = None, time.monotonic()
                with suppress(NoAnswer):
                    message = self.status()
            elif message["type"] != "status":
                continue
            elif message.get("boot") != first["boot"]:
                message = self.status()  # it may be a late message of an earlier boot
            if message is None:
                if time.monotonic() - heard > silence_s:
                    raise NoAnswer(
                        f"lost contact with {self.station}. It carries on by itself and keeps its"
                        " curves; check its link, then `ivstation station status`"
                    )
                continue
            heard = time.monotonic()
            if message.get("boot") != first["boot"] and _same_series(first, message):
                first = latest = message  # the series has resumed by itself
            if message.get("boot") != first["boot"]:
                if series := message.get("interrupted"):
                    raise StationError(f"{self.station} restarted: {explain_interruption(series)}")
                raise StationError(
                    f"{self.station} restarted, which ended its work; finished curves are kept"
                )
            # A station on two links can be heard out of order.
            if message.get("uptime_s", 0) >= latest.get("uptime_s", 0):
                latest = message
                yield message

    def follow(self, started: Status, silence_s: float = SILENCE_S) -> Iterator[Status]:
        """Each status of the job that `started` reports, up to the one with its outcome."""
        job_id = started["job"]["id"]
        for status in self.watch(started, silence_s):
            if (status.get("job") or {}).get("id") != job_id:
                status = self.status()
                if (status.get("job") or {}).get("id") != job_id:
                    raise StationError(
                        f"{self.station} has moved on from job {job_id}; `ivstation list` shows"
                        " which curves it measured"
                    )
            yield status
            if status["job"].get("outcome"):
                return

    def _identify(self) -> None:
        expected, self.station = self.station, None
        self.station = self.status()["station"]
        if expected not in (None, self.station):
            raise StationError(f"{self._link.name} leads to {self.station}, not to {expected}")

    def _discover(self) -> None:
        names: set[str] = set()
        start = time.monotonic()
        while message := self._next(start + (DISCOVERY_S if names else self._timeout_s)):
            names.add(message["station"])
        if not names:
            raise NoAnswer(f"no station answers on {self._link.name}; check its power and link")
        if len(names) > 1:
            raise UsageError(f"several stations answer ({', '.join(sorted(names))}); add --id NAME")
        self.station = names.pop()

    def _exchange(self, command_id: str, payload: bytes) -> dict[str, Any] | None:
        deadline = time.monotonic() + self._timeout_s
        while time.monotonic() < deadline:
            self._link.send(self.station, "command", payload)
            resend = min(time.monotonic() + RETRY_S, deadline)
            while message := self._next(resend):
                if message["type"] == "reply" and message.get("id") == command_id:
                    return message
        return None

    def _next(self, deadline: float) -> dict[str, Any] | None:
        """The next message of our station, or None at the deadline."""
        with suppress(queue.Empty):
            while (left_s := deadline - time.monotonic()) > 0:
                message = self._inbox.get(timeout=left_s)
                if self.station in (None, message["station"]):
                    return message
        return None

    def _receive(self, received: Received) -> None:
        with suppress(MessageError):
            message = decode(received.payload)
            wanted = message["type"] in ("status", "reply") and not received.retained
            if wanted and is_name(message.get("station")):
                if self._inbox.full():  # nobody is reading: the oldest makes room
                    with suppress(queue.Empty):
                        self._inbox.get_nowait()
                self._inbox.put_nowait(message)
