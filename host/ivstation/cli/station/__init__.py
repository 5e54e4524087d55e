"""`ivstation station ...`: drive one station."""

import sys
from collections.abc import Callable
from dataclasses import asdict
from typing import Annotated, cast

import typer

from ivstation import formatting
from ivstation.cli.bundles import bundled
from ivstation.cli.options import parse_temperature_K
from ivstation.cli.output import print_block, print_json, working
from ivstation.cli.station.calibration import calibrate
from ivstation.cli.station.job import (
    connect,
    report,
    run_job,
    wait,
    warn_of_repeat,
)
from ivstation.cli.station.offer import need_offered, print_offer
from ivstation.cli.station.options import (
    AS_STORED,
    DEFAULT_SWEEP,
    LOCAL_BROKER,
    METER_DEFAULTS,
    Area,
    Cells,
    Count,
    CurrentLimit,
    CurrentMin,
    DarkSweep,
    FieldSettings,
    HoldFor,
    Irradiance,
    Json,
    MeterSweep,
    Notes,
    NoWait,
    Points,
    Sample,
    StationAddress,
    VoltageLimit,
    field_args,
    given,
    irradiance_args,
    limit_args,
    parse_setpoint_K,
    parse_temperatures_K,
    sweep_args,
)
from ivstation.cli.station.runs import follow, stability
from ivstation.cli.station.view import celsius
from ivstation.errors import UsageError
from ivstation.stations.client import (
    StationError,
    field_of,
    holds,
    job_of,
    need_time_limits,
    settling,
)
from ivstation.stations.faults import describe_check, duration, explain, explain_check
from ivstation.stations.figures import nonsense
from ivstation.stations.messages import SelfTest

TUNING_RANGE_K = (313.15, 343.15)
_WATCH, _MEASURE, _MAINTAIN = "Watch and stop", "Measure", "Set up and maintain"

app = typer.Typer(
    help="Drive a station. Temperatures are in °C unless they end in K. Each build has its own"
    " commands, limits and defaults, which `capabilities` lists."
)


def _command(task: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add a command, which the help lists under this task."""
    return lambda function: app.command(rich_help_panel=task)(bundled(function))


@_command(_WATCH)
def status(address: StationAddress = LOCAL_BROKER, as_json: Json = False) -> None:
    """Show build, temperature, job, fault and waiting curves."""
    with connect(*address) as client:
        report(client, client.status(), as_json)


@_command(_WATCH)
def capabilities(address: StationAddress = LOCAL_BROKER, as_json: Json = False) -> None:
    """List the commands and options of the station's build, with their limits and defaults."""
    with connect(*address) as client:
        offered = client.capabilities()
    if as_json:
        print_json({"station": client.station, **asdict(offered)})
    else:
        print_offer(str(client.station), offered)


@_command(_MEASURE)
def set_temperature(
    temperature: Annotated[str, typer.Argument(help="10 to 100 °C, such as 25 or 298.15K.")],
    address: StationAddress = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
    hold_for: HoldFor = None,
) -> None:
    """Hold a temperature until `abort` or the time of --for, and wait until it has settled."""
    temperature_K = parse_setpoint_K(temperature)
    args = {"temperature_K": temperature_K} | limit_args(hold_for)
    with connect(*address) as client:
        need_offered(client, "set_temperature", args)
        need_time_limits(client, args)
        last = client.command("set_temperature", args)
        if not no_wait:
            last = wait(client, last, settling, as_json)
        report(client, last, as_json)
    if last.get("fault"):
        raise StationError(f"{last['station']} switched off: {explain(last['fault'])}")
    if error := last.get("setpoint_error"):
        raise StationError(f"{last['station']} gave up {celsius(temperature_K)}: {explain(error)}")
    if not holds(last, temperature_K):
        raise StationError(f"another command took {last['station']} off {celsius(temperature_K)}")
    if not (hold := last.get("hold")) or (left_s := hold.get("remaining_s")) is None:
        end = "until `ivstation station abort`"
        if "hold" in last:  # older firmware has no time limits
            end += "; --for sets a time limit"
    else:
        end = f"for another {duration(left_s)}, then switches off"
    print(f"It holds this temperature {end}.", file=sys.stderr)


@_command(_MEASURE)
def sweep(
    count: Count = None,
    dark: DarkSweep = DEFAULT_SWEEP,
    address: StationAddress = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
    hold_for: HoldFor = None,
    meter: MeterSweep = METER_DEFAULTS,
    area: Area = None,
    cells: Cells = None,
) -> None:
    """Measure curves at the present temperature, which stays held. Ctrl-C aborts the job."""
    if dark.up_down and meter.direction:
        raise UsageError("give --up-down or --direction, not both")
    args = dark.args() | limit_args(hold_for) | meter.args()
    args |= given({"count": count, "area_cm2": area or None, "cells_in_series": cells})
    run_job(connect(*address), "sweep", args, no_wait, as_json)


@_command(_MEASURE)
def series(
    temperatures: Annotated[
        list[str], typer.Argument(help="Values, or FIRST:LAST:STEP, such as 25 300K 40:80:10.")
    ],
    resume_after_power_cut: Annotated[
        bool,
        typer.Option(
            "--resume-after-power-cut", help="Heat again and go on, unattended, when power returns."
        ),
    ] = False,
    dark: DarkSweep = DEFAULT_SWEEP,
    address: StationAddress = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Settle and sweep at each temperature, then switch off. Ctrl-C aborts the job."""
    args = dark.args()
    args["temperatures_K"] = parse_temperatures_K(temperatures)
    if resume_after_power_cut:
        args["resume_after_power_cut"] = True
    run_job(connect(*address), "series", args, no_wait, as_json)


@_command(_MEASURE)
def passive_series(
    step: Annotated[
        float | None, typer.Option(metavar="K", help="Sweep after each such fall in temperature.")
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="T", help="End at this temperature; when cooling stalls if unset."),
    ] = None,
    current_min: CurrentMin = None,
    current_limit: CurrentLimit = None,
    voltage_limit: VoltageLimit = None,
    points: Points = None,
    sample: Sample = None,
    notes: Notes = None,
    address: StationAddress = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Sweep a diode every few kelvin as it cools, for its band gap. It needs no Peltier.

    First tie the diode to the sensor, keep both dry, and put them in something hot that cools
    slowly, such as a mug of hot water. Ctrl-C ends the series and keeps its curves.
    """
    until_K = None if until is None else parse_temperature_K(until)
    args = sweep_args(current_min, current_limit, voltage_limit, points, sample, notes)
    args |= given({"step_K": step, "until_K": until_K})
    last = run_job(connect(*address), "passive_series", args, no_wait, as_json)
    print(
        f"`ivstation serve` finds the band gap of series {job_of(last)['id']} once it has ended,"
        " and shows it on the dashboard.",
        file=sys.stderr,
    )


@_command(_MEASURE)
def resume(
    discard: Annotated[
        bool, typer.Option("--discard", help="Forget the series; its curves are kept.")
    ] = False,
    address: StationAddress = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Go on with an interrupted series, from the first curve that it lacks."""
    if discard:
        with connect(*address) as client:
            report(client, client.command("resume", {"discard": True}), as_json)
    else:
        run_job(connect(*address), "resume", {}, no_wait, as_json)


@_command(_MAINTAIN)
def autotune(
    temperature: Annotated[
        str | None, typer.Option(help="Where to tune: 40 to 70 °C; 50 if unset.")
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Go back to the default gains; heat nothing.")
    ] = False,
    address: StationAddress = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Heat the block for a few minutes to find the loop's gains, and store them."""
    args = {}
    if temperature is not None:
        if reset:
            raise UsageError("give --temperature or --reset, not both")
        args["temperature_K"] = parse_setpoint_K(temperature)
        if not TUNING_RANGE_K[0] <= args["temperature_K"] <= TUNING_RANGE_K[1]:
            raise UsageError("autotune works at 40 to 70 °C; its gains serve the whole range")
    if reset:
        with connect(*address) as client:
            report(client, client.command("reset_gains"), as_json)
    else:
        run_job(connect(*address), "autotune", args, no_wait, as_json)


@_command(_MEASURE)
def pv_sweep(
    field: FieldSettings = AS_STORED,
    address: StationAddress = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
    irradiance: Irradiance = None,
    meter: MeterSweep = METER_DEFAULTS,
    current_limit: CurrentLimit = None,
    voltage_limit: VoltageLimit = None,
    count: Count = None,
    notes: Notes = None,
) -> None:
    """Measure a lit cell or module, as the button does. Options override the settings once."""
    args = field_args(*field) | irradiance_args(irradiance) | meter.args()
    args |= sweep_args(None, current_limit, voltage_limit, None, None, notes)
    args |= given({"count": count})
    last = run_job(connect(*address), "pv_sweep", args, no_wait, as_json)
    if no_wait:
        return
    # Only field mode gives a verdict.
    if last.get("field") and (verdict := field_of(last)["verdict"]) != "good":
        flags = job_of(last)["flags"]
        head = f"the station's verdict is {verdict} ({', '.join(flags)}). The curve is kept"
        raise StationError("\n".join([head, *map(formatting.explain, flags)]))
    result = job_of(last).get("result")
    if result and (flags := nonsense(result)):
        head = "the station's figures are implausible. The curve is kept"
        raise StationError("\n".join([head, *map(formatting.explain, flags)]))


@_command(_MAINTAIN)
def configure(
    repeat: Annotated[
        int | None,
        typer.Option(metavar="S", help="Sweep by itself every so many seconds; 0 is off."),
    ] = None,
    field: FieldSettings = AS_STORED,
    address: StationAddress = LOCAL_BROKER,
    as_json: Json = False,
    irradiance: Irradiance = None,
    shunt: Annotated[
        float | None, typer.Option(help="The INA226 board's shunt in Ω: R010 is 0.01, R100 is 0.1.")
    ] = None,
    capacitor: Annotated[
        float | None, typer.Option(help="The load capacitor in F, such as 4700e-6.")
    ] = None,
) -> None:
    """Store the settings of field mode on the station. Those left out stay as they are."""
    args = field_args(*field) | irradiance_args(irradiance)
    args |= given({"repeat_s": repeat, "shunt_ohm": shunt, "capacitor_F": capacitor})
    with connect(*address) as client:
        need_offered(client, "configure", args)
        report(client, client.command("configure", args) if args else client.status(), as_json)


@_command(_WATCH)
def abort(address: StationAddress = LOCAL_BROKER, as_json: Json = False) -> None:
    """End the job and switch every output off. Finished curves are kept."""
    with connect(*address) as client:
        stopped = client.command("abort")
        report(client, stopped, as_json)
    warn_of_repeat(stopped)


@_command(_MAINTAIN)
def clear_fault(address: StationAddress = LOCAL_BROKER, as_json: Json = False) -> None:
    """Release a latched fault whose cause has gone, as far as the station can check."""
    with connect(*address) as client:
        report(client, client.command("clear_fault"), as_json)


@_command(_MAINTAIN)
def clear_damage(address: StationAddress = LOCAL_BROKER, as_json: Json = False) -> None:
    """End the report of damaged files in the station's flash. The files are kept."""
    with connect(*address) as client:
        report(client, client.command("clear_damage"), as_json)


@_command(_MAINTAIN)
def self_test(address: StationAddress = LOCAL_BROKER, as_json: Json = False) -> None:
    """Check the parts and their wiring. A starter build needs its diode, or a lit module."""
    with connect(*address) as client, working("Testing the station"):
        *_, last = client.follow(client.command("self_test"))
    job = job_of(last)
    if job["outcome"] != "done":
        cause = last.get("fault") or job["error"] or {"code": str(job["outcome"])}
        raise StationError(f"the self-test did not finish: {explain(cause)}")
    result = cast(SelfTest, job["result"])
    checks = result["checks"]
    if as_json:
        print_json({"station": last["station"], **result})
    else:
        verdict = "passed" if result["ok"] else "FAILED"
        rows = [(check["name"], describe_check(check)) for check in checks]
        print_block(f"{last['station']}: self-test {verdict}", rows)
    if failed := [check for check in checks if not check["ok"]]:
        raise StationError("\n".join(map(explain_check, failed)))


app.command(rich_help_panel=_MEASURE)(stability)
app.command(rich_help_panel=_WATCH)(follow)
app.command(rich_help_panel=_MAINTAIN)(calibrate)
