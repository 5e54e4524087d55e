"""The steps of a calibration: what to connect, what the station does, and what to read."""

import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Protocol, cast

from ivstation.archive.rows import CalibrationEntries, CalibrationRecord, JsonObject
from ivstation.stations.calibration import formulas
from ivstation.stations.calibration.formulas import RawReading
from ivstation.stations.calibration.lease import HoldEnded, Lease
from ivstation.stations.capabilities import REFERENCE
from ivstation.stations.client import StationClient, StationError, field_of, job_id_of, job_of
from ivstation.stations.faults import explain
from ivstation.stations.messages import Status

HOLD_S = 300
MAX_DRIFT_K = 0.1  # between the readings before and after the user's
_OHM_CHANGE_PER_K = 0.03  # the least, which is at 100 °C
POLL_S = 0.1
PATIENCE_S = 900.0  # how long the block stays hot for a reading that does not come


class Operator(Protocol):
    """Whoever moves the leads and reads the reference: a person or a program."""

    def prepare(self, instruction: str) -> None:
        """Return once the instruction has been followed."""

    def read(self, unit: str) -> float:
        """The reference's reading now, in V, A, Ω, K or W/m²."""


class Procedure:
    """What the builds share. Each step returns entries for `store`, and changes nothing itself."""

    def __init__(self, client: StationClient, operator: Operator, build: str = REFERENCE) -> None:
        self._client = client
        self._operator = operator
        self._build = build

    def store(self, entries: CalibrationEntries, notes: str | None = None) -> CalibrationRecord:
        """Amend the station's calibration, and return the new one."""
        record = formulas.amended(self._client.calibration(), entries, notes)
        if self._build != REFERENCE:
            record["build"] = self._build
        self._client.command("calibrate", record)
        return record

    def _need_idle(self) -> Status:
        """Each step ends with `abort`, which must not end somebody's work."""
        status = self._client.status()
        if status["state"] != "idle":
            advice = explain(status["fault"] or {"code": "busy"})
            raise StationError(f"{status['station']} is not idle: {advice}")
        return status

    @contextmanager
    def _switching_off(self) -> Iterator[None]:
        try:
            yield
        except HoldEnded:
            raise
        except BaseException:
            with suppress(StationError):  # the first error is the one to report
                self._client.command("abort")
            raise
        self._client.command("abort")

    def _result(self, started: Status) -> RawReading:
        """The job's result, as soon as it has one."""
        status = started
        while True:
            if job_id_of(status) != job_id_of(started):
                raise StationError(f"{status['station']} restarted or began other work; repeat")
            job = job_of(status)
            if job["outcome"] not in (None, "done"):
                cause = status["fault"] or job["error"] or {"code": job["outcome"]}
                raise StationError(f"{status['station']} could not measure: {explain(cause)}")
            if job["result"]:
                return cast(RawReading, job["result"])
            time.sleep(POLL_S)
            status = self._client.status()

    @contextmanager
    def _holding(self, source: JsonObject) -> Iterator[Callable[[], RawReading]]:
        """Hold the output on. Gives a function for the station's uncorrected reading now."""
        self._need_idle()
        with self._switching_off():
            started = self._client.command("source", {**source, "hold_s": HOLD_S})
            self._result(started)

            def reading() -> RawReading:
                now = self._client.status()
                if job_id_of(now) != job_id_of(started) or job_of(now)["outcome"]:
                    if cause := now["fault"]:
                        raise StationError(f"{now['station']} switched off: {explain(cause)}")
                    raise StationError(
                        f"the output went off before the reading came; repeat within {HOLD_S} s"
                    )
                return self._result(now)

            yield reading

    def _compare(self, source: JsonObject, unit: str) -> tuple[RawReading, float]:
        """The station's reading and the reference's, both while the output is held."""
        with self._holding(source) as reading:
            reference = self._operator.read(unit)
            return reading(), reference


class CalibrationSteps(Procedure):
    """The steps of the reference build."""

    def __init__(
        self, client: StationClient, operator: Operator, warn: Callable[[str], None] = warnings.warn
    ) -> None:
        super().__init__(client, operator)
        self._warn = warn

    def zero(self) -> CalibrationEntries:
        self._operator.prepare("Remove the device, and join all four leads.")
        return formulas.zero(self._raw())

    def voltage(self) -> CalibrationEntries:
        zeroed: CalibrationEntries = self._client.calibration() or {}
        if "voltage_offset_V" not in zeroed:
            raise StationError(
                "the voltage has no zero yet; run `ivstation station calibrate zero`"
            )
        self._operator.prepare("Connect only the voltmeter, in place of the device, for 1.8 V.")
        raw, reference_V = self._compare({"quantity": "voltage"}, "V")
        return formulas.voltage(raw, reference_V, zeroed)

    def current(self, sense_range: int) -> CalibrationEntries:
        level = ("1 µA", "100 µA", "10 mA", "200 mA")[sense_range]
        self._operator.prepare(f"Connect only the ammeter, in place of the device, for {level}.")
        raw, reference_A = self._compare({"quantity": "current", "range": sense_range}, "A")
        return formulas.current(raw, reference_A, sense_range)

    def block(self, setpoints_K: Sequence[float], soak_s: float) -> CalibrationEntries:
        """The station holds each temperature in turn, and is switched off however this ends."""
        formulas.check_spacing(setpoints_K)
        self._operator.prepare("Fix the reference thermometer in the block, where the device sits.")
        lease = Lease(self._client, self._need_idle())
        if not lease.supported:
            self._warn(
                "this station's firmware has no lease: if this computer stops or loses its link,"
                " the block stays hot until `ivstation station abort`. Deploy to update it"
            )
        points = []
        with self._switching_off():
            for setpoint_K in setpoints_K:
                self._settle(lease, setpoint_K, soak_s)
                points.append(self._thermistor_point("block", lease))
        return formulas.thermistor("block", *zip(*points, strict=True))

    def heatsink(self) -> CalibrationEntries:
        self._need_idle()
        points = []
        for celsius in (10, 30, 50):
            self._operator.prepare(
                f"Let the heatsink's thermistor and the reference settle near {celsius} °C."
            )
            points.append(self._thermistor_point("heatsink"))
        return formulas.thermistor("heatsink", *zip(*points, strict=True))

    def irradiance(self) -> CalibrationEntries:
        self._operator.prepare("Put the cell and the reference side by side in steady light.")
        before = self._raw()
        reference_W_m2 = self._operator.read("W/m²")
        after = self._raw()
        first_V, last_V = before["reference_cell_V"], after["reference_cell_V"]
        if first_V and last_V and abs(last_V / first_V - 1) > 0.01:
            raise formulas.Implausible("the light changed by over 1 %", "repeat in steady light")
        full_sun_V = field_of(self._client.status())["settings"]["reference_cell_V"] or math.nan
        return formulas.irradiance(after, reference_W_m2, full_sun_V)

    def _raw(self) -> RawReading:
        return self._result(self._client.command("read_raw"))

    def _thermistor_ohm(self, sensor: str) -> float:
        raw = self._raw()
        return raw["block_ohm"] if sensor == "block" else raw["heatsink_ohm"]

    def _settle(self, lease: Lease, setpoint_K: float, soak_s: float) -> None:
        status = lease.hold(setpoint_K)
        unsettled_s = status["uptime_s"]
        while not status["settled"] or status["uptime_s"] - unsettled_s < soak_s:
            time.sleep(POLL_S)
            lease.renew_if_due()
            status = self._client.status()
            lease.check(status)
            if not status["settled"]:
                unsettled_s = status["uptime_s"]

    def _thermistor_point(self, sensor: str, lease: Lease | None = None) -> tuple[float, float]:
        before_ohm = self._thermistor_ohm(sensor)
        with lease.renewing() if lease else nullcontext():
            reference_K = self._operator.read("K")
        ohm = self._thermistor_ohm(sensor)
        if abs(ohm / before_ohm - 1) > MAX_DRIFT_K * _OHM_CHANGE_PER_K:
            raise formulas.Implausible(
                f"the {sensor} thermistor drifted while the reference was read",
                "wait longer and repeat",
            )
        formulas.check_thermistor_point(ohm, reference_K)
        return ohm, reference_K


@dataclass
class Impatient:
    """An operator whose station is switched off if a reading takes over PATIENCE_S."""

    operator: Operator
    client: StationClient
    warn: Callable[[str], None] = warnings.warn

    def prepare(self, instruction: str) -> None:
        self.operator.prepare(instruction)

    def read(self, unit: str) -> float:
        expired = threading.Event()
        timer = threading.Timer(PATIENCE_S, self._switch_off, [expired])
        timer.start()
        try:
            reading = self.operator.read(unit)
        finally:
            timer.cancel()
            timer.join()  # an abort under way must finish first
        if expired.is_set():
            raise StationError(
                f"the reading came too late; repeat the step and answer within {PATIENCE_S:g} s"
            )
        return reading

    def _switch_off(self, expired: threading.Event) -> None:
        expired.set()
        try:
            self.client.command("abort")
        except StationError as error:
            self.warn(f"no reading came, and the block may still be on: {error}")
        else:
            self.warn(f"no reading came in {PATIENCE_S:g} s, so the block is switched off")
