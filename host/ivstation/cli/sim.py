"""`ivstation sim`: a virtual station."""

import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from ivbench.devices import make_device
from ivbench.options import BUILDS, number
from ivbench.wiring import BOARDS
from ivcore.messages import NAME_RULE, is_name
from ivstation.archive.rows import JsonObject
from ivstation.errors import INTERRUPTED
from ivstation.stations.access import OPERATOR
from ivstation.stations.links.base import parse_broker
from ivstation.stations.links.login import TLS_PORT, Login, tls_settings
from ivstation.stations.sim import VirtualStation
from ivstation.stations.sim.board import HAS_TERMINALS, SimError
from ivstation.stations.sim.sweeps import check_alive, measure_and_drain

MAX_SWEEPS = 10_000


def sim(
    flash: Annotated[
        Path,
        typer.Option(
            metavar="DIR", file_okay=False, help="The station's flash: settings and unsent curves."
        ),
    ],
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The MQTT broker. Without it, serial only."),
    ] = None,
    broker_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use TLS, and trust this CA.")
    ] = None,
    name: Annotated[str, typer.Option("--id", metavar="NAME", help="The station's name.")] = "sim",
    sweeps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=MAX_SWEEPS,
            help="Measure N more curves, and exit once a host has archived every stored curve.",
        ),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(metavar="X", help="Multiple of real time; 0 is as fast as possible."),
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="S", help="Seeds part errors and noise.")] = 1,
    device: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="diode, schottky, pv, resistor, short or open; or its parameters as JSON,"
            """ such as '{"kind": "pv", "i_l_A": 0.5}'."""
            " On starter-pv the default is a 20 W module.",
        ),
    ] = "diode",
    build: Annotated[
        str, typer.Option(metavar="NAME", help=f"The circuit: {', '.join(BUILDS)}.")
    ] = "reference",
    board: Annotated[
        str, typer.Option(metavar="NAME", help=f"The controller: {', '.join(BOARDS)}.")
    ] = "pico2w",
    bath_K: Annotated[
        float | None,
        typer.Option(
            "--bath", metavar="KELVIN", help="Start a starter build's device in a bath this hot."
        ),
    ] = None,
    cooling_s: Annotated[
        float | None,
        typer.Option("--cooling", metavar="SECONDS", help="The bath's time constant; 1800."),
    ] = None,
    faults: Annotated[
        list[str] | None,
        typer.Option("--fault", metavar="NAME", help="A fault or miswiring; may be repeated."),
    ] = None,
) -> None:
    """Run a virtual station: the real firmware on simulated hardware.

    Its password comes from IVSTATION_BROKER_PASSWORD, and is kept in the flash folder.
    """
    address = None if broker is None else parse_broker(broker)
    if not is_name(name):
        raise typer.BadParameter(f"use {NAME_RULE}", param_hint="--id")
    if not 0 <= speed <= 1e6:
        raise typer.BadParameter("give a number from 0 to 1000000", param_hint="--speed")
    if address is None and (sweeps is not None or not HAS_TERMINALS):
        raise typer.BadParameter(
            "the curves could not reach a host; add --broker HOST:PORT",
            param_hint=None if sweeps is None else "--sweeps",
        )
    _check_hardware(build, board, networked=address is not None)
    if build == "starter-pv" and device == "diode":
        device = "pv"
    bench: JsonObject = {"speed": speed, "seed": seed, "device": _parse_device(device)}
    bench |= {"board": board, "faults": faults or [], **_bath_options(build, bath_K, cooling_s)}
    settings = {} if address is None else _login_settings(name, address[1], broker_ca)
    try:
        with VirtualStation(flash, name, address, settings, bench, build=build) as station:
            typer.echo(f"Simulated station {name} is running on {station.interpreter}.")
            if sweeps is None:
                _run_until_interrupted(station, has_bath=build == "starter-diode")
            else:
                _run_sweeps(station, sweeps)
    except KeyboardInterrupt:
        typer.echo("Stopped. Undelivered curves stay in the flash folder.")
        raise typer.Exit(0 if sweeps is None else INTERRUPTED)


def _check_hardware(build: str, board: str, networked: bool) -> None:
    for option, name, known in (("--build", build, BUILDS), ("--board", board, BOARDS)):
        if name not in known:
            raise typer.BadParameter(f"choose from {', '.join(known)}", param_hint=option)
    if networked and not BOARDS[board]["radio"]:
        raise typer.BadParameter(f"{board} has no Wi-Fi; drop --broker, or choose another board")
    if (board, build) == ("picow", "reference"):
        raise typer.BadParameter("picow holds only a starter build; add --build starter-diode")


def _bath_options(build: str, bath_K: float | None, cooling_s: float | None) -> JsonObject:
    if build == "reference" and (bath_K, cooling_s) != (None, None):
        raise typer.BadParameter("only a starter build has a bath; add --build starter-diode")
    options: JsonObject = {}
    try:
        if bath_K is not None:
            options["block_K"] = number("--bath, in kelvin,", bath_K, 200, 500)
        if cooling_s is not None:
            options["bath"] = {"cooling_s": number("--cooling", cooling_s, 1, 1e9)}
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    return options


def _login_settings(name: str, port: int, ca: Path | None) -> JsonObject:
    login = Login.from_environment(ca)
    if login.ca is None and port == TLS_PORT:
        raise typer.BadParameter(f"port {TLS_PORT} is for TLS; add --broker-ca FILE")
    settings = tls_settings(login.ca) if login.ca else {}
    if login.user == OPERATOR:
        raise typer.BadParameter(
            "a station must not store the operator's login; unset IVSTATION_BROKER_USER, and put"
            " the station's own password in IVSTATION_BROKER_PASSWORD"
        )
    if login.password:
        settings.update(broker_user=login.user or name, broker_password=login.password)
    return settings


def _parse_device(text: str) -> JsonObject:
    try:
        device = json.loads(text) if text.lstrip().startswith("{") else {"kind": text}
        make_device(device)
    except (ValueError, TypeError) as error:
        raise typer.BadParameter(str(error), param_hint="--device") from None
    return device


def _run_until_interrupted(station: VirtualStation, has_bath: bool) -> None:
    if HAS_TERMINALS:
        typer.echo(f"Serial port: {station.serial_port}")
    if has_bath and _may_read_input():
        typer.echo("To refill the bath, type its temperature in kelvin and press Enter.")
        threading.Thread(target=_refill_on_request, args=(station,), daemon=True).start()
    typer.echo("Press Ctrl-C to stop.")
    while True:
        check_alive(station)
        time.sleep(0.5)


def _may_read_input() -> bool:
    """A background job that reads its terminal is stopped by the shell."""
    try:
        descriptor = sys.stdin.fileno()
        return not os.isatty(descriptor) or not HAS_TERMINALS or os.tcgetpgrp(0) == os.getpgrp()
    except (AttributeError, OSError, ValueError):  # there is no input
        return False


def _refill_on_request(station: VirtualStation) -> None:
    # Unbuffered, because a thread that holds the lock of sys.stdin aborts Python's exit.
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
        for line in filter(bytes.strip, lines):
            try:
                station.bench("set", bath_K=float(line))
            except (ValueError, SimError):
                typer.echo("The bath is unchanged. Give 200 to 500 kelvin, such as 355.")
            else:
                typer.echo(f"The bath is at {float(line):g} K, and cooling to the room.")


def _run_sweeps(station: VirtualStation, count: int) -> None:
    shown: tuple[int, int] | None = None

    def show(done: int, waiting: int) -> None:
        nonlocal shown
        if shown != (done, waiting) and (shown is None or done != shown[0] or done == count):
            typer.echo(f"Measured {done} of {count}; {waiting} waiting for a host.")
            shown = (done, waiting)

    measure_and_drain(station, count, show)
    typer.echo("Every curve is delivered.")
