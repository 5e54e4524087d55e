"""A lit curve's figures of merit, from the points near each of them and not from a diode fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ivstation.curve import Array, Curve
from ivstation.methods.checks import LIT_SHARE
from ivstation.pv import local
from ivstation.pv.orientation import orient
from ivstation.pv.rows import MIN_POINTS, Mask, Rows, batches, pick
from ivstation.pv.steps import has_steps
from ivstation.result import Figures

LIT_SIGMAS = 5
LAMP_W_M2, LAMP_SHARE = 10, 1e-4  # under a stated light, a smaller share is a photocurrent
SHORT_WIDTH, SHORT_POINTS = 0.25, 5  # of V_mp
OPEN_WIDTH, OPEN_POINTS = 0.25, 6  # of I_sc
PEAK_WIDTH, PEAK_POINTS = 0.15, 7  # of V / V_mp - I / I_mp
PEAK_DEGREE = 4
PEAK_SPAN = 0.5  # of V_mp; over more, a polynomial cannot tell the knee from a spike
PEAK_GAP = 0.08  # of V_mp; across more, the peak may hide between the points
COARSE_POINTS = 64
REACHED_V = 0.005  # of V_mp; a sweep that ends this near to an axis has reached it
REACHED_I = 0.01  # of I_sc
FLAT_END = 0.65  # of V_mp; the diode's own current shows beyond it
LATEST_START = 0.85  # of V_mp, for I_sc to be extrapolated
MIN_FALL = 0.05  # of I_sc, for V_oc to be extrapolated
FALL_SIGMAS = 30  # the same, in units of the noise
MAX_REACH = 1.5  # V_oc over the last voltage
MAX_LEVERAGE = 1.3  # beyond it a polynomial is less sure than one point: it spans a gap
MAX_GAIN = 0.05  # of a peak between points, over the best of them
MAX_STDERR = 0.03  # of an extrapolated value
CORNER = 0.004  # a peak that a polynomial misses by this share is a corner
ROUGH_SIGMAS = 3
MAX_EFFICIENCY = 0.5  # beyond any cell in sunlight
_PEAK_GRID = np.linspace(-1, 1, 41)
_PEAK_POWERS = _PEAK_GRID ** np.arange(PEAK_DEGREE + 1)[:, None]
_KNEE_GRID = np.geomspace(0.01, 0.6, 100)


class Merit(NamedTuple):
    """What the points say about a curve. `g_S` is its slope at 0 V, and `noise_A` its scatter."""

    figures: Figures = Figures()
    flags: tuple[str, ...] = ()
    g_S: float = 0.0
    noise_A: float = 0.0

    @property
    def lit(self) -> bool:
        """Whether the device delivers power."""
        return bool(self.flags) or self.figures.i_sc_A is not None


def merit(curve: Curve) -> Merit:
    """The figures of merit of a curve in any sign convention. A dark curve has none."""
    return merit_many([orient(curve)])[0]


def merit_many(curves: Sequence[Curve]) -> list[Merit]:
    """The figures of merit of curves that are in our sign convention."""
    merits = [Merit()] * len(curves)
    for places, rows in batches(curves):
        lamp_on = np.array([curves[k].irradiance_W_m2 or 0 for k in places.tolist()]) >= LAMP_W_M2
        with np.errstate(all="ignore"):
            sigma_A = local.noise_A(rows)
            rows = local.without_spikes(rows, sigma_A)
            lit = _is_lit(rows, sigma_A, lamp_on)
            table = _measure(rows.take(lit), sigma_A[lit]) if lit.any() else []
        for place, values in zip(places[lit].tolist(), table):
            merits[place] = _merit(curves[place], *values)
    return merits


def _is_lit(rows: Rows, sigma_A: Array, lamp_on: Mask) -> Mask:
    """Whether several points deliver a current that is neither noise nor a meter's offset."""
    offset_A = np.where(lamp_on, LAMP_SHARE, LIT_SHARE) * np.abs(rows.i).max(axis=1)
    floor_A = np.maximum(offset_A, LIT_SIGMAS * sigma_A)
    delivers = rows.real & (rows.v > 0) & (rows.i < -floor_A[:, None])
    # A current that grows with the voltage is a load's, measured with the other sign.
    first_A = pick(rows.i, delivers.argmax(axis=1))
    level = first_A < 0.5 * pick(rows.i, (rows.v * rows.i).argmin(axis=1))
    return (delivers.sum(axis=1) >= 3) & level & (rows.size >= MIN_POINTS)


def _measure(rows: Rows, sigma_A: Array) -> list[tuple]:
    """The arguments of `_merit` for each curve."""
    best = np.where(rows.v > 0, rows.v * rows.i, np.inf).argmin(axis=1)
    volts, amperes = pick(rows.v, best), -pick(rows.i, best)
    unit = Rows(rows.v / volts[:, None], rows.i / amperes[:, None], rows.size)
    sigma = sigma_A / amperes
    i_sc, g, i_sc_beyond = _short_circuit(unit, sigma)
    photocurrent = np.where(np.isnan(i_sc), -unit.i.min(axis=1), i_sc)
    shunt = np.where(np.isnan(i_sc), 0, g)
    stepped = has_steps(unit, photocurrent, sigma)
    coarse = (unit.size < COARSE_POINTS) & ~stepped
    knee_peak = np.full((2, len(sigma)), np.nan)
    if coarse.any():
        unit, shape = local.knee(unit, np.where(coarse, i_sc, np.nan), shunt, sigma)
        knee_peak = _knee_peak(shape, i_sc, shunt)
    v_oc, v_oc_beyond = _open_circuit(unit, photocurrent, shunt, sigma)
    v_mp, i_mp = _maximum_power(unit, sigma, stepped, knee_peak)
    columns = (
        *(i_sc * amperes, v_oc * volts, v_mp * volts, i_mp * amperes),
        *(i_sc_beyond, v_oc_beyond, stepped, _gap(unit, v_mp) > PEAK_GAP * v_mp),
        *(g * amperes / volts, sigma_A),
    )
    return list(zip(*(column.tolist() for column in columns)))


def _short_circuit(rows: Rows, sigma: Array) -> tuple[Array, Array, Mask]:
    """I_sc and the slope of a straight line near 0 V, and whether the sweep stops short of it."""
    start = np.maximum(rows.v[:, 0], 0)
    width = np.minimum(start + SHORT_WIDTH, FLAT_END)
    near = local.window(rows, np.abs(rows.v), width, SHORT_POINTS)
    v = near.of(rows.v)
    line = local.fit(_basis(v), near.of(rows.i), near)
    beyond = np.where(line.use | near.use & ~near.lone, v, np.inf).min(axis=1) > REACHED_V
    # Where the points are not on a line, within their noise, go through the nearest ones.
    bent = line.sigma > ROUGH_SIGMAS * sigma
    sparse = np.where(line.use, np.abs(v), 0).max(axis=1) > width
    i_sc = -line.coefficients[:, 0]
    if (through := bent | sparse).any():
        i_sc -= np.where(through, line.residual_at_zero(v), 0)
    stderr = line.sigma * np.sqrt(line.inverse[:, 0, 0])
    sound = (i_sc > 0) & (~beyond | (start < LATEST_START) & (stderr < MAX_STDERR * i_sc))
    return np.where(sound, i_sc, np.nan), line.coefficients[:, 1], beyond


def _open_circuit(rows: Rows, i_sc: Array, g: Array, sigma: Array) -> tuple[Array, Mask]:
    """V_oc from V = a + b I + c ln(I + I_sc - g V) near I = 0, and whether it is extrapolated.

    That is the shape of any junction with resistances, so it holds across wide gaps.
    """
    i = rows.i / i_sc[:, None]
    fall = np.minimum(1 + i[:, -1], 1)
    width = np.where(fall > 1 - REACHED_I, OPEN_WIDTH, 1 - fall / 4)
    near = local.window(rows, np.where(rows.v > 0, np.abs(i), np.inf), width, OPEN_POINTS)
    v, i = near.of(rows.v), near.of(i)
    v_oc = pick(v, np.where(near.use, np.abs(i), np.inf).argmin(axis=1))
    g = np.clip(g / i_sc, 0, 0.7 * fall / v_oc)

    def basis(v: Array, i: Array | float, g: Array) -> Array:
        return _basis(i, np.log(np.maximum(1 + i - g * v, 1e-3)))

    junction = local.fit(basis(v, i, g[:, None]), v, near)
    beyond = np.where(junction.use | near.use & ~near.lone, i, -np.inf).max(axis=1) < -REACHED_I
    sparse = np.where(junction.use, np.abs(i), 0).max(axis=1) > width
    through = sparse & ~beyond
    shift = np.where(through, junction.residual_at_zero(i), 0) if through.any() else 0.0
    for _ in range(4):
        at_zero = basis(v_oc, 0.0, g)
        v_oc = junction.at(at_zero) + shift
    last = np.where(junction.use, v, 0).max(axis=1)
    trusted = (fall > MIN_FALL) & (junction.stderr(at_zero) < MAX_STDERR * v_oc) & (v_oc > last)
    trusted &= (fall - g * last > MIN_FALL / 2) & (junction.use.sum(axis=1) > 3)
    trusted &= (fall > FALL_SIGMAS * sigma / i_sc) & (v_oc < MAX_REACH * last)
    trusted |= fall > 1 - OPEN_WIDTH / 2
    return np.where((v_oc > 0) & (~beyond | trusted), v_oc, np.nan), beyond


def _maximum_power(
    rows: Rows, sigma: Array, stepped: Mask, knee_peak: Array
) -> tuple[Array, Array]:
    """V_mp and I_mp from a polynomial for the power, or NaN if the sweep does not pass the peak.

    Its variable t = V / V_mp - I / I_mp runs along the curve, and makes the peak near symmetric.
    """
    t = rows.v + rows.i
    near = local.window(rows, np.abs(t), PEAK_WIDTH, PEAK_POINTS)
    t, power = near.of(t), -near.of(rows.v) * near.of(rows.i)
    reach = np.where(near.use, np.abs(t), 0).max(axis=1)
    x = t / reach[:, None]
    peak = local.fit(_powers(x), power, near, sigma)
    low = np.where(peak.use, x, np.inf).min(axis=1)
    high = np.where(peak.use, x, -np.inf).max(axis=1)
    within = (low[:, None] <= _PEAK_GRID) & (high[:, None] >= _PEAK_GRID)
    heights = np.einsum("cp,pg->cg", peak.coefficients, _PEAK_POWERS)
    coarse = top = _PEAK_GRID[np.where(within, heights, -np.inf).argmax(axis=1)]
    _, c1, c2, c3, c4 = peak.coefficients.T
    for _ in range(2):  # Newton's steps
        slope = c1 + top * (2 * c2 + top * (3 * c3 + top * 4 * c4))
        top = top - slope / (2 * c2 + top * (6 * c3 + top * 12 * c4))
    top = np.clip(np.where(np.abs(top - coarse) < 0.1, top, coarse), low, high)
    wide = np.where(near.use, near.of(rows.v), np.inf).min(axis=1) < 1 - PEAK_SPAN
    credible = peak.use
    if wide.any():
        credible = credible | near.use & wide[:, None] & pick(_convex(rows, sigma), near.columns)
    best = np.where(credible, power, -np.inf).argmax(axis=1)
    smooth = peak.sigma < np.maximum(CORNER, ROUGH_SIGMAS * np.minimum(sigma, 0.02))
    smooth &= pick(peak.use, best)
    points = peak.use.sum(axis=1)
    smooth &= points > np.where(stepped, 2 * PEAK_POINTS, PEAK_DEGREE + 1)
    at_top = _powers(top)
    smooth &= peak.stderr(at_top) <= MAX_LEVERAGE * peak.sigma
    fallback = np.array([pick(t, best), pick(power, best)])
    gain = knee_peak[1] / fallback[1] - 1
    fallback = np.where((gain > -CORNER) & (gain < MAX_GAIN), knee_peak, fallback)
    t_mp, p_mp = np.where(smooth, [top * reach, peak.at(at_top)], fallback)
    v_mp = (t_mp + np.sqrt(t_mp**2 + 4 * p_mp)) / 2
    passed = (t_mp > rows.v[:, 0] + rows.i[:, 0] + 1e-9) & (
        t_mp < rows.v[:, -1] + rows.i[:, -1] - 1e-9
    )
    passed &= -rows.v[:, -1] * rows.i[:, -1] < p_mp * (1 - 2 * sigma)
    v_mp = np.where(passed, v_mp, np.nan)
    return v_mp, p_mp / v_mp


def _convex(rows: Rows, sigma: Array) -> Mask:
    """The points that deliver no more than the line through the two before them."""
    slope = np.diff(rows.i)[:, :-1] / np.diff(rows.v)[:, :-1]
    line = rows.i[:, 1:-1] + np.maximum(slope, 0) * np.diff(rows.v)[:, 1:]
    margin = np.clip(ROUGH_SIGMAS * sigma, 2 * CORNER, 0.02)[:, None]
    return np.pad(rows.i[:, 2:] > line - margin, ((0, 0), (2, 0)))


def _gap(rows: Rows, v: Array) -> Array:
    """Half the span of the point nearest to v and its two neighbours."""
    nearest = np.minimum(np.maximum(np.abs(rows.v - v[:, None]).argmin(axis=1), 1), rows.size - 2)
    return (pick(rows.v, nearest + 1) - pick(rows.v, nearest - 1)) / 2


def _knee_peak(shape: Array, i_sc: Array, g: Array) -> Array:
    """t and the power at the peak of the shape that `local.knee` fitted."""
    a, b, c = shape.T[..., None]
    g = np.maximum(g / i_sc, 0)[:, None]
    v = (np.log(_KNEE_GRID) - a - c * (_KNEE_GRID - 1)) / (b + c * g)
    i = (_KNEE_GRID - 1 + g * v) * i_sc[:, None]
    top = (v * i).argmin(axis=1)
    return np.array([pick(v + i, top), pick(-v * i, top)])


def _powers(x: Array) -> Array:
    square = x * x
    return _basis(x, square, square * x, square * square)


def _basis(*functions: Array | float) -> Array:
    """A constant and the functions, along a new last axis."""
    basis = np.ones((*np.shape(functions[-1]), 1 + len(functions)))
    for index, function in enumerate(functions, 1):
        basis[..., index] = function
    return basis


def _merit(
    curve: Curve,
    i_sc_A: float,
    v_oc_V: float,
    v_mp_V: float,
    i_mp_A: float,
    i_sc_beyond: bool,
    v_oc_beyond: bool,
    stepped: bool,
    sparse: bool,
    g_S: float,
    noise_A: float,
) -> Merit:
    """Complete one curve's figures, of which the unknown ones are NaN, and flag them."""
    p_mp_W = v_mp_V * i_mp_A
    flags = ["steps"] if stepped else []
    for key, value, beyond in (
        ("i_sc_A", i_sc_A, i_sc_beyond),
        ("v_oc_V", v_oc_V, v_oc_beyond),
        ("p_mp_W", p_mp_W, False),
    ):
        if not math.isfinite(value):
            flags.append(f"undetermined:{key}")
        elif beyond:
            flags.append(f"extrapolated:{key}")
    if sparse:
        flags.append("sparse_peak")
    fill_factor = p_mp_W / i_sc_A / v_oc_V
    if math.isfinite(fill_factor) and (i_sc_beyond or v_oc_beyond):
        flags.append("extrapolated:fill_factor")
    light_W = 1e-4 * (curve.area_cm2 or 0) * (curve.irradiance_W_m2 or 0)
    efficiency = p_mp_W / light_W if light_W > 0 else math.nan
    if efficiency > MAX_EFFICIENCY:
        flags.append("implausible_efficiency")
    values = (i_sc_A, v_oc_V, p_mp_W, fill_factor, v_mp_V, i_mp_A, efficiency)
    figures = Figures(*[x if math.isfinite(x) else None for x in values])
    return Merit(figures, tuple(flags), g_S, noise_A)
