"""The accuracy of a station's curve, from its build's tolerances and its calibration.

The numbers here are limits. Each is taken as a rectangular distribution (JCGM 100:2008, 4.3.7).
docs/reference/uncertainty.md gives their origin.
"""

import math
from typing import Any

from ivstation.accuracy import Accuracy, CurrentRange
from ivstation.archive.rows import JsonObject
from ivstation.curve import Curve

# The reference build's ranges: the sense resistor, its own limit of gain, the limit of gain once
# calibrated, and the offset that zeroing leaves.
_LADDER = (
    (1010101.0, 0.001, 0.0006, 37e-12),
    (10101.0, 0.001, 0.0006, 1e-9),
    (101.05, 0.002, 0.0006, 1e-7),
    (1.0, 0.001, 0.0011, 1e-5),
)
_CONVERTER_GAIN = 0.0025  # an ADS1220 with its reference
_DIVIDER_GAIN, _DIVIDED_ABOVE_V = 0.001, 2.0
_DARK_TOP_V, _LIT_TOP_V = 1.8, 1.2  # across the sense resistor, where the next range takes over
_THERMISTOR_B_K, _THERMISTOR_AT_K = 3950.0, 298.15
_STARTER_HEATING_K = 0.25  # what the sweep's rests allow a small glass diode
_DS18B20_K, _DS18B20_LAG_S = 0.5, 10.0


def station_accuracy(curve: Curve, calibration: JsonObject) -> Accuracy | None:
    """From a curve's message, in `meta`, and its calibration record, which may be empty.

    A message does not name its build, but each build has fields of its own. A source meter, or a
    station of another make, has no known accuracy.
    """
    message = curve.meta
    settings = message["settings"] if isinstance(message.get("settings"), dict) else {}
    if "compliance" in message or "nplc" in settings:
        return None
    if "shunt_ohm" in settings:
        return _starter_pv(curve, calibration, _size(settings["shunt_ohm"]))
    if "heating_K" in message or "reference_cell_V" in settings:
        return _reference(curve, calibration, lit="heating_K" not in message)
    if "legs" in message:
        return _starter_diode(curve, calibration)
    return None


def _reference(curve: Curve, calibration: JsonObject, lit: bool) -> Accuracy:
    done = [f"current_gain_{number}" in calibration for number in range(len(_LADDER))]
    # The ranges share their converter's error, until a calibration takes it out of some.
    shared = 0.0 if any(done) else _CONVERTER_GAIN
    ranges = [
        CurrentRange(
            math.inf if ohm == 1 else (_LIT_TOP_V if lit else _DARK_TOP_V) / ohm,
            _standard(calibrated if is_done else own + _CONVERTER_GAIN - shared),
            _standard(offset_A),
        )
        for (ohm, own, calibrated, offset_A), is_done in zip(_LADDER, done)
    ]
    if lit:  # One range, never the lowest, reads the whole curve.
        short_A = -curve.current_A.min(initial=0)
        ranges = [next(x for x in ranges[1:] if short_A <= x.top_A)._replace(top_A=math.inf)]
    divided = abs(curve.voltage_V).max(initial=0) > _DIVIDED_ABOVE_V
    voltage_gain = _CONVERTER_GAIN + divided * _DIVIDER_GAIN
    return Accuracy(
        voltage_gain=_standard(0.0003 if "voltage_gain" in calibration else voltage_gain),
        voltage_offset_V=_standard(1e-5 if "voltage_offset_V" in calibration else 3e-4),
        current_gain=_standard(shared),
        current_offset_A=0.0,
        temperature_K=_block_K(curve, "block_a" in calibration),
        heating_K=None if lit else _size(curve.meta["heating_K"]),
        irradiance=_irradiance(curve, calibration),
        ranges=tuple(ranges),
    )


def _block_K(curve: Curve, calibrated: bool) -> float | None:
    if (kelvin := curve.temperature_K) is None:
        return None
    kelvin = min(kelvin, 1000)
    by_resistance_K = 0.011 * kelvin**2 / _THERMISTOR_B_K
    by_slope_K = 0.01 * kelvin * abs(kelvin / _THERMISTOR_AT_K - 1)
    return _standard(0.1) if calibrated else _standard(by_resistance_K, by_slope_K)


def _starter_diode(curve: Curve, calibration: JsonObject) -> Accuracy:
    low = 0.01 if "current_gain_0" in calibration else 0.02
    high = 0.005 if "current_gain_1" in calibration else 0.012
    return Accuracy(
        voltage_gain=_standard(0.002),  # A multimeter is no better.
        voltage_offset_V=_standard(5e-4),
        current_gain=0.0,
        current_offset_A=0.0,
        temperature_K=_sensor_K(curve),
        heating_K=_STARTER_HEATING_K,
        ranges=(
            CurrentRange(1.2e-4, _standard(low), _standard(3e-9)),
            CurrentRange(math.inf, _standard(high), _standard(3e-7)),
        ),
    )


def _starter_pv(curve: Curve, calibration: JsonObject, shunt_ohm: float) -> Accuracy:
    return Accuracy(
        voltage_gain=_standard(0.0025),  # A multimeter is no better.
        voltage_offset_V=_standard(7.5e-3),
        current_gain=_standard(0.005 if "current_gain_0" in calibration else 0.011),
        current_offset_A=_standard(1e-5 / max(shunt_ohm, 1e-4)),
        temperature_K=_sensor_K(curve),
        irradiance=_irradiance(curve, calibration),
    )


def _sensor_K(curve: Curve) -> float | None:
    if (kelvin := curve.temperature_K) is None:
        return None
    limit_K = _DS18B20_K if 263.15 <= kelvin <= 358.15 else 2.0
    return _standard(limit_K, _DS18B20_LAG_S * _size(curve.meta.get("cooling_K_s")))


def _irradiance(curve: Curve, calibration: JsonObject) -> float | None:
    """Of a reference cell's reading. Only the user knows how good a typed value is."""
    if "irradiance_W_m2" in curve.meta.get("edited", ()):
        return None
    settings = curve.meta.get("settings")
    rating_V = _size(settings.get("reference_cell_V")) if isinstance(settings, dict) else 0
    if curve.meta.get("irradiance_before_W_m2") is None or not rating_V:
        return None
    calibrated = math.isclose(_size(calibration.get("reference_cell_V")), rating_V, rel_tol=1e-5)
    return _standard(0.02 if calibrated else 0.05)


def _standard(*limits: float) -> float:
    """The standard uncertainty of a sum of errors within these limits, to three digits."""
    return float(f"{math.hypot(*limits) / math.sqrt(3):.3g}")


def _size(value: Any) -> float:
    """The size of a number in a message, or 0 for anything else."""
    return abs(value) if type(value) in (int, float) and abs(value) < 1e6 else 0.0
