"""`ivstation station ...`: drive one station."""

import sys
from typing import Annotated

import typer

from ivstation.cli.station_args import (
    Area,
    Broker,
    Cells,
    CurrentLimit,
    CurrentMin,
    Id,
    Json,
    Notes,
    NoWait,
    Points,
    PulseAbove,
    PulseDuty,
    PvPoints,
    ReferenceCell,
    Reverse,
    ReversePoints,
    Sample,
    Serial,
    ThermalResistance,
    UpDown,
    VoltageLimit,
    field_args,
    given,
    parse_setpoint_K,
    parse_temperatures_K,
    pulse_args,
    route_args,
    sweep_args,
)
from ivstation.cli.station_calibrate import calibrate
from ivstation.cli.station_job import connect, holds, report, run_job, settling, wait
from ivstation.cli.station_self_test import self_test
from ivstation.cli.station_thermal import autotune, resume
from ivstation.cli.station_view import celsius
from ivstation.client import StationError
from ivstation.faults import explain

app = typer.Typer(help="Drive a station. Temperatures are in °C unless they end in K.")


@app.command()
def status(
    station: Id = None, broker: Broker = None, serial: Serial = None, as_json: Json = False
) -> None:
    """Show temperature, job, fault and waiting curves."""
    with connect(station, broker, serial) as client:
        report(client, client.status(), as_json)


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
    temperature_K = parse_setpoint_K(temperature)
    with connect(station, broker, serial) as client:
        last = client.command("set_temperature", {"temperature_K": temperature_K})
        if not no_wait:
            last = wait(client, last, settling, as_json)
        report(client, last, as_json)
    if last.get("fault"):
        raise StationError(f"{last['station']} switched off: {explain(last['fault'])}")
    if error := last.get("setpoint_error"):
        raise StationError(f"{last['station']} gave up {celsius(temperature_K)}: {explain(error)}")
    if not holds(last, temperature_K):
        raise StationError(f"another command took {last['station']} off {celsius(temperature_K)}")
    print("It holds this temperature until `ivstation station abort`.", file=sys.stderr)


@app.command()
def sweep(
    count: Annotated[int | None, typer.Option(help="Sweeps: 1 to 10000; 1 if unset.")] = None,
    current_min: CurrentMin = None,
    current_limit: CurrentLimit = None,
    voltage_limit: VoltageLimit = None,
    points: Points = None,
    reverse: Reverse = None,
    reverse_points: ReversePoints = None,
    up_down: UpDown = False,
    pulse_above: PulseAbove = None,
    pulse_duty: PulseDuty = None,
    thermal_resistance: ThermalResistance = None,
    sample: Sample = None,
    notes: Notes = None,
    station: Id = None,
    broker: Broker = None,
    serial: Serial = None,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Measure curves at the present temperature. Ctrl-C aborts the job."""
    args = sweep_args(current_min, current_limit, voltage_limit, points, sample, notes)
    args |= route_args(reverse, reverse_points, up_down)
    args |= pulse_args(pulse_above, pulse_duty, thermal_resistance)
    if count is not None:
        args["count"] = count
    run_job(connect(station, broker, serial), "sweep", args, no_wait, as_json)


@app.command()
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
    current_min: CurrentMin = None,
    current_limit: CurrentLimit = None,
    voltage_limit: VoltageLimit = None,
    points: Points = None,
    reverse: Reverse = None,
    reverse_points: ReversePoints = None,
    up_down: UpDown = False,
    pulse_above: PulseAbove = None,
    pulse_duty: PulseDuty = None,
    thermal_resistance: ThermalResistance = None,
    sample: Sample = None,
    notes: Notes = None,
    station: Id = None,
    broker: Broker = None,
    serial: Serial = None,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Settle and sweep at each temperature, then switch off. Ctrl-C aborts the job."""
    args = sweep_args(current_min, current_limit, voltage_limit, points, sample, notes)
    args |= route_args(reverse, reverse_points, up_down)
    args |= pulse_args(pulse_above, pulse_duty, thermal_resistance)
    args["temperatures_K"] = parse_temperatures_K(temperatures)
    if resume_after_power_cut:
        args["resume_after_power_cut"] = True
    run_job(connect(station, broker, serial), "series", args, no_wait, as_json)


app.command()(resume)
app.command()(autotune)


@app.command()
def pv_sweep(
    sample: Sample = None,
    area: Area = None,
    cells: Cells = None,
    points: PvPoints = None,
    reference_cell: ReferenceCell = None,
    station: Id = None,
    broker: Broker = None,
    serial: Serial = None,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Measure a lit cell, as the button does. Options override the stored settings once."""
    args = field_args(sample, area, cells, points, reference_cell)
    last = run_job(connect(station, broker, serial), "pv_sweep", args, no_wait, as_json)
    verdict = last["field"]["verdict"]
    if not no_wait and verdict != "good":
        raise StationError(
            f"the station's verdict is {verdict} ({', '.join(last['job']['flags'])}). The curve"
            " is kept; measure again in steady light, with a cell of at most 1 A"
        )


@app.command()
def configure(
    repeat: Annotated[
        int | None,
        typer.Option(metavar="S", help="Sweep by itself every 10 to 86400 seconds; 0 is off."),
    ] = None,
    sample: Sample = None,
    area: Area = None,
    cells: Cells = None,
    points: PvPoints = None,
    reference_cell: ReferenceCell = None,
    station: Id = None,
    broker: Broker = None,
    serial: Serial = None,
    as_json: Json = False,
) -> None:
    """Store the settings of field mode on the station. Those left out stay as they are."""
    args = field_args(sample, area, cells, points, reference_cell) | given({"repeat_s": repeat})
    with connect(station, broker, serial) as client:
        report(client, client.command("configure", args) if args else client.status(), as_json)


@app.command()
def abort(
    station: Id = None, broker: Broker = None, serial: Serial = None, as_json: Json = False
) -> None:
    """End the job and switch every output off. Finished curves are kept."""
    with connect(station, broker, serial) as client:
        report(client, client.command("abort"), as_json)


@app.command()
def clear_fault(
    station: Id = None, broker: Broker = None, serial: Serial = None, as_json: Json = False
) -> None:
    """Release a latched fault whose cause has gone."""
    with connect(station, broker, serial) as client:
        report(client, client.command("clear_fault"), as_json)


app.command()(self_test)
app.command()(calibrate)
