"""Small least-squares fits around one place on each of many curves, proof against one spike."""

from typing import NamedTuple

import numpy as np

from ivstation.curve import Array
from ivstation.pv import matrices
from ivstation.pv.rows import Index, Mask, Rows, median, middle, pick

SECOND_DIFFERENCE_TO_SIGMA = 1.4826 / 6**0.5
SPIKE_SIGMAS = 5
NOISE_SIGMAS = 3.5
SMALLEST_SPIKE = 5e-4  # of the fitted quantity's scale; anything less does no harm
SMALLEST_LONE_SPIKE = 0.05  # the same for a point with no near neighbour to contradict it
SMALLEST_BREAK = 0.005  # of the first currents
LONE_GAP = 2.5  # times the next step in voltage
LONE_CURRENT = 0.3  # of I_mp
KNEE = (0.01, 1.5)  # the diode's share of I_sc
KNEE_WEIGHT = 0.2
RIDGE = 1e-12


class Window(NamedTuple):
    """Neighbouring points of each row. `columns` says where they are, and `use` which count."""

    columns: Index
    use: Mask
    lone: Mask

    def of(self, values: Array) -> Array:
        """The window's part of an array with an entry for each point."""
        return pick(values, self.columns)


class LocalFit(NamedTuple):
    """Coefficients, with the points that were kept and their residuals."""

    coefficients: Array
    use: Mask
    residual: Array
    sigma: Array
    inverse: Array  # of the normal matrix

    def at(self, basis: Array) -> Array:
        """The fitted value for one row of basis functions a curve."""
        return (self.coefficients * basis).sum(axis=1)

    def stderr(self, basis: Array) -> Array:
        """The standard error of `at`."""
        return self.sigma * np.sqrt(np.einsum("cp,cpq,cq->c", basis, self.inverse, basis))

    def residual_at_zero(self, x: Array) -> Array:
        """The residual interpolated to x = 0, or that of the nearest point outside the sweep."""
        below = np.where(self.use & (x <= 0), -x, np.inf)
        above = np.where(self.use & (x > 0), x, np.inf)
        weights = [1 / (side.min(axis=1) + 1e-30) for side in (below, above)]
        values = [pick(self.residual, side.argmin(axis=1)) for side in (below, above)]
        return (weights[0] * values[0] + weights[1] * values[1]) / (weights[0] + weights[1])


def noise_A(rows: Rows) -> Array:
    """The scatter of each curve's current from point to point."""
    return SECOND_DIFFERENCE_TO_SIGMA * median(np.abs(np.diff(rows.i, 2)), rows.real[:, 2:])


def without_spikes(rows: Rows, sigma_A: Array) -> Rows:
    """Drop single points that break the rise of the current by more than the noise."""
    v, i, size = rows
    limit_A = np.maximum(SPIKE_SIGMAS * sigma_A, SMALLEST_BREAK * np.abs(i[:, :3]).min(axis=1))
    before, here, after = i[:, :-2], i[:, 1:-1], i[:, 2:]
    breaks = np.abs(here - middle(before, here, after)) > limit_A[:, None]
    score = np.zeros((len(v), v.shape[1] + 2))
    if breaks.any():
        share = (v[:, 1:-1] - v[:, :-2]) / (v[:, 2:] - v[:, :-2] + 1e-30)
        score[:, 2:-2] = breaks * np.abs(here - before - share * (after - before))
    score[i[:, 0] - np.maximum(i[:, 1], i[:, 2]) > limit_A, 1] = np.inf
    sinks = np.minimum(pick(i, size - 2), pick(i, size - 3)) - i[:, -1] > limit_A
    score[sinks, size[sinks]] = np.inf
    # A spike makes its neighbour break the rise too: blame the one further from its chord.
    return rows.keep(score[:, 1:-1] <= np.maximum(score[:, :-2], score[:, 2:]))


def knee(rows: Rows, i_sc: Array, g: Array, sigma: Array) -> tuple[Rows, Array]:
    """Fit ln D = a + b V + c I / I_sc, where D is the diode's share of I_sc. For coarse sweeps.

    Returns the rows without a spike that hid in the rise between its neighbours, and a, b and c.
    """
    i = rows.i / i_sc[:, None]
    diode = 1 + i - np.maximum(g / i_sc, 0)[:, None] * rows.v
    on_knee = (diode > KNEE[0]) & (diode < KNEE[1]) & (rows.v > 0)
    near = window(rows, np.where(on_knee, 0.0, np.inf), 0.0, 1)
    v, i, diode = near.of(rows.v), near.of(i), near.of(diode)
    weight = np.minimum(diode, KNEE_WEIGHT)  # makes the residuals about those of the current
    basis = np.stack([weight, weight * v, weight * i], axis=2)
    shape = fit(basis, weight * np.log(diode), near, sigma / i_sc)
    row, place = np.nonzero(near.use & ~shape.use)
    keep = np.ones(rows.v.shape, bool)
    keep[row, near.columns[row, place]] = False
    enough = shape.use.sum(axis=1, keepdims=True) >= basis.shape[2]
    return rows.keep(keep), np.where(enough, shape.coefficients, np.nan)


def window(rows: Rows, distance: Array, width: Array | float, fewest: int) -> Window:
    """The points within `width` of a place, and no fewer than the `fewest` nearest.

    The rows are in units of V_mp and I_mp.
    """
    distance = np.where(rows.real & np.isfinite(distance), distance, np.inf)
    rank = min(fewest, distance.shape[1]) - 1
    reach = np.fmax(width, np.partition(distance, rank, axis=1)[:, rank])
    near = (distance <= reach[:, None]) & (distance < np.inf)
    first = near.argmax(axis=1)
    count = np.where(near.any(axis=1), near.shape[1] - near[:, ::-1].argmax(axis=1) - first, 1)
    offsets = np.arange(count.max())
    columns = first[:, None] + np.minimum(offsets, count[:, None] - 1)
    use = pick(near, columns) & (offsets < count[:, None])
    v, last = rows.v, rows.size - 1
    lone_first = v[:, 1] - v[:, 0] > LONE_GAP * (v[:, 2] - v[:, 1])
    second, third = pick(v, last - 1), pick(v, last - 2)
    lone_last = v[:, -1] - second > LONE_GAP * (second - third)
    # The one point at open circuit, far from the next: a spike would hardly land on zero.
    lone_last |= (np.abs(rows.i[:, -1]) < 0.02) & (pick(rows.i, last - 1) < -LONE_CURRENT)
    lone = (columns == 0) & lone_first[:, None] | (columns == last[:, None]) & lone_last[:, None]
    return Window(columns, use, lone)


def fit(basis: Array, y: Array, points: Window, noise: Array | float = 0.0) -> LocalFit:
    """Fit y, of order 1, to the basis (curve, point, function), leaving out at most one spike.

    A spike is the point without which the others agree far better: its externally studentised
    residual must pass a limit that grows as the degrees of freedom run out. A few points can agree
    by chance, so it must stand out from the curve's `noise` too, where that is given.
    """
    usable = points.use & np.isfinite(y + basis @ np.ones(basis.shape[2]))
    if not usable.all():
        basis, y = np.where(usable[..., None], basis, 0.0), np.where(usable, y, 0.0)
    whole = _solve(basis, y, usable)
    slack = np.maximum(1 - np.einsum("cnp,cnp->cn", basis @ whole.inverse, basis), 1e-9)
    gain = whole.residual**2 / slack
    worst = gain.argmax(axis=1)
    freedom = usable.sum(axis=1) - basis.shape[2] - 1
    most = pick(gain, worst)
    rest = ((whole.residual**2).sum(axis=1) - most) / freedom
    spiked = (freedom > 0) & (most > (SPIKE_SIGMAS**2 + 100 / freedom**2) * rest)
    if not spiked.any():
        return whole
    smallest = np.where(pick(points.lone, worst), SMALLEST_LONE_SPIKE, SMALLEST_SPIKE)
    spiked &= most > (NOISE_SIGMAS * noise) ** 2
    spiked &= np.abs(pick(whole.residual, worst)) / pick(slack, worst) > smallest
    if not spiked.any():
        return whole
    usable[spiked, worst[spiked]] = False
    return _solve(basis * usable[..., None], y * usable, usable)


def _solve(basis: Array, y: Array, use: Mask) -> LocalFit:
    across = basis.transpose(0, 2, 1)
    normal = across @ basis
    ridge = RIDGE * (1 + np.einsum("cpp->c", normal))
    inverse = matrices.inverse(normal + ridge[:, None, None] * np.eye(basis.shape[2]))
    coefficients = inverse @ (across @ y[..., None])
    residual = y - (basis @ coefficients)[..., 0]
    freedom = np.maximum(use.sum(axis=1) - basis.shape[2], 1)
    sigma = np.sqrt((residual**2).sum(axis=1) / freedom)
    return LocalFit(coefficients[..., 0], use, residual, sigma, inverse)
