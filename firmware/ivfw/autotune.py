"""Autotune: switch between two duties, fit the block's response, try the gains, store them.

With v the sensor's rate of change and u the duty, the model is lag dv/dt = gain u - v + constant.
"""

import math

from ivfw import gains
from ivfw.control import Controller
from ivfw.drivers.bridge import MAX_DUTY, MIN_DUTY
from ivfw.errors import Refusal
from ivfw.jobs import Job
from ivfw.thermal import PERIOD_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from ivfw.frontend import FrontEnd
    from ivfw.scheduler import Steps
    from ivfw.thermal import ThermalLoop

_LOW_DUTY, _HIGH_DUTY = 0.1, MAX_DUTY  # both beyond the bridge's dead zone
_HYSTERESIS_K = 1.0
_SWITCHES = 8
_RELAY_LIMIT_S = 600
_TRIAL_STEP_K = 3.0
_TRIAL_LIMIT_S = 300
_MIN_EXPLAINED = 0.8  # of the variance
_FASTEST_PER_S = 0.45  # the loop's crossover, which its period bounds


def _failure(detail: str) -> Refusal:
    return Refusal("autotune_failed", detail + "; the gains are unchanged")


class Relay:
    """A controller that switches about the set point, and keeps the sums of the fit."""

    def __init__(self) -> None:
        self.switches = 0
        self._duty = self._earlier_duty = _HIGH_DUTY
        self._sensor_K: "float | None" = None
        self._rate_K_s = 0.0
        self._sums = [[0.0] * 4 for _ in range(4)]  # of products of 1, v, u and dv

    def update(
        self, setpoint_K: float, sensor_K: float, period_s: float, cooling: float = 1.0
    ) -> float:
        """As `Controller.update`, but it only ever heats."""
        rate_K_s = 0.0 if self._sensor_K is None else (sensor_K - self._sensor_K) / period_s
        if self.switches > 1:
            duty = (self._duty + self._earlier_duty) / 2
            row = (1.0, self._rate_K_s, duty, rate_K_s - self._rate_K_s)
            for i in range(4):
                for j in range(4):
                    self._sums[i][j] += row[i] * row[j]
        self._sensor_K, self._rate_K_s, self._earlier_duty = sensor_K, rate_K_s, self._duty
        if abs(sensor_K - setpoint_K) > _HYSTERESIS_K:
            self._duty = _LOW_DUTY if sensor_K > setpoint_K else _HIGH_DUTY
            self.switches += self._duty != self._earlier_duty
        return self._duty

    def _centred(self, i: int, j: int) -> float:
        sums = self._sums
        return sums[i][j] - sums[0][i] * sums[0][j] / sums[0][0]

    def fit(self, period_s: float) -> "tuple[float, float]":
        """(gain in K/s at a duty of 1, lag in s), by least squares on dv = a v + b u + c."""
        vv, uu, vu = self._centred(1, 1), self._centred(2, 2), self._centred(1, 2)
        vd, ud, dd = self._centred(1, 3), self._centred(2, 3), self._centred(3, 3)
        determinant = vv * uu - vu * vu
        if determinant > 0:
            a, b = (vd * uu - ud * vu) / determinant, (ud * vv - vd * vu) / determinant
            if -1 < a < 0 < b and a * vd + b * ud >= _MIN_EXPLAINED * dd:
                return -b / a, -period_s / math.log(1 + a)
        raise _failure("the block's response is too noisy or irregular to fit")


def design(gain_K_s: float, lag_s: float) -> dict:
    """The derivative cancels the lag; an integral time of 5 / crossover does not overshoot."""
    crossover_per_s = min(_FASTEST_PER_S, 2 / lag_s, gains.BOUNDS["kp_per_K"][1] * gain_K_s)
    found = {"kp_per_K": crossover_per_s / gain_K_s, "ti_s": 5 / crossover_per_s, "td_s": lag_s}
    try:
        return gains.checked(found, "autotune")
    except Refusal as refusal:
        raise _failure(refusal.report["detail"])


class AutotuneJob(Job):
    def __init__(self, job_id: str, temperature_K: float, thermal: "ThermalLoop") -> None:
        super().__init__(job_id, {}, {}, 0)
        self.kind = "autotune"
        self._temperature_K = temperature_K
        self._thermal = thermal
        self.result: "dict | None" = None

    def status(self) -> dict:
        status = super().status()
        status["result"] = self.result
        return status

    def perform(self, frontend: "FrontEnd") -> "Steps":
        thermal, relay = self._thermal, Relay()
        thermal.hold(self._temperature_K, relay)
        what = "the block did not swing about %.2f K" % self._temperature_K
        yield from self._until(lambda: relay.switches >= _SWITCHES, _RELAY_LIMIT_S, what)
        gain_K_s, lag_s = relay.fit(PERIOD_MS / 1000)
        found = design(gain_K_s, lag_s)

        thermal.hold(self._temperature_K + _TRIAL_STEP_K, Controller(found, MIN_DUTY, MAX_DUTY))
        yield from self._until(thermal.settled, _TRIAL_LIMIT_S, "the new gains did not settle")
        thermal.release()
        gains.save(found)
        thermal.gains = found
        self.result = {"gain_K_per_s": gain_K_s, "lag_s": lag_s}

    def _until(self, condition: "Callable[[], bool]", limit_s: int, what: str) -> "Steps":
        for _ in range(limit_s * 1000 // PERIOD_MS):
            self._thermal.need_holding()
            if condition():
                return
            yield PERIOD_MS
        raise _failure("%s within %d s" % (what, limit_s))
