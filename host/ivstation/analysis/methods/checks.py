"""Checks on a fit's residuals, for any method: stray points, misfit and unfixed parameters."""

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis.circuits import model
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.rows import Mask, names
from ivstation.curve import Array
from ivstation.estimates import Estimate, Estimates

MAD_TO_SIGMA = 1.4826
FLOOR_MULTIPLE = 20  # currents within this many noise floors of zero are judged against the floor
STRAY_SIGMAS = 8
STRAY_DEVIATION = 0.2
MISMATCH_DARK = 0.05  # systematic deviation, as a share of the current
MISMATCH_LIT = 0.01  # the same, as a share of the photocurrent
UNDETERMINED = 0.5  # standard error over value, as on the station
LIT_SHARE = 0.02  # a constant current below this share of the largest is an offset, not light
_JUDGED_KEYS = Diode._fields[:4]  # all but I_L, which is 0 in the dark


def robust_sigma(residual: Array) -> float:
    """The standard deviation of residuals about zero, unmoved by a few wild ones."""
    return MAD_TO_SIGMA * float(np.median(np.abs(residual)))


def roughness(values: Array) -> float:
    """The standard deviation of white noise that has these second differences."""
    return robust_sigma(np.diff(values, 2)) / 6**0.5 if len(values) > 2 else 0.0


def is_lit(i_l_A: float, current_A: Array) -> bool:
    """Whether a constant current is large enough to be a photocurrent."""
    return bool(i_l_A > LIT_SHARE * np.abs(current_A).max())


def deviation(
    voltage_V: Array, current_A: Array, diode: Diode, fitted_A: Array | None = None
) -> Array:
    """Each point's residual as a share of its current, or of the noise floor near zero.

    Give `fitted_A` if the diode is only part of the circuit.
    """
    fitted_A = model.current(voltage_V, diode) if fitted_A is None else fitted_A
    residual_A = current_A - fitted_A
    smallest = np.argsort(np.abs(fitted_A + diode.i_l_A))[: max(5, len(fitted_A) // 10)]
    floor_A = robust_sigma(np.diff(residual_A[smallest]))
    scale_A = np.maximum(np.abs(fitted_A), np.abs(current_A)) + abs(diode.i_l_A)
    return residual_A / (scale_A + FLOOR_MULTIPLE * floor_A + diode.i_s_A)


def strays(deviations: Array) -> NDArray[np.bool_]:
    """The points far from both the model and their neighbours. Give them in voltage order."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(deviations, 2, mode="reflect"), 5)
    jump = deviations - np.median(windows, axis=1)
    limit = max(STRAY_DEVIATION, STRAY_SIGMAS * robust_sigma(deviations))
    return (np.abs(jump) > limit) & (np.abs(deviations) > limit)


def misfit_flags(voltage_V: Array, current_A: Array, diode: Diode) -> list[str]:
    """`model_mismatch`, where it applies."""
    order = np.argsort(voltage_V, kind="stable")
    deviations = deviation(voltage_V[order], current_A[order], diode)
    deviations = deviations[~strays(deviations)]
    # Noise cancels in the product of neighbours, and what the model missed does not.
    systematic = np.mean(deviations[1:] * deviations[:-1])
    limit = MISMATCH_LIT if is_lit(diode.i_l_A, current_A) else MISMATCH_DARK
    return [] if systematic < limit**2 else ["model_mismatch"]


def undetermined(estimates: Estimates) -> dict[str, Mask]:
    """Under `undetermined:<key>`, the curves on which that parameter's error rivals its value."""
    errors = estimates.errors
    rivals = ~(np.isnan(errors) | (errors < UNDETERMINED * np.abs(estimates.diodes)))
    return {f"undetermined:{key}": marked for key, marked in zip(_JUDGED_KEYS, rivals.T)}


def undetermined_flags(estimate: Estimate) -> list[str]:
    """The flags of `undetermined` for one curve."""
    return list(names(undetermined(Estimates.of([estimate])))[0])
