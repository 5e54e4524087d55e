"""A shunted reference cell, whose voltage is proportional to the irradiance."""

from ivfw.drivers import ads1220

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

_FULL_SCALE_V = ads1220.INTERNAL_REFERENCE_V / 4
_UNPLUGGED_V = 1e-4


class ReferenceCell:
    def __init__(self, adc: ads1220.ADS1220) -> None:
        self._adc = adc

    def read_W_m2(self, full_sun_V: float) -> "Generator[int, None, float | None]":
        """None if it is unplugged, reversed or off scale. `full_sun_V` is for 1000 W/m²."""
        share = yield from self._adc.convert(ads1220.AIN2_AIN3_GAIN_4, ads1220.SPS_20)
        voltage_V = share * _FULL_SCALE_V
        return 1000 * voltage_V / full_sun_V if _UNPLUGGED_V < voltage_V and share < 1 else None
