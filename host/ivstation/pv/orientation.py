"""Recognise a curve's sign convention from its points, and turn it into ours.

In ours, current is positive into the anode: it rises with the voltage, the diode conducts at
V > 0, and a lit cell delivers power at V > 0 and I < 0. Where the points leave doubt, nothing
is changed.
"""

from collections.abc import Sequence

import numpy as np

from ivstation.curve import Array, Curve
from ivstation.methods.checks import LIT_SHARE
from ivstation.pv.rows import Mask, Rows, batches, median, middle, pick

CURRENT_FLIPPED = "current_flipped"
VOLTAGE_FLIPPED = "voltage_flipped"
TREND_STEPS = 5  # a trend must exceed this many typical changes of step between neighbours
MIN_BEND = 0.05  # mean departure from the chord, as a share of the range of currents
RECTIFICATION = 20  # a dark curve is turned round only if it conducts this much better backwards
MAX_KNEE_V = 3.5  # a cell; conduction that starts further out may be breakdown


def orient(curve: Curve) -> Curve:
    """The curve in our convention, flagged `current_flipped` or `voltage_flipped` if changed.

    A curve that is in our convention already is returned as it is.
    """
    return orient_many([curve])[0]


def orient_many(curves: Sequence[Curve]) -> list[Curve]:
    """`orient` for each curve."""
    oriented = list(curves)
    for places, rows in batches(curves):
        cells = np.array([curves[k].cells_in_series for k in places.tolist()])
        with np.errstate(all="ignore"):
            flip_v, flip_i = _flips(rows, cells)
        for row in np.flatnonzero(flip_v | flip_i):
            oriented[places[row]] = _flipped(curves[places[row]], flip_v[row], flip_i[row])
    return oriented


def _flips(rows: Rows, cells: Array) -> tuple[Mask, Mask]:
    """Whether to change the sign of each row's voltage, and of its current."""
    v, i = rows.v, _without_spikes(rows)
    trend_A = i[:, -1] - i[:, 0]
    noise_A = median(np.abs(np.diff(rows.i, 2)), rows.real[:, 2:])
    clear = np.abs(trend_A) > np.maximum(TREND_STEPS * noise_A, 0.5 * np.ptp(i, axis=1))
    falls = clear & (trend_A < 0)
    backwards = clear & (v[:, 0] < 0)
    if backwards.any():
        backwards &= _is_backwards(v, np.where(falls[:, None], -i, i), cells)
    return backwards, falls ^ backwards


def _without_spikes(rows: Rows) -> Array:
    """The currents' running median of three, held level at the ends."""
    smooth_A = middle(rows.i[:, :-2], rows.i[:, 1:-1], rows.i[:, 2:])
    if (rows.size == rows.i.shape[1]).all():
        return np.concatenate([smooth_A[:, :1], smooth_A, smooth_A[:, -1:]], axis=1)
    return pick(smooth_A, np.clip(np.arange(rows.i.shape[1]) - 1, 0, rows.size[:, None] - 3))


def _is_backwards(v: Array, i: Array, cells: Array) -> Mask:
    """Whether a rising curve is a cell or a diode with its leads swapped."""
    low_A, high_A = i[:, 0], i[:, -1]
    mean_A = ((i[:, 1:] + i[:, :-1]) * np.diff(v)).sum(axis=1) / (2 * (v[:, -1] - v[:, 0]))
    bends_down = mean_A - (low_A + high_A) / 2 > MIN_BEND * (high_A - low_A)
    at_zero_A = pick(i, np.abs(v).argmin(axis=1))
    delivers = (at_zero_A > LIT_SHARE * np.maximum(-low_A, high_A)) & (
        ((v < 0) & (i > at_zero_A[:, None] / 2)).sum(axis=1) >= 2
    )
    # A shaded string need not bend one way, but it has no forward branch beyond 0 V.
    lit = delivers & (high_A < 2 * at_zero_A) & (-v[:, 0] > v[:, -1])
    plateau = high_A < np.where(bends_down, 3, 1.2) * at_zero_A
    lit |= delivers & plateau & (low_A < 0.8 * at_zero_A)
    knee_V = -pick(v, (i > low_A[:, None] / 10).argmax(axis=1))
    dark = bends_down & (-low_A > RECTIFICATION * np.abs(high_A)) & (knee_V < MAX_KNEE_V * cells)
    return lit | dark


def _flipped(curve: Curve, voltage: bool, current: bool) -> Curve:
    flags = [flag for flag, on in ((VOLTAGE_FLIPPED, voltage), (CURRENT_FLIPPED, current)) if on]
    return curve.replace(
        voltage_V=0.0 - curve.voltage_V if voltage else curve.voltage_V,
        current_A=0.0 - curve.current_A if current else curve.current_A,
        flags=(*curve.flags, *flags),
    )
