"""An NTC thermistor under a 4.99 kΩ resistor, read as a share of their common supply."""

import math

from ivfw.drivers import ads1220
from ivfw.errors import Fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

    from ivfw.calibration import Calibration

_SERIES_OHM = 4990.0
_R25_OHM = 10000.0
_BETA_K = 3950.0
_T25_K = 298.15
_OPEN_RATIO = 0.98
_SHORTED_RATIO = 0.03


def nominal_log_ohm(temperature_K: float) -> float:
    return math.log(_R25_OHM) + _BETA_K * (1 / temperature_K - 1 / _T25_K)


def inverse_K(terms: "list[float]", log_ohm: float) -> float:
    """Steinhart-Hart: 1 / T = a + b ln R + c (ln R)^3."""
    return terms[0] + log_ohm * (terms[1] + terms[2] * log_ohm * log_ohm)


class Thermistor:
    def __init__(
        self,
        name: str,
        adc: ads1220.ADS1220,
        inputs: int,
        calibration: "Calibration",
        trip_K: float,
    ) -> None:
        self._calibration = calibration
        self._term_names = [name + "_" + term for term in "abc"]
        self._trip_K = trip_K
        self.name = name
        self._adc = adc
        self._inputs = inputs

    def read_K(self) -> "Generator[int, None, float]":
        resistance_ohm = yield from self.read_ohm()
        nominal_K = 1 / (1 / _T25_K + math.log(resistance_ohm / _R25_OHM) / _BETA_K)
        record = self._calibration.record
        if self._term_names[0] not in record:
            return nominal_K
        terms = [record[name] for name in self._term_names]
        calibrated_K = 1 / inverse_K(terms, math.log(resistance_ohm))
        # A calibration may bring the trip forward, but never put it off.
        return max(nominal_K, calibrated_K) if nominal_K > self._trip_K else calibrated_K

    def read_ohm(self) -> "Generator[int, None, float]":
        ratio = yield from self._adc.convert(self._inputs, ads1220.SPS_20, external_reference=True)
        if ratio > _OPEN_RATIO:
            raise Fault("sensor_open", ratio, _OPEN_RATIO, self.name)
        if ratio < _SHORTED_RATIO:
            raise Fault("sensor_shorted", ratio, _SHORTED_RATIO, self.name)
        return _SERIES_OHM * ratio / (1 - ratio)
