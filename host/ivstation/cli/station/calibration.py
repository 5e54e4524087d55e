"""`ivstation station calibrate ...`: guided calibration, and its copies in the archive."""

import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ivstation.archive.rows import CalibrationEntries, CalibrationRecord
from ivstation.cli.bundles import bundled
from ivstation.cli.options import parse_temperature_K
from ivstation.cli.output import (
    asking,
    plain,
    print_block,
    print_error,
    print_json,
    print_warning,
    working,
)
from ivstation.cli.station.job import connect
from ivstation.cli.station.options import LOCAL_BROKER, Json, StationAddress, parse_setpoint_K
from ivstation.errors import UsageError
from ivstation.stations.capabilities import REFERENCE, STARTER_DIODE, STARTER_PV, Capabilities
from ivstation.stations.client import StationClient, Unsupported

if TYPE_CHECKING:
    from ivstation.archive import Archive
    from ivstation.stations.calibration.steps import Procedure

STEPS = ("zero", "voltage", "current", "block", "heatsink", "irradiance", "resistor")
PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
Step = Callable[[], CalibrationEntries]


def parse_reading(text: str, unit: str) -> float:
    """A reference's reading, such as 1.7993, 99.98uA or 25.03 (°C)."""
    if unit == "K":
        return parse_temperature_K(text.strip())
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    spelt = re.sub(r"(?i)ohms?|Ω", "Ω", text.replace("m2", "m²"))
    found = re.fullmatch(rf"\s*({number})\s*([kmuµμn]?)(?:{unit})?\s*", spelt)
    if not found:
        example = "1.234kΩ" if unit == "Ω" else f"1.234m{unit}"
        raise UsageError(f"{text!r} is not a reading in {unit}; write it as 1.234 or {example}")
    return float(found[1]) * PREFIXES[found[2]]


@dataclass
class Terminal:
    """Asks on standard error and listens on standard input, unless the options have answered."""

    readings: list[str]
    connected: bool

    def prepare(self, instruction: str) -> None:
        if not self.connected:
            self._ask(f"{instruction} Then press Enter.")

    def read(self, unit: str) -> float:
        if self.readings:
            return parse_reading(self.readings.pop(0), unit)
        while True:
            answer = self._ask(f"The reference's reading in {'°C' if unit == 'K' else unit}:")
            try:
                return parse_reading(answer, unit)
            except UsageError as error:
                if not sys.stdin.isatty():
                    raise
                print_error(str(error))

    def _ask(self, question: str) -> str:
        end = " " if sys.stdin.isatty() else "\n"
        with asking():
            print(plain(question), end=end, file=sys.stderr, flush=True)
            line = sys.stdin.readline()
        if not line:
            raise UsageError("no answer came; use a terminal, or give --yes and --reading")
        return line.strip()


@bundled
def calibrate(
    steps: Annotated[
        list[str] | None,
        typer.Argument(
            help=f"The build's among {', '.join(STEPS)}, in order; or show, or restore."
            " A starter build takes all of its steps if none is named."
        ),
    ] = None,
    ranges: Annotated[
        list[int] | None,
        typer.Option(
            "--range",
            min=0,
            metavar="N",
            help="Only this current range; 0 is the finest. Repeatable.",
        ),
    ] = None,
    at: Annotated[
        str, typer.Option(metavar="T,T,T", help="The block's temperatures, at least 10 K apart.")
    ] = "15,55,95",
    soak: Annotated[
        int, typer.Option(min=0, max=3600, help="Seconds to wait once the block has settled.")
    ] = 120,
    readings: Annotated[
        list[str] | None,
        typer.Option(
            "--reading",
            metavar="VALUE",
            help="The reference's next reading, such as 9.961mA, instead of asking. Repeatable.",
        ),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Everything is connected already.")] = False,
    notes: Annotated[
        str | None, typer.Option(help="Kept with the calibration, such as the meters used.")
    ] = None,
    db: Annotated[Path | None, typer.Option(help="The archive to copy to or restore from.")] = None,
    which: Annotated[
        str | None,
        typer.Option(
            "--calibration", metavar="ID", help="Which one to restore; the newest if unset."
        ),
    ] = None,
    address: StationAddress = LOCAL_BROKER,
    as_json: Json = False,
) -> None:
    """Calibrate against reference meters, step by step. Each finished step is stored."""
    from ivstation.archive import Archive, CalibrationCopy

    steps = steps or []
    _check_call(steps, db, notes)
    setpoints_K = _block_setpoints_K(at)
    with ExitStack() as stack:
        stack.enter_context(hangup_as_ctrl_c())
        restoring = steps == ["restore"]
        archive = stack.enter_context(Archive(db, readonly=restoring)) if db else None
        client = stack.enter_context(connect(*address))
        name, capabilities = str(client.station), client.capabilities()

        def copy(record: CalibrationRecord | None) -> None:
            if archive and record:
                archive.add_calibration(CalibrationCopy(name, record))

        if archive and restoring:
            client.command("calibrate", _to_restore(archive, name, capabilities.build, which))
        elif steps == ["show"]:
            copy(client.calibration())
        else:
            terminal = Terminal(list(readings or []), yes)
            bench = _procedure(client, terminal, capabilities.build)
            block = partial(_block, client, terminal, setpoints_K, soak)
            chosen = _chosen_steps(name, capabilities, steps)
            for step in _plan(bench, chosen, _chosen_ranges(name, capabilities, ranges), block):
                with working("Calibrating"):
                    record = bench.store(step(), notes)
                copy(record)
                print(plain(f"Stored as {record['id']}."), file=sys.stderr)
            if not archive:
                print_warning("with no --db, it is copied once `ivstation serve` hears the station")
        _show(name, capabilities, client.calibration(), as_json)


def _check_call(steps: list[str], db: Path | None, notes: str | None) -> None:
    if steps not in (["show"], ["restore"]) and not set(steps) <= set(STEPS):
        raise UsageError(f"give any of {', '.join(STEPS)}; or show or restore alone")
    if steps == ["restore"] and db is None:
        raise UsageError("restore needs --db, the archive that holds the calibration")
    if notes and len(notes) > 200:
        raise UsageError("--notes takes up to 200 characters")


def _block_setpoints_K(at: str) -> list[float]:
    """Checked before any step runs, so that a slip costs no work at the bench."""
    from ivstation.stations.calibration.formulas import MIN_SPACING_K, Implausible, check_spacing

    setpoints_K = [parse_setpoint_K(word) for word in at.split(",")]
    try:
        check_spacing(setpoints_K)
    except Implausible:
        raise UsageError(
            f"--at takes three temperatures at least {MIN_SPACING_K:g} K apart,"
            f" as in 15,55,95, not {at!r}"
        ) from None
    return setpoints_K


def _to_restore(
    archive: "Archive", station: str, build: str, which: str | None
) -> CalibrationRecord:
    """A board may have been rewired under its name, and gains belong to their circuit."""
    record = archive.calibration(station, which)
    own = [each for each in archive.calibrations(station) if each.get("build", REFERENCE) == build]
    if own and which is None:
        return own[-1]
    if record not in own:
        raise Unsupported(
            f"calibration {record['id']} is of the {record.get('build', REFERENCE)} build, and"
            f" {station} is now the {build} build; calibrate it anew"
        )
    return record


def _procedure(client: StationClient, terminal: Terminal, build: str) -> "Procedure":
    from ivstation.stations.calibration.starter import DiodeSteps, PvSteps
    from ivstation.stations.calibration.steps import CalibrationSteps

    kinds: dict[str, Callable[[StationClient, Terminal], Procedure]] = {
        REFERENCE: CalibrationSteps,
        STARTER_DIODE: DiodeSteps,
        STARTER_PV: PvSteps,
    }
    if build not in kinds:
        raise Unsupported(f"this version cannot calibrate the {build} build; update ivstation")
    return kinds[build](client, terminal)


def _block(
    client: StationClient, terminal: Terminal, setpoints_K: list[float], soak_s: float
) -> CalibrationEntries:
    from ivstation.stations.calibration.steps import CalibrationSteps, Impatient

    operator = Impatient(terminal, client, print_warning)
    return CalibrationSteps(client, operator, print_warning).block(setpoints_K, soak_s)


def _chosen_steps(station: str, capabilities: Capabilities, steps: list[str]) -> Sequence[str]:
    own, build = capabilities.calibration, f"{station} is the {capabilities.build} build"
    if lacking := [step for step in steps if step not in own]:
        raise Unsupported(f"{build}, which has no step `{lacking[0]}`; use {', '.join(own)}")
    if not steps and capabilities.thermal:  # nobody should heat the block without asking for it
        raise UsageError(f"{build}; name any of its steps: {', '.join(own)}")
    return steps or own


def _chosen_ranges(
    station: str, capabilities: Capabilities, ranges: list[int] | None
) -> Sequence[int]:
    own = range(capabilities.current_ranges)
    if not set(ranges or []) <= set(own):
        raise UsageError(
            f"{station} is the {capabilities.build} build, on which --range takes"
            f" {', '.join(map(str, own))}"
        )
    return ranges or own


def _plan(
    bench: "Procedure", steps: Sequence[str], ranges: Sequence[int], block: Step
) -> list[Step]:
    plan: list[Step] = []
    for step in steps:
        if step == "current":
            plan += [partial(getattr(bench, step), number) for number in ranges]
        elif step == "block":
            plan.append(block)
        else:
            plan.append(getattr(bench, step))
    return plan


def _show(
    station: str, capabilities: Capabilities, record: CalibrationRecord | None, as_json: bool
) -> None:
    from ivstation.stations.calibration.formulas import parts_of

    if as_json:
        print_json({"station": station, "calibration": record})
    elif record is None:
        print(plain(f"{station}: not calibrated"))
    else:
        rows = [
            (part, f"{key} {record.get(key):.7g}" if key in record else "not calibrated")
            for part, key in parts_of(capabilities).items()
        ]
        rows += [("notes", record["notes"])] if record.get("notes") else []
        print_block(f"{station}: calibration {record['id']}", rows)


@contextmanager
def hangup_as_ctrl_c() -> Iterator[None]:
    """A closed terminal or a `kill` unwinds as Ctrl-C does. One that `nohup` ignores stays so."""
    numbers = [getattr(signal, name) for name in ("SIGHUP", "SIGTERM") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    def interrupt(*_: object) -> None:
        for number in numbers:  # a closing terminal sends two; the second must not stop `abort`
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
