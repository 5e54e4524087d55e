"""The default fit's own packing of curves, and the steps that it no longer takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis import rows as live
from ivstation.analysis.circuits import guess, single_diode
from ivstation.analysis.methods.auto import flicker, uncertainty, verdict
from ivstation.analysis.methods.auto.descent import Fit, as_view
from ivstation.analysis.methods.auto.flicker import sweep_order
from ivstation.analysis.rows import TINY, Mask, groups, shares
from ivstation.curve import Array, Curve
from ivstation.errors import FitError
from ivstation.result import Estimate

__all__ = ["TINY", "as_view", "groups", "shares", "sweep_order"]

Rows = NDArray[Any]
BOUNDED = np.isfinite(single_diode.LOWEST)
MIN_POINTS_BELOW_LIMIT = 6
MAX_EXPONENT = 150.0


class Batch(NamedTuple):
    """Rows with a mask of their points. Today's steps take it in place of `rows.Rows`."""

    v: Array
    i: Array
    use: Mask

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Batch":
        return _masked(live.Rows.of(curves))

    @property
    def points(self) -> Rows:
        return live.count(self.use)

    @property
    def real(self) -> Mask:
        return self.use

    @property
    def size(self) -> Rows:
        return self.points

    def squeezed(self) -> "Batch":
        """The form that the steps take, which is now a batch even for one curve."""
        return self

    def take(self, rows: Rows | slice | int | None) -> "Batch":
        return Batch(self.v[rows], self.i[rows], self.use[rows])

    def first(self, count: Rows) -> "Batch":
        return _masked(_rows(self).keep(np.arange(self.v.shape[1]) < count[:, None]))

    def despiked(self) -> "Batch":
        return _masked(guess.despiked(_rows(self)))

    def thinned(self, points: int) -> "Batch":
        return _masked(guess.thinned(_rows(self), points))


def _rows(batch: Batch) -> live.Rows:
    return live.Rows(batch.v, batch.i, batch.points)


def _masked(rows: live.Rows) -> Batch:
    return Batch(rows.v, rows.i, rows.real)


def _column(values: Array) -> Array:
    return values[:, None] if values.ndim else values


def median(values: Array, where: Mask) -> Array:
    found = live.median(np.atleast_2d(values), np.atleast_2d(where))
    return _column(found.reshape(values.shape[:-1]))


def mean(values: Array, weight: Array | Mask) -> Array:
    return _column(live.mean(values, weight))


def line(x: Array, y: Array, weight: Array | Mask) -> tuple[Array, Array]:
    slope, intercept = live.line(x, y, weight)
    return _column(slope), _column(intercept)


def for_clean_light(batch: Batch) -> Array:
    theta = np.full((len(batch.v), 5), np.nan)
    if found := guess.closed_form(_rows(batch), guess.CLOSE_SHARE):
        theta[found.rows] = found.theta
    return theta


def neighbour_correlation(residual: Array) -> Array:
    return _column(uncertainty.correlation(residual))


def standard_errors(
    jacobian: Array, residual: Array, free: Mask, terms: uncertainty.Terms, use: Mask
) -> Array:
    normal, factor = uncertainty.normal_matrix(jacobian), uncertainty.widening(residual, use)
    return np.sqrt(uncertainty.variances(normal, factor, free, terms, use))


def sandwich_errors(jacobian: Array, residual: Array, free: Mask, use: Mask) -> Array:
    covariance = uncertainty.inverse(uncertainty.normal_matrix(jacobian), free)
    return jackknife_errors(jacobian, residual, covariance, use)


def jackknife_errors(jacobian: Array, residual: Array, covariance: Array, use: Mask) -> Array:
    variance = uncertainty.jackknife(jacobian, residual, covariance)
    return np.sqrt(variance * uncertainty.widening(residual, use))


def refit(batch: Batch, order: Rows, fit: Fit, levels: Array, given: Array, lit: Mask) -> Mask:
    """The fit itself now says which curves are lit."""
    rows = _rows(batch)
    return flicker.improve(rows, order, fit, levels, given, flicker.suspects(rows, order, fit))


def settle(trial: flicker.Trial, estimated: Mask) -> Array:
    return flicker._settle(trial, estimated, np.full(len(trial.theta), np.inf))[0]


def outcomes(whole: Batch, batch: Batch, fit: Fit) -> list[Estimate | FitError]:
    curves = [Curve(v[use], i[use]) for v, i, use in zip(*batch)]
    return [
        replace(x, flags=("compliance", *x.flags)) if cut and isinstance(x, Estimate) else x
        for x, cut in zip(verdict.judge(curves, _rows(batch), fit), batch.points < whole.points)
    ]
