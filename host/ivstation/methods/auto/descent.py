"""One guarded Gauss-Newton step for every curve of a batch, with R_s >= 0 and G >= 0."""

import numpy as np

from ivstation.curve import Array
from ivstation.methods.auto import circuit
from ivstation.methods.auto.batch import TINY, Batch, Mask
from ivstation.methods.auto.circuit import Solution

RIDGE = 1e-13  # keeps a singular system solvable
# (damping, share of the step), tried in turn on the curves whose cost has not yet fallen
ATTEMPTS = ((0, 1), (0, 0.4), (0, 0.1), (1e-5, 0.5), (1e-3, 0.5), (0.1, 0.5), (10, 0.5), (1e3, 0.5))
MAX_B_CHANGE = 0.5
ROUNDING = 1e-12  # of the cost
BOUNDED = np.isin(np.arange(5), (circuit.R_S, circuit.G))
_IDENTITY = np.eye(5)


def inverse(normal: Array, free: Mask, damping: float = 0.0) -> Array:
    """The inverse of each normal matrix over its free parameters; zero for the others."""
    scale = free / np.sqrt(np.einsum("cpp->cp", normal) + TINY)
    outer = scale[:, :, None] * scale[:, None, :]
    scaled = normal * outer
    scaled[~np.isfinite(scaled).all(axis=(1, 2))] = 0
    scaled[:, _IDENTITY > 0] = 1 + RIDGE + damping
    return np.linalg.inv(scaled) * outer


def leverage(jacobian: Array, covariance: Array) -> Array:
    """How far each point pulls the fit to itself, from 0 to nearly 1."""
    return np.clip(np.einsum("cpn,cpn->cn", covariance @ jacobian, jacobian), 0, 0.9999)


def step(
    batch: Batch, theta: Array, solution: Solution, free: Mask, scale: Array, jacobian: Array
) -> tuple[Array, Solution, Array]:
    """Lower the sum of (scale * residual)². Returns the new state, and how far the sum fell."""
    residual = (batch.i - solution.current_A) * scale
    cost = np.einsum("cn,cn->c", residual, residual)
    normal, gradient = jacobian @ jacobian.transpose(0, 2, 1), _times(jacobian, residual)
    theta, gain = theta.copy(), np.zeros(len(theta))
    solution = Solution(*(part.copy() for part in solution))
    rows = np.flatnonzero(np.isfinite(cost))
    for damping, share in ATTEMPTS:
        change = share * bounded_change(
            theta[rows], normal[rows], gradient[rows], free[rows], damping
        )
        trial = theta[rows] + change
        trial[:, BOUNDED] = np.maximum(trial[:, BOUNDED], 0)
        solved = circuit.solve(batch.v[rows], trial)
        residual = (batch.i[rows] - solved.current_A) * scale[rows]
        fall = cost[rows] - np.einsum("cn,cn->c", residual, residual)
        better = fall >= -ROUNDING * cost[rows]
        done, rows = rows[better], rows[~better]
        theta[done], gain[done] = trial[better], fall[better]
        solution.current_A[done], solution.junction_A[done] = solved.take(better)
        if not len(rows):
            break
    return theta, solution, gain


def bounded_change(
    theta: Array, normal: Array, gradient: Array, free: Mask, damping: float
) -> Array:
    """The step, solved again with any parameter that would cross zero held there."""
    change = _times(inverse(normal, free, damping), gradient)
    held = np.zeros_like(free)
    for _ in range(2):
        crossing = BOUNDED & (theta + change < 0)
        if not crossing.any():
            break
        held |= crossing
        forced = np.where(held, -theta, 0)
        rest = gradient - _times(normal, forced)
        change = forced + _times(inverse(normal, free & ~held, damping), rest)
    b_change = np.abs(change[:, circuit.B] / theta[:, circuit.B])
    return change / np.maximum(b_change / MAX_B_CHANGE, 1)[:, None]


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[:, :, None])[:, :, 0]
