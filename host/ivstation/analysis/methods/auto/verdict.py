"""Judge a batch's fit: refuse what is no diode, and flag what needs care."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ivstation.analysis.circuits import guess
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, B
from ivstation.analysis.methods import checks
from ivstation.analysis.methods.auto import misfit, uncertainty
from ivstation.analysis.methods.auto.descent import Fit
from ivstation.analysis.rows import (
    TINY,
    Mask,
    Rows,
    count,
    dot,
    highest,
    line,
    mean,
    median,
    names,
)
from ivstation.curve import Array, Curve
from ivstation.errors import FitError
from ivstation.estimates import Estimate, Estimates, objects, stated

MIN_EXPONENT = 2.0  # B U must reach this, or the curve shows no exponential
MIN_JUNCTION_POINTS = 3  # that stand above the noise
MIN_CURVATURE = 30  # chi² that the diode must gain over a straight line
STANDS_OUT = 30  # a last point this many times the spread of the low ones above them is no noise
EXCESS_VARIANCE = 2.0

_FLAT = "the current is constant or only noise; check the contacts and the current range"
_STRAIGHT = (
    "the points lie on a straight line, as a resistor's do; check the device, "
    "and that the sweep reaches far enough into forward bias"
)
_REVERSE = (
    "the current levels off as a diode's does in reverse bias, which fixes no diode alone; "
    "give it with the forward sweeps to `ivstation export --joint`"
)
_FEW = (
    "the current rises in the last points only, too few to fix a diode; "
    "take smaller steps in forward bias, or sweep further"
)
_NO_KNEE = (
    "the points do not fix the knee of a lit diode; check that the light is steady and even, "
    "and that the sweep reaches open circuit"
)
_OTHER_SHAPE = (
    "the device rectifies, but one diode does not follow its curve; "
    "fit a narrower range in forward bias"
)
_NO_DIODE = (
    "the current does not rise exponentially with the voltage; check that the device is a diode, "
    "that the sweep reaches forward bias and that current is positive into the anode"
)


def judge(curves: Sequence[Curve], batch: Rows, fit: Fit) -> Estimates:
    """An estimate or a reason for each of the curves, which `batch` holds."""
    residual_A = batch.zero_padded(batch.i - fit.solution.current_A)
    lit = fit.lit(batch)
    misfits = misfit.find(batch, fit, residual_A, lit)
    strays = count(misfits.strays)
    counted_A = residual_A * ~misfits.strays if strays.any() else residual_A
    rmse_A = np.sqrt(dot(counted_A, residual_A) / (batch.size - strays))
    is_offset = ~lit & (abs(fit.theta[:, I_L]) > 2 * fit.stderr[:, I_L])
    flags = names(
        {
            "outliers": strays > 0,
            "offset": fit.free[:, I_L] & is_offset,
            "excess_noise": fit.excess[:, 0] > EXCESS_VARIANCE,
            "not_converged": ~fit.settled,
            "flicker": misfits.flicker,
            "model_mismatch": misfits.mismatch | (is_offset & misfit.invents_offset(batch, fit)),
        }
    )
    details = np.full(len(flags), None)
    outcomes = Estimates(*_in_plain_units(fit), stated(rmse_A), objects(flags), details)
    for row in np.flatnonzero(strays).tolist():
        given = np.argsort(curves[row].voltage_V, kind="stable")  # each column's place in the curve
        places = np.sort(given[np.flatnonzero(misfits.strays[row])])
        if isinstance(estimate := outcomes[row], Estimate):
            outcomes[row] = replace(estimate, left_out={"outlier": tuple(places.tolist())})
    for row in np.flatnonzero(~_is_diode(batch, fit, residual_A, misfits.flicker)).tolist():
        outcomes[row] = FitError(_reason(batch.take(np.array([row]))))
    return outcomes


def _in_plain_units(fit: Fit) -> tuple[Array, Array]:
    """Each curve's diode, and the errors of the parameters that were fitted."""
    values, errors = fit.theta.copy(), fit.stderr.copy()
    values[:, LOG_I_S] = np.exp(values[:, LOG_I_S])
    errors[:, LOG_I_S] *= values[:, LOG_I_S]
    errors[~fit.free[:, I_L], I_L] = 0
    return values, np.where(errors == 0, np.nan, stated(errors))


def lowest(values: Array, batch: Rows) -> Array:
    """Each curve's median over the lowest fifth of its voltage span."""
    v = batch.v
    return median(values, batch.real & (v <= v[:, :1] + 0.2 * (v[:, -1:] - v[:, :1])))


def invents_light(batch: Rows, fit: Fit) -> Mask:
    """Whether a fit follows the top of a dark curve with a photocurrent, and ignores the rest."""
    ignored = lowest(fit.weight, batch) < misfit.STRAY_WEIGHT
    if not ignored.any():
        return ignored
    light_A = checks.LIT_SHARE * np.abs(batch.i).max(axis=1)
    measured_A, fitted_A = lowest(batch.i, batch), lowest(fit.solution.current_A, batch)
    return ignored & (np.abs(measured_A) < light_A) & (fitted_A < -2 * light_A)


def _is_diode(batch: Rows, fit: Fit, residual_A: Array, flickers: Mask) -> Mask:
    """Whether each curve shows a junction: an exponential that stands well above the noise."""
    log_i_s, b = fit.theta[:, LOG_I_S], fit.theta[:, B]
    junction_A = fit.solution.junction_A
    weight = fit.weight / fit.variance
    by_line = np.concatenate([_cost_of_line(part, weight[rows]) for rows, part in batch.slices()])
    scale = np.sqrt(weight, out=weight)
    z = residual_A * scale
    # A misfit inflates the estimated noise, and must not hide a junction that is plain to see.
    white = np.minimum(1 - uncertainty.correlation(z), 1)
    by_diode = dot(z, z)
    rise = np.subtract(junction_A, np.exp(log_i_s)[:, None], out=z)
    rise *= scale
    return (
        np.isfinite(fit.theta).all(axis=1)
        & (np.log(highest(junction_A)) - log_i_s > MIN_EXPONENT)
        & (count(rise > 3 * np.maximum(white, 0.01)[:, None] ** 0.5) >= MIN_JUNCTION_POINTS)
        & (by_line - by_diode > MIN_CURVATURE * np.maximum(white, 0.3))
        & ((fit.stderr[:, B] < b) | flickers)
    )


def _cost_of_line(batch: Rows, weight: Array) -> Array:
    """The weighted sum of squares that each curve's best straight line leaves."""
    v, i = (values - mean(values, weight)[:, None] for values in (batch.v, batch.i))
    weighted_v = weight * v
    i -= (dot(weighted_v, i) / (dot(weighted_v, v) + TINY))[:, None] * v
    return dot(i * i, weight)


def rises_too_late(i: Array) -> bool:
    """Whether currents in order of voltage rise in too few points to fix a diode."""
    rest_A = i[: 1 - MIN_JUNCTION_POINTS]
    return bool(i[-1] - rest_A.max() > STANDS_OUT * np.ptp(rest_A) > 0)


def _reason(curve: Rows) -> str:
    """Why the one curve in these rows is no diode."""
    v, i = curve.v[curve.real], curve.i[curve.real]
    if rises_too_late(i):
        return _FEW
    slope, intercept = line(curve.v, curve.i, curve.real)
    rise_A, scatter_A = slope.item() * np.ptp(v), np.std(i - slope.item() * v - intercept.item())
    roughness_A = np.std(np.diff(i))
    if np.std(i) <= roughness_A + 1e-12 * np.abs(i).max():
        return _FLAT
    if rise_A > 0 and _leaks(v, i):
        return _REVERSE
    if rise_A > 0 and scatter_A < roughness_A + 0.01 * rise_A:
        return _STRAIGHT
    if i[-1] > np.median(i) and (guess.plainly_lit(curve)[0] or _delivers(v, i)):
        return _NO_KNEE
    return _OTHER_SHAPE if _rectifies(v, i) else _NO_DIODE


def _leaks(v: Array, i: Array) -> bool:
    """Whether a sweep on one side of 0 V starts at no current, and I / V soon halves."""
    if v[0] < 0 < v[-1] or not len(v) >= 2 * MIN_JUNCTION_POINTS:
        return False
    order = np.argsort(np.abs(v))
    v, i = v[order], i[order]
    if v[0] or not v[1] or abs(i[0]) > abs(i[1]) / 2:
        return False
    conductance_S = i[1:] / v[1:]
    levels_off = np.median(conductance_S[:2]) > 2 * np.median(conductance_S)
    return bool(levels_off and conductance_S.min() > 0 and abs(i[-1]) > 1.5 * abs(i[2]))


def _delivers(v: Array, i: Array) -> bool:
    """Whether a large current flows backwards over much of the forward bias, as in a lit cell."""
    return bool(np.mean((v > 0) & (i < -guess.PLAIN_LIGHT * np.abs(i).max())) > 0.2)


def _rectifies(v: Array, i: Array) -> bool:
    """Whether a curve stays low for long, and then rises to stay high in forward bias."""
    risen = (i - i[0]) / (i[-1] - i[0])
    foot_V, half_V = v[np.argmax(risen > 0.1)], v[np.argmax(risen > 0.5)]
    return bool(i[-1] > i[0] and foot_V > 0 and foot_V - v[0] > half_V - foot_V > 0)
