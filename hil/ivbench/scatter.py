"""Seeded part tolerances and noise, the same on every interpreter."""

from math import cos, log, pi, sqrt

_MASK = 0xFFFFFFFF
ERROR_MODES = ("none", "typical", "worst")


class Scatter:
    """A private xorshift generator, so the firmware's use of `random` cannot disturb the bench."""

    def __init__(self, seed: int, errors: str = "typical", noise: float = 1.0) -> None:
        if errors not in ERROR_MODES:
            raise ValueError("errors must be one of %s, not %r" % (", ".join(ERROR_MODES), errors))
        self._errors = errors
        self._noise = noise
        state = seed & _MASK
        for _ in range(3):  # spread neighbouring seeds apart
            state = ((state ^ state >> 16) * 0x45D9F3B + 1) & _MASK
        self._state = state or 1

    def _uniform(self) -> float:
        x = self._state
        x ^= x << 13 & _MASK
        x ^= x >> 17
        x ^= x << 5 & _MASK
        self._state = x
        return x / (_MASK + 1)

    def _normal(self) -> float:
        return sqrt(-2 * log(self._uniform())) * cos(2 * pi * self._uniform())

    def noise(self, rms: float) -> float:
        return rms * self._noise * self._normal()

    def error(self, limit: float, typical: "float | None" = None) -> float:
        """One part's fixed error. Without a typical figure, sigma is a quarter of the limit."""
        draw = self._normal()
        if self._errors == "none":
            return 0.0
        if self._errors == "worst":
            return limit if draw > 0 else -limit
        return max(-limit, min(limit, draw * (limit / 4 if typical is None else typical)))
