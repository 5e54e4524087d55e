"""Starting values from the points alone.

Several guesses at the baseline G V - I_L are each taken off the current, and what remains is
regressed as V = (ln(I_j + I_S) - ln I_S) / B + R_s I_j. The guess that fits best wins.
"""

import numpy as np

from ivstation.curve import Array
from ivstation.methods.auto import circuit
from ivstation.methods.auto.batch import TINY, Batch, Mask, line, mean, median

POINTS = 64
LOW_SHARES = (0.15, 0.5)  # of the voltage span, for the baseline
MIN_LOW_POINTS = 3
FLOOR_MULTIPLE = 20  # a junction current this far above the noise counts in full
PASSES = 3


def starting_values(batch: Batch, fixed: Array) -> Array:
    """A row of parameters a curve; NaN where nothing rises exponentially.

    `fixed` holds the values to keep, and NaN for the free ones.
    """
    few = batch.despiked().thinned(POINTS)
    floor_A = noise_floor_A(few)
    g, i_l = (np.concatenate(parts) for parts in zip(*_baselines(few)))
    rows = np.tile(np.arange(len(fixed)), len(g) // len(fixed))
    tried, held = few.take(rows), fixed[rows]
    theta = _junction(tried, g, i_l, floor_A[rows], held)
    miss_A = np.abs(circuit.solve(tried.v, theta).current_A - tried.i)
    # The mean logarithm judges a fit whatever the noise of each point may be.
    cost = mean(np.log(miss_A + 0.003 * np.abs(tried.i) + floor_A[rows] / 10 + TINY), tried.use)
    best = np.where(np.isfinite(cost), cost, np.inf).reshape(-1, len(fixed)).argmin(axis=0)
    return theta.reshape(-1, *fixed.shape)[best, np.arange(len(fixed))]


def noise_floor_A(batch: Batch, points: int = 4) -> Array:
    """A first estimate of the current's noise, from the roughness of the lowest points."""
    roughness = np.abs(np.diff(batch.i, 2, axis=1))
    low = np.arange(roughness.shape[1]) < np.maximum(batch.points[:, None] // 8, points)
    return 0.6 * median(roughness, low & batch.use[:, 2:])


def _low(batch: Batch, share: float) -> Mask:
    v = batch.v
    low = v <= v[:, :1] + share * (v[:, -1:] - v[:, :1])
    low[:, :MIN_LOW_POINTS] = True
    return low & batch.use


def _baselines(batch: Batch) -> list[tuple[Array, Array]]:
    """Guesses at (G, I_L): nothing, a constant, a shunt, and both."""
    v, i, _ = batch
    zero = np.zeros((len(v), 1))
    guesses = [(zero, zero), (zero, -median(i, _low(batch, LOW_SHARES[0])))]
    for share in LOW_SHARES:
        low = _low(batch, share)
        guesses.append((np.maximum(median(i / v, low & (v != 0)), 0), zero))
        g = np.maximum(line(v, i, low)[0], 0)
        guesses.append((g, median(g * v - i, low)))
    return guesses


def _junction(batch: Batch, g: Array, i_l: Array, floor_A: Array, fixed: Array) -> Array:
    v, i, use = batch
    i_j = i - g * v + i_l
    doubt_A = np.abs(g * v) + 0.03 * np.abs(i_l) + FLOOR_MULTIPLE * floor_A
    usable = use & (i_j > 0) & (v > 0)
    i_j = np.where(usable, i_j, TINY)
    trust = usable * i_j**2 / (i_j**2 + doubt_A**2)
    weight, i_s = trust**2, np.zeros_like(g)
    for _ in range(PASSES):
        log_i = np.log(i_j + i_s)
        slope_V, r_s, intercept_V = _plane(log_i, i, v, weight)
        i_s = np.exp(np.clip(-intercept_V / slope_V, -300, np.log(i_j.max(1, keepdims=True)) - 2))
        miss_V = np.abs(v - slope_V * log_i - r_s * i - intercept_V)
        typical_V = median(miss_V, trust > 0.5 * trust.max(axis=1, keepdims=True))
        weight = trust**2 / (1 + (miss_V / (3 * typical_V + 0.01 * np.abs(slope_V))) ** 2)
    b = np.where(slope_V > 0, 1 / slope_V, np.nan)
    theta = np.hstack([-intercept_V * b, b, r_s, g, i_l])
    return _holding(theta, fixed, mean(log_i, weight)[:, 0], mean(v - r_s * i, weight)[:, 0])


def _plane(x: Array, i: Array, v: Array, weight: Array) -> tuple[Array, Array, Array]:
    """The weighted fit of V = slope x + R_s I + intercept, with R_s >= 0."""
    means = [mean(column, weight) for column in (x, i, v)]
    x, i, v = x - means[0], i - means[1], v - means[2]
    xx, xi, ii, xv, iv = (mean(a * b, weight) for a, b in ((x, x), (x, i), (i, i), (x, v), (i, v)))
    r_s = np.fmax((xx * iv - xi * xv) / (xx * ii - xi**2), 0)
    r_s = np.where(r_s * xi < xv, r_s, 0.9 * xv / xi)  # leave the junction some of the voltage
    slope = (xv - r_s * xi) / xx
    return slope, r_s, means[2] - slope * means[0] - r_s * means[1]


def _holding(theta: Array, fixed: Array, log_i: Array, u: Array) -> Array:
    """Put in the fixed values, and keep the junction through its mean point (u, log_i)."""
    free = np.isnan(fixed)
    theta = np.where(free, theta, fixed)
    log_i_s, b = theta[:, circuit.LOG_I_S], theta[:, circuit.B]
    free_i_s, free_b = free[:, circuit.LOG_I_S], free[:, circuit.B]
    np.copyto(log_i_s, log_i - b * u, where=free_i_s & ~free_b)
    np.copyto(b, np.maximum(log_i - log_i_s, 0.1) / u, where=free_b & ~free_i_s)
    return theta
