"""The forward sweep of a dark device, with points evenly spaced in the logarithm of the current.

Raising the drive by dU raises V by at most dU and I by at most dU / R, for any device whose
current grows with its voltage. No step is larger than these bounds allow, so the limits hold
without knowing the device.
"""

import math
from array import array

from ivfw.drivers import ads1220, dac8562
from ivfw.frontend import SENSE_OHM, TOP_RANGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

    from ivfw.frontend import FrontEnd
    from ivfw.scheduler import Steps

_BASE_V = 0.5  # low, to leave 4.2 V of forward drive
_RANGE_UP_V = 1.2  # across the sense resistor
_FAST_ABOVE_A = 1e-3  # the device warms itself, and hum no longer matters

# What an uncalibrated station may misread is kept clear of the limits.
_GAIN_MARGIN = 0.992
_VOLTAGE_MARGIN_V = 1e-3
_VOLTAGE_REACHED_V = 3e-3

_MAX_JUNCTION_STEP_V = 0.03
_SLOPE_NEEDS_V = 3e-4  # a smaller step gives a slope that is mostly noise
_MAX_STEPS_PER_POINT = 400
_LAST_POINT_TOLERANCE = 0.005


class Points:
    """A measured curve."""

    def __init__(self) -> None:
        self.voltage_V = array("f")
        self.current_A = array("f")
        self.flags: "list[str]" = []


class DarkSweep:
    def __init__(self, frontend: "FrontEnd", settings: dict) -> None:
        self._frontend = frontend
        self._count = settings["points"]
        self._first_A = settings["current_min_A"]
        self._top_A = settings["current_limit_A"] * _GAIN_MARGIN
        self._top_V = settings["voltage_limit_V"] * _GAIN_MARGIN - _VOLTAGE_MARGIN_V
        self._voltage_V = self._current_A = 0.0
        self._slope_ohm = 0.0  # dV/dI of the device over the last step
        self._drive_error_V = 0.0

    def run(self) -> "Generator[int, None, Points]":
        frontend = self._frontend
        try:
            yield from frontend.prepare(_BASE_V)
            yield from frontend.connect(0)
            yield from self._measure(ads1220.SPS_20)
            self._drive_error_V = self._voltage_V + self._current_A * SENSE_OHM[0]
            return (yield from self._collect())
        finally:
            frontend.disconnect()

    def _collect(self) -> "Generator[int, None, Points]":
        points = Points()
        log_step = math.log(self._top_A / self._first_A) / (self._count - 1)
        for index in range(self._count):
            target_A = self._first_A * math.exp(index * log_step)
            last = index == self._count - 1
            tolerance = _LAST_POINT_TOLERANCE if last else min(log_step / 4, 0.05)
            stopped_by = yield from self._approach(target_A, target_A * (1 - tolerance))
            if stopped_by:
                points.flags.append(stopped_by)
                break
            fast = self._current_A > _FAST_ABOVE_A
            yield from self._measure(ads1220.SPS_175 if fast else ads1220.SPS_20)
            points.voltage_V.append(self._voltage_V)
            points.current_A.append(self._current_A)
        return points

    def _approach(self, target_A: float, enough_A: float) -> "Generator[int, None, str | None]":
        """Climb the load line to `enough_A`. Returns None, or the flag for what stopped it."""
        frontend = self._frontend
        for _ in range(_MAX_STEPS_PER_POINT):
            if self._current_A >= enough_A:
                return None
            if self._top_V - self._voltage_V < _VOLTAGE_REACHED_V:
                return "voltage_limit"
            sense_ohm = SENSE_OHM[frontend.range]
            if frontend.range < TOP_RANGE and target_A * sense_ohm > _RANGE_UP_V:
                # A drive just under the device's own voltage cannot raise its current.
                yield from frontend.range_up(self._voltage_V * _GAIN_MARGIN - self._drive_error_V)
                yield from self._measure(ads1220.SPS_330)
            else:
                yield from self._step(target_A, sense_ohm)
        return "drive_limit"

    def _step(self, target_A: float, sense_ohm: float) -> "Steps":
        before_V, before_A = self._voltage_V, self._current_A
        missing_A = target_A - before_A
        wanted_V = missing_A * sense_ohm + min(missing_A * self._slope_ohm, _MAX_JUNCTION_STEP_V)
        allowed_V = min((self._top_A - before_A) * sense_ohm, self._top_V - before_V)
        step_V = min(max(wanted_V, dac8562.STEP_V), allowed_V)
        yield from self._frontend.drive(self._frontend.drive_V + step_V)
        yield from self._measure(ads1220.SPS_330)
        if step_V > _SLOPE_NEEDS_V:
            gained_A = max(self._current_A - before_A, 1e-3 * step_V / sense_ohm)
            self._slope_ohm = max(self._voltage_V - before_V, 0.0) / gained_A

    def _measure(self, rate: int) -> "Steps":
        self._voltage_V, self._current_A = yield from self._frontend.measure(rate)
