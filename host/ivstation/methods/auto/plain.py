"""The objective `current`: plain least squares."""

import numpy as np

from ivstation.curve import Array
from ivstation.methods.auto import noise, uncertainty
from ivstation.methods.auto.batch import Batch, Mask, mean
from ivstation.methods.auto.state import Fit

MAX_ROUNDS = 300
SETTLED_GAIN = 1e-9  # fall of the cost in a round, as a share of it


def least_squares(batch: Batch, theta: Array, free: Mask) -> Fit:
    """Minimise the sum of squared current residuals over all points."""
    fit = Fit.at(batch, theta, free)
    rounding = (noise.PRECISION * np.abs(batch.i).max(axis=1)) ** 2
    rows = np.flatnonzero(np.isfinite(theta).all(axis=1))
    for _ in range(MAX_ROUNDS):
        if not len(rows):
            break
        part = batch.take(rows)
        gain, _ = fit.advance(rows, part, fit.weight[rows])
        cost = ((part.i - fit.solution.current_A[rows]) ** 2 * part.use).sum(axis=1)
        fit.settled[rows] = gain <= SETTLED_GAIN * cost + 1e-6 * rounding[rows]
        rows = rows[~fit.settled[rows]]
    fit.variance *= mean((batch.i - fit.solution.current_A) ** 2, batch.use) + rounding[:, None]
    fit.stderr = uncertainty.sandwich_errors(*fit.linearised(batch), free, batch.use)
    return fit
