"""The sweep of a dark device: reverse bias if asked for, then forward, each out from 0 V.

Forward points are evenly spaced in the logarithm of the current, reverse points in the voltage.
"""

import math
from array import array

from ivfw.errors import Refusal
from ivfw.jobs import Job, fit
from ivfw.loadline import LoadLine
from ivfw.points import Points

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Generator

    from ivfw.frontend import FrontEnd
    from ivfw.scheduler import Steps

_SIGMA_I_A = 1e-10  # the absolute error that weighs the fit
_MAX_HEATING_K = 0.5
_SHORTED_V = 5e-4  # just over an uncalibrated station's offset

# The way back differs from the way out if this many points are off by more than all of these.
_HYSTERESIS_POINTS = 3
_HYSTERESIS_SHARE = 0.03
_HYSTERESIS_A = 2e-10
_HYSTERESIS_V = 2e-4


class DarkJob(Job):
    def sweep(self, frontend: "FrontEnd", fields: dict) -> "Generator[int, None, Points]":
        sweep = DarkSweep(frontend, self.settings)
        points = yield from sweep.run()
        fields.update(legs=points.legs, heating_K=sweep.heating_K)
        if not points.current_A:
            detail = "the device drew less than %g A up to %g V; check its leads and polarity"
            limits = (self.settings["current_min_A"], self.settings["voltage_limit_V"])
            raise Refusal("no_points", detail % limits)
        return points

    def analyse(self, points: Points, fields: dict) -> "Steps":
        fields["fit"] = yield from fit(points.leg("forward"), _SIGMA_I_A)


class DarkSweep:
    def __init__(self, frontend: "FrontEnd", settings: dict) -> None:
        self._frontend = frontend
        self._settings = settings
        self._points = Points()
        # The range and drive of each point on the way out. As tuples they would take 35 kB.
        self._ranges, self._drives_V = array("B"), array("f")
        self.heating_K = 0.0  # an estimate of the most that the junction rose above the block

    def run(self) -> "Generator[int, None, Points]":
        settings = self._settings
        if settings["reverse_V"]:
            yield from self._polarity("reverse", -1, settings["reverse_V"], self._reverse)
        yield from self._polarity("forward", 1, settings["voltage_limit_V"], self._forward)
        if self.heating_K > _MAX_HEATING_K:
            self._points.flag("self_heating")
        if self._points.voltage_V and max(map(abs, self._points.voltage_V)) < _SHORTED_V:
            self._points.flag("shorted")
        return self._points

    def _polarity(
        self, name: str, sign: int, limit_V: float, way_out: "Callable[[LoadLine], Steps]"
    ) -> "Steps":
        """Each polarity connects anew, because the cathode side may move only with K0 open."""
        points = self._points
        line = LoadLine(self._frontend, self._settings, sign, limit_V)
        first = len(points.current_A)
        self._ranges, self._drives_V = array("B"), array("f")
        try:
            yield from line.connect()
            yield from way_out(line)
            turn = len(points.current_A)
            points.legs[name] = [first, turn]
            if self._settings["direction"] == "up_down":
                yield from self._way_back(line)
                points.legs[name + "_back"] = [turn, len(points.current_A)]
        finally:
            self._frontend.disconnect()
        if _has_hysteresis(points, turn):
            points.flag("hysteresis")
        heating_K = line.heating_W * self._settings["thermal_resistance_K_W"]
        self.heating_K = max(self.heating_K, heating_K)

    def _forward(self, line: LoadLine) -> "Steps":
        count, first_A = self._settings["points"], self._settings["current_min_A"]
        log_step = math.log(line.top_A / first_A) / (count - 1)
        for index in range(count):
            target_A = first_A * math.exp(index * log_step)
            enough_A = target_A * (1 - min(log_step / 4, 0.05))
            if index == count - 1 or enough_A > line.full_A:
                enough_A = line.full_A
            stopped_by = yield from line.reach_current(target_A, enough_A)
            if stopped_by:
                self._points.flag(stopped_by)
                return
            yield from self._keep(line)

    def _reverse(self, line: LoadLine) -> "Steps":
        count = self._settings["reverse_points"]
        for index in range(count):
            stopped_by = yield from line.reach_voltage(line.top_V * (index + 1) / count)
            yield from self._keep(line)
            if stopped_by:
                self._points.flag("reverse_" + stopped_by)
                return

    def _way_back(self, line: LoadLine) -> "Steps":
        for index in range(len(self._ranges) - 2, -1, -1):
            yield from line.return_to(self._ranges[index], self._drives_V[index])
            yield from self._keep(line)

    def _keep(self, line: LoadLine) -> "Steps":
        yield from line.read()
        self._points.voltage_V.append(line.sign * line.voltage_V)
        self._points.current_A.append(line.sign * line.current_A)
        self._ranges.append(self._frontend.range)
        self._drives_V.append(line.drive_V)


def _has_hysteresis(points: Points, turn: int) -> bool:
    """Compare each point from index `turn` on with its mirror on the way out, at equal voltage."""
    v, i = points.voltage_V, points.current_A
    apart = 0
    for back in range(turn, len(i)):
        out = 2 * turn - 2 - back
        span_V = v[out + 1] - v[out]
        slope_S = abs((i[out + 1] - i[out]) / span_V) if span_V else 0.0
        gap_A = abs(i[back] - i[out] - slope_S * (v[back] - v[out]))
        if gap_A > _HYSTERESIS_SHARE * abs(i[out]) + _HYSTERESIS_A + slope_S * _HYSTERESIS_V:
            apart += 1
    return apart >= _HYSTERESIS_POINTS
