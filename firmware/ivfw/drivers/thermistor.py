"""An NTC thermistor under a 4.99 kΩ resistor, read as a share of their common supply."""

import math

from ivfw.drivers import ads1220
from ivfw.errors import Fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

_SERIES_OHM = 4990.0
_R25_OHM = 10000.0
_BETA_K = 3950.0
_T25_K = 298.15
_OPEN_RATIO = 0.98
_SHORTED_RATIO = 0.03


class Thermistor:
    def __init__(self, name: str, adc: ads1220.ADS1220, inputs: int) -> None:
        self.name = name
        self._adc = adc
        self._inputs = inputs

    def read_K(self) -> "Generator[int, None, float]":
        ratio = yield from self._adc.convert(self._inputs, ads1220.SPS_20, external_reference=True)
        if ratio > _OPEN_RATIO:
            raise Fault("sensor_open", ratio, _OPEN_RATIO, self.name)
        if ratio < _SHORTED_RATIO:
            raise Fault("sensor_shorted", ratio, _SHORTED_RATIO, self.name)
        resistance_ohm = _SERIES_OHM * ratio / (1 - ratio)
        return 1 / (1 / _T25_K + math.log(resistance_ohm / _R25_OHM) / _BETA_K)
