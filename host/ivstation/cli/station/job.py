"""Connecting to a station, following its job in a terminal, and reporting how it ended."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import cast

import typer

from ivstation.archive.rows import JsonObject
from ivstation.cli.output import print_json, print_warning
from ivstation.cli.station.offer import need_offered
from ivstation.cli.station.view import print_status, progress
from ivstation.errors import INTERRUPTED, UsageError
from ivstation.stations.client import StationClient, StationError, job_of, need_time_limits
from ivstation.stations.faults import duration, explain_failure
from ivstation.stations.links.base import LOOPBACK, parse_broker
from ivstation.stations.messages import TRANSPORT_KEYS, Status

DRAIN_S = 3.0  # the time a host gets to take a waiting curve before we warn
DRAIN_POLL_S = 0.2


def connect(station: str | None, broker: str | None, serial: str | None) -> StationClient:
    """A client on the link that the options name."""
    if serial is None:
        client = StationClient.over_mqtt(parse_broker(broker or LOOPBACK), station)
    elif broker is None:
        client = StationClient.over_serial(serial, station)
    else:
        raise UsageError("give --broker or --serial, not both")
    client.warn = print_warning
    return client


def start_job(client: StationClient, name: str, args: JsonObject) -> Status:
    """Start a job that the station offers, and return the status after that."""
    need_offered(client, name, args)
    need_time_limits(client, args)
    try:
        return client.command(name, args)
    except KeyboardInterrupt:
        print_warning("the job may have started; check `ivstation station status`")
        raise


def run_job(
    client: StationClient, name: str, args: JsonObject, no_wait: bool, as_json: bool
) -> Status:
    """Start a job and report on it. Raises unless it is done, or was left running."""
    with client:
        last = start_job(client, name, args)
        if not no_wait:
            last = wait(client, last, StationClient.follow, as_json)
        report(client, last, as_json, show_settings=False)  # the job may have had its own
    job = job_of(last)
    if job.get("outcome") not in (None, "done"):
        raise ended_early(name, f"{job['done']} of {job['count']} curves", last)
    return last


def ended_early(what: str, reached: str, last: Status) -> StationError:
    """The error for a job that ended before it was done, with the cause if one is known."""
    job = job_of(last)
    cause = job.get("error") or last.get("fault")
    why = f": {explain_failure(cause, last)}" if cause else ""
    return StationError(f"the {what} ended as {job['outcome']} after {reached}{why}")


def warn_of_repeat(status: Status) -> None:
    """An abort leaves the timed repeat of field mode armed."""
    fields = [field for one in status.get("clash") or [status] if (field := one.get("field"))]
    repeats_s = {stored.get("repeat_s") for field in fields if (stored := field.get("settings"))}
    for repeat_s in filter(None, repeats_s):
        print_warning(
            f"a timed repeat is still armed: {status['station']} sweeps by itself every"
            f" {duration(repeat_s)}. `ivstation station configure --repeat 0` stops it"
        )


def wait(
    client: StationClient,
    last: Status,
    statuses: Callable[[StationClient, Status], Iterator[Status]],
    as_json: bool,
) -> Status:
    """Show progress to the end and return the last status. Ctrl-C switches the station off."""
    try:
        print("Ctrl-C aborts and switches off. --no-wait leaves it running.", file=sys.stderr)
        with progress() as show:
            for now in statuses(client, last):
                show(now)
                last = now
    except KeyboardInterrupt:
        stopped = client.command("abort")
        print("Aborted: every output is off, and finished curves are kept.", file=sys.stderr)
        report(client, stopped, as_json)
        warn_of_repeat(stopped)
        raise typer.Exit(INTERRUPTED) from None
    return last


def report(
    client: StationClient, status: Status, as_json: bool, show_settings: bool = True
) -> None:
    """Print a status, after giving a host the time to collect what is in the outbox."""
    waiting = status.get("outbox") or 0
    stuck = waiting > 0 and not status.get("clash")  # namesakes cannot be asked again
    deadline = time.monotonic() + DRAIN_S
    with suppress(StationError):
        while stuck and time.monotonic() < deadline:
            time.sleep(DRAIN_POLL_S)
            before, waiting = waiting, client.status().get("outbox") or 0
            stuck = waiting >= before
    shown = {key: value for key, value in status.items() if key not in TRANSPORT_KEYS}
    shown.pop("relayed_by", None)
    if "outbox" in shown:
        shown["outbox"] = waiting
    if as_json:
        print_json(shown)
        if clash_text := status.get("clash_text"):
            print_warning(clash_text)
    else:
        print_status(cast(Status, shown), show_settings)
    if stuck:
        print_warning(
            f"{waiting} curve(s) wait in the station's outbox and no host is archiving them."
            " They are safe there; `ivstation serve --db PATH` collects them. If it is running,"
            " its log says what holds them up"
        )
