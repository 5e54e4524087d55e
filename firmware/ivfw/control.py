"""The control law and the settle gate. No hardware here."""

_KP_PER_K = 0.1
_TI_S = 30.0

SETTLED_BAND_K = 0.1
_SETTLED_FOR_S = 15.0  # five time constants of the sensor


class PIController:
    def __init__(self, min_duty: float, max_duty: float) -> None:
        self._min_duty = min_duty
        self._max_duty = max_duty
        self._integral = 0.0

    def reset(self) -> None:
        self._integral = 0.0

    def update(self, error_K: float, period_s: float) -> float:
        """The duty. Against windup, the integral stands still while the output is clamped."""
        integral = self._integral + _KP_PER_K * error_K * period_s / _TI_S
        duty = _KP_PER_K * error_K + integral
        clamped = min(max(duty, self._min_duty), self._max_duty)
        if clamped == duty:
            self._integral = integral
        return clamped


class SettleGate:
    """Opens once the error has stayed within the band, and shuts as soon as it leaves."""

    def __init__(self) -> None:
        self._inside_s = 0.0

    def reset(self) -> None:
        self._inside_s = 0.0

    def update(self, error_K: float, period_s: float) -> None:
        inside = abs(error_K) <= SETTLED_BAND_K
        self._inside_s = min(self._inside_s + period_s, _SETTLED_FOR_S) if inside else 0.0

    def is_open(self) -> bool:
        return self._inside_s >= _SETTLED_FOR_S
