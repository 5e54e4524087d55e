"""Small least-squares fits around one place on each of many curves, proof against one spike.

`landmarks` builds the figures of merit from them. Unless a name carries a unit, voltages and
currents are in units of V_mp and I_mp, so that every quantity is of order 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ivstation.analysis.rows import (
    Index,
    Mask,
    Rows,
    count,
    dot,
    inverse,
    lowest,
    median_of_three,
    pick,
    replaced,
    times,
)
from ivstation.curve import Array

# For Gaussian noise, σ is 1.4826 median deviations, and a second difference has a variance of 6 σ².
SECOND_DIFFERENCE_TO_SIGMA = 1.4826 / 6**0.5
SPIKE_SIGMAS = 5  # A spike lies this far outside the scatter of the other points,
NOISE_SIGMAS = 3.5  # and this far outside the noise of the whole curve.
SMALLEST_SPIKE = 5e-4  # A smaller departure from a fit does no harm.
SMALLEST_LONE_SPIKE = 0.05  # The same, for a point with no near neighbour to contradict it.
SMALLEST_BREAK = 0.005  # The smallest fall in current that marks a spike, over the first currents.
LONE_GAP = 2.5  # An end point is lone if its step in voltage is this many times the next one,
LONE_CURRENT = 0.3  # or if it is at open circuit while its neighbour delivers this much.
KNEE = (0.01, 1.5)  # On the knee, the diode takes between these shares of I_sc.
KNEE_WEIGHT = 0.2  # Above this share, the points of the knee weigh alike.
RIDGE = 1e-12  # Added to a normal matrix, relative to its trace, so that it is never singular.

Basis = Sequence[Array] | Array  # The functions one by one, or along the last axis of an array.


class Window(NamedTuple):
    """A run of neighbouring points in each row."""

    columns: Index  # where they are in the row
    use: Mask  # which of them count
    lone: Mask  # which of them end the sweep and have no near neighbour

    def of(self, values: Array) -> Array:
        """The window's part of an array with an entry for each point."""
        return pick(values, self.columns)

    def swept(self, kept: Mask) -> Mask:
        """The points that show how far the sweep went: those kept, and spikes among neighbours."""
        return kept | self.use & ~self.lone


class LocalFit(NamedTuple):
    """Each curve's coefficients, with the points that were kept and their residuals."""

    coefficients: Array
    use: Mask
    residual: Array
    sigma: Array  # the standard deviation of the residuals
    inverse: Array  # (XᵀX)⁻¹, where X holds the basis functions at the points

    @property
    def points(self) -> Index:
        """How many points were kept."""
        return count(self.use)

    def at(self, basis: Basis) -> Array:
        """The fitted value at one place on each curve, given the basis functions there."""
        return dot(self.coefficients, np.array(_functions(basis)).T)

    def stderr(self, basis: Basis) -> Array:
        """The standard error of `at`: σ sqrt(xᵀ (XᵀX)⁻¹ x)."""
        x = np.array(_functions(basis)).T
        return self.sigma * np.sqrt(dot(x, times(self.inverse, x)))

    def with_noise(self, noise: Array) -> "LocalFit":
        """The same fit with no less scatter than `noise`, as a few points can agree by chance."""
        return self._replace(sigma=np.fmax(self.sigma, noise))

    def residual_at_zero(self, x: Array) -> Array:
        """The residual interpolated to x = 0, or the nearest one if the points do not span 0."""
        below = np.where(self.use & (x <= 0), -x, np.inf)
        above = np.where(self.use & (x > 0), x, np.inf)
        weights = [1 / (side.min(axis=-1) + 1e-30) for side in (below, above)]
        values = [pick(self.residual, side.argmin(axis=-1)) for side in (below, above)]
        return (weights[0] * values[0] + weights[1] * values[1]) / (weights[0] + weights[1])


def noise_A(rows: Rows) -> Array:
    """The standard deviation of each curve's current, from its point-to-point scatter."""
    return SECOND_DIFFERENCE_TO_SIGMA * rows.roughness_A()


def without_spikes(rows: Rows, sigma_A: Array) -> Rows:
    """Drop single points that break the rise of the current by more than the noise."""
    limit_A = np.maximum(SPIKE_SIGMAS * sigma_A, SMALLEST_BREAK * lowest(np.abs(rows.i[:, :3])))
    # On one side of any spike, the current falls by more than the limit.
    if not (falls := lowest(np.diff(rows.i)) < -limit_A).any():
        return rows
    v, i, size = part = rows.take(falls)
    limit_A = limit_A[falls]
    before, here, after = i[:, :-2], i[:, 1:-1], i[:, 2:]
    breaks = np.abs(here - median_of_three(before, here, after)) > limit_A[:, None]
    first_is_high = i[:, 0] - np.maximum(i[:, 1], i[:, 2]) > limit_A
    last_is_low = np.minimum(pick(i, size - 2), pick(i, size - 3)) - i[:, -1] > limit_A
    if not (breaks.any(axis=1) | first_is_high | last_is_low).any():
        return rows
    # A spike makes its neighbour break the rise too, so blame the one further from its chord.
    # The scores have a spare column at each end, to give every point two neighbours.
    share = (v[:, 1:-1] - v[:, :-2]) / (v[:, 2:] - v[:, :-2] + 1e-30)
    score = np.zeros((len(v), v.shape[1] + 2))
    score[:, 2:-2] = breaks * np.abs(here - before - share * (after - before))
    score[first_is_high, 1] = np.inf
    score[last_is_low, size[last_is_low]] = np.inf
    keep = score[:, 1:-1] <= np.maximum(score[:, :-2], score[:, 2:])
    return replaced(rows, falls, part.keep(keep))


def knee(rows: Rows, i_sc: Array, g: Array, sigma: Array) -> tuple[Rows, Array]:
    """Fit the diode's shape to the knee of coarse sweeps, whose shunt conductance is g.

        ln D = a + b V + c I / I_sc,  where D = 1 + (I - g V) / I_sc is the diode's share of I_sc

    Returns the rows without a spike that hid in the rise between its neighbours, and a, b and c,
    which are NaN where the knee has too few points.
    """
    i = rows.i / i_sc[:, None]
    diode = 1 + i - np.maximum(g / i_sc, 0)[:, None] * rows.v
    on_knee = (diode > KNEE[0]) & (diode < KNEE[1]) & (rows.v > 0)
    near = window(rows, np.where(on_knee, 0.0, np.inf), 0.0, 1)
    v, i, diode = near.of(rows.v), near.of(i), near.of(diode)
    weight = np.minimum(diode, KNEE_WEIGHT)  # As dD = D d(ln D), residuals become currents.
    basis = (weight, weight * v, weight * i)
    shape = fit(basis, weight * np.log(diode), near, sigma / i_sc)
    if (dropped := near.use & ~shape.use).any():
        keep = np.ones(rows.v.shape, bool)
        keep[dropped.nonzero()[0], near.columns[dropped]] = False
        rows = rows.keep(keep)
    return rows, np.where(shape.points[:, None] >= len(basis), shape.coefficients, np.nan)


def window(rows: Rows, distance: Array, width: Array | float, fewest: int) -> Window:
    """The points whose `distance` is within `width`, and no fewer than the `fewest` nearest."""
    reach = np.full(len(distance), width, float)
    near = rows.without_padding(distance <= reach[:, None])
    if (few := count(near) < fewest).any():
        spare = distance[few]
        spare[np.isnan(spare) | ~rows.real[few]] = np.inf
        reach = np.fmax(reach[few], np.sort(spare)[:, :fewest][:, -1])
        near[few] = (spare <= reach[:, None]) & (spare < np.inf)
    first = near.argmax(axis=1)
    length = (near.shape[1] - near[:, ::-1].argmax(axis=1) - first) * pick(near, first)
    offsets = np.arange(max(length.max(), 1))
    columns = first[:, None] + np.minimum(offsets, np.maximum(length - 1, 0)[:, None])
    use = pick(near, columns) & (offsets < length[:, None])
    return Window(columns, use, pick(_lone_ends(rows), columns))


def _lone_ends(rows: Rows) -> Mask:
    """Marks the first and the last point of each sweep, where they have no near neighbour."""
    v, i, size = rows
    lone = np.zeros(v.shape, bool)
    lone[:, 0] = v[:, 1] - v[:, 0] > LONE_GAP * (v[:, 2] - v[:, 1])
    second, third = pick(v, size - 2), pick(v, size - 3)
    last = v[:, -1] - second > LONE_GAP * (second - third)
    # Tracers often add one point at open circuit. A spike would hardly land on zero current.
    last |= (abs(i[:, -1]) < 0.02) & (pick(i, size - 2) < -LONE_CURRENT)
    lone[last, size[last] - 1] = True
    return lone


def fit(basis: Basis, y: Array, points: Window, noise: Array | float = 0.0) -> LocalFit:
    """Fit y, of order 1, to the basis functions, leaving out at most one spike.

    Leaving out a point of residual r and leverage h lowers the sum of squares by r² / (1 - h).
    That over the variance of the other points is t², its externally studentised residual. With f
    degrees of freedom left, a spike has t² > SPIKE_SIGMAS² + 100 / f². A few points can agree by
    chance, so it must stand out from the curve's `noise` too, where that is given.
    """
    table = np.array([*_functions(basis), y])
    use = points.use & np.isfinite(table).all(axis=0)
    np.copyto(table, 0, where=~use)
    whole = _solve(table, use)
    functions = table[:-1].swapaxes(0, 1)
    leverage = np.einsum("cfp,cfp->cp", whole.inverse @ functions, functions)
    slack = np.maximum(1 - leverage, 1e-9)
    gain = whole.residual**2 / slack
    worst = gain.argmax(axis=1)
    most, freedom = pick(gain, worst), whole.points - len(table)
    variance = (dot(whole.residual, whole.residual) - most) / freedom
    spiked = (freedom > 0) & (most > (SPIKE_SIGMAS**2 + 100 / freedom**2) * variance)
    spiked &= most > (NOISE_SIGMAS * noise) ** 2
    if spiked.any():
        smallest = np.where(pick(points.lone, worst), SMALLEST_LONE_SPIKE, SMALLEST_SPIKE)
        spiked &= abs(pick(whole.residual, worst)) / pick(slack, worst) > smallest
    if not spiked.any():
        return whole
    use = use[spiked] & (np.arange(y.shape[1]) != worst[spiked, None])
    return replaced(whole, spiked, _solve(table[:, spiked] * use, use))


def _solve(table: Array, use: Mask) -> LocalFit:
    """Solve the normal equations. `table` is the basis functions and then y, zero out of use."""
    terms, y, by_curve = len(table) - 1, table[-1], table.swapaxes(0, 1)
    functions = by_curve[:, :-1]
    moments = functions @ by_curve.swapaxes(1, 2)
    normal = moments[:, :, :-1]
    ridge = RIDGE * (1 + np.einsum("cff->c", normal))
    inverted = inverse(normal + ridge[:, None, None] * np.eye(terms))
    coefficients = times(inverted, moments[:, :, -1])
    residual = y - times(functions.swapaxes(1, 2), coefficients)
    sigma = np.sqrt(dot(residual, residual) / np.maximum(count(use) - terms, 1))
    return LocalFit(coefficients, use, residual, sigma, inverted)


def _functions(basis: Basis) -> Sequence[Array]:
    return list(np.moveaxis(basis, -1, 0)) if isinstance(basis, np.ndarray) else basis
