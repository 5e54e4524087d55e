"""Leave bursts of stray points and clipped readings out of lit curves, and notice a dip.

The current of a sound cell rises ever faster with the voltage: the curve is convex. A burst is a
short run of points without which the curve around it is convex again. A step or an S-shaped knee
stays concave whichever few points are taken away, so it is left as it is.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ivstation.analysis.pv.landmarks import COARSE_POINTS
from ivstation.analysis.rows import (
    TINY,
    Index,
    Mask,
    Rows,
    count,
    highest,
    median,
    pick,
    replaced,
    running_minimum,
)
from ivstation.curve import Array

LONGEST = 4  # The most points in a burst.
FLANK = 4  # This many points on each side of a run show whether the curve is sound without it.
MIN_POINTS = 12  # A shorter sweep cannot tell a burst from its own shape.
FEW_POINTS = 40  # A shorter sweep often cannot tell which points are the burst.
KINK_SIGMAS = 6  # A kink lies this many times the noise above its neighbours' chord,
SMALLEST_KINK = 0.003  # and this share of the photocurrent,
JITTER = 0.001  # beyond what this relative error of its voltage explains.
RECOIL = 0.3  # Near a kink, a point lies below its chord by this share of the kink.
LEFT_OVER = (0.03, 0.3)  # The share of a kink that may outlast its burst: more for a small kink.
DIP_SIGMAS = 8  # A dip is this many times the noise deep,
SMALLEST_DIP = 0.025  # and this share of the photocurrent.
KNEE = 0.8  # The knee starts at this share of V_mp.
LASTING_KINK = 0.01  # A coarse sweep is in doubt if it keeps a kink of this share of its current.
CLIPPED_POINTS = 4  # A clipped sweep starts with at least this many equal readings,
SMALLEST_CLIP = 0.005  # which the slope after them would have spread by this share of the current.
CORNER_GROWTH = 1.5  # After a corner, the slope grows by less than this factor from step to step.

# Every run that could cause a kink at point 0, shortest first, as its first point and its length.
_FIRST, _LENGTH = np.array([(k, n) for n in range(1, LONGEST + 1) for k in range(-n, 2)]).T
_AROUND = np.arange(-FLANK, FLANK)
_FLANKS = _FIRST[:, None] + _AROUND + _LENGTH[:, None] * (_AROUND >= 0)


def photocurrent_A(rows: Rows) -> Array:
    """The median of the first currents delivered from 0 V on, which no burst can move far."""
    columns = (rows.v >= 0).argmax(axis=1)[:, None] + np.arange(2 * LONGEST + 1)
    return -np.sort(pick(rows.i, np.minimum(columns, rows.v.shape[1] - 1)))[:, LONGEST]


def without_bursts(rows: Rows, light_A: Array, sigma_A: Array) -> Rows:
    """Drop the bursts from curves of the photocurrent `light_A` and the noise `sigma_A`."""
    limit_A = np.maximum(KINK_SIGMAS * sigma_A, SMALLEST_KINK * light_A)
    suspect = (light_A > limit_A) & (rows.size >= MIN_POINTS)
    if suspect.any():
        for some, part in rows.slices():
            suspect[some] &= highest(_above_chord_A(part.v, part.i)) > limit_A[some]
    if not suspect.any():
        return rows
    part, limit_A = rows.take(suspect), limit_A[suspect]
    kinks_A = np.pad(_kinks_A(part.v, part.i), ((0, 0), (1, 1)))
    nearby_A = sliding_window_view(np.pad(kinks_A, ((0, 0), (FLANK, FLANK))), 2 * FLANK + 1, 1)
    row, column = (kinks_A > limit_A[:, None]).nonzero()
    worst = kinks_A[row, column] >= nearby_A[row, column].max(axis=1)
    # At the edge of a burst the curve bends back at once, which a smooth wiggle does not.
    above_A = np.pad(_above_chord_A(part.v, part.i), ((0, 0), (3, 3)))
    around_A = sliding_window_view(above_A, 5, 1)[row, column]
    at_end = (column == 1) | (column >= part.size[row] - 2)
    worst &= at_end | (around_A.min(axis=1) < -RECOIL * around_A[:, 2])
    row, column = row[worst], column[worst]
    allowed_A = np.clip(limit_A[row], *np.outer(LEFT_OVER, kinks_A[row, column]))
    first, length = _runs(part, row, column, allowed_A)
    keep = np.ones(part.v.shape, bool)
    for k in range(LONGEST):
        keep[row[k < length], first[k < length] + k] = False
    return replaced(rows, suspect, part.keep(keep))


def unclipped(rows: Rows) -> tuple[Rows, Mask]:
    """Drop the equal readings at a meter's limit that start a sweep, and mark the curves so cut.

    A coarse meter repeats its readings too, but goes on doing so. A cell without a shunt is flat
    too, but leaves its plateau ever faster, where a clipped one leaves it at a corner.
    """
    v, i, size = rows
    clipped = (i[:, :CLIPPED_POINTS] == i[:, :1]).all(axis=1) & (i[:, 0] < 0)
    if not clipped.any():
        return rows, clipped
    end = (i != i[:, :1]).argmax(axis=1)
    after = np.minimum(end[:, None] + np.arange(5), size[:, None] - 1)
    slope = np.diff(pick(i, after)) / np.diff(pick(v, after))
    clipped &= (slope > 0).all(axis=1) & (slope[:, 1] < CORNER_GROWTH * slope[:, 0])
    clipped &= slope[:, 0] * pick(v, end) > SMALLEST_CLIP * -i[:, 0]
    return rows.keep(np.arange(v.shape[1]) >= (end * clipped)[:, None]), clipped


def disturbed(rows: Rows, light_A: Array, sigma_A: Array) -> Mask:
    """Whether a curve delivers clearly more at some voltage than at a lower one, as no cell does.

    Such a dip counts where it could hide the peak or be taken for it, and at short circuit.
    """
    limit_A = np.maximum(DIP_SIGMAS * sigma_A, SMALLEST_DIP * light_A)
    found = _deepest_fall_A(rows.i) > limit_A
    if found.any():
        v, i, _ = rows.take(found)
        dip_A = _fall_A(np.where(v >= 0, i, -np.inf))
        power_W = -v * i
        counts = (power_W > 0.8 * highest(power_W)[:, None]) | (v < 0.2 * v[:, -1:])
        found[found] = highest(np.where(counts & (v >= 0), dip_A, 0)) > limit_A[found]
    return found


def with_hidden_knee(whole: Rows, kept: Rows, light_A: Array) -> Rows:
    """Put back the points at which a curve recovers from a dip, which look like a burst.

    They deliver more than the point before them, and yet no more than the photocurrent, or than
    the line through the next two points that were kept.
    """
    keep = np.zeros(whole.v.shape, bool)
    for row, (v, i) in enumerate(zip(whole.v, whole.i)):
        kept_V, kept_A = kept.v[row, : kept.size[row]], kept.i[row, : kept.size[row]]
        after = np.clip(np.searchsorted(kept_V, v), 1, len(kept_V) - 2)
        slope_S = (kept_A[after + 1] - kept_A[after]) / (kept_V[after + 1] - kept_V[after] + TINY)
        most_A = np.minimum(slope_S * (kept_V[after] - v) - kept_A[after], light_A[row])
        recovers = (i < kept_A[after - 1]) & (-i < most_A)
        keep[row] = recovers | np.isin(v, kept_V) & np.isin(i, kept_A)
    return whole.keep(keep)


def thinned(whole: Rows, kept: Rows, v_mp_V: Array) -> Mask:
    """Whether a coarse sweep lost so many points of its knee that too few are left to judge by."""
    spare = np.where(whole.size < FEW_POINTS, 0, 1)
    found = (whole.size < COARSE_POINTS) & (whole.size - kept.size > spare)
    if not found.any():
        return found
    knee_V = KNEE * v_mp_V[:, None]
    had, has = (count(rows.without_padding(rows.v > knee_V)) for rows in (whole, kept))
    return found & (had - has > spare)


def kinked(rows: Rows, light_A: Array) -> Mask:
    """Whether a coarse sweep keeps a sharp kink, from a burst that could not be told from its knee.

    The bend of such a sweep passes for noise, so here the noise is taken from how the bend changes.
    """
    found = (rows.size < FEW_POINTS) & (rows.size >= MIN_POINTS)
    if found.any():
        found &= highest(_above_chord_A(rows.v, rows.i)) > LASTING_KINK * light_A
    if found.any():
        v, i, size = rows.take(found)
        inner = np.arange(v.shape[1] - 2) < size[:, None] - 2
        kinks_A = np.where(inner, _kinks_A(v, i), -np.inf)
        noise_A = median(np.abs(np.diff(_above_chord_A(v, i))), inner[:, 1:])
        limit_A = np.maximum(KINK_SIGMAS * noise_A, LASTING_KINK * light_A[found])
        found[found] = highest(kinks_A) > limit_A
    return found


def _runs(rows: Rows, row: Index, column: Index, allowed_A: Array) -> tuple[Index, Index]:
    """The first point and the length of the burst at each kink. Where none is, the length is 0."""
    size = rows.size[row, None]
    first = column[:, None] + _FIRST
    last = first + _LENGTH - 1
    # Beyond the ends of the sweep, the outermost point that remains is repeated.
    low = np.where(first > 0, 0, last + 1)
    high = np.where(last < size - 1, size - 1, first - 1)
    flanks = np.clip(column[:, None, None] + _FLANKS, low[..., None], high[..., None])
    v, i = rows.v[row[:, None, None], flanks], rows.i[row[:, None, None], flanks]
    left_A = np.maximum(_kinks_A(v, i).max(axis=-1), _fall_A(i).max(axis=-1))
    mends = (first >= 0) & (last < size) & (left_A < allowed_A[:, None])
    # The shortest run wins, and among those of one length, the one that leaves the least.
    best = np.where(mends, _LENGTH + left_A / allowed_A[:, None], np.inf).argmin(axis=1)
    return pick(first, best), np.where(mends.any(axis=1), _LENGTH[best], 0)


def _fall_A(i: Array) -> Array:
    """How far each current lies below the highest before it."""
    return np.maximum.accumulate(i, axis=-1) - i


def _deepest_fall_A(i: Array) -> Array:
    """The largest `_fall_A` of each curve."""
    delivered_A = np.negative(i.T, order="C")
    least_A = running_minimum(delivered_A.copy())
    return np.subtract(delivered_A, least_A, out=least_A).max(axis=0)


def _above_chord_A(v: Array, i: Array) -> Array:
    """How far each inner point lies above the line between its neighbours."""
    step, rise = np.diff(v), np.diff(i)
    before, after = step[..., :-1], step[..., 1:]
    return (rise[..., :-1] * after - rise[..., 1:] * before) / (before + after + TINY)


def _kinks_A(v: Array, i: Array) -> Array:
    """`_above_chord_A`, less what a jitter of the voltage explains on a steep part."""
    slope = np.abs(i[..., 2:] - i[..., :-2]) / (v[..., 2:] - v[..., :-2] + TINY)
    return _above_chord_A(v, i) - JITTER * np.abs(v[..., 1:-1]) * slope
