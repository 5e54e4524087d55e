"""Judge in one pass whether the gain drifts along a dark sweep, and what that adds to the errors.

A quarter of clean curves show a hint of correlation by chance, and refitting them with `flicker`
hardly moves them. So the hint is first weighed by a score test (Rao, Proc. Camb. Phil. Soc. 44, 50,
1948). A slight drift only widens the errors, and a plain one is left to `flicker`.

In units of the white noise, the residuals' covariance is taken as 1 + size K. Off its diagonal,
K_jk = u_j u_k rho^|j - k|, where u is the current in those units.
"""

from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import FITTED
from ivstation.analysis.methods.auto import markov, uncertainty
from ivstation.analysis.methods.auto.descent import Fit
from ivstation.analysis.rows import TINY, Index, Mask, Rows, dot, highest, pick
from ivstation.curve import Array

RHO = 0.8  # The score cannot estimate it. This one also finds drifts of 0.5 and of 0.95.
SLIGHT_SIGMAS = 3.0
SLIGHT_SHARE = 0.5  # of the white variance, at the point where the drift shows most
CAUTION = 0.5  # The size is raised by so many of its errors, as it is poorly known.


class Drift(NamedTuple):
    """The curves whose drift is slight, and two matrices over the parameters for each of those."""

    rows: Index
    normal: Array
    added: Array  # what the drift adds to the covariance of the gradient, which was `normal`

    def widening(self, free: Mask) -> Array:
        """The factor on each parameter's variance, by the sandwich formula."""
        factor = np.ones(free.shape)
        if len(self.rows):
            covariance = uncertainty.inverse(self.normal, free[self.rows])
            added = dot(covariance @ self.added, covariance)
            factor[self.rows] += np.maximum(added, 0) / (np.einsum("cpp->cp", covariance) + TINY)
        return factor


def slight(batch: Rows, order: Index, fit: Fit, chosen: Mask) -> Drift:
    """Test the chosen curves. `order` holds each curve's columns in the order measured."""
    if not len(rows := np.flatnonzero(chosen)):
        return Drift(rows, *np.zeros((2, 0, len(FITTED), len(FITTED))))
    batch, order, fit = batch.take(rows), order[rows], fit.take(rows)
    jacobian, residual = fit.linearised(batch)
    vectors = np.concatenate([jacobian, residual[:, None]], axis=1)
    vectors = np.take_along_axis(vectors, order[:, None], axis=2)
    u = pick(fit.solution.current_A * np.sqrt(fit.weight / fit.variance), order)[:, None]
    by_k = u * _from_neighbours(u * vectors, RHO)
    products = vectors @ by_k.swapaxes(1, 2)
    normal, per_size = uncertainty.normal_matrix(jacobian), products[:, :-1, :-1]
    covariance = uncertainty.inverse(normal, fit.free)

    # The fit absorbs much of a slow drift, which lowers both the score and its spread.
    absorbed = covariance @ per_size
    score = products[:, -1, -1] + np.einsum("cpp->c", absorbed)
    information = dot(u**2, _from_neighbours(u**2, RHO**2))[:, 0]
    information -= 2 * np.einsum("cpq,cpq->c", covariance, uncertainty.normal_matrix(by_k[:, :-1]))
    information += np.einsum("cpq,cqp->c", absorbed, absorbed)
    spread = np.sqrt(2 * information)
    size = np.maximum(score + CAUTION * spread, 0) / information
    weak = (score < SLIGHT_SIGMAS * spread) & (size * highest(u[:, 0] ** 2) < SLIGHT_SHARE)
    return Drift(rows[weak], normal[weak], (size[:, None, None] * per_size)[weak])


def _from_neighbours(vectors: Array, rho: float) -> Array:
    """At each point, the sum over the others of their value times rho to their distance."""
    diagonal = np.full(vectors[:, :1].shape, 1 + rho**2)
    diagonal[..., [0, -1]] = 1
    return markov.Tridiagonal(diagonal, np.array(-rho)).solve(vectors, 1 - rho**2) - vectors
