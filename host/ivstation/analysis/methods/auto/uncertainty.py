"""Covariances and standard errors, and which terms of the model the data support.

Jacobians and residuals come in units of each point's noise.
"""

from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits.single_diode import I_L, R_S, G
from ivstation.analysis.rows import TINY, Mask, count, dot, sums_between, times
from ivstation.analysis.rows import inverse as matrix_inverse
from ivstation.curve import Array

RIDGE = 1e-13  # keeps a singular system solvable
# By column of theta: how many errors from zero R_s, G and I_L must lie to be kept.
NEEDED_SIGMAS = np.array([0, 0, 1.0, 2.5, 3.5])
NEEDED_SIGMAS_LIT = np.array([0, 0, 0.01, 0.01, 1.0])  # a PV model has all five, however weak
SMOOTH = 0.9  # correlation of neighbours from which residuals may be misfit rather than noise
MAX_OFFSET_WIDENING = 10
BLOCKS = 12
CHANCE_BLOCK_RATIO = 2.5  # independent residuals seldom exceed this
MAX_CORRELATION = 0.95
SMALL_SAMPLE = 2.5  # widens errors by this over the degrees of freedom, as the noise is estimated


class Terms(NamedTuple):
    """The parameters once unsupported terms are zero."""

    theta: Array
    free: Mask
    doubt: Array  # the variance that dropping terms adds to each parameter


def normal_matrix(jacobian: Array) -> Array:
    """Each Jacobian times its transpose."""
    # Given one array twice, NumPy calls a symmetric routine that is four times slower at this size.
    return jacobian @ jacobian.copy(order="K").swapaxes(-1, -2)


def inverse(normal: Array, free: Mask, damping: float = 0) -> Array:
    """The inverse of each normal matrix over its free parameters; zero for the others."""
    scale = free / np.sqrt(_diagonal(normal) + TINY)
    scales = np.einsum("...i,...j->...ij", scale, scale)
    scaled = normal * scales
    if not np.isfinite(scaled).all():  # one curve that went astray must not stop the others
        scaled[~np.isfinite(scaled).all(axis=(-2, -1))] = 0
    _diagonal(scaled)[:] = 1 + RIDGE + damping
    return np.multiply(matrix_inverse(scaled), scales, out=scaled)


def leverage(jacobian: Array, influence: Array) -> Array:
    """How far each point pulls the fit to itself, from 0 to nearly 1.

    `influence` is the covariance times the Jacobian.
    """
    return np.minimum(np.abs(np.einsum("...pn,...pn->...n", influence, jacobian)), 0.9999)


def correlation(residual: Array) -> Array:
    """The correlation of each residual with the next."""
    return dot(residual[..., 1:], residual[..., :-1]) / (dot(residual, residual) + TINY)


def widening(residual: Array, use: Mask) -> Array:
    """The factor on variances for correlated residuals, as a column.

    It is the larger of what neighbours show and what the means of long blocks show, and 1 where
    chance explains both.
    """
    points, rho = count(use), correlation(residual)
    rho = np.where(rho > 1.5 / points**0.5, np.minimum(rho + 4 / points, MAX_CORRELATION), 0)
    sums = sums_between(residual, np.arange(BLOCKS + 1) * points[:, None] // BLOCKS)
    ratio = dot(sums, sums) / (dot(residual, residual) + TINY)
    ratio *= BLOCKS / (BLOCKS - 4)  # the fit absorbs about four of the blocks' degrees of freedom
    by_blocks = np.where(ratio > CHANCE_BLOCK_RATIO, ratio, 1)
    return np.maximum((1 + rho) / (1 - rho), by_blocks)[:, None]


def supported_terms(
    theta: Array, jacobian: Array, residual: Array, free: Mask, use: Mask, lit: Mask
) -> Terms:
    """Set R_s, G and I_L to zero, weakest first, while one lies within its noise of zero."""
    normal = normal_matrix(jacobian)
    theta, free, doubt = theta.copy(), free.copy(), np.zeros_like(theta)
    sigmas = np.where(lit[:, None], NEEDED_SIGMAS_LIT, NEEDED_SIGMAS)
    needed = sigmas**2 * _small_sample(use, free)
    # An offset must do more than patch a misfit.
    needed[:, I_L:] *= np.minimum(widening(residual, use), MAX_OFFSET_WIDENING)
    for _ in (R_S, G, I_L):
        covariance = inverse(normal, free)
        z2 = theta**2 / _diagonal(covariance)
        support = np.where(free & (needed > 0), z2 / needed, np.inf)
        rows = np.flatnonzero(support.min(axis=1) < 1)
        if not len(rows):
            break
        term = support[rows].argmin(axis=1)
        # Holding one parameter at zero moves those that are correlated with it.
        shift = covariance[rows, term] * (theta[rows, term] / covariance[rows, term, term])[:, None]
        doubt[rows] += shift**2 * np.maximum(1 - 1 / z2[rows, term], 0)[:, None]
        theta[rows] -= shift
        theta[rows, term], free[rows, term] = 0, False
        theta[:, R_S : G + 1] = np.maximum(theta[:, R_S : G + 1], 0)
    return Terms(theta, free, doubt)


def variances(normal: Array, factor: Array, free: Mask, terms: Terms, use: Mask) -> Array:
    """The variances of the parameters in `free`. A dropped term gets the one it would have had.

    `factor` widens them for correlated residuals.
    """
    kept = terms.free.copy()
    kept[:, R_S] = free[:, R_S]  # every diode has some, so not knowing it costs precision
    variance = _diagonal(inverse(normal, kept))
    if (kept != free).any():
        variance = np.where(kept, variance, _diagonal(inverse(normal, free)))
    return variance * factor * _small_sample(use, kept) + terms.doubt


def jackknife(jacobian: Array, residual: Array, covariance: Array) -> Array:
    """Jackknife variances, which hold although plain least squares weighs the points wrongly.

    `covariance` is the inverse of the normal matrix.
    """
    influence = covariance @ jacobian
    left_out = residual / (1 - leverage(jacobian, influence))
    return times(np.square(influence, out=influence), left_out**2)


def _small_sample(use: Mask, free: Mask) -> Array:
    return (1 + SMALL_SAMPLE / np.maximum(use.sum(axis=1) - free.sum(axis=1), 1))[:, None] ** 2


def _diagonal(squares: Array) -> Array:
    return np.einsum("...pp->...p", squares)
