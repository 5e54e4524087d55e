"""The default method: a robust maximum-likelihood fit that estimates the noise as it goes.

Every step works on a batch of curves at once, and no curve's result depends on the others.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ivstation.curve import Array, Curve
from ivstation.errors import FitError
from ivstation.methods.auto import circuit, compliance, likelihood, plain, start, verdict
from ivstation.methods.auto.batch import Batch, Rows, groups, sweep_order
from ivstation.result import Estimate
from ivstation.settings import Settings

MIN_POINTS_BELOW_LIMIT = 6


def estimate(curve: Curve) -> Estimate:
    """Fit one curve with the default settings."""
    (outcome,) = estimate_many([curve], Settings())
    if isinstance(outcome, FitError):
        raise outcome
    return outcome


def estimate_many(curves: Sequence[Curve], settings: Settings) -> list[Estimate | FitError]:
    """An estimate or a reason for each curve of finite points, in the same order."""
    outcomes: dict[int, Estimate | FitError] = {}
    for group in groups([len(curve) for curve in curves]):
        with np.errstate(all="ignore"):
            outcomes.update(zip(group, _fit_group([curves[k] for k in group], settings)))
    return [outcomes[index] for index in range(len(curves))]


def _fit_group(curves: Sequence[Curve], settings: Settings) -> list[Estimate | FitError]:
    try:
        return _fit_batch(curves, settings)
    except np.linalg.LinAlgError:  # one singular system fails them all, so find it
        if len(curves) == 1:
            return [FitError("the points do not fix a diode; check the units and the range")]
        return [outcome for curve in curves for outcome in _fit_group([curve], settings)]


def _fit_batch(curves: Sequence[Curve], settings: Settings) -> list[Estimate | FitError]:
    whole = Batch.of(curves)
    below = compliance.points_below_limit(whole)
    batch = whole.first(np.where(below < MIN_POINTS_BELOW_LIMIT, whole.points, below))
    fixed = _fixed(curves, settings)
    theta, free = start.starting_values(batch, fixed), np.isnan(fixed)
    if settings.objective == "current":
        return verdict.outcomes(whole, whole, plain.least_squares(whole, theta, free))
    given = np.array([math.nan if sigma is None else sigma**2 for sigma in settings.sigmas])
    order = sweep_order(curves, batch)
    fit = likelihood.maximum_likelihood(batch, order, theta, free, given)
    outcomes = verdict.outcomes(whole, batch, fit)
    rows = np.flatnonzero(verdict.invents_light(batch, fit) & free[:, circuit.I_L])
    if len(rows):
        again = _fit_in_the_dark(
            whole.take(rows), batch.take(rows), order[rows], fixed[rows], given
        )
        for row, outcome in zip(rows, again):
            outcomes[row] = outcome
    return outcomes


def _fit_in_the_dark(
    whole: Batch, batch: Batch, order: Rows, fixed: Array, given: Array
) -> list[Estimate | FitError]:
    """Fit with I_L held at what the lowest points show."""
    fixed[:, circuit.I_L] = -verdict.lowest(batch.i, batch)
    theta = start.starting_values(batch, fixed)
    fit = likelihood.maximum_likelihood(batch, order, theta, np.isnan(fixed), given)
    return [
        replace(x, flags=(*x.flags, "offset", "model_mismatch")) if isinstance(x, Estimate) else x
        for x in verdict.outcomes(whole, batch, fit)
    ]


def _fixed(curves: Sequence[Curve], settings: Settings) -> Array:
    """A row of fixed parameters a curve, with NaN for the free ones."""
    fixed = np.array([settings.fixed_for(curve) for curve in curves])
    fixed[:, circuit.LOG_I_S] = np.log(fixed[:, circuit.LOG_I_S])
    return fixed
