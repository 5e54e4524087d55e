"""A simulated field day: presses with no host, a power cut, then a sync and a report."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypedDict

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.archive import Archive
from ivstation.archive.rows import JsonObject
from ivstation.curve import Curve
from ivstation.demo.steps import (
    STALL_TIMEOUT_S,
    Story,
    await_boot,
    virtual_station,
    write_report,
)
from ivstation.service import Service
from ivstation.stations.capabilities import REFERENCE, STARTER_PV, has_peltier
from ivstation.stations.client import StationClient, StationError, field_of
from ivstation.stations.sim import VirtualStation

FLASH_BYTES = 2560 * 1024  # a Pico 2 W's file system
POLL_S = 0.02


class Device(TypedDict, total=False):
    """What is connected to the virtual bench."""

    kind: str
    reversed: bool
    cells_in_series: int
    i_l_A: float
    i_s_A: float
    n: float
    r_s_ohm: float
    g_S: float


CELL = Device(kind="pv")
MODULE = Device(
    kind="pv", cells_in_series=36, i_l_A=1.2, i_s_A=1.2e-9, n=1.15, r_s_ohm=0.6, g_S=7e-4
)


class Press(NamedTuple):
    """The conditions at one press of the button."""

    situation: str
    irradiance_W_m2: float
    celsius: float
    rate_W_m2_s: float = 0.0
    device: Device = CELL


class ShadedPress(Press):
    """A press while part of the module is in the shade."""


@dataclass(frozen=True)
class Day:
    """A station, and the presses before and after its power is cut."""

    station: str
    title: str
    build: str
    settings: JsonObject
    bench: JsonObject
    before_the_cut: tuple[Press, ...]
    after_the_cut: tuple[Press, ...]


STATION = "field"
SETTINGS = {"sample": "simulated cell", "area_cm2": 25.0}
BEFORE_THE_CUT = (
    Press("no cell connected", 300, 18, device={"kind": "open"}),
    Press("leads swapped", 300, 18, device={**CELL, "reversed": True}),
    Press("early morning", 300, 18),
    Press("late morning", 650, 31),
)
AFTER_THE_CUT = (
    Press("noon", 1000, 47),
    Press("a cloud arrives", 950, 46, rate_W_m2_s=-40),
    Press("under the cloud", 420, 38),
    Press("afternoon", 800, 42),
)
CELL_DAY = Day(
    station=STATION,
    title="a simulated day in the field",
    build=REFERENCE,
    settings=SETTINGS,
    bench={"faults": ["supply_lost"]},
    before_the_cut=BEFORE_THE_CUT,
    after_the_cut=AFTER_THE_CUT,
)
MODULE_DAY = Day(
    station="module",
    title="a simulated day in the field with the starter PV station",
    build=STARTER_PV,
    settings={
        "sample": "simulated module",
        "area_cm2": 1400.0,
        "cells_in_series": MODULE["cells_in_series"],
        "reference_cell_V": 0.03,
    },
    bench={"parts": {"reference_cell_V": 0.03}},
    before_the_cut=(
        Press("no module connected", 300, 18, device={"kind": "open"}),
        Press("leads swapped", 300, 18, device={**MODULE, "reversed": True}),
        Press("a module of 60 cells", 300, 18, device={**MODULE, "cells_in_series": 60}),
        Press("early morning", 300, 18, device=MODULE),
        Press("late morning", 650, 31, device=MODULE),
    ),
    after_the_cut=(
        Press("noon", 1000, 47, device=MODULE),
        ShadedPress("partly shaded", 950, 46, device=MODULE),
        Press("afternoon", 800, 42, device=MODULE),
    ),
)


@dataclass(frozen=True)
class FieldResult:
    """What the station said at each press, and what reached the archive."""

    interpreter: str
    verdicts: list[str]
    curves: int
    unknown_time: int
    archive: Path
    report: Path


def run_field_demo(
    out: Path, tell: Callable[[str], None] = lambda event: None, day: Day = CELL_DAY
) -> FieldResult:
    """Add a day's curves to `out`/archive.db and describe them in `out`/report.html."""
    db = out / "archive.db"
    with Archive(db) as archive:
        earlier = len(archive.summaries(day.station))
    story = Story(tell)

    bench = {**day.bench, "flash_bytes": FLASH_BYTES}
    with virtual_station(
        day.station, settings=day.settings, bench=bench, build=day.build
    ) as station:
        verdicts, _ = _outing(station, day.before_the_cut, story.note)
        station.power_cut()
        story.note("Power cut and restart")
        station.start()
        later, waiting = _outing(station, day.after_the_cut, story.note)
        _sync(station, db, waiting)
        story.note(f"Plugged into a host: {waiting} curves delivered")

    with Archive(db, readonly=True) as archive:
        curves = archive.curves(station=day.station)[earlier:]
    return FieldResult(
        interpreter=station.interpreter,
        verdicts=verdicts + later,
        curves=len(curves),
        unknown_time=sum(curve.meta["time_s"] is None for curve in curves),
        archive=db,
        report=write_report(out, _page(day, curves, story.events, station.interpreter)),
    )


def _outing(
    station: VirtualStation, presses: tuple[Press, ...], note: Callable[[str], None]
) -> tuple[list[str], int]:
    """The verdicts, and the number of curves in flash after them.

    The client only reads the status. It sets no clock and takes no curve, so it is not a host.
    """
    verdicts = []
    with StationClient.over_serial(station.serial_port, station.name) as client:
        await_boot(client, station)
        _until(lambda: client.status()["uptime_s"], "the station to watch its button")
        for press in presses:
            verdicts.append(_press(station, client, press))
            light = f"{press.irradiance_W_m2:g} W/m², {press.celsius:g} °C"
            note(f"Press, {press.situation} ({light}): the LED signals “{verdicts[-1]}”")
        return verdicts, client.status()["outbox"]


def _press(station: VirtualStation, client: StationClient, press: Press) -> str:
    status = client.status()
    attempts = field_of(status)["attempts"]
    warmed = ["ambient_K", "block_K", *(["heatsink_K"] if has_peltier(status) else [])]
    temperature_K = press.celsius + ZERO_CELSIUS_K
    station.bench(
        "set",
        device=press.device,
        irradiance_W_m2=press.irradiance_W_m2,
        irradiance_rate_W_m2_s=press.rate_W_m2_s,
        **dict.fromkeys(warmed, temperature_K),
    )
    if isinstance(press, ShadedPress):
        station.bench("fault", name="module_shaded")
    station.bench("press")

    def verdict() -> str | None:
        field = field_of(client.status())
        return field["verdict"] if field["attempts"] > attempts else None

    result = str(_until(verdict, "the result of a press"))
    if isinstance(press, ShadedPress):
        station.bench("fault", name="module_shaded", on=False)
    return result


def _sync(station: VirtualStation, db: Path, waiting: int) -> None:
    with Service(db, mqtt_port=0, serial=[station.serial_port]) as service:
        writer = service.writer
        _until(lambda: writer.problem or writer.stored >= waiting, "the curves to be archived")
        if writer.problem:
            raise StationError(writer.problem)


def _until(condition: Callable[[], object], what: str) -> object:
    deadline = time.monotonic() + STALL_TIMEOUT_S
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise StationError(f"waited {STALL_TIMEOUT_S:.0f} s for {what}")
        time.sleep(POLL_S)
    return value


def _page(day: Day, curves: list[Curve], events: list[str], interpreter: str) -> str:
    from ivstation.formats.report import field_report  # slow to import

    title = f"ivstation demo: {day.title}"
    return field_report(curves, title=title, events=events, simulated=True, interpreter=interpreter)
