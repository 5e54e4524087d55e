"""A curve's prepared points as one rising branch, for the methods that need them in order."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from ivstation.analysis.methods import checks
from ivstation.analysis.prepare.points import prepare
from ivstation.curve import Array, Curve
from ivstation.errors import FitError

MAX_POINTS = 1000  # a denser curve is averaged down to this
MIN_POINTS = 8
MIN_BEND = 0.01  # departure from a straight line, as a share of the range of currents
BEND_SIGMAS = 3
SPLINE_SLACK = 0.02  # of an interval's dI dV

# For a branch whose logarithm is taken
MIN_POSITIVE_POINTS = 6
MAX_POSITIVE_POINTS = 200  # a longer curve is averaged down to this
FLOOR_MULTIPLE = 20  # times the noise floor, which backward currents under forward bias reveal
MIN_CONDUCTANCE_GROWTH = 1.2  # of I / V over the sweep; a resistor has 1
REPEAT_SHARE = 0.1  # a step this small beside its neighbours is the same voltage again

NO_DIODE = (
    "the current does not rise exponentially with the voltage; check that the device is a diode, "
    "that the sweep reaches forward bias and that current is positive into the anode"
)


class Branch(NamedTuple):
    """Points at rising voltages. `floor_A` is the noise of the smallest currents."""

    v: Array
    i: Array
    floor_A: float
    flags: tuple[str, ...]


def rising_branch(curve: Curve) -> Branch:
    """Sort the points and average repeats. Refuse what does not bend upwards."""
    points = prepare(curve)
    curve, flags = points.curve, points.flags
    v, group = np.unique(curve.voltage_V, return_inverse=True)
    if len(v) > MAX_POINTS:
        group = group * MAX_POINTS // len(v)
    count = np.bincount(group)
    v, i = (np.bincount(group, x) / count for x in (curve.voltage_V, curve.current_A))
    if len(v) < MIN_POINTS or not _bends_upwards(v, i):
        raise FitError(NO_DIODE)
    lowest = np.sort(np.argsort(np.abs(v))[: max(5, len(v) // 10)])
    return Branch(v, i, checks.roughness(i[lowest]), flags)


def dark_branch(curve: Curve) -> Branch:
    """The forward-biased part of a dark curve."""
    v, i, floor_A, flags = rising_branch(curve)
    forward = v >= 0
    if forward.sum() < MIN_POINTS:
        raise FitError(f"the method needs {MIN_POINTS} points in forward bias; sweep further")
    if checks.is_lit(-float(np.median(i[forward][:3])), i):
        raise FitError("the method is for dark curves, and this one has a photocurrent; use auto")
    return Branch(v[forward], i[forward], floor_A, flags)


def positive_branch(curve: Curve) -> Branch:
    """The points of a dark curve whose voltage is positive and whose current is above the noise."""
    points = prepare(curve)
    order = np.argsort(points.curve.voltage_V, kind="stable")
    order = order[points.curve.voltage_V[order] > 0]
    v, i = points.curve.voltage_V[order], points.curve.current_A[order]
    need_points(len(v), "under forward bias")
    _check_dark_and_rising(i)
    backward_A = -i[i <= 0]
    floor_A = float(np.median(backward_A)) if len(backward_A) >= 3 else 0.0
    keep = i > FLOOR_MULTIPLE * floor_A
    need_points(int(keep.sum()), "with a forward current above the noise")
    v, i = _averaged(v[keep], i[keep])
    need_points(len(v), "at distinct forward voltages")
    conductance_S = i / v
    foot_S = np.median(conductance_S[: max(3, len(v) // 10)])
    if np.median(conductance_S[-3:]) < MIN_CONDUCTANCE_GROWTH * foot_S:
        raise FitError(NO_DIODE)
    return Branch(v, i, floor_A, points.flags)


def need_points(count: int, where: str) -> None:
    """Refuse a positive branch that has too few points."""
    if count < MIN_POSITIVE_POINTS:
        raise FitError(
            f"the method needs {MIN_POSITIVE_POINTS} points {where}, and this curve has {count}; "
            "sweep further forward or in smaller steps"
        )


def running_integral(v: Array, i: Array) -> Array:
    """The integral of I dV from the first point to each point.

    Trapezoids and Simpson's rule are too coarse for function D, so this integrates a quintic
    spline. Where that rings (noise, coarse or uneven steps), an exponential joins the two points.
    """
    step_V, rise_A = np.diff(v), np.diff(i)
    straight_A = (i[1:] + i[:-1]) / 2
    with np.errstate(all="ignore"):
        exponential_A = rise_A / np.log1p(rise_A / i[:-1])
    exponential_A = np.where((i[1:] > 0) & (i[:-1] > 0) & (rise_A != 0), exponential_A, straight_A)
    spline_A = np.diff(make_interp_spline(v, i, k=5).antiderivative()(v)) / step_V
    slack_A = SPLINE_SLACK * np.abs(rise_A)
    sound = (spline_A >= exponential_A - slack_A) & (spline_A <= straight_A + slack_A)
    return np.concatenate([[0.0], np.cumsum(np.where(sound, spline_A, exponential_A) * step_V)])


def _bends_upwards(v: Array, i: Array) -> bool:
    """Whether the curve rises, and sags below its chord by more than its noise."""
    sag_A = np.interp(v, v[[0, -1]], i[[0, -1]]) - i
    noise_A = checks.robust_sigma(np.diff(sag_A)) / math.sqrt(2)
    limit_A = max(MIN_BEND * np.ptp(i), BEND_SIGMAS * noise_A)
    return bool(v[-1] > 0 and i[-1] > i[0] and np.percentile(sag_A, 80) > limit_A)


def _check_dark_and_rising(i: Array) -> None:
    first_A = np.median(i[: max(3, len(i) // 20)])
    if not np.median(i[-3:]) - first_A > 4 * checks.robust_sigma(np.diff(i, 2)):
        raise FitError(NO_DIODE)
    if checks.is_lit(-first_A, i):
        raise FitError(
            "the method is for dark curves, and this one carries a photocurrent or a large "
            "offset; use the default method"
        )


def _averaged(v: Array, i: Array) -> tuple[Array, Array]:
    """Means of V and ln I over repeated voltages, then over neighbours if there are too many."""
    steps = np.diff(v)
    nearby = sliding_window_view(np.pad(steps, 3, mode="edge"), 7).max(axis=1)
    group = np.concatenate([[0], np.cumsum(steps > REPEAT_SHARE * nearby)])
    if group[-1] >= MAX_POSITIVE_POINTS:
        group = group * MAX_POSITIVE_POINTS // (group[-1] + 1)
    count = np.bincount(group)
    return np.bincount(group, v) / count, np.exp(np.bincount(group, np.log(i)) / count)
