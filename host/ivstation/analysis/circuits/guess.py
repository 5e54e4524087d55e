"""Starting values for the single diode, from the points alone.

Several guesses at the baseline G V - I_L are each taken off the current, and what remains is
regressed as V = (ln(I_j + I_S) - ln I_S) / B + R_s I_j. The guess that fits best wins.
A clean lit curve needs only one guess.
"""

from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import FITTED, single_diode
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, B, Solution
from ivstation.analysis.rows import (
    TINY,
    Index,
    Mask,
    Rows,
    count,
    dot,
    highest,
    line,
    mean,
    median,
    median_of_three,
    pick,
    shares,
)
from ivstation.curve import Array

POINTS = 64
START_POINTS = 34_000  # in a slice of `closed_form`, which has no Jacobian to keep
LOW_SHARES = (0.15, 0.5)  # of the voltage span, for the baseline
MIN_LOW_POINTS = 3
FLOOR_MULTIPLE = 20  # a junction current this far above the noise counts in full
PASSES = 3
PLAIN_LIGHT = 0.3  # of the largest current
KNEE_SHARE, MIN_KNEE_POINTS = 0.03, 6  # the junction takes this share of I_L at so many points
# The largest miss of a start in closed form, as a share of I_L. Plain least squares has no strays
# to find, so a rougher one serves it.
CLOSE_SHARE, PLAIN_CLOSE_SHARE = 0.015, 0.05
KNEE_EXPONENTS = (6, 10, 16, 24, 36, 50)  # B V at the top of the sweep


class Start(NamedTuple):
    """Starting values for the marked rows, and the current that they nearly give."""

    rows: Mask
    theta: Array
    solution: Solution


def closed_form(batch: Rows, close_share: float) -> Start | None:
    """Starting values in closed form, for the lit curves that they miss by under a share of I_L.

    The baseline is the line through the lower half, and the rest is one regression. That gives
    the terminal form, which `model.to_junction` turns into ours.
    """
    solution = Solution(np.empty(batch.v.shape), np.empty(batch.v.shape))
    theta, close = np.empty((len(batch.v), len(FITTED))), np.zeros(len(batch.v), bool)
    for rows, part in batch.slices(START_POINTS):
        v, i, last_A = part.v, part.i, part.i[:, -1]
        low = low_points(part, LOW_SHARES[-1])
        foot = slice(count(low).max())  # The points after it would weigh nothing.
        g, intercept_A = line(v[:, foot], i[:, foot], low[:, foot])
        if not (-intercept_A > PLAIN_LIGHT * abs(last_A)).any():
            continue
        theta[rows], knee_points = _above_baseline(part, np.maximum(g, 0), -intercept_A)
        near, light_A = single_diode.refine(v, theta[rows], i), theta[rows, I_L]
        solution.current_A[rows], solution.junction_A[rows] = near
        close[rows] = (
            (highest(np.abs(near.current_A - i)) < close_share * light_A)
            & (light_A > PLAIN_LIGHT * abs(last_A))
            & (last_A > -light_A / 2)
            & (theta[rows, B] > 0)
            & (knee_points >= MIN_KNEE_POINTS)
        )
    if close.all():
        return Start(close, theta, solution)
    return Start(close, theta[close], solution.take(close)) if close.any() else None


def _above_baseline(batch: Rows, g: Array, i_l: Array) -> tuple[Array, Index]:
    """The parameters of lit curves with the baseline G V - I_L, and the points on each knee."""
    g, i_l = g[:, None], i_l[:, None]
    i_j, floor_A = batch.i - g * batch.v + i_l, KNEE_SHARE * i_l
    on_knee = batch.without_padding(i_j > floor_A)
    knee = slice(on_knee.any(axis=0).argmax(), None)  # The points before it would weigh nothing.
    i_j, on_knee = np.maximum(i_j[:, knee], floor_A), on_knee[:, knee]
    weight = (np.minimum(i_j, 0.3 * i_l) * on_knee) ** 2
    slope_V, r_s, intercept_V = plane(np.log(i_j), i_j, batch.v[:, knee], weight)
    b, k = 1 / slope_V, 1 + r_s * g
    theta = np.hstack([np.log(k) - b * (intercept_V + r_s * i_l), b * k, r_s / k, g * k, i_l * k])
    return theta, count(on_knee)


def starting_values(batch: Rows, fixed: Array) -> Array:
    """A row of parameters a curve; NaN where nothing rises exponentially.

    `fixed` holds the values to keep, and NaN for the free ones.
    """
    few = thinned(despiked(batch), POINTS)
    floor_A = noise_floor_A(few)
    g, i_l = (np.concatenate(parts) for parts in zip(*_baselines(few)))
    rows = np.tile(np.arange(len(fixed)), len(g) // len(fixed))
    worth = (i_l[:, 0] != 0) | ~plainly_lit(few)[rows]
    rows = rows[worth]
    tried = few.take(rows)
    theta, cost = np.full((len(g), len(FITTED)), np.nan), np.full(len(g), np.inf)
    theta[worth] = _junction(tried, g[worth], i_l[worth], floor_A[rows], fixed[rows])
    miss_A = np.abs(single_diode.solve(tried.v, theta[worth]).current_A - tried.i)
    miss_A += 0.003 * np.abs(tried.i) + floor_A[rows] / 10 + TINY
    # The mean logarithm judges a fit whatever the noise of each point may be.
    cost[worth] = mean(np.log(miss_A), tried.real)
    return cheapest(theta, cost, len(fixed))


def for_faint_knee(batch: Rows, fixed: Array) -> Array:
    """Starting values for a lit sweep that stops early, where the shunt hides the junction.

    With R_s = 0 and B given, the model is linear in the rest. Several B are tried.
    """
    few = thinned(batch, 4 * POINTS)
    v, i, use = few.v, few.i, few.real

    def off_line(y: Array) -> tuple[Array, Array, Array]:
        slope, intercept = line(v, y, use)
        return slope, intercept, y - slope[:, None] * v - intercept[:, None]

    # With a line taken off both, the slope of I against exp(B V) is the junction's size.
    line_S, line_A, rest_A = off_line(i)
    top_V, thetas, costs = v[:, -1], [], []
    for exponent in KNEE_EXPONENTS:
        slope, intercept, rest = off_line(np.exp(exponent * (v / top_V[:, None] - 1)))
        top_A = line(rest, rest_A, use)[0]
        g, i_l = np.maximum(line_S - top_A * slope, 0), top_A * intercept - line_A
        thetas.append(np.column_stack([np.log(top_A) - exponent, exponent / top_V, 0 * g, g, i_l]))
        costs.append(np.where(top_A > 0, mean((rest_A - top_A[:, None] * rest) ** 2, use), np.inf))
    return np.where(np.isnan(fixed), cheapest(np.vstack(thetas), np.hstack(costs), len(v)), fixed)


def plainly_lit(batch: Rows) -> Mask:
    """Whether the current of each curve is well below 0 over most of its forward bias."""
    forward = batch.real & (batch.v > 0)
    return median(batch.i, forward) < -PLAIN_LIGHT * np.abs(batch.i).max(axis=1)


def despiked(batch: Rows) -> Rows:
    """Each current as the median of five neighbours, which leaves a rising curve as it is."""
    padded = np.concatenate([batch.i[:, [0, 0]], batch.i, batch.i[:, [-1, -1]]], axis=1)
    a, b, c, d, e = (padded[:, k : k + batch.i.shape[1]] for k in range(5))
    # Neither the least nor the greatest of the four outer values can be the median.
    low = np.maximum(np.minimum(a, b), np.minimum(d, e))
    high = np.minimum(np.maximum(a, b), np.maximum(d, e))
    return batch._replace(i=median_of_three(low, c, high))


def thinned(batch: Rows, points: int) -> Rows:
    """At most that many points of each curve, evenly spread by rank.

    Reverse bias takes at most half, or a long reverse sweep would crowd out the junction.
    """
    if batch.v.shape[1] <= points:
        return batch
    size = batch.size[:, None]
    kept, columns = np.minimum(size, points), np.arange(min(points, batch.v.shape[1]))
    source = np.minimum(columns, kept - 1) * (size - 1) // np.maximum(kept - 1, 1)
    reverse = (batch.real & (batch.v < 0)).sum(axis=1, keepdims=True)
    forward = size - reverse
    high = np.minimum(forward, kept // 2)  # the points taken from forward bias
    low, rank = kept - high, np.minimum(columns, kept - 1)
    shared = np.where(
        rank < low,
        rank * reverse // low,
        reverse + (rank - low) * (forward - 1) // np.maximum(high - 1, 1),
    )
    source = np.where((reverse > forward) & (size > points), shared, source)
    return Rows(pick(batch.v, source), pick(batch.i, source), kept[:, 0])


def cheapest(theta: Array, cost: Array, curves: int) -> Array:
    """The cheapest of each curve's guesses, which are stacked one whole batch after another."""
    best = np.where(np.isfinite(cost), cost, np.inf).reshape(-1, curves).argmin(axis=0)
    return theta.reshape(-1, curves, len(FITTED))[best, np.arange(curves)]


def noise_floor_A(batch: Rows, points: int = 4) -> Array:
    """The current's noise, from the roughness of the lowest points, as a column."""
    roughness = np.abs(np.diff(batch.i, 2, axis=1))
    low = np.arange(roughness.shape[1]) < np.maximum(batch.size[:, None] // 8, points)
    return 0.6 * median(roughness, low & batch.real[:, 2:])[:, None]


def low_points(batch: Rows, share: float) -> Mask:
    """The points in the lowest share of each voltage span."""
    v = batch.v
    low = v <= v[:, :1] + share * (v[:, -1:] - v[:, :1])
    low[:, :MIN_LOW_POINTS] = True
    return low & batch.real


def _baselines(batch: Rows) -> list[tuple[Array, Array]]:
    """Guesses at (G, I_L): nothing, a constant, a shunt, and both."""
    v, i = batch.v, batch.i
    zero = np.zeros(len(v))
    guesses = [(zero, zero), (zero, -median(i, low_points(batch, LOW_SHARES[0])))]
    for share in LOW_SHARES:
        low = low_points(batch, share)
        guesses.append((np.maximum(median(i / v, low & (v != 0)), 0), zero))
        g = np.maximum(line(v, i, low)[0], 0)
        guesses.append((g, median(g[:, None] * v - i, low)))
    return [(g[:, None], i_l[:, None]) for g, i_l in guesses]


def _junction(batch: Rows, g: Array, i_l: Array, floor_A: Array, fixed: Array) -> Array:
    """The parameters from a robust regression of what a baseline leaves of the current."""
    v, i, use = batch.v, batch.i, batch.real
    i_j = i - g * v + i_l
    doubt_A = np.abs(g * v) + 0.03 * np.abs(i_l) + FLOOR_MULTIPLE * floor_A
    usable = use & (i_j > 0) & (v > 0)
    i_j = np.where(usable, i_j, TINY)
    trust = usable * i_j**2 / (i_j**2 + doubt_A**2)
    weight, i_s = trust**2, np.zeros_like(g)
    for _ in range(PASSES):
        log_i = np.log(i_j + i_s)
        slope_V, r_s, intercept_V = plane(log_i, i, v, weight)
        i_s = np.exp(np.clip(-intercept_V / slope_V, -300, np.log(i_j.max(1, keepdims=True)) - 2))
        miss_V = np.abs(v - slope_V * log_i - r_s * i - intercept_V)
        typical_V = median(miss_V, trust > 0.5 * trust.max(axis=1, keepdims=True))[:, None]
        weight = trust**2 / (1 + (miss_V / (3 * typical_V + 0.01 * np.abs(slope_V))) ** 2)
    b = np.where(slope_V > 0, 1 / slope_V, np.nan)
    theta = np.hstack([-intercept_V * b, b, r_s, g, i_l])
    return _holding(theta, fixed, mean(log_i, weight), mean(v - r_s * i, weight))


def plane(x: Array, i: Array, v: Array, weight: Array) -> tuple[Array, Array, Array]:
    """The weighted fit of V = slope x + R_s I + intercept, with R_s >= 0, as columns."""
    weight = shares(weight)
    x_mean, i_mean, v_mean = (dot(values, weight)[:, None] for values in (x, i, v))
    x, i, v = x - x_mean, i - i_mean, v - v_mean
    weighted_x, weighted_i = weight * x, weight * i
    xx, xi, xv = (dot(weighted_x, values)[:, None] for values in (x, i, v))
    ii, iv = (dot(weighted_i, values)[:, None] for values in (i, v))
    r_s = (xx * iv - xi * xv) / (xx * ii - xi**2)
    r_s = np.where(r_s > 0, r_s, 0)
    r_s = np.where(r_s * xi < xv, r_s, 0.9 * xv / xi)  # leave the junction some of the voltage
    slope = (xv - r_s * xi) / xx
    return slope, r_s, v_mean - slope * x_mean - r_s * i_mean


def _holding(theta: Array, fixed: Array, log_i: Array, u: Array) -> Array:
    """Put in the fixed values, and keep the junction through its mean point (u, log_i)."""
    free = np.isnan(fixed)
    theta = np.where(free, theta, fixed)
    log_i_s, b = theta[:, LOG_I_S], theta[:, B]
    free_i_s, free_b = free[:, LOG_I_S], free[:, B]
    np.copyto(log_i_s, log_i - b * u, where=free_i_s & ~free_b)
    np.copyto(b, np.maximum(log_i - log_i_s, 0.1) / u, where=free_b & ~free_i_s)
    return theta
