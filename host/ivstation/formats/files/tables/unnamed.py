"""Tell voltage from current by the shape of the points, where no heading does."""

import numpy as np

from ivstation.curve import Array
from ivstation.formats.files.tables.columns import Column

MIN_BEND = 0.1  # mean departure from the chord, as a share of the range
NOISE_JUMPS = 0.7  # mean square step over variance: 2 for noise, and near 0 for a sweep
MIN_JUNCTION_V = 0.15
LOG_SLOPES = (0.005, 0.12)  # n·kT/q as a share of a junction's highest voltage
MIN_CROWDING = 0.35  # of the points, on a plateau
MAX_MISFIT = 0.03  # of the diode law, as a share of the range of voltages
MAX_PLATEAU_SAG = 0.015  # A cell's voltage falls by more than this from 0 A to half of I_sc.


def is_counter(values: Array) -> bool:
    """Whether a column only numbers the rows."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_idle(values: Array) -> bool:
    """Whether a column is constant, or jumps from row to row as noise does."""
    return len(values) < 2 or bool(np.mean(np.diff(values) ** 2) >= NOISE_JUMPS * values.var())


def guess(columns: list[Column]) -> tuple[Column, Column] | None:
    """The voltage and the current: the first two columns, unless their shape speaks against it."""
    if len(columns) < 2:
        return None
    first, second = columns[:2]
    both = np.isfinite(first.values) & np.isfinite(second.values)
    x, y = first.values[both], second.values[both]
    if len(x) < 4 or not np.ptp(x) or not np.ptp(y):
        return (first, second) if len(columns) == 2 else None
    if _is_junction_voltage(y, x) or _is_photocurrent(x, y):
        return second, first
    if len(columns) == 2 and (_is_junction_voltage(x, y) or _is_photocurrent(y, x)):
        return first, second
    at_limit = np.abs(x) > 0.995 * np.abs(x).max()  # a plateau in compliance would bend it back
    free = ~at_limit if 2 < at_limit.sum() < len(x) - 4 else np.s_[:]
    bend = _bend(x[free], y[free])
    swapped = bend < -MIN_BEND or (bend < MIN_BEND and _is_swept_rather(y, x))
    if len(columns) > 2:  # a straight line is more likely time and voltage
        return None if swapped or abs(np.corrcoef(x, y)[0, 1]) > 0.995 else (first, second)
    if not swapped:
        return first, second
    return (second, first) if np.abs(x).max() < np.abs(y).max() else None


def _is_junction_voltage(v: Array, i: Array) -> bool:
    """Whether v = a + b·ln(i) + R·i in forward bias, with a diode's b and R."""
    forward = (i > 1e-3 * i.max()) & (v > 0)
    v, i = v[forward], i[forward]
    if len(v) < 5 or v.max() < MIN_JUNCTION_V or i.max() < 3 * i.min() or not np.ptp(v):
        return False
    terms = np.column_stack([np.ones(len(i)), np.log(i / i.max()), i / i.max()])
    factors = np.linalg.lstsq(terms, v, rcond=None)[0]
    _, log_slope, ohmic = factors
    is_close = np.std(v - terms @ factors) < MAX_MISFIT * np.ptp(v)
    is_diode = LOG_SLOPES[0] < log_slope / v.max() < LOG_SLOPES[1] and ohmic > -log_slope / 2
    return bool(is_close and is_diode and v.min() > v.max() / 4)


def _is_photocurrent(i: Array, v: Array) -> bool:
    """Whether `i` has a plateau flatter than a cell's voltage can be, and `v` has none."""
    sags = _sag(i, v), _sag(v, i)
    return abs(sags[0]) < MAX_PLATEAU_SAG and 2 * MAX_PLATEAU_SAG < sags[1] < 0.4


def _sag(y: Array, x: Array) -> float:
    """The share by which y falls from x = 0 to half way to where y is 0. NaN if it is not lit."""
    y_0, x_0 = y[np.abs(x).argmin()], x[np.abs(y).argmin()]
    if np.abs(x).min() >= 0.2 * abs(x_0) or np.abs(y).min() >= 0.2 * abs(y_0):
        return np.nan
    x, y = x / x_0, y / y_0
    flat = (x > -0.1) & (x < 0.65)
    if len(np.unique(x[flat])) < 3 or np.ptp(x[flat]) < 0.3:
        return np.nan
    return float(-np.polyfit(x[flat], y[flat], 1)[0] / 2)


def _bend(x: Array, y: Array) -> float:
    """Above 0 if y grows like a dark current from the origin, below 0 if like a voltage."""
    far = np.abs(x * y).argmax()
    if not x[far] * y[far]:
        return 0.0
    x, y = x / x[far], y / y[far]
    forward = (x <= 1) & ((x > 0) | (x == 0) & (y >= -0.05))  # a voltage floats at 0 A
    if forward.sum() < 4 or y[forward].min() < -0.05:
        return 0.0
    order = np.argsort(x[forward])
    x, y = x[forward][order], y[forward][order]
    if y[0] > 0.9 or x[0] == 1:  # lit
        return 0.0
    mean = float((np.diff(x) * (y[1:] + y[:-1])).sum()) / 2 / (1 - x[0])
    return float(((y[0] + 1) / 2 - mean) / (1 - y[0]))


def _is_swept_rather(v: Array, i: Array) -> bool:
    """Whether lesser signs point to `v` as the voltage: even steps, or a plateau in `i`."""
    if _is_stepped(v) or _is_stepped(i):
        return not _is_stepped(i)
    sags = _sag(i, v), _sag(v, i)
    if np.isfinite(sags).all() and not 0.5 < abs(sags[0]) / max(sags[1], 1e-9) < 2:
        return abs(sags[0]) < min(sags[1], 3 * MAX_PLATEAU_SAG)
    return _crowding(i) > max(MIN_CROWDING, 2 * _crowding(v))


def _crowding(values: Array) -> float:
    """The largest share of the values that lies within a twentieth of their range."""
    ordered = np.sort(values)
    ends = np.searchsorted(ordered, ordered + np.ptp(values) / 20, side="right")
    return float((ends - np.arange(len(values))).max() / len(values))


def _is_stepped(values: Array) -> bool:
    steps = np.abs(np.diff(values))
    step = np.median(steps)
    return bool(step > 0 and np.mean(np.abs(steps - step) < 0.1 * step) > 0.9)
