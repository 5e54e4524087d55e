"""`ivstation station stability` and `follow`. A run lasts for days, so Ctrl-C leaves it running."""

import sys
from typing import Annotated, Any, NamedTuple

import typer

from ivstation.archive.rows import JsonObject
from ivstation.cli.bundles import bundled
from ivstation.cli.options import parse_temperature_K
from ivstation.cli.output import plain
from ivstation.cli.station.job import connect, ended_early, report, start_job
from ivstation.cli.station.options import (
    AS_STORED,
    LOCAL_BROKER,
    CurrentLimit,
    FieldSettings,
    Irradiance,
    Json,
    Notes,
    Nplc,
    StationAddress,
    VoltageLimit,
    Wires,
    field_args,
    given,
    irradiance_args,
    parse_duration_s,
)
from ivstation.cli.station.view import progress, run_progress
from ivstation.errors import INTERRUPTED, UsageError
from ivstation.stations.client import StationClient, StationError, job_of
from ivstation.stations.messages import Status

MODES = ("mpp", "open-circuit", "voltage")
HOW_TO_GO_ON = "`ivstation station follow` shows it again, and `ivstation station abort` ends it."


def _time(text: str) -> Any:
    return typer.Option(metavar="TIME", help=text)


class Plan(NamedTuple):
    """What a run holds, and how often it logs and sweeps."""

    mode: Annotated[
        str | None,
        typer.Option(help=f"One of {', '.join(MODES)}; mpp, the maximum power point, if unset."),
    ] = None
    voltage: Annotated[
        float | None, typer.Option(metavar="V", help="Hold this voltage. It sets the mode.")
    ] = None
    temperature: Annotated[
        str | None,
        typer.Option(metavar="T", help="Hold this temperature. A source meter only records it."),
    ] = None
    log_every: Annotated[str | None, _time("The period of the log; 1m if unset.")] = None
    sweep_every: Annotated[str | None, _time("Between sweeps; 1h if unset, 0 for none.")] = None
    dwell: Annotated[str | None, _time("The tracker's shortest step; 10s if unset.")] = None

    def args(self) -> JsonObject:
        """The command's arguments that were given."""
        mode = self.mode or (None if self.voltage is None else "voltage")
        if mode is not None and mode.replace("_", "-") not in MODES:
            raise UsageError(f"--mode takes {', '.join(MODES)}, not {mode!r}")
        if mode == "voltage" and self.voltage is None:
            raise UsageError("--mode voltage needs the voltage to hold; add --voltage")
        if mode != "voltage" and self.voltage is not None:
            raise UsageError(f"--mode {mode} finds its own voltage; leave out --voltage")
        args: JsonObject = {"mode": mode and mode.replace("-", "_"), "voltage_V": self.voltage}
        if self.temperature is not None:
            args["temperature_K"] = round(parse_temperature_K(self.temperature), 6)
        if self.log_every is not None:
            args["log_every_s"] = _whole_seconds(self.log_every, "--log-every")
        if self.sweep_every is not None:
            text = "0s" if self.sweep_every == "0" else self.sweep_every
            args["sweep_every_s"] = _whole_seconds(text, "--sweep-every")
        if self.dwell is not None:
            args["dwell_s"] = parse_duration_s(self.dwell, "--dwell")
        return given(args)


DEFAULT_PLAN = Plan()


def _whole_seconds(text: str, option: str) -> int:
    seconds = parse_duration_s(text, option)
    if 0 < seconds < 1:  # it would round to 0, which means "never"
        raise UsageError(f"{option} takes whole seconds, not {text!r}")
    return round(seconds)


@bundled
def stability(
    duration: Annotated[str, typer.Argument(help="How long, such as 90m, 1000h or 7d12h.")],
    plan: Plan = DEFAULT_PLAN,
    field: FieldSettings = AS_STORED,
    irradiance: Irradiance = None,
    current_limit: CurrentLimit = None,
    voltage_limit: VoltageLimit = None,
    nplc: Nplc = None,
    wires: Wires = None,
    notes: Notes = None,
    address: StationAddress = LOCAL_BROKER,
    no_wait: Annotated[
        bool, typer.Option("--no-wait", help="Return at once; `follow` shows the run later.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Age a lit cell: hold it, log it, and sweep it now and then. Ctrl-C leaves it running.

    The station runs by itself for the duration, and then switches everything off. Only
    `ivstation station abort` ends it sooner. `ivstation serve` archives its log and curves.
    """
    args = {"duration_s": _whole_seconds(duration, "the duration")} | plan.args()
    args |= field_args(*field) | irradiance_args(irradiance)
    limits = {"current_limit_A": current_limit, "voltage_limit_V": voltage_limit}
    args |= given({**limits, "nplc": nplc, "wires": wires, "notes": notes})
    with connect(*address) as client:
        started = start_job(client, "stability", args)
        if no_wait:
            report(client, started, as_json, show_settings=False)
            _say(f"Run {job_of(started)['id']} has started. {HOW_TO_GO_ON}")
        else:
            _follow(client, started, as_json)


@bundled
def follow(address: StationAddress = LOCAL_BROKER, as_json: Json = False) -> None:
    """Follow the running job to its end, or report the latest. Ctrl-C leaves it running."""
    with connect(*address) as client:
        now = client.status()
        if not now.get("job"):
            raise StationError(f"{client.station} has had no job since it started")
        _follow(client, now, as_json)


def _follow(client: StationClient, last: Status, as_json: bool) -> None:
    """Show the job to its end, and raise unless it is done."""
    if job_of(last)["outcome"] is None:
        try:
            _say("Ctrl-C only stops watching. `ivstation station abort` ends the job.")
            with progress() as show:
                for now in client.follow(last):
                    show(now)
                    last = now
        except KeyboardInterrupt:
            report(client, last, as_json, show_settings=False)
            _say(f"{last['station']} is STILL RUNNING the job, with its outputs on. {HOW_TO_GO_ON}")
            raise typer.Exit(INTERRUPTED) from None
    report(client, last, as_json, show_settings=False)
    job = job_of(last)
    reached = f"{job['done']} of {job['count']} curves"
    if job["kind"] == "stability":
        reached = run_progress(job)
        _say(
            "Once `ivstation serve` has archived the log, `ivstation export --db PATH --run"
            f" {job['id']} -o log.csv` writes it."
        )
    if job["outcome"] != "done":
        raise ended_early("job", reached, last)


def _say(text: str) -> None:
    print(plain(text), file=sys.stderr)
