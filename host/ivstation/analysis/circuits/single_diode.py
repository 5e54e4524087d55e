"""The single-diode equation and its derivatives. Every fit and every drawn curve comes from here.

    I = f(U) = I_S (exp(B U) - 1) + G U - I_L,    U = V - I R_s

The current is positive into the anode. Voltages come as a row for each curve, and `theta` has a row
(ln I_S, B, R_s, G, I_L) for each, in the order of `parameters.FITTED`.

What lies across the junction is kept apart from the series resistance. `at_junction`,
`conductance_S` and `partials` describe f(U). `refine`, `slope_S` and `jacobian` turn them into what
the terminals show. A circuit with further terms is solved in `solver`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis.circuits.parameters import FITTED
from ivstation.curve import Array

LOG_I_S, B, R_S, G, I_L = range(len(FITTED))
# The least value of each column of `theta`. A bound that may not be reached is left to the search.
LOWEST = np.array([p.lowest if p.may_be_lowest else -np.inf for p in FITTED])
LEAST_OMEGA_ARGUMENT = -60.0  # omega is 1e-26 there, and nothing beside an exponent
MAX_EXPONENT = 100.0  # of a current in amperes, so that a wild trial step stays finite
_LEAST_PRODUCT = 1e-150  # stands for B R_s = 0 in a logarithm


class Solution(NamedTuple):
    """The circuit's current at each point, and the term I_S exp(B U) in it."""

    current_A: Array
    junction_A: Array

    def take(self, rows: NDArray | slice) -> "Solution":
        """Some of the curves."""
        return Solution(self.current_A[rows], self.junction_A[rows])


def exponential_A(u: Array, log_i_s: Array, b: Array) -> Array:
    """I_S exp(B U), which cannot overflow."""
    return np.exp((log_i_s + b * u).clip(-np.inf, MAX_EXPONENT))


def at_junction(u: Array, theta: Array) -> Solution:
    """The current f(U) at given junction voltages."""
    log_i_s, b, _, g, i_l = _columns(theta)
    junction_A = exponential_A(u, log_i_s, b)
    return Solution(junction_A + g * u - (np.exp(log_i_s) + i_l), junction_A)


def conductance_S(theta: Array, solution: Solution) -> Array:
    """df/dU."""
    _, b, _, g, _ = _columns(theta)
    return b * solution.junction_A + g


def partials(u: Array, theta: Array, solution: Solution) -> dict[int, Array | float]:
    """The derivatives of f at a fixed U, by column of `theta`. R_s is no part of f."""
    junction_A, i_s = solution.junction_A, np.exp(_columns(theta)[LOG_I_S])
    return {LOG_I_S: junction_A - i_s, B: junction_A * u, G: u, I_L: -1.0}


def solve(v: Array, theta: Array) -> Solution:
    """The current at terminal voltages, by Lambert's W, in a form that holds at R_s = 0 too.

    See Ortiz-Conde and Garcia-Sanchez, Solid-State Electron. 49, 465 (2005).
    """
    log_i_s, b, r_s, g, i_l = _columns(theta)
    constant_A, k = i_l + np.exp(log_i_s), 1 + r_s * g
    # This would be ln(I_S exp(B U)) if the diode's own current dropped no voltage across R_s.
    exponent = b / k * v + (log_i_s + b / k * r_s * constant_A)
    drop = omega(exponent + np.log(b / k * r_s + _LEAST_PRODUCT))
    junction_A = np.exp(np.minimum(exponent - drop, MAX_EXPONENT))
    return Solution((junction_A + g * v - constant_A) / k, junction_A)


def refine(v: Array, theta: Array, near_A: Array) -> Solution:
    """One Newton step from currents that nearly solve the equation. Cheaper than `solve`."""
    _, b, r_s, _, _ = _columns(theta)
    current_A, junction_A = near = at_junction(v - r_s * near_A, theta)
    step_A = (current_A - near_A) / (1 + r_s * conductance_S(theta, near))
    junction_A *= 1 - b * r_s * step_A
    return Solution(np.add(near_A, step_A, out=current_A), junction_A)


def slope_S(theta: Array, solution: Solution) -> Array:
    """dI/dV at the terminals."""
    inner_S = conductance_S(theta, solution)
    return inner_S / (1 + _columns(theta)[R_S] * inner_S)


def jacobian(v: Array, theta: Array, solution: Solution, scale: Array, spare: int = 0) -> Array:
    """`scale` times the current's derivatives, indexed by curve, parameter and point.

    The parameters are followed by `spare` rows for the caller to fill.
    """
    table = np.empty((theta.shape[-1] + spare, *v.shape))
    write_jacobian(table, v, theta, solution, scale)
    return table.swapaxes(0, -2)


def write_jacobian(out: Array, v: Array, theta: Array, solution: Solution, scale: NDArray) -> None:
    """Write the same into `out`, which is indexed by parameter, curve and point."""
    r_s, current_A = _columns(theta)[R_S], solution.current_A
    inner_S = conductance_S(theta, solution)
    factor = scale / (1 + r_s * inner_S)  # more current lowers U, which takes some of it back
    np.multiply(inner_S * current_A, -factor, out=out[R_S])
    for column, derivative in partials(v - r_s * current_A, theta, solution).items():
        np.multiply(derivative, factor, out=out[column])


def omega(x: Array) -> Array:
    """Wright's omega, the w with w + ln w = x. It equals W(exp(x)), and cannot overflow.

    Winitzki's approximation and a Fritsch step give single precision, and a Newton step doubles
    the digits. On arrays this is faster than SciPy's `wrightomega`, and it spares that import.
    """
    x = np.maximum(x, LEAST_OMEGA_ARGUMENT)
    rough = x.astype(np.float32)
    soft = np.maximum(rough, np.log1p(np.exp(np.minimum(rough, 20))))  # ln(1 + exp(x))
    w = soft * (1 - np.log1p(soft) / (2 + soft))
    step = (rough - w - np.log(w)) / (1 + w)
    q = (1 + w) * (1 + 2 / 3 * step) - step
    w = (w * (1 + step * (q + step / 2) / q)).astype(np.float64)
    return (1 + x - np.log(w)) * w / (1 + w)


def _columns(theta: Array) -> Array:
    """The parameters, each shaped to combine with its curve's points."""
    return theta.T[..., None]
