"""The self-test. It needs no device and no Peltier supply, and harms no device that is there."""

from ivfw.drivers import ads1220
from ivfw.frontend import SENSE_OHM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

    from ivfw.frontend import FrontEnd
    from ivfw.hardware import Hardware
    from ivfw.scheduler import Steps

_MONITOR_DIVIDER = 4  # the ADS1220 sees a quarter of its supply and of its external reference
_FOOT_V = 1.5
_DRIVE_V = 0.2  # behind 1 MΩ
_DAC_ERROR_V = 0.025
_ROOM_K = (253.15, 378.15)


class SelfTest:
    def __init__(self, hardware: "Hardware", frontend: "FrontEnd") -> None:
        self._hardware = hardware
        self._frontend = frontend
        self._checks: "list[dict]" = []

    def run(self) -> "Generator[int, None, dict]":
        try:
            yield from self._converters()
            yield from self._thermistors()
            yield from self._drive()
        finally:
            self._frontend.disconnect()
        self._check("calibration_damaged", int(self._hardware.calibration.damaged), 0, 0)
        return {"ok": all(check["ok"] for check in self._checks), "checks": self._checks}

    def _check(self, name: str, value: float, low: float, high: float) -> None:
        ok = low <= value <= high
        self._checks.append({"name": name, "ok": ok, "value": value, "limit": [low, high]})

    def _converters(self) -> "Steps":
        hardware = self._hardware
        for name, adc in (("v", hardware.adc_v), ("i", hardware.adc_i), ("t", hardware.adc_t)):
            supply_V = _MONITOR_DIVIDER * (yield from _volts(adc, ads1220.SUPPLY))
            self._check("adc_%s_supply_V" % name, supply_V, 4.75, 5.25)
            offset_V = yield from _volts(adc, ads1220.SHORTED)
            self._check("adc_%s_offset_V" % name, offset_V, -1e-4, 1e-4)
        excitation_V = _MONITOR_DIVIDER * (yield from _volts(hardware.adc_t, ads1220.REFERENCE))
        self._check("excitation_V", excitation_V, 2.4, 2.6)

    def _thermistors(self) -> "Steps":
        for sensor in (self._hardware.block_sensor, self._hardware.heatsink_sensor):
            self._check(sensor.name + "_K", (yield from sensor.read_K()), *_ROOM_K)

    def _drive(self) -> "Steps":
        """The DAC cannot be read, but whatever is in the socket, V + I R must equal the drive."""
        hardware, frontend = self._hardware, self._frontend
        yield from frontend.prepare(_FOOT_V)
        offset_V = yield from _volts(hardware.adc_i, ads1220.AIN0_AIN1)
        self._check("current_offset_V", offset_V, -5e-4, 5e-4)
        foot_V = yield from _volts(hardware.adc_i, ads1220.AIN3_AVSS)
        self._check("dac_b_V", foot_V, _FOOT_V - _DAC_ERROR_V, _FOOT_V + _DAC_ERROR_V)
        yield from frontend.connect(0)
        yield from frontend.drive(_DRIVE_V)
        voltage_V, current_A = yield from frontend.measure(ads1220.SPS_20, True)
        loop_V = voltage_V + current_A * SENSE_OHM[0]
        self._check("drive_V", loop_V, _DRIVE_V - _DAC_ERROR_V, _DRIVE_V + _DAC_ERROR_V)


def _volts(adc: ads1220.ADS1220, inputs: int) -> "Generator[int, None, float]":
    return (yield from adc.convert(inputs, ads1220.SPS_20)) * ads1220.INTERNAL_REFERENCE_V
