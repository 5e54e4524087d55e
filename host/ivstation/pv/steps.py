"""Find steps in a lit curve: the mark of shade, a cracked cell or a conducting bypass diode.

A diode with any resistances is convex: less any straight line, its current has one minimum.
A step leaves a hump between two minima instead. The hump's height is about the step's.
"""

import numpy as np

from ivstation.curve import Array
from ivstation.pv.rows import Mask, Rows, middle

SLOPES = np.array([0.02, 0.06, 0.2, 0.6, 2.0], np.float32)  # of the lines, in I_sc / V_oc
MIN_HEIGHT = 0.007  # of I_sc
NOISE_SIGMAS = 6
WANDER_MULTIPLE = 3  # unsteady light moves the current both ways, and a step only one way
QUANTA = 1.5


def has_steps(rows: Rows, i_sc_A: Array, sigma_A: Array) -> Mask:
    """Whether each curve has a step between short circuit and open circuit."""
    delivers = rows.real & (rows.v >= 0) & (rows.i <= 0)
    inside = delivers[:, 1:-1] & rows.real[:, 2:]
    v = rows.v / np.where(delivers, rows.v, 0).max(axis=1, keepdims=True)
    i = rows.i / i_sc_A[:, None]
    level = _smooth(i)
    highest = np.maximum.accumulate(np.where(inside, level, -np.inf), axis=1)
    wander = np.where(inside, highest - level, 0).max(axis=1)
    limit = np.maximum(
        np.maximum(MIN_HEIGHT, NOISE_SIGMAS * sigma_A / i_sc_A),
        np.maximum(WANDER_MULTIPLE * wander, QUANTA * _quantum(i, delivers)),
    )
    tilted = i.astype(np.float32) - SLOPES[:, None, None] * v.astype(np.float32)
    height = _hump(_smooth(tilted), inside).max(axis=0)
    return height > limit


def _smooth(values: Array) -> Array:
    return middle(values[..., :-2], values[..., 1:-1], values[..., 2:])


def _hump(values: Array, inside: Mask) -> Array:
    """How far a value stands above the lowest on its left and the lowest on its right."""
    walled = np.where(inside, values, np.inf)
    left = np.fmin.accumulate(walled, axis=-1)
    right = np.fmin.accumulate(walled[..., ::-1], axis=-1)[..., ::-1]
    return np.where(inside, values - np.maximum(left, right), 0).max(axis=-1)


def _quantum(i: Array, use: Mask) -> Array:
    """The resolution of currents so coarse that they often repeat, and otherwise 0."""
    change, use = np.abs(np.diff(i)), use[:, 1:] & use[:, :-1]
    coarse = 4 * (use & (change == 0)).sum(axis=1) > use.sum(axis=1)
    if not coarse.any():
        return np.zeros(len(i))
    return np.where(coarse, np.where(use & (change > 0), change, np.inf).min(axis=1), 0)
