"""A second attempt at the curves that the likelihood refuses, or follows only in part.

The likelihood trusts the smoothest points most. Where the device is not quite one diode, it may
follow the flat part of a curve exactly and take the knee for noise. An even fit cannot do that: it
is least squares on each residual as a share of its current. It also shows whether reverse bias,
with its leakage, breakdown or better collection of light, is what the model cannot follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import guess, single_diode
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, B
from ivstation.analysis.methods import checks
from ivstation.analysis.methods.auto import descent, noise, uncertainty, verdict
from ivstation.analysis.methods.auto.descent import Fit
from ivstation.analysis.prepare import Points, prepare_many
from ivstation.analysis.rows import TINY, Mask, Rows, count, dot, highest, mean, pick
from ivstation.curve import Array, Curve
from ivstation.errors import FitError
from ivstation.estimates import Estimate, Estimates, LeftOut, Outcome

DARK_LIMIT, LIT_LIMIT = 0.03, 0.01  # The RMS share by which a fit may miss a curve it describes.
BETTER = 0.7  # A fit that is still over the limit must cut the miss to this share.
WILD_SHARE = 0.3  # A diode's current never falls by this share from one point to the next.
USUAL_EXPONENT = 20  # B V_oc of a solar cell.
WORST_HELD_MISS = 6  # In limits. Beyond it, a fit with B held says nothing about the curve.
MIN_FORWARD_POINTS, MIN_REVERSE_POINTS = 8, 2
MAX_ROUNDS, SETTLED_GAIN = 100, 1e-6  # The gain is the fall of the cost, as a share of it.

# The likelihood's outcomes for curves, given their fixed parameters and starting values.
Refit = Callable[[Sequence[Curve], Array, Array], Estimates]


class _Scale(NamedTuple):
    """The current of which each residual is a share, and each curve's limit for their RMS."""

    current_A: Array
    lit: Mask
    limit: Array

    @classmethod
    def of(cls, batch: Rows) -> "_Scale":
        """I_sc + max(I, 0) in the light, and |I| above the noise floor in the dark."""
        i_sc_A = -pick(batch.i, np.abs(batch.v).argmin(axis=1))
        lit = i_sc_A > checks.LIT_SHARE * highest(np.abs(batch.i))
        current_A = i_sc_A[:, None] + np.maximum(batch.i, 0)
        if not lit.all():
            floor_A = np.maximum(guess.noise_floor_A(batch, 8), noise.meter_step_A(batch) / 2)
            dark_A = np.abs(batch.i) + checks.FLOOR_MULTIPLE * floor_A + TINY
            current_A = np.where(lit[:, None], current_A, dark_A)
        return cls(current_A, lit, np.where(lit, LIT_LIMIT, DARK_LIMIT))

    def miss(self, batch: Rows, theta: Array, use: Mask) -> Array:
        """The RMS share over these points, in units of the limit or of twice their roughness."""
        share = (single_diode.solve(batch.v, theta).current_A - batch.i) / self.current_A
        rough = np.sqrt(mean(np.diff(share, 2) ** 2, use[:, 2:] & use[:, 1:-1] & use[:, :-2]) / 6)
        miss = np.sqrt(mean(share**2, use)) / np.maximum(self.limit, 2 * rough)
        return np.where(np.isfinite(miss), miss, np.inf)


def improved(
    curves: Sequence[Curve], batch: Rows, fixed: Array, outcomes: Estimates, refit: Refit
) -> Estimates:
    """Write a better outcome over that of each curve where there is one, and return them all."""
    if not len(rows := np.flatnonzero(_wanting(curves, batch, outcomes))):
        return outcomes
    first = outcomes.take(rows)
    points = [Points(curves[row]).without(_left_out(outcomes[row])) for row in rows.tolist()]
    points = [without_wild_ends(each) for each in points]
    points, theta = _with_or_without_reverse(points, fixed[rows], _theta(first))
    outcomes.put(rows, _choose(points, fixed[rows], theta, first, refit))
    return outcomes


def unrefused(
    curves: Sequence[Curve], fixed: Array, outcomes: Estimates, refit: Refit
) -> Estimates:
    """The outcomes of plain least squares, with a second attempt at each refusal.

    A plateau or a spike, which that objective keeps, is now left out. Where least squares still
    finds no diode, the even fit may.
    """
    if not len(rows := np.flatnonzero(outcomes.refused)):
        return outcomes
    points, fixed = prepare_many([curves[row] for row in rows.tolist()]), fixed[rows]
    kept = [each.curve for each in points]
    again = refit(kept, fixed, guess.starting_values(Rows.of(kept), fixed))
    if len(left := np.flatnonzero(again.refused)):
        kept = [kept[k] for k in left]
        again.put(left, improved(kept, Rows.of(kept), fixed[left], again.take(left), refit))
    for row, each, outcome in zip(rows.tolist(), points, again):
        outcomes[row] = each.account_in(outcome) if isinstance(outcome, Estimate) else outcome
    return outcomes


def _wanting(curves: Sequence[Curve], batch: Rows, outcomes: Estimates) -> Mask:
    """The curves that are refused, missed in forward bias, or mismatched with reverse bias."""
    use = batch.real & (batch.v > 0)
    for row in outcomes.detailed():
        if strays := _left_out(outcomes[row]).get("outlier"):
            use[row, : batch.size[row]] &= ~np.isin(
                np.argsort(curves[row].voltage_V, kind="stable"), strays
            )
    missed = _Scale.of(batch).miss(batch, _theta(outcomes), use) > 1
    flickers, mismatched = outcomes.flagged("flicker"), outcomes.flagged("model_mismatch")
    for row in np.flatnonzero(outcomes.refused).tolist():
        missed[row] = not verdict.rises_too_late(batch.i[row, : batch.size[row]])
    return missed & ~flickers | mismatched & _has_both_sides(batch)


def _with_or_without_reverse(
    points: list[Points], fixed: Array, start: Array
) -> tuple[list[Points], Array]:
    """Each curve's points, less reverse bias if that departs, and their even fit.

    It departs if a fit to the forward part misses it, and no fit describes both sides.
    """
    batch = Rows.of([each.curve for each in points])
    theta = _best_even_fit(batch, fixed, start)
    scale, forward, reverse = _Scale.of(batch), batch.real & (batch.v > 0), batch.v < 0
    reverse &= batch.real
    either = np.maximum(scale.miss(batch, theta, forward), scale.miss(batch, theta, reverse))
    if not (torn := (either > 1) & _has_both_sides(batch)).any():
        return points, theta
    ahead = theta.copy()
    ahead[torn] = _best_even_fit(
        batch.take(torn).keep(batch.v[torn] >= 0), fixed[torn], theta[torn]
    )
    forward_miss = scale.miss(batch, ahead, forward)
    departs = torn & (scale.miss(batch, ahead, reverse) > np.maximum(forward_miss, 1))
    points = [
        each.without({"reverse_bias": np.flatnonzero(each.curve.voltage_V < 0)}) if cut else each
        for each, cut in zip(points, departs)
    ]
    return points, np.where(departs[:, None], ahead, theta)


def _choose(
    points: list[Points], fixed: Array, theta: Array, first: Estimates, refit: Refit
) -> Estimates:
    """The best of three: the likelihood from the even fit, the even fit, and the first outcome."""
    curves = [each.curve for each in points]
    batch = Rows.of(curves)
    scale, forward = _Scale.of(batch), batch.real & (batch.v > 0)
    likely, even = refit(curves, fixed, theta.copy()), _judged(curves, batch, fixed, theta)
    for row in np.flatnonzero(scale.lit & (highest(batch.i) > 0) & np.isnan(fixed[:, B])).tolist():
        if isinstance(even[row], FitError):
            even[row] = _with_knee_held(curves[row], fixed[row])
    first_miss, likely_miss, even_miss = (
        scale.miss(batch, _theta(outcomes), forward) for outcomes in (first, likely, even)
    )
    # The likelihood is preferred, and is good enough within the limit or near the even fit.
    enough = np.where(even_miss <= 1, 1, even_miss / BETTER)
    chosen: list[Outcome] = []
    for row, each in enumerate(points):
        is_likely = isinstance(likely[row], Estimate) and likely_miss[row] <= enough[row]
        outcome, miss = (
            (likely[row], likely_miss[row]) if is_likely else (even[row], even_miss[row])
        )
        if "reverse_bias" in each.left_out:
            gains = miss <= max(first_miss[row], 1)
        else:
            gains = first_miss[row] > enough[row]
        if isinstance(outcome, Estimate) and (gains or isinstance(first[row], FitError)):
            chosen.append(each.account_in(outcome))
        else:
            chosen.append(first[row])
    return Estimates.of(chosen)


def _best_even_fit(batch: Rows, fixed: Array, start: Array) -> Array:
    """The parameters of the best even fit from several starts."""
    fixed = _with_offset_held(batch, fixed, start)
    starts = [
        np.where(np.isnan(fixed), start, fixed),
        guess.starting_values(batch, fixed),
        guess.for_faint_knee(batch, fixed),
    ]
    rows = np.tile(np.arange(len(fixed)), len(starts))
    few = guess.thinned(batch, 8 * guess.POINTS).take(rows)
    fit = _even_fit(few, np.vstack(starts), np.isnan(fixed)[rows])
    cost = dot((few.i - fit.solution.current_A) ** 2, fit.weight / fit.variance)
    return guess.cheapest(fit.theta, cost, len(fixed))


def _with_offset_held(batch: Rows, fixed: Array, theta: Array) -> Array:
    """Hold each dark curve's I_L at its value so far, or it would grow to absorb the misfit."""
    fixed, dark = fixed.copy(), ~_Scale.of(batch).lit & np.isnan(fixed[:, I_L])
    fixed[dark, I_L] = np.nan_to_num(theta[dark, I_L])
    return fixed


def _even_fit(batch: Rows, theta: Array, free: Mask) -> Fit:
    """Least squares on the shares. The variances are right but for one factor a curve."""
    fit = Fit.at(batch, theta.copy(), free)
    fit.variance = _Scale.of(batch).current_A ** 2
    descent.settle(batch, fit, SETTLED_GAIN, MAX_ROUNDS)
    return fit


def _judged(curves: Sequence[Curve], batch: Rows, fixed: Array, theta: Array) -> Estimates:
    """The even fit's outcomes. Each is a mismatch, since its values depend on the weighting."""
    fit = _even_fit(batch, theta, np.isnan(_with_offset_held(batch, fixed, theta)))
    jacobian, z = fit.linearised(batch)
    covariance = uncertainty.inverse(jacobian @ jacobian.swapaxes(1, 2), fit.free)
    variance = uncertainty.jackknife(jacobian, z, covariance)
    fit.stderr = np.sqrt(variance * uncertainty.widening(z, batch.real))
    fit.variance *= (dot(z, z) / batch.size + noise.PRECISION**2)[:, None]
    outcomes = verdict.judge(curves, batch, fit)
    outcomes.flag("model_mismatch")
    return outcomes


def _with_knee_held(curve: Curve, fixed: Array) -> Outcome:
    """The even fit of an S-shaped lit curve, whose least squares would drive B to infinity.

    B is held at a usual value. It and I_S get errors of their own size, so both are undetermined.
    """
    batch, fixed = Rows.of([curve]), fixed[None].copy()
    fixed[:, B] = USUAL_EXPONENT / batch.v[batch.i < 0].max()
    theta = _best_even_fit(batch, fixed, np.full(fixed.shape, np.nan))
    (outcome,) = _judged([curve], batch, fixed, theta)
    if isinstance(outcome, FitError):
        return outcome
    if _Scale.of(batch).miss(batch, theta, batch.v > 0)[0] > WORST_HELD_MISS:
        return FitError("one diode does not follow the curve")
    unknown = {"b_per_V": outcome.diode.b_per_V, "i_s_A": outcome.diode.i_s_A}
    return replace(outcome, stderr={**outcome.stderr, **unknown})


def without_wild_ends(points: Points) -> Points:
    """Leave out a first or last reading that breaks the rise, which no neighbours could expose."""
    batch = Rows.of([points.curve])
    falls = -np.diff(batch.i[0]) > WILD_SHARE * _Scale.of(batch).current_A[0, 1:]
    ends = np.argsort(points.curve.voltage_V, kind="stable")[[0, -1]]
    return points.without({"outlier": ends[falls[[0, -1]]]})


def _has_both_sides(batch: Rows) -> Mask:
    reverse = count(batch.real & (batch.v < 0))
    return (reverse >= MIN_REVERSE_POINTS) & (batch.size - reverse >= MIN_FORWARD_POINTS)


def _theta(outcomes: Estimates) -> Array:
    """A row of parameters for each outcome, with NaN for a refusal."""
    theta = outcomes.diodes.copy()
    theta[:, LOG_I_S] = np.log(theta[:, LOG_I_S])
    return theta


def _left_out(outcome: Outcome) -> LeftOut:
    return outcome.left_out if isinstance(outcome, Estimate) else {}
