"""What the scenarios share."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ivstation.errors import IvstationError
from ivstation.flags import doubts
from ivstation.service import Service
from ivstation.stations.client import NoAnswer, StationClient, StationError, job_of
from ivstation.stations.faults import explain
from ivstation.stations.messages import Job, Status
from ivstation.stations.sim import VirtualStation

SAMPLE = "simulated diode"
BOOT_TIMEOUT_S = 30.0
STALL_TIMEOUT_S = 60.0  # without one more curve
SILENCE_S = 10.0
POLL_S = 0.05
LOG_LINES = 15


class Story:
    """A scenario's events, each told as it happens and kept for the report."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.events: list[str] = []
        self._tell = tell

    def note(self, event: str) -> None:
        self.events.append(event)
        self._tell(event)


@contextmanager
def virtual_station(
    name: str, broker: tuple[str, int] | None = None, **options: Any
) -> Iterator[VirtualStation]:
    """A station with a temporary flash. An error in the block gains the end of its log."""
    with (
        tempfile.TemporaryDirectory(prefix="ivstation-flash-") as flash,
        VirtualStation(flash, name, broker, **options) as station,
    ):
        try:
            yield station
        except StationError as error:
            raise failure(station, error) from error


def failure(station: VirtualStation, error: StationError) -> IvstationError:
    """The error, with the end of the station's log."""
    tail = "\n".join(station.log().splitlines()[-LOG_LINES:]) or "(empty)"
    return IvstationError(f"the demo failed: {error}\nThe station's log:\n{tail}")


def await_boot(client: StationClient, station: VirtualStation | None = None) -> None:
    """Return once the firmware answers. Give up early if `station`'s process ends."""
    deadline = time.monotonic() + BOOT_TIMEOUT_S
    while (station is None or station.running) and time.monotonic() < deadline:
        with suppress(NoAnswer):
            client.status()
            return
    raise StationError("the virtual station did not come online")


def finish_job(
    service: Service,
    client: StationClient,
    started: Status,
    show: Callable[[Status], None] = lambda status: None,
) -> Job:
    """Follow a job until it is done and every curve is archived."""
    job = job_of(started)
    deadline = time.monotonic() + STALL_TIMEOUT_S
    for status in client.follow(started, SILENCE_S):
        show(status)
        if job_of(status)["done"] > job["done"]:
            deadline = time.monotonic() + STALL_TIMEOUT_S
        job = job_of(status)
        if time.monotonic() > deadline:
            raise StationError(f"no new curve in {STALL_TIMEOUT_S:.0f} s")
    if job["outcome"] != "done":
        raise StationError(f"the {job['kind']} {job['outcome']}: {explain(job.get('error'))}")
    while client.status()["outbox"]:
        if service.writer.problem or time.monotonic() > deadline:
            raise StationError(service.writer.problem or "the curves did not reach the archive")
        time.sleep(POLL_S)
    return job


def verdict(job: Job) -> str:
    """The field mode's word for a finished job."""
    return "repeat" if doubts(job["flags"]) else "good"


def write_report(out: Path, html: str) -> Path:
    """Write report.html. An earlier one moves to the first free report-N.html."""
    report = out / "report.html"
    if report.exists():
        names = (out / f"report-{number}.html" for number in itertools.count(1))
        report.rename(next(name for name in names if not name.exists()))
    report.write_text(html, encoding="utf-8")
    return report
