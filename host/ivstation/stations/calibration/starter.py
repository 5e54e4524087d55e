"""Calibrating the starter builds against one resistor and a multimeter.

The meter gives the resistor's ohms and the volts across it. The true current follows from Ohm's
law, so the meter never has to go into the circuit.
"""

from typing import cast

from ivstation.archive.rows import CalibrationEntries
from ivstation.stations.calibration.formulas import Implausible, RawReading, gain
from ivstation.stations.calibration.steps import Operator, Procedure
from ivstation.stations.capabilities import STARTER_DIODE, STARTER_PV
from ivstation.stations.client import StationClient, StationError

MAX_DRIFT = 0.002  # of the station's reading, while the meter is read
_CHECK_OHMS = "check the resistor's ohms and their unit"


class DiodeSteps(Procedure):
    """The `starter-diode` build, with the resistor in place of the diode."""

    MAX_VOLTAGE_ERROR, MAX_CURRENT_ERROR = 0.01, 0.03
    RESISTOR_OHM = (600.0, 2500.0)

    def __init__(self, client: StationClient, operator: Operator) -> None:
        super().__init__(client, operator, STARTER_DIODE)
        self._ohm: float | None = None

    def voltage(self) -> CalibrationEntries:
        self._operator.prepare(
            "Put a resistor of about 1 kΩ in place of the diode, and the multimeter across it,"
            " set to DC volts with its red lead on the anode's side."
        )
        raw, meter_V = self._compare({"range": 1}, "V")
        return {"voltage_gain": gain(meter_V, raw["voltage_V"], "V", self.MAX_VOLTAGE_ERROR)}

    def current(self, sense_range: int) -> CalibrationEntries:
        """The calibrated voltage stands in for the meter, so only the ohms are asked for, once."""
        voltage_gain = (self._client.calibration() or CalibrationEntries()).get("voltage_gain")
        if voltage_gain is None:
            raise StationError(
                "the current rests on the voltage; run `ivstation station calibrate voltage` first"
            )
        if self._ohm is None:
            self._operator.prepare("Take the 1 kΩ resistor out, and measure its ohms.")
            self._ohm = _read_ohm(self._operator, *self.RESISTOR_OHM)
            self._operator.prepare("Put the resistor in place of the diode, without the meter.")
        with self._holding({"range": sense_range}) as reading:
            raw = reading()
        true_A = voltage_gain * raw["voltage_V"] / self._ohm
        found = gain(true_A, raw["current_A"], "A", self.MAX_CURRENT_ERROR, _CHECK_OHMS)
        return cast(CalibrationEntries, {f"current_gain_{sense_range}": found})


class PvSteps(Procedure):
    """The `starter-pv` build. A lit module is the source, and the resistor its load."""

    MAX_VOLTAGE_ERROR, MAX_CURRENT_ERROR = 0.02, 0.1
    RESISTOR_OHM = (10.0, 500.0)

    def __init__(self, client: StationClient, operator: Operator) -> None:
        super().__init__(client, operator, STARTER_PV)

    def resistor(self) -> CalibrationEntries:
        """The MOSFET and the shunt lie between module and resistor, so both voltages are read."""
        operator = self._operator
        operator.prepare(
            "Unplug the module, and wait 30 s for the capacitor to empty. Clip a resistor of 47 to"
            " 100 Ω and 25 W across the capacitor. Measure the ohms there, with the bleed in"
            " parallel, and subtract what the meter shows with its leads joined."
        )
        ohm = _read_ohm(operator, *self.RESISTOR_OHM)
        operator.prepare(
            "Set the multimeter to DC volts, and plug the module in, in steady light."
            " The resistor will get hot."
        )
        with self._holding({}) as reading:

            def compare(where: str) -> tuple[RawReading, float]:
                operator.prepare(f"Put the multimeter across {where}, red lead on the plus side.")
                before, meter_V, after = reading(), operator.read("V"), reading()
                if not abs(after["voltage_V"] - before["voltage_V"]) <= (
                    MAX_DRIFT * before["voltage_V"]
                ):
                    raise Implausible(
                        f"the module's voltage moved by over {100 * MAX_DRIFT:g} % meanwhile",
                        "let it warm up, and repeat in steady light",
                    )
                return after, meter_V

            raw, module_V = compare("the module's terminals")
            voltage_gain = gain(module_V, raw["voltage_V"], "V", self.MAX_VOLTAGE_ERROR)
            raw, resistor_V = compare("the resistor")
        advice = f"{_CHECK_OHMS}, and the shunt's (`ivstation station configure --shunt`)"
        current_gain = gain(resistor_V / ohm, raw["current_A"], "A", self.MAX_CURRENT_ERROR, advice)
        return {"voltage_gain": voltage_gain, "current_gain_0": current_gain}


def _read_ohm(operator: Operator, low_ohm: float, high_ohm: float) -> float:
    if not low_ohm <= (ohm := operator.read("Ω")) <= high_ohm:
        raise Implausible(
            f"{ohm:g} Ω is outside {low_ohm:g} to {high_ohm:g} Ω",
            "use the resistor that the step names, and write 1.002 kΩ as 1002 or 1.002k",
        )
    return ohm
