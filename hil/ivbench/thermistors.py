"""The inputs of ADC-T: two thermistor dividers and the reference cell."""

from math import exp

from ivbench.light import ONE_SUN_W_M2, Light
from ivbench.plant import Plant
from ivbench.scatter import Scatter

EXCITATION_V = 2.5
PULL_UP_OHM = 4990.0
R25_OHM = 10000.0
BETA_K = 3950.0
REFERENCE_CELL_V = 0.1  # at one sun


class Thermistor:
    def __init__(self, scatter: Scatter) -> None:
        self._r25_ohm = R25_OHM * (1 + scatter.error(0.01))
        self._beta_K = BETA_K * (1 + scatter.error(0.01))
        self._pull_up_ohm = PULL_UP_OHM * (1 + scatter.error(0.001))
        self.forced_V: float | None = None  # set by an open or a short

    def volts(self, temperature_K: float) -> float:
        if self.forced_V is not None:
            return self.forced_V
        ohm = self._r25_ohm * exp(self._beta_K * (1 / temperature_K - 1 / 298.15))
        return EXCITATION_V * ohm / (ohm + self._pull_up_ohm)


class ThermalInputs:
    reference_V: "float | None" = EXCITATION_V

    def __init__(self, plant: Plant, light: Light, scatter: Scatter) -> None:
        self._plant, self._light = plant, light
        self.thermistors = {"block": Thermistor(scatter), "heatsink": Thermistor(scatter)}
        self.reference_cell_plugged = True

    def prepare(self) -> None:
        """Nothing to do: the board's tick keeps the plant up to date."""

    def levels(self, start_us: int, end_us: int) -> tuple:
        suns = self._light.irradiance_W_m2((start_us + end_us) // 2) / ONE_SUN_W_M2
        return (
            self.thermistors["block"].volts(self._plant.sensor_K),
            self.thermistors["heatsink"].volts(self._plant.heatsink_K),
            REFERENCE_CELL_V * suns if self.reference_cell_plugged else 0.0,
            0.0,
        )
