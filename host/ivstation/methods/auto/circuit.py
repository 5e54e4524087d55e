"""The diode equation and its derivatives, for a row of parameters a curve.

A row is (ln I_S, B, R_s, G, I_L), in junction form.
"""

from typing import NamedTuple

import numpy as np

from ivstation.curve import Array
from ivstation.methods.auto.batch import TINY, Rows

LOG_I_S, B, R_S, G, I_L = range(5)
MAX_EXPONENT = 100.0  # of a current in amperes, so that a wild trial step stays finite


class Solution(NamedTuple):
    """The model's current at each point, and the term I_S exp(B U) in it."""

    current_A: Array
    junction_A: Array

    def take(self, rows: Rows) -> "Solution":
        """Some of the curves."""
        return Solution(self.current_A[rows], self.junction_A[rows])


def solve(v: Array, theta: Array) -> Solution:
    """The explicit solution, in a form that holds at R_s = 0 too."""
    log_i_s, b, r_s, g, i_l = theta.T[:, :, None]
    constant_A, k = i_l + np.exp(log_i_s), 1 + r_s * g
    exponent = log_i_s + b / k * (v + r_s * constant_A)
    exponent -= _omega(exponent + np.log(b * r_s / k + TINY))
    junction_A = np.exp(np.minimum(exponent, MAX_EXPONENT))
    return Solution((junction_A + g * v - constant_A) / k, junction_A)


def slope_S(theta: Array, solution: Solution) -> Array:
    """dI/dV at the terminals."""
    inner_S = theta[:, B, None] * solution.junction_A + theta[:, G, None]
    return inner_S / (1 + theta[:, R_S, None] * inner_S)


def jacobian(v: Array, theta: Array, solution: Solution, scale: Array) -> Array:
    """`scale` times the current's derivatives, indexed by curve, parameter and point."""
    log_i_s, b, r_s, g, _ = theta.T[:, :, None]
    current_A, junction_A = solution
    u, inner_S = v - r_s * current_A, b * junction_A + g
    columns = [junction_A - np.exp(log_i_s), junction_A * u, -inner_S * current_A, u, -1.0]
    factor = scale / (1 + r_s * inner_S)
    result = np.empty((len(v), len(columns), v.shape[1]))
    for index, column in enumerate(columns):
        np.multiply(column, factor, out=result[:, index])
    return result


def _omega(x: Array) -> Array:
    """The w with w + ln w = x: Winitzki's approximation, a Fritsch step and a Newton step.

    Faster on arrays than SciPy's `wrightomega`, and it spares that import.
    """
    x = np.maximum(x, -200)
    soft = np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
    w = soft * (1 - np.log1p(soft) / (2 + soft))
    miss, p = x - w - np.log(w), 1 + w
    q = p * (p + 2 / 3 * miss)
    w *= 1 + miss / p * (q - miss / 2) / (q - miss)
    return w * (1 + (x - w - np.log(w)) / (1 + w))
