"""Named tuples in their released shapes, from the functions that returned them.

A program may unpack a tuple, so one that needs a further field gets a successor of another name.
"""

from typing import NamedTuple

from ivstation.analysis.circuits.single_diode import Solution
from ivstation.analysis.methods.auto import descent
from ivstation.analysis.pv import landmarks
from ivstation.analysis.rows import Index, Mask, Rows
from ivstation.curve import Array


class Step(NamedTuple):
    """A `descent.Stride` without its covariance."""

    theta: Array
    solution: Solution
    gain: Array
    jacobian: Array
    normal: Array


def step(batch: Rows, theta: Array, solution: Solution, free: Mask, scale: Array) -> Step:
    return Step(*descent.stride(batch, theta, solution, free, scale)[:5])


def advance(self: descent.Fit, rows: Index | slice, part: Rows, scale: Array) -> Step:
    return Step(*self.descend(rows, part, scale)[:5])


class Landmarks(NamedTuple):
    """The first fields of `landmarks.Located`."""

    i_sc_A: Array
    v_oc_V: Array
    v_mp_V: Array
    i_mp_A: Array
    g_S: Array
    i_sc_beyond: Mask
    v_oc_beyond: Mask
    stepped: Mask
    sparse_peak: Mask


def locate(rows: Rows, sigma_A: Array) -> Landmarks:
    return Landmarks(*landmarks.locate(rows, sigma_A)[:9])
