"""Checks a curve and prepares it for the fit: finite points, sorted, in units of the largest."""

from array import array
from math import sqrt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

MIN_POINTS = 7  # five parameters, and two to judge them by
BATCH = 6  # points between yields: one point costs at most 8 calls of exp and log

_LARGEST = 1e30  # instruments write 9.9e37 for an overflow
_SMALLEST_SPAN = 1e-18
_ROUNDING = 1e-6  # the relative error that 32-bit arithmetic adds to a model current
_SMALLEST_SIGMA = 1e-15  # of the largest current; its inverse square must fit in 32 bits
_PLATEAU_CURRENT = 0.994  # of the last current: wide enough for noise of 0.1 %
_PLATEAU_SPAN = 0.01  # of the voltage span
_PLATEAU_POINTS = 3


class Unfittable(Exception):
    """The argument is the reason, as a short sentence."""


def zeros(count: int) -> "array[float]":
    return array("f", bytearray(4 * count))


def finish(steps: "Generator[None, None, dict]") -> dict:
    """Run a pausing calculation to its end."""
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


def _number(value: "Any") -> "float | None":
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if abs(number) < _LARGEST else None


def _sigma(value: "Any") -> float:
    sigma = _number(value)
    if sigma is None or sigma < 0:
        raise Unfittable("Every sigma must be a finite number, zero or more.")
    return sigma


def _length(values: "Any") -> "int | None":
    try:
        return len(values)
    except TypeError:
        return None


class Points:
    """The first `count` entries of `v`, `i` and `sigma_i`, in units of `unit_V` and `unit_A`."""

    def __init__(self, size: int) -> None:
        self.v, self.i, self.sigma_i = zeros(size), zeros(size), zeros(size)
        self.scratch = zeros(size)
        self.count = 0
        self.unit_V = self.unit_A = self.sigma_v = 0.0

    def copy(self) -> "Points":
        """The same points, to leave some out of. The scratch array is shared."""
        other = Points(0)
        other.v, other.i, other.sigma_i = self.v[:], self.i[:], self.sigma_i[:]
        other.scratch, other.count = self.scratch, self.count
        return other

    def sigma(self, n: int, slope: float) -> float:
        """The noise of point n as a current, where the curve has this dI/dV."""
        own = self.sigma_i[n]
        ratio = slope * self.sigma_v / own
        return own * sqrt(1.0 + ratio * ratio)


def load(
    voltage_V: "Any",
    current_A: "Any",
    sigma_v_V: float,
    sigma_i_rel: float,
    sigma_i_A: "Any",
    flags: list,
) -> "Generator[None, None, Points]":
    """Raises Unfittable. Adds to `flags` whatever it leaves out."""
    size, sigmas = _length(voltage_V), _length(sigma_i_A)
    if size is None or size != _length(current_A):
        raise Unfittable("Voltage and current must be sequences of the same length.")
    if sigmas not in (None, size):
        raise Unfittable("sigma_i_A must be one number, or one for each point.")
    sigma_v_V, sigma_i_rel = _sigma(sigma_v_V), _sigma(sigma_i_rel)

    points = Points(size)
    for n in range(size):
        if n % BATCH == 0:
            yield None
        v, i = _number(voltage_V[n]), _number(current_A[n])
        if v is None or i is None:
            continue
        points.v[points.count], points.i[points.count] = v, i
        points.sigma_i[points.count] = _sigma(sigma_i_A if sigmas is None else sigma_i_A[n])
        points.unit_V, points.unit_A = max(points.unit_V, abs(v)), max(points.unit_A, abs(i))
        points.count += 1
    if points.count < size:
        flags.append("invalid_points")
    if points.count < MIN_POINTS:
        raise Unfittable("The fit needs at least %d valid points." % MIN_POINTS)
    if points.unit_A < _SMALLEST_SPAN:
        raise Unfittable("No current flows: check the contacts.")
    yield from _sort(points)
    if points.v[points.count - 1] - points.v[0] <= max(_SMALLEST_SPAN, sigma_v_V):
        raise Unfittable("The voltage does not change: check for a short circuit.")
    yield from _normalise(points, sigma_v_V, sigma_i_rel)
    return points


def _sort(points: Points) -> "Generator[None, None, None]":
    """Shell sort by voltage: in place, and it can pause, unlike the built-in sort."""
    v, i, sigma = points.v, points.i, points.sigma_i
    gap = 1
    while gap < points.count // 3:
        gap = 3 * gap + 1
    while gap:
        for last in range(gap, points.count):
            if last % 32 == 0:
                yield None
            n = last
            while n >= gap and v[n - gap] > v[n]:
                for column in (v, i, sigma):
                    column[n], column[n - gap] = column[n - gap], column[n]
                n -= gap
        gap //= 3


def _normalise(
    points: Points, sigma_v_V: float, sigma_i_rel: float
) -> "Generator[None, None, None]":
    points.sigma_v = sigma_v_V / points.unit_V
    for n in range(points.count):
        if n % BATCH == 0:
            yield None
        points.v[n] /= points.unit_V
        points.i[n] /= points.unit_A
        floor = max(points.sigma_i[n] / points.unit_A, _SMALLEST_SIGMA)
        relative = max(sigma_i_rel, _ROUNDING) * points.i[n]
        points.sigma_i[n] = sqrt(floor * floor + relative * relative)


def drop_plateau(points: Points) -> bool:
    """Leave out the top of the sweep if the source held the current there."""
    v, i, last = points.v, points.i, points.count - 1
    first = last
    while first > 0 and _PLATEAU_CURRENT * i[last] < i[first - 1] < i[last] / _PLATEAU_CURRENT:
        first -= 1
    wide = v[last] - v[first] > _PLATEAU_SPAN * (v[last] - v[0])
    if not wide or last - first + 1 < _PLATEAU_POINTS or first < MIN_POINTS:
        return False
    points.count = first
    return True
