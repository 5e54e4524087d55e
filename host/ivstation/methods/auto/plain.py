"""The objective `current`: plain least squares."""

import numpy as np

from ivstation.curve import Array
from ivstation.methods.auto import noise, uncertainty
from ivstation.methods.auto.batch import Batch, Mask, as_view, dot, mean
from ivstation.methods.auto.state import Fit

MAX_ROUNDS = 300
SETTLED_GAIN = 1e-9  # fall of the cost in a round, as a share of it


def least_squares(batch: Batch, theta: Array, free: Mask) -> Fit:
    """Minimise the sum of squared current residuals over all points."""
    fit = Fit.at(batch, theta, free)
    rounding = (noise.PRECISION * np.abs(batch.i).max(axis=1)) ** 2
    left = np.flatnonzero(np.isfinite(theta).all(axis=1))
    for _ in range(MAX_ROUNDS):
        if not len(left):
            break
        rows = as_view(left, len(theta))
        part, weight = batch.take(rows), fit.weight[rows]
        step = fit.advance(rows, part, weight)
        cost = dot((part.i - step.solution.current_A) ** 2, weight)
        fit.settled[rows] = step.gain <= SETTLED_GAIN * cost + 1e-6 * rounding[rows]
        left = left[~fit.settled[rows]]
    fit.variance *= mean((batch.i - fit.solution.current_A) ** 2, batch.use) + rounding[:, None]
    fit.stderr = uncertainty.sandwich_errors(*fit.linearised(batch), free, batch.use)
    return fit
