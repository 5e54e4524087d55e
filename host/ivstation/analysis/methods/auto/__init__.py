"""The default method: a robust maximum-likelihood fit that estimates the noise as it goes.

Every step works on a batch of curves at once. The others move a curve's result by no more than
the tolerance of its convergence, which is far below its errors.

A fit starts from `circuits.guess`. `descent` moves the parameters, and `likelihood` alternates that
with the estimates of `noise`. `drift` weighs a hint of correlated noise, and `flicker` refits where
it is plain. `uncertainty` gives the errors, and `verdict` the flags or the reason for a refusal.
`rescue` tries again where that fit is refused or misses its curve.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import FITTED, dark_start, guess
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S
from ivstation.analysis.fit_options import FitOptions
from ivstation.analysis.methods.auto import (
    descent,
    flicker,
    likelihood,
    missing_term,
    rescue,
    verdict,
)
from ivstation.analysis.prepare import on_raw_curves
from ivstation.analysis.rows import Batch, Index, Mask, Rows, groups
from ivstation.curve import Array, Curve
from ivstation.errors import FitError
from ivstation.estimates import Estimate, Estimates, Outcome

# A shortcut or a second attempt is accepted only if it ends without these flags.
DOUBTFUL = frozenset({"model_mismatch", "not_converged"})


@on_raw_curves
def estimate(curve: Curve) -> Estimate:
    """Fit one curve with the default options."""
    (outcome,) = estimate_many([curve], FitOptions())
    if isinstance(outcome, FitError):
        raise outcome
    return outcome


def estimate_many(curves: Sequence[Curve], settings: FitOptions) -> list[Outcome]:
    """An estimate or a reason for each prepared curve, in the same order."""
    return list(estimate_columns(curves, settings))


def estimate_columns(
    curves: Sequence[Curve],
    settings: FitOptions,
    packed: Iterable[Batch] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Estimates:
    """`estimate_many` as columns. `packed` is the curves' `batches`, if the caller has them."""
    outcomes = Estimates.blank(len(curves))
    if packed is None:
        alike = groups([len(curve.voltage_V) for curve in curves])
        packed = ((group, Rows.of([curves[k] for k in group])) for group in alike)
    done = 0
    for group, batch in packed:
        with np.errstate(all="ignore"):
            outcomes.put(np.array(group), _fit_group([curves[k] for k in group], batch, settings))
        done += len(group)
        if progress:
            progress(done)
    return outcomes


def _fit_group(curves: Sequence[Curve], batch: Rows, options: FitOptions) -> Estimates:
    try:
        return _fit_batch(curves, batch, options)
    except np.linalg.LinAlgError:  # one singular system fails them all, so find it
        if len(curves) == 1:
            reason = "the points do not fix a diode; check the units and the range"
            return Estimates.of([FitError(reason)])
        return Estimates.of(_fit_group([curve], Rows.of([curve]), options)[0] for curve in curves)


def _fit_batch(curves: Sequence[Curve], batch: Rows, options: FitOptions) -> Estimates:
    task = _Task(curves, batch, _fixed(curves, options))
    first, left = Estimates.blank(len(curves)), np.ones(len(curves), bool)
    for shortcut in _shortcuts(options):
        if len(places := np.flatnonzero(left)):
            for rows, tried in shortcut(task.take(places), options):
                sound = _sound(tried)
                first.put(done := places[rows[sound]], tried.take(sound))
                left[done] = False
    if len(rest := np.flatnonzero(left)):
        first.put(rest, _fit_thoroughly(task.take(rest), options))

    def refit(curves: Sequence[Curve], fixed: Array, theta: Array) -> Estimates:
        return _Task(curves, Rows.of(curves), fixed).run(theta, options)[0]

    try:
        if options.objective == "current":
            return rescue.unrefused(curves, task.fixed, first, refit)
        return rescue.improved(curves, task.batch, task.fixed, first, refit)
    except np.linalg.LinAlgError:
        if len(curves) > 1:
            raise  # `_fit_group` finds the curve.
        return first


def _sound(outcomes: Estimates) -> Mask:
    return ~(outcomes.refused | outcomes.flagged(*DOUBTFUL))


def _shortcuts(options: FitOptions) -> "list[_Shortcut]":
    """What to try before the thorough search, the quickest first."""
    if options.fix:
        return []
    return [_try_clean_light] if options.needs_auto else [_try_hurried, _try_clean_light]


def _try_hurried(task: "_Task", options: FitOptions) -> Iterable[tuple[Index, Estimates]]:
    """The shortcut for curves with no strays and no misfit, lit or dark."""
    lit = guess.closed_form(task.batch, guess.CLOSE_SHARE)
    dark = None if lit and lit.rows.all() else dark_start.closed_form(task.batch)
    for start in filter(None, (lit, dark)):
        rows = np.flatnonzero(start.rows)
        curves, batch, _ = task.take(rows)
        order = flicker.sweep_order(curves, batch)
        fit = likelihood.from_close_start(batch, order, start.theta)
        finding = missing_term.find(batch, order, fit, np.ones_like(fit.free))
        yield rows, finding.applied_to(verdict.judge(curves, batch, fit))


def _try_clean_light(task: "_Task", options: FitOptions) -> Iterable[tuple[Index, Estimates]]:
    """The shortcut for clean lit curves: the rows that start in closed form, and their outcomes."""
    is_plain = options.objective == "current"
    start = guess.closed_form(
        task.batch, guess.PLAIN_CLOSE_SHARE if is_plain else guess.CLOSE_SHARE
    )
    if start is None:
        return ()
    rows = np.flatnonzero(start.rows)
    task = task.take(rows)
    if is_plain:
        fit = descent.from_close_start(task.batch, start.theta, start.solution)
        return [(rows, verdict.judge(task.curves, task.batch, fit))]
    return [(rows, task.run(start.theta, options)[0])]


def _fit_thoroughly(task: "_Task", options: FitOptions) -> Estimates:
    """Search for starting values, and try again where the fit goes astray."""
    outcomes, invented = task.run(guess.starting_values(task.batch, task.fixed), options)
    if len(rows := np.flatnonzero(invented)):
        outcomes.put(rows, _fit_in_the_dark(task.take(rows), options))
    failed = outcomes.refused | outcomes.flagged("not_converged")
    if len(rows := np.flatnonzero(failed & guess.plainly_lit(task.batch))):
        again = _fit_faint_knee(task.take(rows), options)
        sound = _sound(again)
        outcomes.put(rows[sound], again.take(sound))
    return outcomes


class _Task(NamedTuple):
    """Curves, their rows, and the fixed parameters of each, with NaN for the free ones."""

    curves: Sequence[Curve]
    batch: Rows
    fixed: Array

    def take(self, rows: Index) -> "_Task":
        """Some of the curves, by rising indices. Only `fixed` is sure to be a copy."""
        if len(rows) == len(self.curves):
            return self._replace(fixed=self.fixed.copy())
        curves = [self.curves[row] for row in rows.tolist()]
        return _Task(curves, self.batch.take(rows), self.fixed[rows])

    def run(self, theta: Array, options: FitOptions) -> tuple[Estimates, Mask]:
        """The outcomes from these starting values, and which of them invent a photocurrent."""
        curves, batch, fixed = self
        free = np.isnan(fixed)
        if options.objective == "current":
            fit = descent.least_squares(batch, theta, free)
            return verdict.judge(curves, batch, fit), np.zeros(len(theta), bool)
        given = np.array([math.nan if sigma is None else sigma**2 for sigma in options.sigmas])
        order = flicker.sweep_order(curves, batch)
        fit = likelihood.maximum_likelihood(batch, order, theta, free, given)
        invented = verdict.invents_light(batch, fit) & free[:, I_L]
        finding = missing_term.find(batch, order, fit, free)
        return finding.applied_to(verdict.judge(curves, batch, fit)), invented


_Shortcut = Callable[[_Task, FitOptions], Iterable[tuple[Index, Estimates]]]


def _fit_in_the_dark(task: _Task, options: FitOptions) -> Estimates:
    """Fit with I_L held at what the lowest points show."""
    task.fixed[:, I_L] = -verdict.lowest(task.batch.i, task.batch)
    outcomes, _ = task.run(guess.starting_values(task.batch, task.fixed), options)
    outcomes.flag("offset")
    outcomes.flag("model_mismatch")
    return outcomes


def _fit_faint_knee(task: _Task, options: FitOptions) -> Estimates:
    """Start from plain least squares, which cannot take the few points of the knee for strays."""
    theta = guess.for_faint_knee(task.batch, task.fixed)
    plain = descent.least_squares(task.batch, theta, np.isnan(task.fixed))
    return task.run(plain.theta, options)[0]


def _fixed(curves: Sequence[Curve], options: FitOptions) -> Array:
    """A row of fixed parameters a curve, with NaN for the free ones."""
    if not options.fix:
        return np.full((len(curves), len(FITTED)), np.nan)
    fixed = np.array([options.fixed_for(curve) for curve in curves])
    fixed[:, LOG_I_S] = np.log(fixed[:, LOG_I_S])
    return fixed
