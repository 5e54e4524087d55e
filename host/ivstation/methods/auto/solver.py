"""The two objectives: maximum likelihood with estimated noise, and plain least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ivstation.curve import Array
from ivstation.methods.auto import circuit, descent, noise, uncertainty
from ivstation.methods.auto.batch import TINY, Batch, Mask, Rows, mean
from ivstation.methods.auto.circuit import Solution

MAX_ROUNDS = 60
MAX_PLAIN_ROUNDS = 300
ROUGH_GAIN, FINE_GAIN = 0.05, 1e-3  # fall of chi² in a round at which a fit has settled
SETTLED_VARIANCE = 0.03  # mean relative change of the variances in a round
PLAIN_GAIN = 1e-9  # as a share of the cost


@dataclass
class Fit:
    """The state of a batch's fit, one row a curve."""

    theta: Array
    free: Mask
    solution: Solution
    variance: Array  # of each residual
    weight: Array  # 1 for a point that counts in full, 0 for strays and padding
    settled: Mask
    excess: Array  # variance found over variance given
    stderr: Array

    @classmethod
    def at(cls, batch: Batch, theta: Array, free: Mask) -> "Fit":
        """The state before the first step."""
        solution, weight = circuit.solve(batch.v, theta), batch.use.astype(float)
        settled, excess = np.zeros(len(theta), bool), np.ones((len(theta), 1))
        return cls(theta, free, solution, np.ones_like(weight), weight, settled, excess, 0 * theta)

    def advance(self, rows: Rows, part: Batch, scale: Array) -> tuple[Array, Array]:
        """Step the given rows. Returns the fall in cost, and the Jacobian before the step."""
        theta, solution = self.theta[rows], self.solution.take(rows)
        jacobian = circuit.jacobian(part.v, theta, solution, scale)
        theta, solution, gain = descent.step(
            part, theta, solution, self.free[rows], scale, jacobian
        )
        self.theta[rows] = theta
        self.solution.current_A[rows], self.solution.junction_A[rows] = solution
        return gain, jacobian

    def linearised(self, batch: Batch) -> tuple[Array, Array]:
        """The Jacobian and the residuals, both in units of each point's noise."""
        scale = np.sqrt(self.weight / self.variance)
        jacobian = circuit.jacobian(batch.v, self.theta, self.solution, scale)
        return jacobian, (batch.i - self.solution.current_A) * scale


def least_squares(batch: Batch, theta: Array, free: Mask) -> Fit:
    """Minimise the sum of squared current residuals over all points."""
    fit = Fit.at(batch, theta, free)
    rounding = (noise.PRECISION * np.abs(batch.i).max(axis=1)) ** 2
    rows = np.flatnonzero(np.isfinite(theta).all(axis=1))
    for _ in range(MAX_PLAIN_ROUNDS):
        if not len(rows):
            break
        part = batch.take(rows)
        gain, _ = fit.advance(rows, part, fit.weight[rows])
        cost = ((part.i - fit.solution.current_A[rows]) ** 2 * part.use).sum(axis=1)
        fit.settled[rows] = gain <= PLAIN_GAIN * cost + 1e-6 * rounding[rows]
        rows = rows[~fit.settled[rows]]
    fit.variance *= mean((batch.i - fit.solution.current_A) ** 2, batch.use) + rounding[:, None]
    fit.stderr = uncertainty.sandwich_errors(*fit.linearised(batch), free, batch.use)
    return fit


def maximum_likelihood(batch: Batch, theta: Array, free: Mask, given: Array) -> Fit:
    """Fit noise and parameters in turn, drop unsupported terms, and fit again.

    `given` holds the three noise levels, with NaN for those to estimate.
    """
    fit = Fit.at(batch, theta, free)
    levels = np.where(np.isnan(given), noise.first_levels(batch, theta, fit.solution), given)
    least = noise.least_variance(batch, theta)

    def settle(chosen: Mask, weigh: Callable[[Array], Array], gain: float) -> None:
        rows = np.flatnonzero(chosen)
        for _ in range(MAX_ROUNDS):
            if not len(rows):
                break
            levels[rows] = _round(fit, batch, rows, levels[rows], given, least[rows], weigh, gain)
            rows = rows[~fit.settled[rows]]

    started = np.isfinite(theta).all(axis=1)
    settle(started, noise.student_weight, ROUGH_GAIN)
    settle(started, noise.cutoff_weight, FINE_GAIN)
    terms = uncertainty.supported_terms(fit.theta, *fit.linearised(batch), free, batch.use)
    fit.theta, fit.free = terms.theta, terms.free
    fit.solution = circuit.solve(batch.v, fit.theta)
    settle(started & (terms.free != free).any(axis=1), noise.cutoff_weight, FINE_GAIN)
    fit.stderr = uncertainty.standard_errors(*fit.linearised(batch), free, terms, batch.use)
    return fit


def _round(
    fit: Fit,
    batch: Batch,
    rows: Rows,
    levels: Array,
    given: Array,
    least: Array,
    weigh: Callable[[Array], Array],
    settled_gain: float,
) -> Array:
    """Weigh the points, step the parameters, and return better noise levels."""
    part, solution = batch.take(rows), fit.solution.take(rows)
    shape = noise.shapes(fit.theta[rows], solution)
    variance = noise.variance(levels, shape, least)
    square = (part.i - solution.current_A) ** 2
    if not np.isnan(given).all():
        fit.excess[rows] = noise.excess(square / variance, part)
        variance *= fit.excess[rows]
    weight = weigh(square / variance) * part.use
    gain, jacobian = fit.advance(rows, part, np.sqrt(weight / variance))
    drift = mean(np.abs(variance - fit.variance[rows]) / (variance + TINY**2), part.use)[:, 0]
    fit.settled[rows] = ~((gain > settled_gain) | (drift > SETTLED_VARIANCE))
    fit.variance[rows], fit.weight[rows] = variance, weight

    covariance = descent.inverse(jacobian @ jacobian.transpose(0, 2, 1), fit.free[rows])
    counted = part.use if weigh is noise.student_weight else weight
    share = counted * (1 - descent.leverage(jacobian, covariance))
    square = weight * (part.i - fit.solution.current_A[rows]) ** 2
    return noise.updated(levels, given, shape, least, square, share)
