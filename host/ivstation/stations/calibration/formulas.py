"""From a station's raw readings and a reference's, to the entries of a calibration record."""

import math
import secrets
import time
from collections.abc import Sequence
from typing import TypedDict, cast

import numpy as np

from ivstation.archive.rows import CalibrationEntries, CalibrationRecord
from ivstation.errors import IvstationError
from ivstation.stations.capabilities import Capabilities

FORMAT = 1
MAX_GAIN_ERROR = 0.005
MAX_OFFSET_V = 5e-4
MAX_SHIFT_K = 3.0
MAX_CELL_ERROR = 0.25
MIN_SPACING_K = 10.0
MIN_IRRADIANCE_W_M2 = 200.0

# What the reference build's record can hold, each with the entry that shows that it does.
PARTS = {
    "zero": "voltage_offset_V",
    "voltage": "voltage_gain",
    **{f"current range {number}": f"current_gain_{number}" for number in range(4)},
    "block thermistor": "block_a",
    "heatsink thermistor": "heatsink_a",
    "irradiance": "reference_cell_gain",
}


class RawReading(TypedDict, total=False):
    """What a station reads without its corrections. Each job and build gives a few."""

    voltage_V: float
    divided_V: float
    current_A: float
    fine_gain: float
    reference_cell_V: float | None
    block_ohm: float
    heatsink_ohm: float


class Implausible(IvstationError):
    """Readings that the parts' tolerances cannot explain."""

    def __init__(self, finding: str, advice: str) -> None:
        super().__init__(f"{finding}; {advice}. The calibration is unchanged")


def parts_of(capabilities: Capabilities) -> dict[str, str]:
    """As PARTS, for any build. Every build has a voltage and at least one range of current."""
    ranges = {f"current range {n}": f"current_gain_{n}" for n in range(capabilities.current_ranges)}
    parts = {"zero": PARTS["zero"]} if "zero" in capabilities.calibration else {}
    parts |= {"voltage": PARTS["voltage"], **ranges}
    return parts | {
        part: key
        for part, key in PARTS.items()
        if part.split()[0] in {"block", "heatsink", "irradiance"} & set(capabilities.calibration)
    }


def amended(
    record: CalibrationRecord | None, entries: CalibrationEntries, notes: str | None = None
) -> CalibrationRecord:
    """A record with these entries changed, under a new id."""
    now_s = int(time.time())
    name = time.strftime("%Y%m%d-%H%M%S-", time.gmtime(now_s)) + secrets.token_hex(2)
    earlier: CalibrationEntries = record or {}
    changed: CalibrationRecord = {
        **earlier,
        **entries,
        "format": FORMAT,
        "id": name,
        "time_s": now_s,
    }
    return changed if notes is None else {**changed, "notes": notes}


def zero(raw: RawReading) -> CalibrationEntries:
    """The offsets of both voltage scales, read with the leads shorted."""
    worst_V = max(raw["voltage_V"], raw["divided_V"], key=abs)
    if abs(worst_V) > MAX_OFFSET_V:
        raise Implausible(
            f"the station reads {worst_V:.3g} V, and an offset is at most {MAX_OFFSET_V:g} V",
            "join all four leads and repeat",
        )
    return {"voltage_offset_V": raw["voltage_V"], "divided_offset_V": raw["divided_V"]}


def voltage(raw: RawReading, reference_V: float, zeroed: CalibrationEntries) -> CalibrationEntries:
    """The gains of both voltage scales."""
    return {
        "voltage_gain": gain(reference_V, raw["voltage_V"] - zeroed["voltage_offset_V"], "V"),
        "divided_gain": gain(reference_V, raw["divided_V"] - zeroed["divided_offset_V"], "V"),
    }


def current(raw: RawReading, reference_A: float, sense_range: int) -> CalibrationEntries:
    """The gain of one range, and the ratio of the converter's two gains that came with it."""
    found = gain(reference_A, raw["current_A"], "A")
    entries = {f"current_gain_{sense_range}": found, "fine_gain": raw["fine_gain"]}
    return cast(CalibrationEntries, entries)


def irradiance(raw: RawReading, reference_W_m2: float, full_sun_V: float) -> CalibrationEntries:
    """The gain of the reference cell whose stated output at 1000 W/m² is `full_sun_V`."""
    if raw["reference_cell_V"] is None:
        raise Implausible("the reference cell gives no reading", "check its plug and polarity")
    if not reference_W_m2 >= MIN_IRRADIANCE_W_M2:
        raise Implausible(
            f"{reference_W_m2:g} W/m² is too dim", f"use at least {MIN_IRRADIANCE_W_M2:g} W/m²"
        )
    read_W_m2 = 1000 * raw["reference_cell_V"] / full_sun_V
    advice = "check the light, and the cell's rating (`station configure --reference-cell`)"
    found = gain(reference_W_m2, read_W_m2, "W/m²", MAX_CELL_ERROR, advice)
    return {"reference_cell_V": full_sun_V, "reference_cell_gain": found}


def thermistor(
    sensor: str, ohms: Sequence[float], temperatures_K: Sequence[float]
) -> CalibrationEntries:
    """Steinhart-Hart through three points: 1 / T = a + b ln R + c (ln R)³."""
    for ohm, temperature_K in zip(ohms, temperatures_K, strict=True):
        check_thermistor_point(ohm, temperature_K)
    check_spacing(temperatures_K)
    powers = np.log(ohms)[:, None] ** np.array([0, 1, 3])
    terms = np.linalg.solve(powers, 1 / np.asarray(temperatures_K))
    entries = {f"{sensor}_{name}": float(term) for name, term in zip("abc", terms, strict=True)}
    return cast(CalibrationEntries, entries)


def check_spacing(temperatures_K: Sequence[float]) -> None:
    """Points that lie close together magnify the reference's errors."""
    if len(temperatures_K) != 3 or np.diff(sorted(temperatures_K)).min() < MIN_SPACING_K:
        raise Implausible(
            f"a thermistor needs three temperatures at least {MIN_SPACING_K:g} K apart",
            "spread them over the range that you use",
        )


def check_thermistor_point(ohm: float, temperature_K: float) -> None:
    """Against the nominal part: 10 kΩ at 25 °C, B = 3950 K."""
    nominal_K = 1 / (1 / 298.15 + math.log(ohm / 1e4) / 3950)
    if not abs(temperature_K - nominal_K) <= MAX_SHIFT_K:
        raise Implausible(
            f"the reference reads {temperature_K:.2f} K and the thermistor {nominal_K:.2f} K,"
            f" over {MAX_SHIFT_K:g} K apart",
            "check the unit and the thermometer's contact",
        )


def gain(
    reference: float,
    read: float,
    unit: str,
    most: float = MAX_GAIN_ERROR,
    advice: str = "check the number, its unit and sign, and the leads",
) -> float:
    """The factor that takes the station's reading to the reference's, within `most` of 1."""
    if not (read > 0 and abs(reference / read - 1) <= most):
        raise Implausible(
            f"the reference reads {reference:.6g} {unit} and the station {read:.6g} {unit},"
            f" over {100 * most:g} % apart",
            advice,
        )
    return reference / read
