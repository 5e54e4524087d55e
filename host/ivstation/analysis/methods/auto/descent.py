"""Gauss-Newton descent for every curve of a batch, with R_s >= 0 and G >= 0.

Both objectives advance a `Fit` by `stride`. The objective `current`, which is plain least squares,
needs nothing more, and stands at the end.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import FITTED, single_diode
from ivstation.analysis.circuits.single_diode import I_L, LOWEST, B, Solution
from ivstation.analysis.methods.auto import noise, uncertainty
from ivstation.analysis.methods.checks import LIT_SHARE
from ivstation.analysis.rows import Index, Mask, Rows, dot, highest, times
from ivstation.curve import Array

# Pairs of damping and share of the step, tried in turn until a curve's cost falls.
ATTEMPTS = ((0, 1), (0, 0.4), (0, 0.1), (1e-5, 0.5), (1e-3, 0.5), (0.1, 0.5), (10, 0.5), (1e3, 0.5))
MAX_B_CHANGE = 0.5  # in one step, as a share of B
ROUNDING = 1e-12  # a rise of the cost by this share still counts as a fall
MAX_ROUNDS = 300
SETTLED_GAIN = 1e-9  # fall of the cost in a round, as a share of it
FEWEST_BARE_ROUNDS, MOST_BARE_ROUNDS = 3, 6  # of the unguarded steps from a close start
STRAGGLERS = 0.02  # this share of a batch is cheaper to fit afresh than to wait for
LAST_BARE_GAIN = 1e-7  # as a share of the cost; the next gain would be over ten times less


class Stride(NamedTuple):
    """The new state, how far the cost fell, and the linearisation before the step."""

    theta: Array
    solution: Solution
    gain: Array
    jacobian: Array
    normal: Array
    covariance: Array  # the inverse of `normal`, over the free parameters


class Linear(NamedTuple):
    """The normal equations at a state, and its cost."""

    jacobian: Array
    normal: Array
    gradient: Array
    cost: Array


@dataclass
class Fit:
    """The state of a batch's fit, one row a curve."""

    theta: Array  # the parameters, as `single_diode` orders them
    free: Mask  # which of them are fitted
    solution: Solution
    variance: Array  # of each residual
    weight: Array  # 1 for a point that counts in full, 0 for strays and padding
    settled: Mask
    excess: Array  # variance found over variance given
    stderr: Array
    flickers: Mask  # the residuals are correlated noise, and no misfit

    @classmethod
    def at(cls, batch: Rows, theta: Array, free: Mask, solved: Solution | None = None) -> "Fit":
        """The state before the first step."""
        solution, weight = solved or single_diode.solve(batch.v, theta), batch.real.astype(float)
        curves = len(theta)
        settled, excess = np.zeros(curves, bool), np.ones((curves, 1))
        variance, flickers = np.ones(weight.shape), settled.copy()
        return cls(theta, free, solution, variance, weight, settled, excess, 0 * theta, flickers)

    def take(self, rows: Index | Mask) -> "Fit":
        """A copy for some of the curves."""
        arrays = {key: value[rows] for key, value in vars(self).items() if key != "solution"}
        return Fit(solution=self.solution.take(rows), **arrays)

    def lit(self, batch: Rows) -> Mask:
        """Whether each curve's constant current is large enough to be a photocurrent."""
        return self.theta[:, I_L] > LIT_SHARE * highest(np.abs(batch.i))

    def descend(self, rows: Index | slice, part: Rows, scale: Array) -> Stride:
        """Step the given rows, which `part` holds."""
        taken = stride(part, self.theta[rows], self.solution.take(rows), self.free[rows], scale)
        self.theta[rows] = taken.theta
        self.solution.current_A[rows], self.solution.junction_A[rows] = taken.solution
        return taken

    def linearised(self, batch: Rows) -> tuple[Array, Array]:
        """The Jacobian and the residuals, both in units of each point's noise."""
        scale = np.sqrt(self.weight / self.variance)
        jacobian = single_diode.jacobian(batch.v, self.theta, self.solution, scale)
        return jacobian, (batch.i - self.solution.current_A) * scale


def as_view(rows: Index, count: int) -> Index | slice:
    """Rising indices among `count` rows, as a slice if they are all, which spares copies."""
    return slice(None) if len(rows) == count else rows


def linearise(
    batch: Rows, theta: Array, solution: Solution, scale: Array | Mask, table: Array | None = None
) -> Linear:
    """The normal equations for the sum of (scale * residual)², in one product.

    The Jacobian and the residuals are written to `table`, if the caller has one to use again.
    """
    table = _table(batch) if table is None else table
    jacobian, residual = table[:-1].swapaxes(0, 1), table[-1]
    moments = np.empty((len(theta), len(table) - 1, len(table)))
    for rows, part in batch.slices():
        near, factor = solution.take(rows), np.asarray(scale[rows], float)
        single_diode.write_jacobian(table[:, rows], part.v, theta[rows], near, factor)
        np.multiply(part.i - near.current_A, factor, out=residual[rows])
        np.matmul(jacobian[rows], table[:, rows].transpose(1, 2, 0), out=moments[rows])
    return Linear(jacobian, moments[..., :-1], moments[..., -1], dot(residual, residual))


def _table(batch: Rows) -> Array:
    """Room for each parameter's derivatives, and then for the residuals."""
    return np.empty((len(FITTED) + 1, *batch.v.shape))


def stride(batch: Rows, theta: Array, solution: Solution, free: Mask, scale: Array) -> Stride:
    """Lower the sum of (scale * residual)². May write over `solution`."""
    jacobian, normal, gradient, cost = linearise(batch, theta, solution, scale)
    theta, gain = theta.copy(), np.zeros(len(theta))
    covariance, left = uncertainty.inverse(normal, free), np.flatnonzero(np.isfinite(cost))
    for damping, share in ATTEMPTS:
        rows = as_view(left, len(theta))
        first = None if damping else covariance[rows]
        change = bounded_change(
            theta[rows], normal[rows], gradient[rows], free[rows], damping, first
        )
        trial = np.maximum(theta[rows] + share * change, LOWEST)
        solved = single_diode.solve(batch.v[rows], trial)
        residual = (batch.i[rows] - solved.current_A) * scale[rows]
        fall = cost[rows] - dot(residual, residual)
        better = fall >= -ROUNDING * cost[rows]
        done, left = left[better], left[~better]
        if len(done) == len(theta):
            return Stride(trial, solved, fall, jacobian, normal, covariance)
        theta[done], gain[done] = trial[better], fall[better]
        solution.current_A[done], solution.junction_A[done] = solved.take(better)
        if not len(left):
            break
    return Stride(theta, solution, gain, jacobian, normal, covariance)


def bounded_change(
    theta: Array,
    normal: Array,
    gradient: Array,
    free: Mask,
    damping: float,
    first: Array | None = None,
) -> Array:
    """The step, solved again with any parameter that would cross zero held there.

    One that the cost then pulls away from zero is let go, or R_s = G = 0 would be a trap.
    `first` is the `inverse` with nothing held, if the caller has it.
    """
    if first is None:
        first = uncertainty.inverse(normal, free, damping)
    change = times(first, gradient)
    held = np.zeros(free.shape, bool)
    for _ in range(3):  # at most: hold one, hold the other, let the first go
        wanted = theta + change < LOWEST
        if held.any():
            wanted |= held & (gradient <= times(normal, change))
        if (wanted == held).all():
            break
        held = wanted
        forced = np.where(held, -theta, 0)
        rest = gradient - times(normal, forced)
        change = forced + times(uncertainty.inverse(normal, free & ~held, damping), rest)
    b_change = abs(change[:, B] / theta[:, B])
    return change / np.maximum(b_change / MAX_B_CHANGE, 1)[:, None]


def settle(batch: Rows, fit: Fit, settled_gain: float, rounds: int) -> None:
    """Step each curve, with its variances held, until the cost falls by less than this share."""
    scale = np.sqrt(fit.weight / fit.variance)
    rounding = 1e-6 * (noise.PRECISION * highest(np.abs(batch.i) * scale)) ** 2
    left = np.flatnonzero(np.isfinite(fit.theta).all(axis=1))
    for _ in range(rounds):
        if not len(left):
            break
        rows = as_view(left, len(scale))
        part = batch.take(rows)
        taken = fit.descend(rows, part, scale[rows])
        z = (part.i - taken.solution.current_A) * scale[rows]
        fit.settled[rows] = taken.gain <= settled_gain * dot(z, z) + rounding[rows]
        left = left[~fit.settled[rows]]


def least_squares(batch: Rows, theta: Array, free: Mask) -> Fit:
    """Minimise the sum of squared current residuals over all points."""
    fit, rounding = Fit.at(batch, theta, free), _rounding(batch)
    settle(batch, fit, SETTLED_GAIN, MAX_ROUNDS)
    jacobian, normal, *_ = linearise(batch, fit.theta, fit.solution, fit.weight)
    jackknife = _jackknife(batch, fit.solution, jacobian, uncertainty.inverse(normal, free))
    return _with_errors(batch, fit, jackknife, rounding)


def from_close_start(batch: Rows, theta: Array, solution: Solution) -> Fit:
    """Least squares with every parameter free, by unguarded Gauss-Newton steps.

    The solution need only be near, and is written over as it follows the parameters.
    Nothing checks that the cost falls: a curve that goes astray is left unsettled.
    """
    free, rounding = np.ones(theta.shape, bool), _rounding(batch)
    theta, settled, jackknife = _bare_steps(batch, theta, free, solution, rounding)
    fit = replace(Fit.at(batch, theta, free, solution), settled=settled)
    return _with_errors(batch, fit, jackknife, rounding)


def _bare_steps(
    batch: Rows, theta: Array, free: Mask, solution: Solution, rounding: Array
) -> tuple[Array, Mask, Array]:
    """The parameters, which curves have settled, and the `_jackknife`."""
    real, table = batch.real, _table(batch)
    for rounds in range(1, MOST_BARE_ROUNDS + 1):
        jacobian, normal, gradient, cost = linearise(batch, theta, solution, real, table)
        covariance = uncertainty.inverse(normal, free)
        change = bounded_change(theta, normal, gradient, free, 0, covariance)
        theta = np.maximum(theta + change, LOWEST)
        settled = abs(dot(change, times(normal, change))) <= LAST_BARE_GAIN * cost + rounding
        if rounds >= FEWEST_BARE_ROUNDS and (~settled).mean() <= STRAGGLERS:
            break  # The last step is too small to show in the currents of a settled curve.
        for rows, part in batch.slices():
            solution.current_A[rows], solution.junction_A[rows] = single_diode.refine(
                part.v, theta[rows], solution.current_A[rows]
            )
    return theta, settled, _jackknife(batch, solution, jacobian, covariance)


def _rounding(batch: Rows) -> Array:
    """The squared residual that arithmetic alone may leave."""
    return (noise.PRECISION * highest(np.abs(batch.i))) ** 2


def _jackknife(batch: Rows, solution: Solution, jacobian: Array, covariance: Array) -> Array:
    """The variance of each parameter, if the residuals are independent."""
    variance = np.empty(covariance.shape[:2])
    for rows, part in batch.slices():
        residual_A = part.zero_padded(part.i - solution.current_A[rows])
        variance[rows] = uncertainty.jackknife(jacobian[rows], residual_A, covariance[rows])
    return variance


def _with_errors(batch: Rows, fit: Fit, jackknife: Array, rounding: Array) -> Fit:
    residual_A = batch.zero_padded(batch.i - fit.solution.current_A)
    fit.variance *= (dot(residual_A, residual_A) / batch.size + rounding)[:, None]
    fit.stderr = np.sqrt(jackknife * uncertainty.widening(residual_A, batch.real))
    return fit
