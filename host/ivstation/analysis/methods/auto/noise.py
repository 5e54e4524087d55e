"""The noise of a curve, estimated from its residuals.

A residual's variance is sigma_A² + (sigma_rel I)² + (sigma_V dI/dV)². A row of `levels` holds
the three squared sigmas, in that order.
"""

import numpy as np

from ivstation.analysis.circuits import single_diode
from ivstation.analysis.circuits.guess import noise_floor_A
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, B, Solution
from ivstation.analysis.methods.checks import MAD_TO_SIGMA
from ivstation.analysis.rows import TINY, Mask, Rows, median, times
from ivstation.curve import Array

PRECISION = 1e-10  # of a current: below this, residuals are rounding
MIN_TIES = 3  # equal currents that show a meter's step
MAX_FLOOR = 4  # times the roughness
STUDENT_DOF = 3
CUTOFF_SIGMAS = 4.5
PRIOR = 0.3  # in points: keeps a level that few points show from collapsing to zero
UPDATES = 3
WHITE_ROUNDS = 15


def shapes(theta: Array, solution: Solution) -> Array:
    """What each level multiplies, indexed by curve, level and point."""
    shape = np.empty((3, *solution.current_A.shape))
    shape[0] = 1
    np.square(solution.current_A, out=shape[1])
    np.square(single_diode.slope_S(theta, solution), out=shape[2])
    return shape.transpose(1, 0, 2)


def meter_step_A(batch: Rows) -> Array:
    """The ammeter's resolution where repeated readings show it, else 0, as a column."""
    gaps_A = np.diff(np.sort(np.where(batch.real, batch.i, np.nan) if batch.padded else batch.i))
    if not (ties := gaps_A == 0).any():
        return np.zeros((len(ties), 1))
    step_A = np.where(gaps_A > 0, gaps_A, np.inf).min(axis=1, keepdims=True)
    stepped = (ties.sum(axis=1, keepdims=True) >= MIN_TIES) & np.isfinite(step_A)
    return np.where(stepped, step_A, 0)


def largest_floor(batch: Rows) -> Array:
    """The most that sigma_A² may be, by the roughness of the lowest points.

    A free floor would grow to hide a misfit at high currents, and the low ones would not count.
    """
    floor_A = np.maximum(noise_floor_A(batch, points=8), meter_step_A(batch) / 2)
    return (MAX_FLOOR * floor_A[:, 0] + TINY) ** 2


def least_variance(batch: Rows, theta: Array) -> Array:
    """The variance that rounding alone gives: the meter's step, and our own arithmetic."""
    constant_A = np.exp(theta[:, LOG_I_S, None]) + np.abs(theta[:, I_L, None])
    rounding_A = PRECISION * (np.abs(batch.i) + constant_A) + TINY
    return meter_step_A(batch) ** 2 / 12 + rounding_A**2


def first_levels(batch: Rows, theta: Array, solution: Solution) -> Array:
    """Levels that cover the typical miss of the starting values."""
    miss_A = np.abs(batch.i - solution.current_A)
    lowest = np.arange(miss_A.shape[1]) < np.maximum(batch.size[:, None] // 4, 4)
    floor_A = np.maximum(noise_floor_A(batch), median(miss_A, lowest)[:, None])
    relative = (
        median(miss_A / (np.abs(solution.current_A) + floor_A + TINY), batch.real)[:, None] + 1e-3
    )
    return np.hstack([floor_A + TINY, relative, relative / theta[:, B, None]]) ** 2


def variance(levels: Array, shape: Array, least: Array) -> Array:
    """Each residual's variance."""
    return np.maximum((levels[:, None, :] @ shape)[:, 0], least)


def student_weight(z2: Array) -> Array:
    """The weights of a heavy-tailed likelihood, which finds the curve among strays."""
    return (STUDENT_DOF + 1) / (STUDENT_DOF + z2)


def cutoff_weight(z2: Array) -> Array:
    """Nearly 1 for Gaussian noise and 0 for strays, so that no precision is lost."""
    ratio = np.minimum(z2 / CUTOFF_SIGMAS**2, 1e20) ** 2
    return 1 / (1 + ratio * ratio)


def updated(
    levels: Array,
    given: Array,
    shape: Array,
    least: Array,
    square: Array,
    share: Array,
    updates: int = UPDATES,
) -> Array:
    """Move the levels that are not given towards their restricted maximum likelihood.

    `square` holds the weighted squared residuals, and `share` each point's degrees of freedom.
    """
    estimated = np.isnan(given)
    for _ in range(updates):
        precision = 1 / variance(levels, shape, least)
        found, expected = times(shape, square * precision**2), times(shape, share * precision)
        ratio = (found + PRIOR / levels) / (expected + TINY)
        levels = np.where(estimated, levels * ratio.clip(0.01, 3), given)
    return levels


def white_levels(levels: Array, shape: Array, least: Array, residual_A: Array, use: Mask) -> Array:
    """The levels that the residuals' second differences show, blind to any smooth misfit."""
    square, inner = np.diff(residual_A, 2, axis=1) ** 2 / 6, use[:, 2:]
    shape, least, free = shape[:, :, 1:-1], least[:, 1:-1], np.full(3, np.nan)
    for _ in range(WHITE_ROUNDS):
        weight = student_weight(square / variance(levels, shape, least)) * inner
        levels = updated(levels, free, shape, least, weight * square, inner.astype(float))
    return levels


def excess(z2: Array, batch: Rows) -> Array:
    """The factor, from 1 up, by which the residuals' variance exceeds the assumed one."""
    return np.maximum(MAD_TO_SIGMA**2 * median(z2, batch.real), 1)[:, None]
