"""The build `meter`: a source meter as the front end, and a temperature that the user types.

This is firmware that never goes on a board. Load it with `Runtime.load`, not with `import`.
"""

# The firmware is checked on its own, against MicroPython's modules.
# mypy: disable-error-code="import-untyped"

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import asdict, replace
from typing import Any

from ivcore import messages
from ivfw import builds
from ivfw.arguments import Arguments, describe
from ivfw.commands import CommandSet, read_labels
from ivfw.drivers.heartbeat import Heartbeat
from ivfw.errors import Fault, Refusal
from ivfw.field.lit import LitJob
from ivfw.frontends import Instrument, StoredCalibration
from ivfw.jobs import Job, fit
from ivfw.links.link import Link
from ivfw.points import Points
from ivfw.stability.cell import Cell
from ivfw.stability.commands import StabilityCommands
from ivfw.station import Station
from ivfw.thermometer import Thermometer
from ivstation.errors import UsageError
from ivstation.stations.meter.link import Port
from ivstation.stations.meter.source_meter import (
    SAFE_VOLTAGE_V,
    MeterError,
    Reading,
    Setup,
    SourceMeter,
)
from ivstation.stations.meter.sweep import MeterSweep, Steps, SweepSettings
from ivstation.stations.meter.worker import Worker

NAME = "meter"
STUCK_ON = "output_stuck_on"
_VOLTAGES = ("start_V", "stop_V", "reverse_V", "voltage_V", "voltage_limit_V")
_DEFAULT_LIMIT_V = 2.0
_DARK_LIMIT_A, _LIT_LIMIT_A = 0.011, 0.1  # the default current limits
_MAX_POINTS = 2000  # a message with this many is well within what a host takes
_SIGMA_I_A = 1e-10  # the absolute error that weighs the fit
_PROBE_SHARE = 1e-3  # of the current limit, to see whether the open circuit is within reach
_POLL_MS = 20
_RETRY_OFF_MS = 2000
_ANNOUNCE_S = 20


class Calibration(StoredCalibration):
    """It corrects nothing. A record names the instrument's own certificate in every curve."""

    BUILD = NAME


class Hardware(Instrument):
    def __init__(self, worker: Worker, allow_high_voltage: bool) -> None:
        self.frontend = worker
        self.allow_high_voltage = allow_high_voltage
        self.heartbeat = Heartbeat()
        self.calibration = Calibration()
        self.calibration.load()

    def off(self) -> None:
        self.frontend.switch_off()


class TypedTemperature(Thermometer):
    """What the user typed for the running job. It is forgotten when that job ends."""

    def __init__(self, station: Station) -> None:
        super().__init__(station.supervisor)
        self._station = station
        self.healthy = True

    def state(self, temperature_K: float | None) -> None:
        """A job waits for a reading, so an unknown one is NaN, which is sent as null."""
        self.block_K: float | None = math.nan if temperature_K is None else temperature_K

    def run(self) -> Steps:
        while True:
            if self._station.jobs.phase is None:
                self.block_K = None
            self._passed()
            yield _POLL_MS


def refusing(steps: Generator[int, None, Any]) -> Generator[int, None, Any]:
    """Steps on the instrument, with its errors as the station's."""
    try:
        return (yield from steps)
    except MeterError as error:
        if error.code == STUCK_ON:
            raise Fault(STUCK_ON, detail=str(error))
        raise Refusal(error.code, str(error))
    except UsageError as error:
        raise Refusal("bad_argument", str(error))


def switch_off(worker: Worker) -> Steps:
    """Raises Fault unless the instrument confirms it."""
    switching = worker.switch_off()
    while not switching.done():
        yield _POLL_MS
    if worker.failure is not None:
        raise Fault(STUCK_ON, detail=worker.failure)


class SweepJob(Job):
    """Dark or lit sweeps. Both directions are measured in one go, and stored as two curves."""

    def __init__(self, job_id: str, chosen: SweepSettings, labels: dict, sweeps: int) -> None:
        directions = chosen.direction.split("_")
        super().__init__(job_id, asdict(chosen), labels, sweeps * len(directions))
        self._chosen, self._directions = chosen, directions
        self._measured: list[tuple[Points, dict]] = []  # and not yet stored
        self._failure: Exception | None = None  # raised once they are
        self._lit: LitJob | None = None
        if chosen.lit:
            self.kind = "pv"
            self._lit = LitJob(job_id, self.settings | labels | {"reference_cell_V": None}, None)

    def status(self) -> dict:
        return super().status() | ({"result": self._lit.status()["result"]} if self._lit else {})

    def sweep(self, frontend: Worker, fields: dict) -> Generator[int, None, Points]:
        if not self._measured:
            yield from self._measure(frontend)
        points, own_fields = self._measured.pop(0)
        fields.update(own_fields)
        if self._lit:
            typed = fields["irradiance_W_m2"] is not None
            points.flag("irradiance_typed" if typed else "no_irradiance")
        return points

    def analyse(self, points: Points, fields: dict) -> Steps:
        legs = fields["legs"]
        forward = range(*(legs.get("forward") or legs.get("forward_back") or [0]))
        usable = Points()
        usable.flags = points.flags
        for k in sorted(set(forward) - set(fields["compliance"]), key=points.voltage_V.__getitem__):
            usable.voltage_V.append(points.voltage_V[k])
            usable.current_A.append(points.current_A[k])
        if self._lit and usable.current_A:
            yield from self._lit.analyse(usable, fields)
        else:
            fields["fit"] = yield from fit(usable, _SIGMA_I_A)
        if self._failure and not self._measured:
            raise self._failure

    def _measure(self, worker: Worker) -> Steps:
        """The points from before a failure are kept too."""
        sweep = MeterSweep(worker.meter, self._chosen)
        try:
            yield from refusing(worker.drive(sweep.run()))
        except (Fault, Refusal) as failure:
            self._failure = failure
        try:
            yield from switch_off(worker)
        except Fault as fault:
            self._failure = self._failure if isinstance(self._failure, Fault) else fault
        total = len(sweep.readings)
        turn = sweep.legs.get("forward_back", [total])[0]
        for direction, span in zip(self._directions, (range(turn), range(turn, total))):
            if span:
                self._measured.append(_curve(sweep, span, direction))
        if not self._measured:
            raise self._failure or Refusal("no_points", "the sweep gave no point")
        if self._failure:
            self._measured[-1][0].flag("cut_short")


def _curve(sweep: MeterSweep, span: range, direction: str) -> tuple[Points, dict]:
    """One direction's points, and their fields of the message."""
    points, readings = Points(), sweep.readings[span.start : span.stop]
    points.voltage_V.extend(reading.voltage_V for reading in readings)
    points.current_A.extend(reading.current_A for reading in readings)
    compliance = [k for k, reading in enumerate(readings) if reading.in_compliance]
    points.flags = [flag for flag in sweep.flags if compliance or flag != "compliance"]
    legs = {
        name: [first - span.start, end - span.start]
        for name, (first, end) in sweep.legs.items()
        if first in span
    }
    return points, {
        "direction": direction,
        "compliance": compliance,
        "legs": legs,
        "scan_rate_V_s": sweep.scan_rate_V_s,
    }


class MeterCell(Cell):
    """The device of a stability run. The output stays on between readings."""

    def __init__(self, worker: Worker, chosen: SweepSettings, labels: dict) -> None:
        self._worker, self._chosen, self._labels = worker, chosen, labels
        limits = chosen.voltage_limit_V, chosen.current_limit_A
        self._holding = Setup(
            "voltage", *limits, chosen.nplc, chosen.wires, chosen.allow_high_voltage
        )
        worker.meter.check(self._holding)
        self._small_A = max(chosen.current_limit_A * _PROBE_SHARE, worker.meter.ratings.min_limit_A)
        self._in_force: Setup | None = None

    def read(self, voltage_V: float | None) -> Generator[int, None, tuple[float, float, bool]]:
        top_V = self._holding.voltage_V
        if voltage_V is not None:
            reading = yield from self._source(self._holding, min(voltage_V, top_V))
            return reading.voltage_V, reading.current_A, reading.in_compliance
        open_circuit = replace(self._holding, source="current", current_A=self._small_A)
        if self._in_force != open_circuit:
            # Sourcing 0 A would leave the current unlimited if the cell exceeds the voltage limit.
            reading = yield from self._source(
                replace(self._holding, current_A=self._small_A), top_V
            )
            self._need_within_reach(not (reading.in_compliance and reading.current_A < 0))
        reading = yield from self._source(open_circuit, 0.0)
        self._need_within_reach(not reading.in_compliance)
        return reading.voltage_V, reading.current_A, False

    def irradiance_W_m2(self) -> Generator[int, None, float | None]:
        yield from ()
        return self._labels["irradiance_W_m2"]

    def sweep_job(self, job_id: str) -> Job:
        return SweepJob(job_id, self._chosen, dict(self._labels), 1)

    def off(self) -> None:
        self._in_force = None
        self._worker.switch_off()

    def _source(self, setup: Setup, level: float) -> Generator[int, None, Reading]:
        worker, meter = self._worker, self._worker.meter
        if setup == self._in_force:
            yield from refusing(worker.call(lambda: meter.set_level(level)))
        else:
            yield from refusing(worker.call(lambda: meter.configure(setup)))
            yield from refusing(worker.call(lambda: meter.switch_on(level)))
            self._in_force = setup
        return (yield from refusing(worker.call(meter.read)))

    def _need_within_reach(self, is_within: bool) -> None:
        if not is_within:
            detail = f"the open-circuit voltage is over the limit of {self._holding.voltage_V:g} V"
            raise Refusal("cell_too_large", detail)


def _read_count(read: Arguments) -> int:
    return read.integer("count", 1, 10000, 1)


def _read_temperature_K(read: Arguments) -> float | None:
    return read.optional_number("temperature_K", 1, 1500)


def _read_labels(read: Arguments) -> dict:
    return read_labels(read) | {"series": read.text("series", 32)}


def _read_device(read: Arguments) -> dict:
    return {
        "area_cm2": read.optional_number("area_cm2", 1e-8, 1e5),
        "cells_in_series": read.integer("cells_in_series", 1, 1000, 1),
    }


def _read_lit_device(read: Arguments) -> dict:
    light_W_m2 = read.optional_number("irradiance_W_m2", 1e-3, 1e6)
    return _read_device(read) | {"irradiance_W_m2": light_W_m2}


class MeterCommands(CommandSet):
    """The bounds are the instrument's own."""

    def __init__(self, station: Station, thermal: TypedTemperature) -> None:
        super().__init__(station)
        self._thermal = thermal
        self._meter = station.hardware.frontend.meter
        self._high_voltage = station.hardware.allow_high_voltage
        self._top_V = min(
            self._meter.ratings.max_voltage_V, math.inf if self._high_voltage else SAFE_VOLTAGE_V
        )
        voltages_V = -self._top_V, self._top_V
        self.stability = StabilityCommands(station, self._read_cell, self._make_cell, voltages_V)

    def arguments(self) -> dict:
        shared = _read_count, _read_temperature_K, _read_labels
        return {
            "sweep": describe(self._read_dark, _read_device, *shared),
            "pv_sweep": describe(self._read_lit, _read_lit_device, *shared),
        } | self.stability.arguments()

    def do_sweep(self, command_id: str, read: Arguments) -> None:
        self._prepare_voltages(read)
        self._start_sweeps(command_id, self._read_dark(read), _read_device(read), read)

    def do_pv_sweep(self, command_id: str, read: Arguments) -> None:
        self._prepare_voltages(read)
        self._start_sweeps(command_id, self._read_lit(read), _read_lit_device(read), read)

    def do_stability(self, command_id: str, read: Arguments) -> None:
        self._prepare_voltages(read)
        self.stability.do_stability(command_id, read)

    def _read_cell(self, read: Arguments) -> dict:
        settings = self._read_pace_and_limits(read, _LIT_LIMIT_A) | _read_lit_device(read)
        return settings | {"temperature_K": _read_temperature_K(read)}

    def _make_cell(self, settings: dict) -> MeterCell:
        if abs(settings["voltage_V"] or 0) > settings["voltage_limit_V"]:
            raise Refusal("bad_argument", "voltage_V must be within voltage_limit_V")
        swept = {key: value for key, value in settings.items() if hasattr(SweepSettings, key)}
        labels = {key: settings[key] for key in describe(_read_lit_device)}
        labels |= {"sample": None, "instrument": instrument_of(self._meter)}
        chosen = self._checked(swept | {"lit": True})
        try:
            cell = MeterCell(self.station.hardware.frontend, chosen, labels)
        except UsageError as error:
            raise Refusal("bad_argument", str(error))
        self._thermal.state(settings["temperature_K"])
        return cell

    def _start_sweeps(self, job_id: str, settings: dict, labels: dict, read: Arguments) -> None:
        temperature_K = _read_temperature_K(read)
        labels |= _read_labels(read)
        if labels["series"] is not None:
            if not messages.is_name(labels["series"]):
                raise Refusal("bad_argument", f"series must be {messages.NAME_RULE}")
            if temperature_K is None:
                raise Refusal("bad_argument", "a sweep of a series needs its temperature")
        labels["instrument"] = instrument_of(self._meter)
        self.start(SweepJob(job_id, self._checked(settings), labels, _read_count(read)), read)
        self._thermal.state(temperature_K)

    def _checked(self, settings: dict) -> SweepSettings:
        try:
            chosen = SweepSettings(**settings, allow_high_voltage=self._high_voltage)
            MeterSweep(self._meter, chosen)  # it checks them against the instrument's ratings
        except UsageError as error:
            raise Refusal("bad_argument", str(error))
        return chosen

    def _prepare_voltages(self, read: Arguments) -> None:
        """Explain the bound of 30 V, and widen the default limit to the voltages asked for."""
        given = [read.unread().get(name) for name in _VOLTAGES]
        largest_V = max((abs(x) for x in given if isinstance(x, int | float)), default=0)
        if largest_V > SAFE_VOLTAGE_V and not self._high_voltage:
            detail = "over %g V can injure; it needs `ivstation meter --allow-high-voltage`"
            raise Refusal("bad_argument", detail % SAFE_VOLTAGE_V)
        read.fall_back_on({"voltage_limit_V": min(max(largest_V, _DEFAULT_LIMIT_V), self._top_V)})

    def _read_dark(self, read: Arguments) -> dict:
        """As on the reference build it steps the current, unless voltages or a rate are given."""
        settings = self._read_sweep(read, _DARK_LIMIT_A)
        by_voltage = any(
            settings[key] is not None for key in ("start_V", "stop_V", "scan_rate_V_s")
        )
        return settings | {
            "source": "voltage" if by_voltage else "current",
            "start_V": settings["start_V"] or 0.0,
            "current_min_A": read.number("current_min_A", 1e-12, 1e-2, 1e-8),
            "reverse_V": read.number("reverse_V", 0.0, self._top_V, 0.0),
            "reverse_points": read.integer("reverse_points", 2, _MAX_POINTS, 20),
        }

    def _read_lit(self, read: Arguments) -> dict:
        settings = self._read_sweep(read, _LIT_LIMIT_A)
        return settings | {"lit": True, "start_V": settings["start_V"] or 0.0}

    def _read_sweep(self, read: Arguments, limit_A: float) -> dict:
        top_V = self._top_V
        return self._read_pace_and_limits(read, limit_A) | {
            "start_V": read.optional_number("start_V", -top_V, top_V),
            "stop_V": read.optional_number("stop_V", -top_V, top_V),
            "direction": read.text("direction", 16, "up"),
        }

    def _read_pace_and_limits(self, read: Arguments, limit_A: float) -> dict:
        ratings, top_V = self._meter.ratings, self._top_V
        return {
            "points": read.integer("points", 10, _MAX_POINTS, 100),
            "current_limit_A": read.number(
                "current_limit_A", ratings.min_limit_A, ratings.max_current_A, limit_A
            ),
            "voltage_limit_V": read.number("voltage_limit_V", 0.05, top_V, _DEFAULT_LIMIT_V),
            "delay_s": read.number("delay_s", 0, 3600, 0.0),
            "scan_rate_V_s": read.optional_number("scan_rate_V_s", 1e-5, 1000),
            "nplc": read.number("nplc", *ratings.nplc, 1.0),
            "wires": read.integer("wires", 2, 4, 2),
        }


def instrument_of(meter: SourceMeter) -> str:
    """Its answer to `*IDN?`."""
    identity = meter.identity
    return ",".join([identity.maker, identity.model, identity.serial, identity.firmware])


class Build(builds.Build):
    checkable_faults = (STUCK_ON,)

    def __init__(self, station: Station, settings: dict) -> None:
        self._station = station
        self._worker: Worker = station.hardware.frontend
        thermal = TypedTemperature(station)
        self._commands = MeterCommands(station, thermal)
        super().__init__(thermal, [self._commands])

    def tasks(self) -> list[Callable[[], Steps]]:
        return [self._guard_output, self._commands.stability.run]

    def check(self, latched: str) -> None:
        if self._worker.failure is not None:
            raise Fault(STUCK_ON, detail=self._worker.failure)

    def _guard_output(self) -> Steps:
        """Between jobs the output is off, however the last one ended. If not, keep trying."""
        station, worker = self._station, self._worker
        while True:
            if station.jobs.phase is None and worker.output != "off":
                if worker.failure is not None and station.fault is None:
                    raise Fault(STUCK_ON, detail=worker.failure)
                worker.switch_off()
            yield _POLL_MS if station.fault is None else _RETRY_OFF_MS


class PortLink(Link):
    """The station's side of a `Port`, which does its own queueing."""

    def __init__(self, port: Port, clock: Any, receive: Any, on_up: Callable[[], None]) -> None:
        super().__init__(clock, receive)
        self._port, self._on_up = port, on_up

    def is_up(self, now_s: int) -> bool:
        return self._port.is_up()

    def send(self, kind: str, payload: Any) -> None:
        self._port.publish(
            kind, payload if isinstance(payload, bytes) else payload.take(len(payload))
        )

    def run(self) -> Steps:
        announced_s = None
        while True:
            if self._port.closing:
                raise SystemExit  # the scheduler starts a task afresh after any Exception
            now_s = self._clock.clock_s()
            if not self._port.is_up():
                announced_s = None
            elif announced_s is None or now_s - announced_s >= _ANNOUNCE_S:
                self._port.announce(self._clock.boot, True)  # a late last will may have replaced it
                if announced_s is None:
                    self._on_up()
                announced_s = now_s
            for _ in range(self._port.inbox.qsize()):
                self._on_payload(self, self._port.inbox.get())
            yield _POLL_MS


class MeterFirmware(Station):
    def __init__(self, name: str, hardware: Hardware, port: Port) -> None:
        settings = {"name": name, "build": NAME}
        super().__init__(settings, hardware, Build, lambda *link: [PortLink(port, *link)])
        self._commands.names.remove("fit")  # it measures a board's speed and heap

    def status(self) -> dict:
        worker = self.hardware.frontend
        meter = {"instrument": instrument_of(worker.meter), "output": worker.output}
        return super().status() | {"meter": meter}

    def take_undelivered(self) -> Iterator[bytes]:
        """Empty the outbox, for a program that is its only host."""
        while first := self._outbox.first():
            number, _, path = first
            with open(path, "rb") as file:
                payload = file.read()
            yield payload
            self._outbox.remove(number)
