"""Figures against time: the rate of loss, and T80.

T80 is the time in which a figure falls to 80 % of its first value (Khenkin et al., Nature Energy
5, 35, 2020).
"""

import numpy as np
from scipy.optimize import isotonic_regression

from ivstation.analysis.methods.checks import robust_sigma
from ivstation.analysis.trends.lines import (
    Corrections,
    Line,
    Value,
    bends,
    block_means,
    fit_line,
)
from ivstation.analysis.trends.readings import FIGURES, MIN_POINTS, Readings
from ivstation.analysis.trends.result import HOUR_S, Loss, Series
from ivstation.curve import Array
from ivstation.formatting import quantity

KEPT = 0.8
LEAST_BEND = 0.002  # A bend counts from this share of the figure,
LEAST_BEND_OF_CHANGE = 0.03  # and this share of its whole change.
BURN_IN = 0.1  # the time constant of the early loss that is looked for, over the whole time
FINE_BLOCKS = 300  # A longer series is searched for T80 as the means of this many stretches.
DRAWS = 200
LEAST_JUMP = 0.03  # A jump counts from this share of the power,
JUMP_SIGMAS = 12  # and this many times the scatter
MIN_BEFORE_JUMP = 5  # of at least this many points before it.
UNSTEADY_CURRENT = 0.05  # A scatter of I_sc beyond this share is put down to the light.


def clock(rows: Readings) -> Array:
    """The dates or the elapsed times, whichever tells more rows apart.

    If both do as well, elapsed times win, unless they start again as those of two runs do.
    """
    dates_s, elapsed_s = rows["time_s"], rows["elapsed_s"]
    dated, timed = (len(np.unique(x[np.isfinite(x)])) for x in (dates_s, elapsed_s))
    restarts = (np.diff(elapsed_s[np.argsort(dates_s)]) < 0).any()
    return dates_s if dated > timed or (dated == timed and restarts) else elapsed_s


def against_time(rows: Readings) -> Series:
    """The losses of one sample, all of whose rows have a time."""
    rows = rows.take(np.argsort(clock(rows), kind="stable"))
    time_s = clock(rows) - clock(rows)[0]
    fits = Corrections(rows, time_s)
    fits.for_light(rows["irradiance_W_m2"])
    fits.for_temperature()
    series = Series(
        rows, time_s, fits.temperature_K, fits.irradiance_W_m2, fits.corrected_for, fits.warnings
    )
    for key in FIGURES:
        if (line := fits.line(key, serial=True)) and line.intercept > 0:
            series.lines[key], series.losses[key] = line, _loss(line)
    if bent := [FIGURES[key][0] for key, loss in series.losses.items() if not loss.linear]:
        series.warnings.append(
            f"the change of {', '.join(bent)} is not linear, so the rate is a mean over this time"
        )
    if "p_mp_W" in series.lines and (jump := _jump(series.lines["p_mp_W"])):
        series.warnings.append(jump)
    current = series.lines.get(rows.photocurrent_key)
    if current and not rows.knows("irradiance_W_m2"):
        if _noise(current.x, current.y) > UNSTEADY_CURRENT * current.y.mean():
            series.warnings.append(
                "I_sc jumps about as if the light were unsteady; state each curve's irradiance"
            )
    return series


def _jump(line: Line) -> str | None:
    """A warning if the power leaves its course at one stroke, as after a rest or a new contact."""
    if len(line.x) <= MIN_BEFORE_JUMP:
        return None
    after = MIN_BEFORE_JUMP + int(np.argmax(np.abs(np.diff(line.y[MIN_BEFORE_JUMP - 1 :]))))
    if not line.x[after - 1]:
        return None
    before = fit_line(line.x[:after], line.y[:after], serial=True)
    expected = line.y[after - 1] + before.slope * (line.x[after] - line.x[after - 1])
    jump = line.y[after] - expected
    if abs(jump) < max(LEAST_JUMP * line.intercept, JUMP_SIGMAS * before.residuals.std(ddof=2)):
        return None
    share = before.relative_slope()
    rate = quantity(100 * HOUR_S * share.value, 100 * HOUR_S * share.stderr, "%/h")
    return (
        f"P_mp jumps by {100 * jump / line.y[after - 1]:+.0f} % at {line.x[after] / HOUR_S:.4g} h, "
        f"and until then changed by {rate}; check what happened, and analyse the two parts apart"
    )


def _loss(line: Line) -> Loss:
    share = line.relative_slope()
    least = max(LEAST_BEND * line.intercept, LEAST_BEND_OF_CHANGE * abs(line.slope) * line.x[-1])
    burn_in = np.exp(-line.x / (BURN_IN * line.x[-1]))
    linear = not bends(line, least, [burn_in], serial=True)
    t80 = None
    if not linear:
        t80 = _bent_t80(line)
    elif line.slopes() and line.slope < 0:
        t80_s = (KEPT - 1) / share.value
        t80 = Value(t80_s, t80_s * share.stderr / -share.value)
    return Loss(
        initial=line.intercept if linear else float(block_means(line.y, FINE_BLOCKS)[0]),
        slope_per_s=line.slope,
        slope_per_s_stderr=line.slope_stderr,
        loss_percent_per_h=-100 * HOUR_S * share.value,
        loss_percent_per_h_stderr=100 * HOUR_S * share.stderr,
        degrees_of_freedom=line.degrees_of_freedom,
        significant=line.slopes(),
        linear=linear,
        t80_s=t80.value if t80 else None,
        t80_s_stderr=t80.stderr if t80 else None,
        t80_kind=t80 and ("interpolated" if t80.value <= line.x[-1] else "extrapolated"),
    )


def _bent_t80(line: Line) -> Value | None:
    """Where the points cross 80 % of the first, or else where the line of the later half will."""
    time_s, y = block_means(line.x, FINE_BLOCKS), block_means(line.y, FINE_BLOCKS)
    noise = _noise(time_s, y)
    first = y[0]
    if len(y) < len(line.y):  # the mean of the first stretch has already lost something
        early = slice(max(2 * len(line.y) // FINE_BLOCKS, MIN_POINTS))
        first = fit_line(line.x[early], line.y[early]).intercept
    if (crossing_s := _crossing(time_s, y, KEPT * first)) is not None:
        noises = np.random.default_rng(0).normal(0, noise, (DRAWS, len(y)))
        again = [_crossing(time_s, y + each, KEPT * (first + each[0])) for each in noises]
        return Value(crossing_s, float(np.std([time_s[-1] if t is None else t for t in again])))
    later = slice(min(int(np.searchsorted(line.x, line.x[-1] / 2)), len(line.x) - MIN_POINTS), None)
    tail = fit_line(line.x[later], line.y[later], serial=True)
    if not (tail.slopes() and tail.slope < 0):
        return None
    t80_s = max((KEPT * first - tail.intercept) / tail.slope, float(line.x[-1]) * (1 + 1e-9))
    return Value(t80_s, float(np.hypot(tail.at(t80_s).stderr, KEPT * noise)) / -tail.slope)


def _crossing(time_s: Array, y: Array, level: float) -> float | None:
    """When the falling curve nearest to the points reaches a level. A passing dip does not."""
    falling = isotonic_regression(y, increasing=False).x
    if falling[-1] > level:
        return None
    after = max(int(np.argmax(falling <= level)), 1)
    return float(np.interp(level, falling[[after, after - 1]], time_s[[after, after - 1]]))


def _noise(x: Array, y: Array) -> float:
    """The scatter of each point about the line through its neighbours, by its median."""
    width = x[2:] - x[:-2]
    weight = np.divide(x[1:-1] - x[:-2], width, out=np.full(len(width), 0.5), where=width > 0)
    misses = y[1:-1] - (1 - weight) * y[:-2] - weight * y[2:]
    return robust_sigma(misses / np.sqrt(1 + weight**2 + (1 - weight) ** 2))
