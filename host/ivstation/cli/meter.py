"""`ivstation meter`."""

import json
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from ivstation.analysis.batch import fit_entries
from ivstation.archive.location import unused_name
from ivstation.archive.rows import JsonObject
from ivstation.cli import options, output
from ivstation.cli.bundles import bundled
from ivstation.curve import Curve
from ivstation.errors import IvstationError, UsageError
from ivstation.formats.export.saving import check_target, save_curves
from ivstation.formats.export.tables import curves_as_csv
from ivstation.result import result_rows
from ivstation.stations.faults import explain
from ivstation.stations.links.base import LOOPBACK, MQTT_PORT
from ivstation.stations.meter.station import ENDING_SIGNALS, MeterStation, OutputUnknown

_WATCH_S = 0.25
_SAVING_SHARE = 0.1  # of the time at most, so that a long file does not slow the sweeps


def _sweep_option(meaning: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="With --sweep")


def _connection_option(meaning: str, *names: str) -> Any:
    return typer.Option(*names, help=meaning, rich_help_panel="The connection")


class Connection(NamedTuple):
    """The arguments of `open_meter`."""

    timeout_s: Annotated[float, _connection_option("Seconds to wait for it.", "--timeout")] = 5.0
    baud: Annotated[int, _connection_option("The speed of a serial port.")] = 9600
    channel: Annotated[str, _connection_option("a or b, on a 2600.")] = "a"
    visa_library: Annotated[str, _connection_option("@ivi for a maker's VISA.")] = "@py"


class Sweep(NamedTuple):
    """The arguments of the commands `sweep` and `pv_sweep`, but for the typed temperature."""

    start_V: Annotated[float | None, _sweep_option("First voltage; 0 if unset.", "--start")] = None
    stop_V: Annotated[float | None, _sweep_option("Last voltage; found if unset.", "--stop")] = None
    points: Annotated[int | None, _sweep_option("Points in a curve; 100 if unset.")] = None
    direction: Annotated[str | None, _sweep_option("up, down, up_down or down_up.")] = None
    current_min_A: Annotated[
        float | None, _sweep_option("Lowest current of a dark sweep in A.", "--current-min")
    ] = None
    current_limit_A: Annotated[
        float | None, _sweep_option("In A; 0.011 if unset, or 0.1 with --lit.", "--current-limit")
    ] = None
    voltage_limit_V: Annotated[
        float | None, _sweep_option("In V; 2, or the largest voltage given.", "--voltage-limit")
    ] = None
    reverse_V: Annotated[
        float | None, _sweep_option("First sweep to this reverse bias in V.", "--reverse")
    ] = None
    reverse_points: Annotated[int | None, _sweep_option("Points in reverse bias.")] = None
    delay_s: Annotated[float | None, _sweep_option("Seconds before a reading.", "--delay")] = None
    scan_rate_V_s: Annotated[float | None, _sweep_option("In V/s.", "--scan-rate")] = None
    nplc: Annotated[float | None, _sweep_option("Integration time in mains cycles.")] = None
    wires: Annotated[int | None, _sweep_option("2 or 4; 2 if unset.")] = None
    sweeps: Annotated[int | None, _sweep_option("How many sweeps.", "--count")] = None
    temperature: Annotated[
        str | None, _sweep_option("In °C, or in kelvin as 300K; unknown if unset.", metavar="T")
    ] = None
    sample: Annotated[str | None, _sweep_option("The sample's name.")] = None
    notes: Annotated[str | None, _sweep_option("Notes, up to 200 characters.")] = None
    series: Annotated[str | None, _sweep_option("The series that it belongs to.")] = None
    area_cm2: Annotated[float | None, _sweep_option("Area in cm².", "--area")] = None
    cells_in_series: Annotated[int | None, _sweep_option("Cells in series.", "--cells")] = None
    irradiance_W_m2: Annotated[
        float | None, _sweep_option("In W/m², with --lit.", "--irradiance")
    ] = None

    def args(self) -> JsonObject:
        """Those that were given. A reverse bias may have either sign."""
        args = {key: value for key, value in self._asdict().items() if value is not None}
        if self.sweeps is not None:  # a tuple has a `count` of its own
            args["count"] = args.pop("sweeps")
        if self.temperature is not None:
            args["temperature_K"] = options.parse_temperature_K(args.pop("temperature"))
        return args | ({"reverse_V": abs(self.reverse_V)} if self.reverse_V else {})


USUAL_CONNECTION = Connection()
DEFAULT_SWEEP = Sweep()


@bundled
def meter(
    resource: Annotated[
        str,
        typer.Argument(
            metavar="RESOURCE",
            help="Its VISA name, as GPIB0::24::INSTR or TCPIP::HOST::5025::SOCKET.",
        ),
    ],
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help=f"The broker; {LOOPBACK}:{MQTT_PORT} if unset."),
    ] = None,
    name: Annotated[
        str, typer.Option("--id", metavar="NAME", help="The station's name.")
    ] = "meter",
    folder: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Holds the outbox; ~/.ivstation/meters/NAME if unset."),
    ] = None,
    allow_high_voltage: Annotated[
        bool, typer.Option("--allow-high-voltage", help="Allow over 30 V, which can injure.")
    ] = False,
    once: Annotated[bool, typer.Option("--sweep", help="Measure now, with no broker.")] = False,
    path: Annotated[
        Path | None,
        _sweep_option(
            ".csv, .json or .xlsx; a dated name if unset.", "-o", "--output", metavar="FILE"
        ),
    ] = None,
    lit: Annotated[bool, _sweep_option("The device is a lit cell or module.", "--lit")] = False,
    sweep: Sweep = DEFAULT_SWEEP,
    connection: Connection = USUAL_CONNECTION,
    as_json: options.Json = False,
) -> None:
    """Make a source meter a station, or take one curve with it.

    The exit status is 3 if its output could not be switched off.
    """
    if once and (broker or folder):
        raise UsageError(
            "--sweep writes a file and uses no broker; leave out --broker and --folder"
        )
    if not once and (path or lit or sweep != DEFAULT_SWEEP):
        raise UsageError(
            "the options of a sweep need --sweep; a running station takes them from"
            " `ivstation station sweep` or the dashboard"
        )
    if sweep.irradiance_W_m2 is not None and not lit:
        raise UsageError("--irradiance is for a lit device; add --lit")
    file = _CurveFile(path or unused_name(Path(), "curve", ".csv")) if once else None
    station = MeterStation(
        resource,
        name,
        None if once else broker or LOOPBACK,
        folder=folder,
        allow_high_voltage=allow_high_voltage,
        while_waiting=file.keep_up if file else None,
        **connection._asdict(),
    )
    if file:
        _sweep_once(station, lit, sweep.args(), file, as_json)
    else:
        _serve(station, as_json)


@contextmanager
def _stopping_on_signals(station: MeterStation) -> Iterator[list[int]]:
    """Signals are only noted, so a second Ctrl-C cannot cut short switching off or saving."""
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        station.stop()

    previous = {}
    with suppress(ValueError):  # only the main thread can handle signals
        for number in (signal.SIGINT, *ENDING_SIGNALS):
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                previous[number] = signal.signal(number, stop)
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _serve(station: MeterStation, as_json: bool) -> None:
    with _stopping_on_signals(station), station:
        status = station.status()
        instrument = status["meter"]["instrument"]
        if as_json:
            facts = {"station": station.name, "instrument": instrument, "outbox": status["outbox"]}
            print(json.dumps({"ok": True, **facts, "folder": str(station.folder)}), flush=True)
        else:
            print(f"{output.plain(instrument)} is the station {station.name}. Ctrl-C ends it.")
            print(f"Curves wait in {station.folder} until a host has them.", flush=True)
        _report_troubles(station)
    if waiting := station.status()["outbox"]:
        output.print_warning(f"{waiting} undelivered curves will be sent after the next start")


def _report_troubles(station: MeterStation) -> None:
    """Say each trouble once as it arises, until the station ends."""
    known: set[str] = set()
    while not station.wait(_WATCH_S):
        status, troubles = station.status(), set()
        if station.broker_problem and status["clock_s"] >= 2:
            troubles.add(f"the broker: {station.broker_problem}; retrying")
        if status["fault"]:
            troubles.add(explain(status["fault"]))
        elif (job := status["job"]) and job["outcome"] == "failed":
            troubles.add(f"job {job['id']} failed: {explain(job['error'])}")
        for trouble in sorted(troubles - known):
            output.print_warning(trouble)
        known = troubles


def _sweep_once(
    station: MeterStation, lit: bool, args: JsonObject, file: "_CurveFile", as_json: bool
) -> None:
    _check_writable(file.path)
    failure: IvstationError | None = None
    with _stopping_on_signals(station) as signals:
        try:
            with output.working("Sweeping"), station:
                (station.pv_sweep if lit else station.sweep)(**args)
        except IvstationError as error:
            failure = error
        finally:
            saved = file.finish(station.curves)
    if signals and failure and not isinstance(failure, OutputUnknown):
        failure = IvstationError("interrupted; the output is off")
        failure.exit_status = 128 + signals[0]
    results = fit_entries(list(station.curves), "auto", "junction") if station.curves else []
    if as_json:
        outcome = {"ok": failure is None, "error": failure and str(failure)}
        fits = [result.to_dict() for result in results]
        output.print_json(outcome | {"file": saved and str(saved), "results": fits})
    for result in results:
        if not result.ok:
            output.print_warning(f"{result.name} has no fit: {result.error}")
        elif not as_json:
            output.print_block(result.name, result_rows(result))
    if saved and not as_json:
        print(f"Saved {output.plain(str(saved))}")
    if failure:
        raise failure


def _check_writable(path: Path) -> None:
    """Before the device is touched."""
    check_target(path, "curves", overwrite=True, inputs=())
    if path.exists():
        raise UsageError(
            f"{path} exists, and a measurement never replaces one; choose another name"
        )
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}; choose another folder") from None


class _CurveFile:
    """The file of `--sweep`. It is rewritten as curves arrive, so that a kill leaves them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: Path | None = None
        self._count = 0
        self._due_s = 0.0

    def keep_up(self, curves: list[Curve]) -> None:
        started_s = time.monotonic()
        if started_s >= self._due_s and len(curves) > self._count:
            self._write(curves)
            self._due_s = started_s + (time.monotonic() - started_s) / _SAVING_SHARE

    def finish(self, curves: list[Curve]) -> Path | None:
        """Returns where the curves are, if anywhere."""
        if not curves:
            return None
        if not self._write(curves):
            table = curves_as_csv(curves).decode()
            output.print_error(f"no file could be written. The curves:\n{table}")
            return None
        if self._written != self.path:
            output.print_warning(
                f"could not write {self.path}, so the curves are in {self._written}"
            )
        return self._written

    def _write(self, curves: list[Curve]) -> bool:
        """If the name was taken or the disk went meanwhile, they go to the next best place."""
        path = self.path
        folders = path.parent, Path(tempfile.gettempdir())
        spares = (unused_name(folder, path.stem, path.suffix) for folder in folders)
        self._count = len(curves)
        for target in (self._written or path, *spares):
            with suppress(IvstationError):
                save_curves(curves, target, overwrite=target == self._written)
                self._written = target
                return True
        return False
