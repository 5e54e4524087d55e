"""`ivstation station ...`: drive one station."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated, Any

import typer

from ivstation.cli.options import parse_temperature_K
from ivstation.cli.output import print_json, print_warning
from ivstation.cli.station_view import celsius, print_status, progress
from ivstation.client import StationClient, StationError, Status, explain
from ivstation.errors import UsageError
from ivstation.links.address import parse_broker
from ivstation.links.base import LOOPBACK, MQTT_PORT

MIN_TEMPERATURE_K, MAX_TEMPERATURE_K = 283.15, 373.15
MAX_TEMPERATURES = 100
DRAIN_S = 3.0  # the time a host gets to take a waiting curve before we warn
DRAIN_POLL_S = 0.2
INTERRUPTED = 130

app = typer.Typer(help="Drive a station. Temperatures are in °C unless they end in K.")

Id = Annotated[
    str | None, typer.Option("--id", metavar="NAME", help="The station, if several answer.")
]
Broker = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help=f"The broker; {LOOPBACK}:{MQTT_PORT} if unset."),
]
Serial = Annotated[
    str | None, typer.Option(metavar="DEVICE", help="Use this serial port, not a broker.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the final status as one JSON object.")]
NoWait = Annotated[
    bool, typer.Option("--no-wait", help="Return at once; the station carries on by itself.")
]
CurrentMin = Annotated[
    float | None, typer.Option(help="Lowest current in A: 1e-9 to 1e-2; 1e-8 if unset.")
]
CurrentLimit = Annotated[
    float | None, typer.Option(help="Current limit in A: 1e-6 to 1; 0.011 if unset.")
]
VoltageLimit = Annotated[
    float | None, typer.Option(help="Voltage limit in V: 0.05 to 2; 2 if unset.")
]
Points = Annotated[int | None, typer.Option(help="Points in a curve: 10 to 200; 100 if unset.")]
Sample = Annotated[str | None, typer.Option(help="The sample's name, up to 64 characters.")]
Notes = Annotated[str | None, typer.Option(help="Notes to archive, up to 200 characters.")]


@app.command()
def status(
    station: Id = None, broker: Broker = None, serial: Serial = None, as_json: Json = False
) -> None:
    """Show temperature, job, fault and waiting curves."""
    with _client(station, broker, serial) as client:
        _report(client, client.status(), as_json)


@app.command()
def set_temperature(
    temperature: Annotated[str, typer.Argument(help="10 to 100 °C, such as 25 or 298.15K.")],
    station: Id = None,
    broker: Broker = None,
    serial: Serial = None,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Hold a temperature until `abort`, and wait until it has settled."""
    temperature_K = _setpoint_K(temperature)
    with _client(station, broker, serial) as client:
        last = client.command("set_temperature", {"temperature_K": temperature_K})
        if not no_wait:
            last = _wait(client, last, _settling, as_json)
        _report(client, last, as_json)
    if last.get("fault"):
        raise StationError(f"{last['station']} switched off: {explain(last['fault'])}")
    if not _holds(last, temperature_K):
        raise StationError(f"another command took {last['station']} off {celsius(temperature_K)}")
    print("It holds this temperature until `ivstation station abort`.", file=sys.stderr)


@app.command()
def sweep(
    count: Annotated[int | None, typer.Option(help="Sweeps: 1 to 10000; 1 if unset.")] = None,
    current_min: CurrentMin = None,
    current_limit: CurrentLimit = None,
    voltage_limit: VoltageLimit = None,
    points: Points = None,
    sample: Sample = None,
    notes: Notes = None,
    station: Id = None,
    broker: Broker = None,
    serial: Serial = None,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Measure curves at the present temperature. Ctrl-C aborts the job."""
    args = _sweep_args(current_min, current_limit, voltage_limit, points, sample, notes)
    if count is not None:
        args["count"] = count
    _run_job(_client(station, broker, serial), "sweep", args, no_wait, as_json)


@app.command()
def series(
    temperatures: Annotated[
        list[str], typer.Argument(help="Values, or FIRST:LAST:STEP, such as 25 300K 40:100:10.")
    ],
    current_min: CurrentMin = None,
    current_limit: CurrentLimit = None,
    voltage_limit: VoltageLimit = None,
    points: Points = None,
    sample: Sample = None,
    notes: Notes = None,
    station: Id = None,
    broker: Broker = None,
    serial: Serial = None,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Settle and sweep at each temperature, then switch off. Ctrl-C aborts the job."""
    args = _sweep_args(current_min, current_limit, voltage_limit, points, sample, notes)
    args["temperatures_K"] = parse_temperatures_K(temperatures)
    _run_job(_client(station, broker, serial), "series", args, no_wait, as_json)


@app.command()
def abort(
    station: Id = None, broker: Broker = None, serial: Serial = None, as_json: Json = False
) -> None:
    """End the job and switch every output off. Finished curves are kept."""
    with _client(station, broker, serial) as client:
        _report(client, client.command("abort"), as_json)


@app.command()
def clear_fault(
    station: Id = None, broker: Broker = None, serial: Serial = None, as_json: Json = False
) -> None:
    """Release a latched fault whose cause has gone."""
    with _client(station, broker, serial) as client:
        _report(client, client.command("clear_fault"), as_json)


def parse_temperatures_K(words: list[str]) -> list[float]:
    """Setpoints from values and FIRST:LAST:STEP ranges, separated by spaces."""
    values = [value for word in words for value in _expand(word)]
    if len(values) > MAX_TEMPERATURES:
        raise UsageError(f"a series takes up to {MAX_TEMPERATURES} temperatures; split it")
    return values


def _expand(word: str) -> list[float]:
    if word.count(":") != 2:
        return [_setpoint_K(word)]
    first, last, step = word.split(":")
    first_K, last_K, step_K = _setpoint_K(first), _setpoint_K(last), _step_K(step)
    span_K = last_K - first_K
    if abs(span_K) / step_K > MAX_TEMPERATURES:
        raise UsageError(f"{word!r} makes over {MAX_TEMPERATURES} temperatures; widen the step")
    steps = math.floor(round(abs(span_K) / step_K, 6))
    return [round(first_K + math.copysign(n * step_K, span_K), 6) for n in range(steps + 1)]


def _step_K(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.rstrip("KkCc°"))) and value:
            return abs(value)
    raise UsageError(f"{text!r} is not a step in degrees; write a range as 10:100:10")


def _setpoint_K(text: str) -> float:
    value_K = round(parse_temperature_K(text), 6)
    if not MIN_TEMPERATURE_K <= value_K <= MAX_TEMPERATURE_K:
        raise UsageError(
            f"{celsius(value_K)} is outside the station's 10 to 100 °C"
            " (a temperature is in °C unless it ends in K)"
        )
    return value_K


def _sweep_args(
    current_min_A: float | None,
    current_limit_A: float | None,
    voltage_limit_V: float | None,
    points: int | None,
    sample: str | None,
    notes: str | None,
) -> dict[str, Any]:
    """The arguments that were given. The station checks their ranges and fills in the rest."""
    args = {
        "current_min_A": current_min_A,
        "current_limit_A": current_limit_A,
        "voltage_limit_V": voltage_limit_V,
        "points": points,
        "sample": sample,
        "notes": notes,
    }
    for key, value in args.items():
        # It would travel as null, and a limit must never fall back to its default unnoticed.
        if isinstance(value, float) and not math.isfinite(value):
            raise UsageError(f"{key} must be a finite number, not {value}")
    return {key: value for key, value in args.items() if value is not None}


def _client(station: str | None, broker: str | None, serial: str | None) -> StationClient:
    if serial is None:
        return StationClient.over_mqtt(parse_broker(broker or LOOPBACK), station)
    if broker is not None:
        raise UsageError("give --broker or --serial, not both")
    return StationClient.over_serial(serial, station)


def _run_job(
    client: StationClient, name: str, args: dict[str, Any], no_wait: bool, as_json: bool
) -> None:
    with client:
        try:
            last = client.command(name, args)
        except KeyboardInterrupt:
            print_warning("the job may have started; check `ivstation station status`")
            raise
        if not no_wait:
            last = _wait(client, last, StationClient.follow, as_json)
        _report(client, last, as_json)
    job = last["job"]
    if job.get("outcome") not in (None, "done"):
        cause = job.get("error") or last.get("fault")
        raise StationError(
            f"the {name} ended as {job['outcome']} after {job['done']} of {job['count']} curves"
            + (f": {explain(cause)}" if cause else "")
        )


def _holds(status: Status, setpoint_K: float) -> bool:
    # A board echoes the setpoint in 32 bits.
    return math.isclose(status.get("setpoint_K") or 0, setpoint_K, abs_tol=1e-3)


def _settling(client: StationClient, started: Status) -> Iterator[Status]:
    for now in client.watch(started):
        yield now
        if now.get("settled") or not _holds(now, started.get("setpoint_K") or math.nan):
            return


def _wait(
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
        _report(client, stopped, as_json)
        raise typer.Exit(INTERRUPTED) from None
    return last


def _report(client: StationClient, status: Status, as_json: bool) -> None:
    """Print a status, after giving a host the time to collect what is in the outbox."""
    waiting = status.get("outbox") or 0
    stuck = waiting > 0
    deadline = time.monotonic() + DRAIN_S
    with suppress(StationError):
        while stuck and time.monotonic() < deadline:
            time.sleep(DRAIN_POLL_S)
            before, waiting = waiting, client.status().get("outbox") or 0
            stuck = waiting >= before
    shown = {key: value for key, value in status.items() if key not in ("v", "type", "trace")}
    shown.pop("relayed_by", None)
    shown["outbox"] = waiting
    if as_json:
        print_json(shown)
    else:
        print_status(shown)
    if stuck:
        print_warning(
            f"{waiting} curve(s) wait in the station's outbox and no host is archiving them."
            " They are safe there; `ivstation serve --db PATH` collects them"
        )
