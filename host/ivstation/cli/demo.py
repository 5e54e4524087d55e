"""`ivstation demo`: the whole system on a simulated station."""

import signal
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ivstation.cli.output import Json, print_block, print_json, print_warning, working
from ivstation.cli.station.view import progress
from ivstation.demo import DemoResult, FieldResult, run_demo, run_field_demo
from ivstation.demo.field import MODULE_DAY
from ivstation.demo.live import WATCH_SPEED, LiveLab
from ivstation.demo.starter import run_starter_demo
from ivstation.errors import UsageError
from ivstation.formatting import explain, quantity
from ivstation.service import Service
from ivstation.stations.links.base import MAX_PORT
from ivstation.web import WebServer


class Scenario(StrEnum):
    """What the demo plays."""

    LAB = "lab"
    FIELD = "field"
    STARTER = "starter"
    MODULE = "module"
    METER = "meter"


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where archive.db and report.html go.")
    ] = Path("ivstation-demo"),
    scenario: Annotated[
        Scenario,
        typer.Option(
            help="field: a solar cell measured with no host, then synced."
            " starter: the starter diode station. module: a field day with the starter PV station."
            " meter: a simulated source meter."
        ),
    ] = Scenario.LAB,
    as_json: Json = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Open the dashboard on live virtual stations.")
    ] = False,
    http_port: Annotated[
        int | None,
        typer.Option(min=0, max=MAX_PORT, help="With --serve: the dashboard's port; 0 for any."),
    ] = None,
    no_open: Annotated[
        bool, typer.Option("--no-open", help="With --serve: open no browser.")
    ] = False,
) -> None:
    """Measure a simulated diode from 10 to 100 °C, archive it and report its band gap."""
    if serve:
        if as_json or scenario is not Scenario.LAB:
            raise UsageError("--serve runs its own stations; leave out --json and --scenario")
        serve_demo(out, http_port, open_browser=not no_open)
        return
    if http_port is not None or no_open:
        raise UsageError("--http-port and --no-open are for the dashboard; add --serve")
    result: DemoResult | FieldResult
    if scenario is Scenario.FIELD:
        result = run_field_demo(out, _tell)
    elif scenario is Scenario.MODULE:
        result = run_field_demo(out, _tell, MODULE_DAY)
    elif scenario is Scenario.STARTER:
        result = run_starter_demo(out, _tell)
    elif scenario is Scenario.METER:
        from ivstation.demo.meter import run_meter_demo  # only it needs the simulated meters

        result = run_meter_demo(out, _tell)
    else:
        with progress() as show:
            result = run_demo(out, show)
    if result.interpreter != "micropython" and scenario is not Scenario.METER:
        print_warning(f"MicroPython is not available, so the firmware ran on {result.interpreter}")
    if as_json:
        print_json({**vars(result), "archive": str(result.archive), "report": str(result.report)})
        return
    print_block(
        "Simulated source meter"
        if scenario is Scenario.METER
        else f"Simulated station, firmware on {result.interpreter}",
        [
            *(_field_rows(result) if isinstance(result, FieldResult) else _lab_rows(result)),
            ("archive", str(result.archive)),
            ("report", str(result.report)),
        ],
    )


def _tell(event: str) -> None:
    print(event, file=sys.stderr)


def _lab_rows(result: DemoResult) -> list[tuple[str, str]]:
    return [
        ("curves", str(result.curves)),
        ("series", result.series),
        ("band gap", quantity(result.e_g_eV, result.uncertainty_eV, "eV")),
        *(("flag", explain(flag)) for flag in result.flags),
        ("true value", f"{result.true_e_g_eV:.4f} eV"),
    ]


def _field_rows(result: FieldResult) -> list[tuple[str, str]]:
    return [
        ("presses", f"{len(result.verdicts)}, of which {result.verdicts.count('good')} good"),
        ("curves", f"{result.curves}, of which {result.unknown_time} of unknown time"),
    ]


def serve_demo(out: Path, http_port: int | None, open_browser: bool) -> None:
    """Run until Ctrl-C or SIGTERM. The curves stay in `out`/archive.db."""
    db = out / "archive.db"
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            suppress(KeyboardInterrupt),
            Service(db, mqtt_port=0) as service,
            WebServer(service, db, port=http_port) as web,
            LiveLab(service.broker) as lab,
        ):
            if lab.diode.interpreter != "micropython":
                print_warning(f"MicroPython is not available; using {lab.diode.interpreter}")
            print("Measuring the first curves on two simulated stations...", flush=True)
            with working("Measuring"):
                lab.fill()
            print(f"Dashboard at {web.url}")
            print(f"The stations run at {WATCH_SPEED} times real time. Ctrl-C stops.", flush=True)
            if open_browser:  # a text browser would block
                threading.Thread(target=webbrowser.open, args=(web.url,), daemon=True).start()
            while True:
                time.sleep(1)
    finally:
        signal.signal(signal.SIGTERM, previous)
