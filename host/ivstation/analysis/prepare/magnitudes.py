"""Give their signs back to currents that were saved as magnitudes, as for a logarithmic plot.

A true current rises with the voltage. Its magnitude falls into a notch where the current changes
sign, at 0 V in the dark and at V_oc under light, and rises again. An offset or a noise floor
has no such notch, and is left alone.
"""

import numpy as np

from ivstation.analysis.methods.checks import roughness
from ivstation.curve import Array, Curve

MIN_POINTS = 6
CLEAR_NOISES = 6  # Each side of a notch rises by this many times the noise.
STEEPER = 3  # A slope is out of line with another once it is this many times as steep.
MAX_STEEPENING = 10  # of a curve from one step to the next, where only one point shows it
MIN_SHARE = 0.02  # A lit curve that rises by less of its I_sc beyond V_oc has just ended there.


def restore_signs(curve: Curve) -> tuple[Curve, float] | None:
    """The curve with signs, and the voltage where they change. None unless it has a notch."""
    points = curve.finite()
    if len(points) < MIN_POINTS or points.current_A.min() < 0:
        return None
    v, places = np.unique(points.voltage_V, return_inverse=True)
    i = np.bincount(places, points.current_A) / np.bincount(places)
    zero_V = _sign_change_V(v, i) if len(v) >= MIN_POINTS else None
    if zero_V is None:
        return None
    signed_A = np.where(curve.voltage_V < zero_V, 0.0 - curve.current_A, curve.current_A)
    return curve.replace(current_A=signed_A), zero_V


def _sign_change_V(v: Array, i: Array) -> float | None:
    """Where the notch is, among magnitudes at rising voltages."""
    at_zero = int(np.abs(v).argmin())
    low = at_zero if i[at_zero] == i.min() else int(i.argmin())
    if not (0 < low < len(v) - 1 and np.ptp(i)):
        return None
    sides = [(np.abs(v[way] - v[low]), i[way]) for way in (np.s_[low::-1], np.s_[low:])]
    left_A, right_A = (_level_A(side_A) for _, side_A in sides)
    signed_A = np.where(v < v[low], -i, i)
    noise_A = max(_noise_A(signed_A, 2 * min(left_A, right_A)), _resolution_A(i) / 2)
    if not all(_rises(*side, noise_A) for side in sides):
        return None
    may_be_reversed = v[low - 1] < 0 and left_A > right_A
    if not _passes_through_zero(v, signed_A, low, noise_A, may_be_reversed):
        return None
    is_dark = v[low - 1] < 0 < v[low + 1] or i[at_zero] <= CLEAR_NOISES / 2 * noise_A
    if is_dark and v[0] < 0:
        return 0.0
    if min(left_A, right_A) < MIN_SHARE * i[at_zero]:
        return None
    if low > 1 and i[low - 1] < left_A / 5 and not _falls_evenly(v, signed_A, low, noise_A):
        return None
    return _crossing_V(v, signed_A, low)


def _level_A(side_A: Array) -> float:
    """The current far from the notch, which one spike does not move."""
    return float(np.median(side_A[-max(1, len(side_A) // 3) :]))


def _noise_A(signed_A: Array, below_A: float) -> float:
    """The scatter of the small currents, but no more than their steps backwards allow."""
    small_A = signed_A[np.abs(signed_A) <= below_A]
    return min(roughness(small_A), float(np.max(-np.diff(small_A), initial=0)))


def _resolution_A(i: Array) -> float:
    """The meter's step, if the small currents are all multiples of one. Else 0."""
    levels_A = np.unique(i)
    step_A = float(np.diff(levels_A).min())
    counts = levels_A[levels_A < 1000 * step_A] / step_A
    return step_A if len(counts) > 2 and np.abs(counts - counts.round()).max() < 0.01 else 0.0


def _rises(distance_V: Array, side_A: Array, noise_A: float) -> bool:
    """Whether the current climbs out of the notch, and stays up."""
    rise_A = _level_A(side_A) - side_A[0]
    sag_A = np.median(np.maximum.accumulate(side_A[:-1].clip(max=_level_A(side_A))) - side_A[1:])
    if rise_A <= CLEAR_NOISES * noise_A or sag_A > rise_A / 2 or side_A[-1] <= side_A[0]:
        return False
    # Coarse steps may miss the bottom. A shallow notch is then still abrupt, unlike a drift.
    first_A = side_A[1] - side_A[0] - CLEAR_NOISES * noise_A
    is_abrupt = first_A / distance_V[1] > STEEPER * rise_A / distance_V[-1]
    return bool(rise_A > side_A[0] or is_abrupt)


def _passes_through_zero(
    v: Array, signed_A: Array, low: int, noise_A: float, may_be_reversed: bool
) -> bool:
    """Whether the signs leave no step, as they would at a lost point or where an offset ends.

    A diode steepens towards forward bias, so the slope on that side bounds the slope across.
    """
    slopes_S = np.diff(signed_A) / np.diff(v)
    beside_S = [slopes_S[k] for k in (low - 2, low + 1) if 0 <= k < len(slopes_S)]
    bound_S = max(0, *(beside_S if may_be_reversed else beside_S[-1:]))  # Noise may turn it.
    steeper = STEEPER if low + 2 < len(v) else MAX_STEEPENING
    allowed_A = steeper * bound_S * (v[low + 1] - v[low - 1]) + CLEAR_NOISES * noise_A
    return bool(signed_A[low + 1] - signed_A[low - 1] <= allowed_A)


def _falls_evenly(v: Array, signed_A: Array, low: int, noise_A: float) -> bool:
    """Whether the slope into the notch goes on across it. A floor that follows a step does not."""
    slope_S = (signed_A[low - 1] - signed_A[low - 2]) / (v[low - 1] - v[low - 2])
    expected_A = slope_S * (v[low + 1] - v[low - 1])
    across_A = signed_A[low + 1] - signed_A[low - 1]
    slack_A = CLEAR_NOISES * noise_A
    return bool(expected_A / STEEPER - slack_A <= across_A <= MAX_STEEPENING * expected_A + slack_A)


def _crossing_V(v: Array, signed_A: Array, low: int) -> float:
    """The zero crossing, with the lowest point on the side where the slope changes most evenly."""
    near = np.s_[max(low - 2, 0) : low + 3]
    tries = []
    for sign in (1, -1):
        trial_A = signed_A.copy()
        trial_A[low] *= sign
        slopes_S = np.diff(trial_A[near]) / np.diff(v[near])
        logs = np.log(slopes_S.clip(min=1e-6 * slopes_S.max()))
        pair = np.s_[low - 1 : low + 1] if sign > 0 else np.s_[low : low + 2]
        tries.append((np.square(np.diff(logs, 2)).sum(), np.interp(0, trial_A[pair], v[pair])))
    return float(min(tries)[1])
