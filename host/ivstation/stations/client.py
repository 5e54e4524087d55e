"""Driving one station: a fresh status, commands that are retried safely, and following a job."""

import math
import queue
import secrets
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self, cast

from ivcore.messages import MAX_DOWN_BYTES, NAME_RULE, MessageError, decode, encode, is_name, topic
from ivstation.archive.rows import CalibrationRecord, JsonObject
from ivstation.errors import IvstationError, UsageError
from ivstation.stations.capabilities import Capabilities, capabilities_of
from ivstation.stations.faults import (
    explain_discard,
    explain_failure,
    explain_interruption,
    explain_restart,
    in_words,
)
from ivstation.stations.links import Link, MqttLink, Received, SerialLink
from ivstation.stations.links.boots import Boots, boot_of, describe, explain_clash, status_in
from ivstation.stations.messages import Command, FieldMode, Job, Reply, Status, is_at_work

RETRY_S = 1.0
QUICK_RETRY_S = 0.25  # stations that take turns on the broker have as little as a second each
RECHECK_S = 0.05
TIMEOUT_S = 10.0
NAMESAKE_TIMEOUT_S = 8.0  # the longest wait for a second station, once one has replied
DISCOVERY_S = 2.5  # every station sends a status about once a second
MAX_COMMAND_LIFE_S = 30
POLL_S = 5.0  # also keeps a serial station talking
SILENCE_S = 120.0  # how long to follow a station that has gone quiet
MAX_INBOX = 10_000
ALWAYS_FRESH = ("status", "get_calibration", "abort")


class StationError(IvstationError):
    """A station that does not answer, refuses a command or fails a job."""


class NoAnswer(StationError):
    """No reply came in time."""


class Unsupported(StationError):
    """The station's build cannot do this, so nothing was started."""


class NameClash(StationError):
    """Several stations answer to the name. `statuses` holds the latest of each."""

    def __init__(self, message: str, statuses: list[Status]) -> None:
        super().__init__(message)
        self.statuses = statuses


_REFUSALS = {"bad_argument": UsageError, "unsupported": Unsupported}


@dataclass
class _Answers:
    """What one command has brought in, by boot."""

    replies: dict[str, Reply] = field(default_factory=dict)  # the latest comes last
    rivals: dict[str, Status] = field(default_factory=dict)  # ran beside one that replied

    def add(self, reply: Reply) -> None:
        self.replies.pop(boot_of(reply), None)
        self.replies[boot_of(reply)] = reply

    def unconfirmed(self) -> list[Status]:
        confirmed = [boot for boot, reply in self.replies.items() if reply.get("ok")]
        return [status for boot, status in self.rivals.items() if boot not in confirmed]


def _same_job(one: Status, other: Status) -> bool:
    """After a restart a series may resume, and a stability run is reported as cut short."""
    job = one.get("job")
    if job is None or job.get("kind") not in ("series", "stability"):
        return False
    return job.get("id") == job_id_of(other)


class StationClient:
    """Commands a station inside a `with` block. It never archives or acknowledges curves.

    Without `station`, it takes the only one that answers. If several stations share the name,
    `abort` goes to them all, and everything else raises NameClash. Commands may be sent from
    several threads at once. `warn` is called just before a new series discards an interrupted one.
    """

    def __init__(
        self, link: Link, station: str | None = None, timeout_s: float = TIMEOUT_S
    ) -> None:
        if station is not None and not is_name(station):
            raise UsageError(f"{station!r} is not a station's name: use {NAME_RULE}")
        self.station = station
        self.warn: Callable[[str], None] = warnings.warn
        self._link = link
        self._timeout_s = timeout_s
        self._inbox: queue.Queue[JsonObject] = queue.Queue(MAX_INBOX)
        self._replies: dict[str, queue.Queue[Reply]] = {}  # of each command under way
        self._heard: defaultdict[str | None, Boots] = defaultdict(Boots)

    @classmethod
    def over_mqtt(
        cls, broker: tuple[str, int], station: str | None = None, timeout_s: float = TIMEOUT_S
    ) -> Self:
        topics = [topic(station or "+", "up", kind) for kind in ("presence", "status", "reply")]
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

    def command(self, name: str, args: Mapping[str, object] | None = None) -> Status:
        """Run a command once, however often it must be sent. Returns the status after it.

        After an `abort` that several stations confirmed, that also has `clash` and `clash_text`.
        After a `series` that took the place of an interrupted one, it has `discarded_text`.
        """
        reply = self._reply(name, args)
        status: Status = {**reply["result"], "station": reply["station"], "boot": reply.get("boot")}
        if name == "abort" and (clash := self._boots().clash()):
            status.update({"clash": clash, "clash_text": explain_clash(reply["station"], clash)})
        return status

    def capabilities(self) -> Capabilities:
        """What the station's build can do, with the bounds and defaults of each argument."""
        if (capabilities := capabilities_of(self.status())) is None:
            raise StationError(f"{self.station} does not say what it can do; update its firmware")
        return capabilities

    def calibration(self) -> CalibrationRecord | None:
        """The record of the calibration in use, if there is one."""
        return self._reply("get_calibration", None).get("calibration_record")

    def _reply(self, name: str, args: Mapping[str, object] | None) -> Reply:
        fields: Command = {"id": secrets.token_hex(8), "name": name, "args": dict(args or {})}
        discarded = None
        if name not in ALWAYS_FRESH:
            now = self.status()
            if not isinstance(now.get("clock_s"), int):
                raise StationError(f"{self.station} reports no `clock_s`; update its firmware")
            if (capabilities := capabilities_of(now)) and (reason := capabilities.lacks(name)):
                raise Unsupported(f"{self.station} cannot run `{name}`: {reason}")
            # Once we have given up on a command, it must not run.
            life_s = min(math.ceil(self._timeout_s), MAX_COMMAND_LIFE_S)
            fields.update({"boot": now["boot"], "expires_clock_s": now["clock_s"] + life_s})
            if "aborts" in now:  # a retry must not undo an abort that came in between
                fields["aborts"] = now["aborts"]
            if name == "series" and not now.get("fault"):  # in a fault it will be refused
                discarded = in_words(explain_discard, now.get("interrupted"))
        payload = encode("command", dict(fields))
        if len(payload) > MAX_DOWN_BYTES:
            raise UsageError(
                f"the command takes {len(payload)} bytes and a station accepts {MAX_DOWN_BYTES};"
                " shorten the notes or the list of temperatures"
            )
        if discarded:
            self.warn(discarded)
        self._replies[fields["id"]] = queue.Queue()
        try:
            answers = self._exchange(fields, payload)
        finally:
            del self._replies[fields["id"]]
        if not answers.replies:
            advice = "check its power, link and name"
            if name == "abort":
                advice = "it may still be heating: check its link and name, or cut its power"
            elif name != "status":
                advice = f"`{name}` may or may not have run: check `ivstation station status`"
            who = self.station or "a station"
            raise NoAnswer(f"no answer from {who} on {self._link.name}; {advice}")
        self._check_namesakes(name, answers)
        *_, latest = answers.replies.values()
        reply = answers.replies.get(boot_of(fields), latest) if "boot" in fields else latest
        if not reply.get("ok"):
            error = reply.get("error") or {}
            kind = _REFUSALS.get(str(error.get("code")), StationError)
            reason = explain_failure(error, reply.get("result"))
            raise kind(f"{reply['station']} refused `{name}`: {reason}")
        if not isinstance(reply.get("result"), dict):
            raise StationError(f"{reply['station']} replied with no status; update its firmware")
        if discarded:
            reply["result"]["discarded_text"] = discarded
        return reply

    def watch(self, first: Status, silence_s: float = SILENCE_S) -> Iterator[Status]:
        """`first`, then each later status. Raises if the station restarts or stays silent."""
        yield first
        latest = first
        heard = asked = time.monotonic()
        while True:
            received = self._next(time.monotonic() + RETRY_S)
            message: Status | None = None
            if received is None or time.monotonic() - asked > POLL_S:
                asked = time.monotonic()
                with suppress(NoAnswer):
                    message = self.status()
            elif received["type"] != "status":
                continue
            elif received.get("boot") != first["boot"]:
                message = self.status()  # it may be a late message of an earlier boot
            else:
                message = status_in(received)
            if message is None:
                if time.monotonic() - heard > silence_s:
                    raise NoAnswer(
                        f"lost contact with {self.station}. It carries on by itself and keeps its"
                        " curves; check its link, then `ivstation station status`"
                    )
                continue
            heard = time.monotonic()
            if message.get("boot") != first["boot"] and _same_job(first, message):
                first = latest = message
            if message.get("boot") != first["boot"]:
                if series := message.get("interrupted"):
                    raise StationError(f"{self.station} restarted: {explain_interruption(series)}")
                ended = in_words(explain_restart, latest if is_at_work(latest) else None)
                raise StationError(
                    f"{self.station} restarted, which ended its work; finished curves are kept"
                    + (f". {ended}" if ended else "")
                )
            # A station on two links can be heard out of order.
            if message.get("uptime_s", 0) >= latest.get("uptime_s", 0):
                latest = message
                yield message

    def follow(self, started: Status, silence_s: float = SILENCE_S) -> Iterator[Status]:
        """Each status of the job that `started` reports, up to the one with its outcome."""
        job_id = job_of(started)["id"]
        for status in self.watch(started, silence_s):
            if job_id_of(status) != job_id:
                status = self.status()
                if job_id_of(status) != job_id:
                    raise StationError(
                        f"{self.station} has moved on from job {job_id}; `ivstation list` shows"
                        " which curves it measured"
                    )
            yield status
            if job_of(status).get("outcome"):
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

    def _boots(self) -> Boots:
        return self._heard[self.station]

    def _exchange(self, command: Command, payload: bytes) -> _Answers:
        """Send until the reply has come, and it is known whether a namesake owes one too."""
        answers = _Answers()
        start = time.monotonic()
        deadline, sent = start + self._timeout_s, -math.inf
        while (now := time.monotonic()) < deadline:
            if now - sent >= (QUICK_RETRY_S if self._boots().several() else RETRY_S):
                self._link.send(self.station, "command", payload)
                sent = now
            with suppress(queue.Empty):
                reply = self._replies[command["id"]].get(timeout=RECHECK_S)
                if not answers.replies:
                    deadline = now + NAMESAKE_TIMEOUT_S
                answers.add(reply)
            if not answers.replies:
                self._while_unanswered(command, now - start)
            elif self._is_complete(command["name"], answers):
                break
        return answers

    def _while_unanswered(self, command: Command, waited_s: float) -> None:
        """A subclass may raise here, to give up early."""

    def _is_complete(self, name: str, answers: _Answers) -> bool:
        if isinstance(self._link, SerialLink):  # a port leads to one station
            return True
        for boot in answers.replies:
            answers.rivals.update(self._boots().rivals(boot))
        return self._boots().settled() and not (name == "abort" and answers.unconfirmed())

    def _check_namesakes(self, name: str, answers: _Answers) -> None:
        station = str(self.station)
        if name != "abort" and (clash := self._boots().clash()):
            ran = "" if name in ALWAYS_FRESH else f"`{name}` may have run on one station, but "
            raise NameClash(ran + explain_clash(station, clash), clash)
        if name == "abort" and (missing := answers.unconfirmed()):
            stopped: list[Status] = [
                {**(status_in(reply) or {}), "boot": boot}
                for boot, reply in answers.replies.items()
                if reply.get("ok")
            ]
            raise NameClash(
                f"{describe(missing)} did not confirm `abort` and may still be heating: repeat"
                f" it, or cut the power. {explain_clash(station, stopped + missing)}",
                stopped + missing,
            )

    def _next(self, deadline: float) -> JsonObject | None:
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
            name = message.get("station")
            if not is_name(name) or self.station not in (None, name):
                return
            if not isinstance(self._link, SerialLink):
                self._heard[name].note(message, status_in(message), received.retained)
            if received.retained:
                return
            if message["type"] == "reply" and (
                waiting := self._replies.get(str(message.get("id")))
            ):
                with suppress(queue.Empty):  # the reply supersedes every status before it
                    while True:
                        self._inbox.get_nowait()
                waiting.put(cast(Reply, message))
            elif message["type"] in ("status", "reply"):
                if self._inbox.full():  # nobody is reading: the oldest makes room
                    with suppress(queue.Empty):
                        self._inbox.get_nowait()
                self._inbox.put_nowait(message)


def need_time_limits(client: StationClient, args: JsonObject) -> None:
    """A hold that was to have a limit never starts without one."""
    if "for_s" in args and "hold" not in client.status():
        raise StationError(
            f"{client.station}'s firmware cannot limit a hold, so nothing was started;"
            " update it with `ivstation deploy`, or leave out --for"
        )


def holds(status: Status, setpoint_K: float) -> bool:
    """Whether the station is set to this temperature."""
    # A board echoes the setpoint in 32 bits.
    return math.isclose(status.get("setpoint_K") or 0, setpoint_K, abs_tol=1e-3)


def settling(client: StationClient, started: Status) -> Iterator[Status]:
    """Each status until the temperature has settled or its setpoint has changed."""
    for now in client.watch(started):
        yield now
        if now.get("settled") or not holds(now, started.get("setpoint_K") or math.nan):
            return


def job_of(status: Status) -> Job:
    """The job of a status that must have one, such as the reply to a command that starts it."""
    if (job := status.get("job")) is None:
        raise StationError(f"{status['station']} reports no job; update its firmware")
    return job


def field_of(status: Status) -> FieldMode:
    """The field mode of a station that must have one."""
    if (field := status.get("field")) is None:
        raise Unsupported(f"{status['station']} has no field mode")
    return field


def job_id_of(status: Status) -> str | None:
    return job.get("id") if (job := status.get("job")) else None
