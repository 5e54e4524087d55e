"""The light on the device and on the reference cell."""

from ivbench.clock import Clock
from ivbench.options import number

ONE_SUN_W_M2 = 1000.0
MAX_W_M2 = 1500.0


class Light:
    """Irradiance that is steady or ramps. It is dark until it is set or a PV cell is connected."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._start_W_m2: float | None = None
        self._start_us = 0
        self.rate_W_m2_s = 0.0

    def irradiance_W_m2(self, at_us: int) -> float:
        change_W_m2 = self.rate_W_m2_s * (at_us - self._start_us) * 1e-6
        return max(0.0, min(MAX_W_M2, (self._start_W_m2 or 0.0) + change_W_m2))

    def set(self, level_W_m2: "float | None", rate_W_m2_s: "float | None") -> None:
        """A level alone is steady. A rate alone starts from the present level."""
        if level_W_m2 is None and rate_W_m2_s is None:
            return
        rate = 0 if rate_W_m2_s is None else rate_W_m2_s
        number("irradiance_rate_W_m2_s", rate, -1e5, 1e5)
        if level_W_m2 is None:
            level_W_m2 = self.irradiance_W_m2(self._clock.now_us)
        self._start_W_m2 = number("irradiance_W_m2", level_W_m2, 0, MAX_W_M2)
        self._start_us, self.rate_W_m2_s = self._clock.now_us, rate

    def default_to_one_sun(self) -> None:
        if self._start_W_m2 is None:
            self.set(ONE_SUN_W_M2, None)
