"""A shunted reference cell, whose voltage is proportional to the irradiance."""

from ivfw.drivers import ads1220

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

    from ivfw.calibration import Calibration

_FULL_SCALE_V = ads1220.INTERNAL_REFERENCE_V / 4
_UNPLUGGED_V = 1e-4


class ReferenceCell:
    def __init__(self, adc: ads1220.ADS1220, calibration: "Calibration") -> None:
        self._adc = adc
        self._calibration = calibration

    def read_V(self) -> "Generator[int, None, float | None]":
        """None if it is unplugged, reversed or off scale."""
        share = yield from self._adc.convert(ads1220.AIN2_AIN3_GAIN_4, ads1220.SPS_20)
        voltage_V = share * _FULL_SCALE_V
        return voltage_V if _UNPLUGGED_V < voltage_V and share < 1 else None

    def read_W_m2(self, full_sun_V: float) -> "Generator[int, None, float | None]":
        """`full_sun_V` is for 1000 W/m². A calibration holds only for the cell that it was of."""
        voltage_V = yield from self.read_V()
        if voltage_V is None:
            return None
        calibration = self._calibration
        same_cell = abs(calibration.record.get("reference_cell_V", 0) / full_sun_V - 1) < 1e-5
        gain = calibration.number("reference_cell_gain") if same_cell else 1.0
        return 1000 * gain * voltage_V / full_sun_V
