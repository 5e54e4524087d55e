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
CACHED_POINTS = 50_000  # over all the slopes tried at once, to stay in the processor's cache


def has_steps(rows: Rows, i_sc_A: Array, sigma_A: Array) -> Mask:
    """Whether each curve has a step between short circuit and open circuit."""
    delivers = rows.real & (rows.v >= 0) & (rows.i <= 0)
    v = rows.v / np.where(delivers, rows.v, 0).max(axis=1, keepdims=True)
    i = rows.i / i_sc_A[:, None]
    quantum = _quantum(i, delivers)
    # From here the points run down the first axis, so each pass is over contiguous memory.
    wall = _down(np.where(delivers[:, 1:-1] & rows.real[:, 2:], 0, np.inf))
    v, i = _down(v), _down(i)
    depth = -_smooth(i)
    wander = _largest(depth - wall - _running_minimum(depth + wall))
    limit = np.maximum(
        np.maximum(MIN_HEIGHT, NOISE_SIGMAS * sigma_A / i_sc_A),
        np.maximum(WANDER_MULTIPLE * wander, QUANTA * quantum),
    )
    at_once, height = max(CACHED_POINTS // i.size, 1), np.zeros(len(limit))
    for first in range(0, len(SLOPES), at_once):
        tilted = i[:, None] - SLOPES[first : first + at_once, None] * v[:, None]
        height = np.maximum(height, _largest(_hump(_smooth(tilted), wall[:, None])))
    return height > limit


def _down(values: Array) -> Array:
    """A curve a column, in single precision, which is ample for a height."""
    return np.ascontiguousarray(values.T, np.float32)


def _smooth(values: Array) -> Array:
    return middle(values[:-2], values[1:-1], values[2:])


def _hump(values: Array, wall: Array) -> Array:
    """How far a value stands above the lowest on its left and the lowest on its right.

    `wall` is infinite at the points to leave out, and 0 at the others.
    """
    walled = values + wall
    left, right = _running_minimum(walled), _running_minimum(walled[::-1])[::-1]
    return _largest(values - wall - np.maximum(left, right))


def _largest(values: Array) -> Array:
    return values.max(axis=0, initial=0)


def _running_minimum(values: Array) -> Array:
    """As `np.minimum.accumulate`, which is slow on many columns, by doubling the reach."""
    lowest, spare, reach = values.copy(), np.empty(values.shape, values.dtype), 1
    while reach < len(values):
        spare[:reach] = lowest[:reach]
        np.minimum(lowest[reach:], lowest[:-reach], out=spare[reach:])
        lowest, spare, reach = spare, lowest, 2 * reach
    return lowest


def _quantum(i: Array, use: Mask) -> Array:
    """The resolution of currents so coarse that they often repeat, and otherwise 0."""
    change, use = np.abs(np.diff(i)), use[:, 1:] & use[:, :-1]
    coarse = 4 * (use & (change == 0)).sum(axis=1) > use.sum(axis=1)
    if not coarse.any():
        return np.zeros(len(i))
    return np.where(coarse, np.where(use & (change > 0), change, np.inf).min(axis=1), 0)
