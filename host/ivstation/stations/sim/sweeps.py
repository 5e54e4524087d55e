"""Have a virtual station measure, and wait until a host has archived everything.

This speaks on the serial port but never says `hello` or `ack`, so it takes no curve away.
"""

import secrets
import time
from collections.abc import Callable
from typing import cast

import serial

from ivcore import messages
from ivstation.archive.rows import JsonObject
from ivstation.stations.faults import explain_failure
from ivstation.stations.messages import Command, Reply, Status
from ivstation.stations.sim.board import SimError
from ivstation.stations.sim.station import VirtualStation

ASK_EVERY_S = 1.0
COMMAND_LIFE_S = 60


def check_alive(station: VirtualStation) -> None:
    """Raise SimError if the firmware has ended."""
    if station.bench("truth")["firmware"] != "running":
        raise SimError(f"the firmware stopped. Its log:\n{station.log() or '(empty)'}")


class _Line:
    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        self._partial = b""

    def send(self, command: Command) -> None:
        self._port.write(messages.frame(messages.encode("command", dict(command))))

    def receive(self) -> list[JsonObject]:
        data = self._port.read(max(1, self._port.in_waiting))
        *lines, self._partial = (self._partial + data).split(b"\n")
        return [messages.decode(payload) for payload in map(messages.unframe, lines) if payload]


class _Job:
    """Follows one `sweep` command, or a `pv_sweep` for each curve, to the last curve."""

    def __init__(self, count: int, lit: bool) -> None:
        self._count, self._lit = count, lit
        self._earlier = 0  # curves of the commands that have ended
        self.unanswered: Command | None = None
        self._id: str | None = None
        self._boot: str | None = None
        self._seen = False
        self.done = 0
        self.measured = count == 0

    def on_reply(self, reply: Reply) -> None:
        if self.unanswered is None or reply["id"] != self._id:
            return
        self.unanswered = None
        if not reply["ok"]:
            if (error := reply["error"]) is None or error["code"] != "stale":
                reason = explain_failure(error, reply["result"])
                raise SimError(f"the station refused to sweep: {reason}")
            self._id = None  # ask again from the next status

    def on_status(self, status: Status, boot: str) -> None:
        if self.measured:
            return
        if self._id is None:
            self._id, self._boot = _new_id(), boot
            self.unanswered = {
                "id": self._id,
                "name": "pv_sweep" if self._lit else "sweep",
                "args": {} if self._lit else {"count": self._count},
                "boot": boot,
                "expires_clock_s": status["clock_s"] + COMMAND_LIFE_S,
            }
        if boot != self._boot:
            raise SimError(f"the station restarted after {self.done} of {self._count} sweeps")
        job = status["job"]
        if job is None or job["id"] != self._id:
            if self._seen:
                raise SimError(f"another job took over after {self.done} of {self._count} sweeps")
            return
        self._seen = True
        self.unanswered, self.done = None, self._earlier + job["done"]
        if job["outcome"] == "done":
            self.measured = self.done >= self._count
            self._id, self._seen, self._earlier = None, False, self.done
        if job["outcome"] in ("aborted", "failed"):
            reason = explain_failure(job["error"], status) if job["error"] else job["outcome"]
            raise SimError(f"the job ended after {self.done} of {self._count} sweeps: {reason}")


def _new_id() -> str:
    return secrets.token_hex(8)


def measure_and_drain(
    station: VirtualStation, count: int, progress: Callable[[int, int], None]
) -> None:
    """Measure `count` curves, then wait without limit for an empty outbox.

    `progress` gets the number of curves measured and the number not yet acknowledged.
    """
    job = _Job(count, lit=station.bench("truth")["device"]["kind"] == "pv")
    next_ask = 0.0
    with serial.Serial(station.serial_port, timeout=0.1) as port:
        line = _Line(port)
        while True:
            if time.monotonic() >= next_ask:
                next_ask = time.monotonic() + ASK_EVERY_S
                check_alive(station)
                line.send(job.unanswered or {"id": _new_id(), "name": "status", "args": {}})
            for message in line.receive():
                if message["type"] == "reply":
                    job.on_reply(cast(Reply, message))
                status = message if message["type"] == "status" else message.get("result")
                if not status:
                    continue
                pending = job.unanswered
                job.on_status(cast(Status, status), message["boot"])
                if job.unanswered is not None and job.unanswered is not pending:
                    line.send(job.unanswered)
                progress(job.done, status["outbox"])
                if job.measured and status["outbox"] == 0:
                    return
