"""Short circuit, open circuit and maximum power of lit curves, each from the points near it.

A cell delivers power at V > 0 and I < 0, and I_sc and I_mp are positive magnitudes. Unless a name
carries a unit, voltages and currents are in units of the curve's best measured point, which is
close to V_mp and I_mp.
"""

from typing import NamedTuple

import numpy as np

from ivstation.analysis.pv import local_fits, steps
from ivstation.analysis.pv.local_fits import LocalFit
from ivstation.analysis.rows import Mask, Rows, count, highest, lowest, pick
from ivstation.curve import Array

ROUGH_SIGMAS = 3  # A fit whose residuals exceed this many times the noise has the wrong shape.
MAX_STDERR = 0.03  # The largest relative error of an extrapolated value.

# Short circuit
SHORT_WIDTH, SHORT_POINTS = 0.25, 5  # The window in V / V_mp, and its fewest points.
FLAT_END = 0.65  # Beyond this V / V_mp the diode's own current shows.
REACHED_V = 0.005  # A sweep that starts below this V / V_mp has reached short circuit.
LATEST_START = 0.85  # From beyond this V / V_mp, I_sc is not extrapolated.

# Open circuit
OPEN_WIDTH, OPEN_POINTS = 0.25, 6  # The window in I / I_sc, and its fewest points.
REACHED_I = 0.01  # A sweep that ends within this share of I_sc has reached open circuit.
MIN_FALL = 0.05  # To extrapolate V_oc, the current must have fallen by this share of I_sc,
FALL_SIGMAS = 30  # and by this many times the noise.
MAX_REACH = 1.5  # The largest V_oc over the last voltage.
PLATEAU = 0.1  # On the plateau, the diode takes less than this share of I_sc.
BRACKET = 0.005  # Bounds this close to their middle, as a share of V_oc, fix V_oc by themselves.
SPARSE_BRACKET = 0.01  # Wider bounds leave it in doubt.

# Maximum power
PEAK_WIDTH, PEAK_POINTS = 0.15, 7  # The window in V / V_mp - |I| / I_mp, and its fewest points.
PEAK_DEGREE = 4
PEAK_SPAN = 0.2  # Over a wider span of V / V_mp, a polynomial cannot tell the knee from a spike.
PEAK_GAP = 0.08  # In a wider gap of V / V_mp, the peak may hide between the points.
COARSE_POINTS = 64  # A sweep of fewer points also gets the diode's shape fitted to its knee.
MAX_LEVERAGE = 1.3  # A polynomial this much less sure than one point spans a gap.
MAX_GAIN = 0.05  # The largest share by which a peak between points may exceed the best of them.
MAX_JUMP = 0.2  # The largest change of I / I_mp in the step that passes the peak.
CORNER = 0.004  # A peak that a polynomial misses by this share of P_mp is a corner.
PLACE_BIAS = 1e-3  # Even without noise, the polynomial misplaces V_mp by up to this share.
PEAK_BEND = 12  # Near a good cell's peak, P falls by about this times (V / V_mp - 1)².
_PEAK_GRID = np.linspace(-1, 1, 41)
_PEAK_POWERS = _PEAK_GRID ** np.arange(PEAK_DEGREE + 1)[:, None]
_KNEE_GRID = np.geomspace(0.01, 0.6, 100)  # Shares of I_sc that the diode may take at the peak.


class Located(NamedTuple):
    """The landmarks: one value a curve, and NaN for what its sweep does not fix."""

    i_sc_A: Array
    v_oc_V: Array
    v_mp_V: Array
    i_mp_A: Array
    g_S: Array  # dI/dV at 0 V
    i_sc_beyond: Mask  # whether the sweep stops short of I_sc
    v_oc_beyond: Mask  # whether it stops short of V_oc
    stepped: Mask
    sparse_peak: Mask  # whether the points are too far apart to fix the peak
    sparse_v_oc: Mask  # whether they are too far apart to fix V_oc
    i_sc_error: Array  # This and the following are relative standard errors.
    v_oc_error: Array
    p_mp_error: Array
    place_error: Array  # of V_mp and I_mp, from the place of the peak along the curve


def locate(rows: Rows, sigma_A: Array) -> Located:
    """The landmarks of lit curves whose currents have the noise `sigma_A`."""
    best = (np.maximum(rows.v, 0) * rows.i).argmin(axis=1)
    volts, amperes = pick(rows.v, best), -pick(rows.i, best)
    unit = whole = Rows(rows.v / volts[:, None], rows.i / amperes[:, None], rows.size)
    sigma = sigma_A / amperes

    i_sc, i_sc_error, g, i_sc_beyond = _short_circuit(unit, sigma)
    photocurrent = np.where(i_sc > 0, i_sc, -lowest(unit.i))
    shunt = np.where(i_sc > 0, g, 0)
    stepped = steps.stepped(unit, photocurrent, sigma)
    knee_t = knee_power = np.full_like(sigma, np.nan)
    if (coarse := (unit.size < COARSE_POINTS) & ~stepped).any():
        unit, shape = local_fits.knee(unit, np.where(coarse, i_sc, np.nan), shunt, sigma)
        knee_t, knee_power = _knee_peak(shape, i_sc, shunt)
    v_oc, v_oc_error, v_oc_beyond = _open_circuit(unit, photocurrent, shunt, sigma)
    sparse_v_oc = np.zeros_like(stepped)
    if (unknown := np.isnan(v_oc)).any():
        v_oc[unknown], v_oc_error[unknown] = _crossing(whole.take(unknown), sigma[unknown])
        v_oc_beyond &= ~unknown
        sparse_v_oc = unknown & (v_oc_error > SPARSE_BRACKET / 3**0.5)
    v_mp, i_mp, unfitted, peak_errors = _maximum_power(unit, sigma, stepped, knee_t, knee_power)
    sparse = _gap(unit, v_mp) > np.where(unfitted & ~stepped, PEAK_GAP / 2, PEAK_GAP) * v_mp

    values = (i_sc * amperes, v_oc * volts, v_mp * volts, i_mp * amperes, g * amperes / volts)
    doubts = (i_sc_beyond, v_oc_beyond, stepped, sparse, sparse_v_oc)
    return Located(*values, *doubts, i_sc_error, v_oc_error, *peak_errors)


def _short_circuit(rows: Rows, sigma: Array) -> tuple[Array, Array, Array, Mask]:
    """I_sc, its error and g from I = -I_sc + g V near 0 V, and whether I_sc is extrapolated."""
    start = np.maximum(rows.v[:, 0], 0)
    width = np.minimum(start + SHORT_WIDTH, FLAT_END)
    near = local_fits.window(rows, np.abs(rows.v), width, SHORT_POINTS)
    v = near.of(rows.v)
    line = local_fits.fit((np.ones_like(v), v), near.of(rows.i), near)
    i_sc, g = -line.coefficients[:, 0], line.coefficients[:, 1]
    beyond = pick(v, near.swept(line.use).argmax(axis=1)) > REACHED_V

    # Where the points are far apart, or not on a line, pass through the nearest ones instead.
    bent = line.sigma > ROUGH_SIGMAS * sigma
    sparse = highest(np.abs(v) * line.use) > width
    if (through := bent | sparse).any():
        i_sc -= np.where(through, line.residual_at_zero(v), 0)
    stderr = line.sigma * np.sqrt(line.inverse[:, 0, 0])
    sound = (i_sc > 0) & (~beyond | (start < LATEST_START) & (stderr < MAX_STDERR * i_sc))
    error = np.fmax(line.sigma, sigma) * np.sqrt(np.fmax(line.inverse[:, 0, 0], through & ~beyond))
    return np.where(sound, i_sc, np.nan), error / i_sc, g, beyond


def _open_circuit(rows: Rows, i_sc: Array, g: Array, sigma: Array) -> tuple[Array, Array, Mask]:
    """V_oc from a fit near I = 0, its error, and whether it is extrapolated. With I, g over I_sc,

        V = a + b I + c ln D,  where D = 1 + I - g V is the diode's share of I_sc.

    That is the shape of any junction with resistances, so it holds across wide gaps.
    """
    i = rows.i / i_sc[:, None]
    fall = np.minimum(1 + i[:, -1], 1)  # The share of I_sc lost by the end of the sweep.
    width = np.where(fall > 1 - REACHED_I, OPEN_WIDTH, 1 - fall / 4)
    distance = np.where(rows.v > 0, np.abs(i), np.inf)
    near = local_fits.window(rows, distance, width, OPEN_POINTS)
    v, i, v_oc = near.of(rows.v), near.of(i), pick(rows.v, distance.argmin(axis=1))
    g = np.minimum(np.maximum(g / i_sc, 0), 0.7 * fall / v_oc)  # The diode keeps 30 % of the fall.
    diode = np.maximum(1 + i - g[:, None] * v, 1e-3)
    junction = local_fits.fit((np.ones_like(i), i, np.log(diode)), v, near)
    beyond = count(near.swept(junction.use) & (i >= -REACHED_I)) == 0

    # Solve V_oc = a + c ln(1 - g V_oc) by iteration, through the nearest points if they are sparse.
    through = (highest(np.abs(i) * junction.use) > width) & ~beyond
    shift = np.where(through, junction.residual_at_zero(i), 0) if through.any() else 0.0
    a, b, c = junction.coefficients.T
    for _ in range(4):
        log_diode = np.log(np.maximum(1 - g * v_oc, 1e-3))
        v_oc = a + c * log_diode + shift
    at_zero = (np.ones_like(g), np.zeros_like(g), log_diode)
    noise = np.abs(b + c) * sigma / i_sc  # The noise of the current, as a voltage.
    error = np.fmax(junction.with_noise(noise).stderr(at_zero), through * noise)

    # A long extrapolation needs a clear fall of the current that the shunt does not explain.
    sound = ~beyond | (fall > 1 - OPEN_WIDTH / 2)
    if not sound.all():
        last = highest(v * junction.use)
        stderr = junction.stderr(at_zero)
        trusted = (fall > MIN_FALL) & (stderr < MAX_STDERR * v_oc) & (v_oc > last)
        trusted &= (fall - g * last > MIN_FALL / 2) & (junction.points > 3)
        sound |= trusted & (fall > FALL_SIGMAS * sigma / i_sc) & (v_oc < MAX_REACH * last)
    if (loose := (near.use & (diode < PLATEAU) & (i < -width[:, None])).any(axis=1)).any():
        v_oc = np.where(loose, _bracketed(v_oc, v, i * i_sc[:, None], junction.use), v_oc)
    return np.where(sound & (v_oc > 1), v_oc, np.nan), error / v_oc, beyond


def _crossing(rows: Rows, sigma: Array) -> tuple[Array, Array]:
    """V_oc and its error from the step in which the current changes sign, or NaN if none does.

    A convex curve crosses I = 0 after that step's chord does, and before the lines of the steps
    on either side do. V_oc is the middle of these bounds.
    """
    before = rows.v.shape[1] - 1 - (rows.i < 0)[:, ::-1].argmax(axis=1)
    columns = np.clip(before[:, None] + np.arange(-1, 3), 0, rows.size[:, None] - 1)
    v, i = pick(rows.v, columns), pick(rows.i, columns)
    slope = np.diff(i) / np.diff(v)
    earlier, chord, later = np.where(slope > 0, v[:, :-1] - i[:, :-1] / slope, np.nan).T
    bound = np.clip(np.fmin(np.fmin(earlier, later), v[:, 2]), chord, None)
    v_oc = np.where((before < rows.size - 1) & (v[:, 1] >= 1), (chord + bound) / 2, np.nan)
    return v_oc, np.hypot((bound - chord) / 12**0.5, sigma / slope[:, 1]) / v_oc


def _bracketed(v_oc: Array, v: Array, i: Array, use: Mask) -> Array:
    """Check V_oc against the point nearest to it, for a fit that had to reach back to the plateau.

    A convex curve crosses I = 0 between that point and where its chord to the peak does. A value
    outside that bracket becomes its middle if the bracket is narrow, and otherwise NaN.
    """
    past_peak = v > 1
    kept = use & past_peak
    candidates = np.where(kept.any(axis=1, keepdims=True), kept, past_peak)
    nearest = np.where(candidates, np.abs(i), np.inf).argmin(axis=1)
    point = pick(v, nearest)
    chord = 1 + (point - 1) / (1 + pick(i, nearest))
    centre, half = (point + chord) / 2, abs(point - chord) / 2
    inside = abs(v_oc - centre) < half + BRACKET * point
    inside &= (point > 1) & (v_oc < MAX_REACH * point)
    return np.where(inside, v_oc, np.where(half < BRACKET * point, centre, np.nan))


def _maximum_power(
    rows: Rows, sigma: Array, stepped: Mask, knee_t: Array, knee_power: Array
) -> tuple[Array, Array, Mask, tuple[Array, Array]]:
    """V_mp and I_mp from a polynomial P(t), or NaN if the sweep does not pass the peak.

    The variable t = V - |I| runs along the curve and makes the peak nearly symmetric. Where the
    polynomial does not follow the points, the peak of the fitted knee serves, and failing that
    the best point. The third value marks that last case, and the fourth holds the errors of the
    power and of its place.
    """
    along = rows.v + rows.i
    near = local_fits.window(rows, np.abs(along), PEAK_WIDTH, PEAK_POINTS)
    v, t = near.of(rows.v), near.of(along)
    power = -v * near.of(rows.i)
    reach = highest(np.abs(t) * near.use)
    x = t / reach[:, None]
    peak = local_fits.fit(_powers(x), power, near, sigma)
    top = _summit(peak, x)

    # In a wide window, a point that the polynomial left out may be the knee and no spike.
    credible = peak.use
    if (wide := v[:, 0] < 1 - PEAK_SPAN).any():
        credible = credible | near.use & wide[:, None] & pick(_convex(rows, sigma), near.columns)
    best = np.where(credible, power, -np.inf).argmax(axis=1)
    best_t, best_power = pick(t, best), pick(power, best)

    # The polynomial must follow enough distinct points, the best among them, and span no gap.
    smooth = peak.sigma < np.maximum(ROUGH_SIGMAS * np.minimum(sigma, 0.02), CORNER)
    smooth &= pick(peak.use, best)
    repeats = count(peak.use[:, 1:] & (v[:, 1:] == v[:, :-1]))
    smooth &= peak.points - repeats > np.where(stepped, 2 * PEAK_POINTS, PEAK_DEGREE + 1)
    smooth &= peak.stderr(at_top := _powers(top)) <= MAX_LEVERAGE * peak.sigma
    gain = knee_power / best_power - 1
    by_knee = (gain > -CORNER) & (gain < MAX_GAIN)
    t_mp = np.where(smooth, top * reach, np.where(by_knee, knee_t, best_t))
    p_mp = np.where(smooth, peak.at(at_top), np.where(by_knee, knee_power, best_power))

    # The sweep must have points on both sides of the peak. If the only one before it was left out
    # of the fit, it counts only where it lies close by on the plateau.
    passed = (t_mp > along[:, 0] + 1e-9) & (t_mp < along[:, -1] - 1e-9)
    on_plateau = wide & (rows.i[:, 0] < -1) & (rows.i[:, 0] > -1 - MAX_JUMP)
    second_is_best = (pick(near.columns, best) == 1) & (near.columns[:, 0] == 0)
    passed &= ~second_is_best | credible[:, 0] | on_plateau | by_knee
    passed &= -rows.v[:, -1] * rows.i[:, -1] < p_mp * (1 - 2 * sigma)

    # From t = V - P / V follows V = (t + sqrt(t² + 4 P)) / 2.
    v_mp = np.where(passed, (t_mp + np.sqrt(t_mp**2 + 4 * p_mp)) / 2, np.nan)
    errors = _peak_errors(peak.with_noise(sigma), top, reach)
    if not smooth.all():
        # The peak lies anywhere within the step around it, and the knee's shape narrows that.
        place = _gap(rows, np.nan_to_num(v_mp)) / np.where(by_knee, 12, 12**0.5)
        height = np.hypot(sigma, PEAK_BEND * place**2)
        errors = np.where(smooth, errors[0], height), np.where(smooth, errors[1], place)
    return v_mp, p_mp / v_mp, ~(smooth | by_knee), errors


def _peak_errors(peak: LocalFit, top: Array, reach: Array) -> tuple[Array, Array]:
    """The errors of the polynomial's height and place. t errs by δP' / P'', and V by half."""
    _, _, c2, c3, c4 = peak.coefficients.T
    one, _, square, cube, _ = at_top = _powers(top)
    slope = peak.stderr((np.zeros_like(top), one, 2 * top, 3 * square, 4 * cube))
    shift = slope / np.abs(2 * c2 + top * (6 * c3 + top * 12 * c4))
    return peak.stderr(at_top), np.hypot(np.fmin(shift, 1) * reach / 2, PLACE_BIAS)


def _summit(peak: LocalFit, x: Array) -> Array:
    """Where the polynomial is highest within its points: on a grid, then by Newton's method."""
    low, high = lowest(np.where(peak.use, x, np.inf)), highest(np.where(peak.use, x, -np.inf))
    within = (low[:, None] <= _PEAK_GRID) & (high[:, None] >= _PEAK_GRID)
    heights = peak.coefficients @ _PEAK_POWERS
    coarse = top = _PEAK_GRID[np.where(within, heights, -np.inf).argmax(axis=1)]
    _, c1, c2, c3, c4 = peak.coefficients.T
    for _ in range(2):
        slope = c1 + top * (2 * c2 + top * (3 * c3 + top * 4 * c4))
        top = top - slope / (2 * c2 + top * (6 * c3 + top * 12 * c4))
    return np.clip(np.where(abs(top - coarse) < 0.1, top, coarse), low, high)


def _convex(rows: Rows, sigma: Array) -> Mask:
    """The points that deliver no more than the line through the two before them."""
    step = np.diff(rows.v)
    slope = np.diff(rows.i)[:, :-1] / step[:, :-1]
    line = rows.i[:, 1:-1] + np.maximum(slope, 0) * step[:, 1:]
    margin = np.clip(ROUGH_SIGMAS * sigma, 2 * CORNER, 0.02)
    convex = np.zeros(rows.v.shape, bool)
    convex[:, 2:] = rows.i[:, 2:] > line - margin[:, None]
    return convex


def _gap(rows: Rows, v: Array) -> Array:
    """The mean step in voltage on both sides of the point nearest to v."""
    nearest = np.clip(np.abs(rows.v - v[:, None]).argmin(axis=1), 1, rows.size - 2)
    return (pick(rows.v, nearest + 1) - pick(rows.v, nearest - 1)) / 2


def _knee_peak(shape: Array, i_sc: Array, g: Array) -> tuple[Array, Array]:
    """t and the power at the peak of the shape that `local_fits.knee` fitted."""
    a, b, c = shape.T[:, :, None]
    g = np.maximum(g / i_sc, 0)[:, None]
    v = (np.log(_KNEE_GRID) - a - c * (_KNEE_GRID - 1)) / (b + c * g)
    i = (_KNEE_GRID - 1 + g * v) * i_sc[:, None]
    top = (v * i).argmin(axis=1)
    return pick(v + i, top), pick(-v * i, top)


def _powers(x: Array) -> tuple[Array, ...]:
    square = x * x
    return np.ones_like(x), x, square, square * x, square * square
