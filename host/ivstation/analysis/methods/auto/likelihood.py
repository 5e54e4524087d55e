"""The default objective: robust maximum likelihood, with the noise estimated on the way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ivstation.analysis.circuits import guess, single_diode
from ivstation.analysis.circuits.single_diode import I_L, G
from ivstation.analysis.methods.auto import drift, flicker, noise, uncertainty
from ivstation.analysis.methods.auto.descent import Fit
from ivstation.analysis.rows import TINY, Index, Mask, Rows, count, dot, mean, times
from ivstation.curve import Array

MAX_ROUNDS = 60
ROUGH_GAIN, FINE_GAIN = 0.05, 1e-3  # fall of chi² in a round at which a fit has settled
GAIN_POINTS = 500  # beyond this many points, that fall is counted per so many
SETTLED_VARIANCE = 0.03  # mean relative change of the variances in a round
SAMPLE_POINTS = 2000  # a longer curve is first fitted on a sample
ROUND_POINTS = 25_000
SLIGHT = 0.05  # misfit, as a share of the current
# From a close start, a round is mostly spent on the noise levels, which are cheap to update.
HURRIED_ROUNDS, HURRIED_UPDATES = 6, 8
HURRIED_GAIN = 1.0  # after a fall of chi² this small, the next step is a tenth of an error at most
SLIGHT_GAIN = 0.01  # the fall of chi² in a step of a tenth of an error
CLEAN_WEIGHT = 0.5  # a clean curve has no point that counts less
CLEAN_SIGMAS = 3  # nor tails or a correlation of neighbours this far beyond chance
USUAL_SIGMAS, LONE_SIGMAS = 2.2, 4.5  # nor a point this far out in the noise of the usual ones

Weigh = Callable[[Array], Array]


def maximum_likelihood(batch: Rows, order: Index, theta: Array, free: Mask, given: Array) -> Fit:
    """Fit noise and parameters in turn, drop unsupported terms, and fit again.

    `order` holds each curve's columns in the order measured.
    `given` holds the three noise levels, with NaN for those to estimate.
    """
    started = np.isfinite(theta.sum(axis=1))
    search = _Search(guess.thinned(batch, SAMPLE_POINTS), theta, free, given)
    search.settle(started, noise.student_weight, ROUGH_GAIN)
    search.settle(started, noise.cutoff_weight, FINE_GAIN)
    if batch.v.shape[1] > SAMPLE_POINTS:
        search = _Search(batch, search.fit.theta, free, given, search.levels)
        search.settle(started, noise.cutoff_weight, FINE_GAIN)

    return _conclude(search, order, given, started)


def from_close_start(batch: Rows, order: Index, theta: Array) -> Fit:
    """The same in fewer rounds, with everything free and no search for strays.

    A curve that turns out to have strays or a misfit is left unsettled.
    """
    given = np.full(3, np.nan)
    search = _Search(batch, theta, np.ones(theta.shape, bool), given, hurried=True)
    search.round(np.arange(len(theta)), noise.student_weight, ROUGH_GAIN)  # No stray hides another.
    search.settle(np.ones(len(theta), bool), noise.cutoff_weight, FINE_GAIN)
    plain, white = _look_clean(batch, search.fit)
    lit = search.fit.lit(batch)
    clean = search.fit.settled & plain & (white | lit)
    if (dark := clean & ~lit).any():
        clean &= ~(dark & _hides_a_stray(search))
    fit = _conclude(search, order, given, clean)
    fit.settled &= clean & (white | fit.flickers)
    return fit


def _look_clean(batch: Rows, fit: Fit) -> tuple[Mask, Mask]:
    """Which curves' residuals have the tails of Gaussian noise, and which are independent."""
    z, real = (batch.i - fit.solution.current_A) * np.sqrt(fit.weight / fit.variance), batch.real
    chance, square = CLEAN_SIGMAS / np.sqrt(batch.size), z * z
    kurtosis = mean(square**2, real) / mean(square, real) ** 2  # Gaussian: 3 ± sqrt(24 / points)
    strays = (real & (fit.weight < CLEAN_WEIGHT)).any(axis=1)
    return ~strays & (kurtosis < 3 + 24**0.5 * chance), uncertainty.correlation(z) < chance


def _hides_a_stray(search: "_Search") -> Mask:
    """Whether a point of each curve stands out once the noise is estimated without the worst.

    Where few points show a level of the noise, one stray can raise that level to cover itself.
    """
    fit, least = search.fit, search.least
    square = fit.weight * (search.batch.i - fit.solution.current_A) ** 2
    usual, shape = square < USUAL_SIGMAS**2 * fit.variance, noise.shapes(fit.theta, fit.solution)
    levels = noise.updated(
        search.levels, search.given, shape, least, usual * square, usual * fit.weight
    )
    return count(square > LONE_SIGMAS**2 * noise.variance(levels, shape, least)) > 0


def _conclude(search: "_Search", order: Index, given: Array, started: Mask) -> Fit:
    """Try correlated noise, drop unsupported terms, and give the errors."""
    batch, fit, free = search.batch, search.fit, search.fit.free.copy()
    lit = fit.lit(batch)
    # A relative noise that is given leaves no room for correlated noise.
    suspect = started & np.isnan(given[1]) & flicker.suspects(batch, order, fit)
    slight = drift.slight(batch, order, fit, suspect & ~lit)
    suspect[slight.rows] = False
    white = ~flicker.improve(batch, order, fit, search.levels, given, suspect)
    jacobian, residual = fit.linearised(batch)
    terms = uncertainty.supported_terms(fit.theta, jacobian, residual, free, batch.real, lit)
    fit.theta[white], fit.free[white] = terms.theta[white], terms.free[white]
    if (dropped := started & white & (terms.free != free).any(axis=1)).any():
        fit.solution = single_diode.solve(batch.v, fit.theta)
        jacobian, residual = fit.linearised(batch)
        if search.hurried:  # The other parameters have moved with the terms, mostly far enough.
            dropped &= _gain_of_a_step(jacobian, residual, fit.free) > SLIGHT_GAIN
    if dropped.any():
        search.settle(dropped, noise.cutoff_weight, FINE_GAIN)
        jacobian[dropped], residual[dropped] = fit.take(dropped).linearised(batch.take(dropped))
    factor = np.maximum(uncertainty.widening(residual, batch.real), slight.widening(terms.free))
    normal = uncertainty.normal_matrix(jacobian)
    fit.stderr[white] = uncertainty.variances(normal, factor, free, terms, batch.real)[white] ** 0.5
    if np.isnan(given).all() and (rows := started & white & _slight_misfit(batch, fit)).any():
        _trust_the_meters(search, rows)
    return fit


def _gain_of_a_step(jacobian: Array, residual: Array, free: Mask) -> Array:
    """The fall of chi² that a Gauss-Newton step would bring."""
    covariance = uncertainty.inverse(uncertainty.normal_matrix(jacobian), free)
    gradient = times(jacobian, residual)
    return dot(gradient, times(covariance, gradient))


def _slight_misfit(batch: Rows, fit: Fit) -> Mask:
    """The curves whose residuals are smooth and small: no noise, and no gross mismatch either."""
    residual_A = batch.i - fit.solution.current_A
    z = residual_A * np.sqrt(fit.weight / fit.variance)
    scale_A = np.abs(batch.i) + np.abs(fit.theta[:, I_L, None]) + TINY
    share = mean(np.minimum(np.abs(residual_A) / scale_A, 1), fit.weight)
    return (uncertainty.correlation(z) > uncertainty.SMOOTH) & (share < SLIGHT)


def _trust_the_meters(search: "_Search", rows: Mask) -> None:
    """Refit the junction with the points weighed by their roughness, the meters' true noise.

    G and I_L stay, as the low currents fixed them. The errors grow by half of each change.
    """
    fit, batch = search.fit, search.batch.take(rows)
    theta, solution, free = fit.theta[rows], fit.solution.take(rows), fit.free[rows]
    free[:, [G, I_L]] = False
    shape, residual_A = noise.shapes(theta, solution), batch.i - solution.current_A
    white = noise.white_levels(
        search.levels[rows], shape, search.least[rows], residual_A, batch.real
    )
    again = _Search(batch, theta.copy(), free, white)
    again.settle(np.ones(len(theta), bool), noise.cutoff_weight, FINE_GAIN)
    keep = again.fit.settled & _slight_misfit(batch, replace(again.fit, weight=fit.weight[rows]))
    moved = np.where(keep[:, None], again.fit.theta, theta)
    fit.theta[rows], fit.stderr[rows] = moved, np.hypot(fit.stderr[rows], (moved - theta) / 2)
    fit.solution = single_diode.solve(search.batch.v, fit.theta)


class _Search:
    """A fit together with its noise levels. A hurried one trusts its start to be close."""

    def __init__(
        self,
        batch: Rows,
        theta: Array,
        free: Mask,
        given: Array,
        levels: Array | None = None,
        hurried: bool = False,
    ) -> None:
        self.hurried = hurried
        self.batch, self.fit = batch, Fit.at(batch, theta, free.copy())
        self.given = np.broadcast_to(given, (len(theta), 3))
        if levels is None:
            levels = noise.first_levels(batch, theta, self.fit.solution)
        self.levels = np.where(np.isnan(given), levels, given)
        self.least = noise.least_variance(batch, theta)
        self.largest_floor = noise.largest_floor(batch)

    def settle(self, chosen: Mask, weigh: Weigh, gain: float) -> None:
        """Run rounds on the chosen curves, each until it stops moving."""
        rows = np.flatnonzero(chosen)
        for _ in range(HURRIED_ROUNDS if self.hurried else MAX_ROUNDS):
            if not len(rows):
                break
            self.round(rows, weigh, gain)
            rows = rows[~self.fit.settled[rows]]

    def round(self, rows: Index, weigh: Weigh, gain: float) -> None:
        """Run one round on these curves, so few at a time that their arrays stay in the cache."""
        step = max(ROUND_POINTS // self.batch.v.shape[1], 1)
        for first in range(0, len(rows), step):
            some = slice(first, first + step)
            self._round(some if len(rows) == len(self.levels) else rows[some], weigh, gain)

    def _round(self, rows: Index | slice, weigh: Weigh, settled_gain: float) -> None:
        """Weigh the points, step the parameters, and update the noise levels."""
        fit, levels, given, least = self.fit, self.levels[rows], self.given[rows], self.least[rows]
        part, solution = self.batch.take(rows), fit.solution.take(rows)
        estimated = np.isnan(given)
        np.minimum(levels[:, 0], self.largest_floor[rows], out=levels[:, 0], where=estimated[:, 0])
        shape = noise.shapes(fit.theta[rows], solution)
        variance = noise.variance(levels, shape, least)
        square = (part.i - solution.current_A) ** 2
        if not estimated.all():
            fit.excess[rows] = noise.excess(square / variance, part)
            variance *= fit.excess[rows]
        weight = part.zero_padded(weigh(square / variance))
        step = fit.descend(rows, part, np.sqrt(weight / variance))
        gain = step.gain / np.maximum(part.size / GAIN_POINTS, 1)

        counted = part.real if weigh is noise.student_weight else weight
        share = counted * (1 - uncertainty.leverage(step.jacobian, step.covariance @ step.jacobian))
        square = weight * (part.i - step.solution.current_A) ** 2
        updates = HURRIED_UPDATES if self.hurried else noise.UPDATES
        self.levels[rows] = levels = noise.updated(
            levels, given, shape, least, square, share, updates
        )

        other = fit.variance[rows]  # that of the last round
        if self.hurried:  # Looking ahead spares the round that would only confirm this one.
            levels[:, 0] = np.minimum(levels[:, 0], self.largest_floor[rows])
            other, settled_gain = noise.variance(levels, shape, least), HURRIED_GAIN
        drift = mean(np.abs(1 - other / variance), part.real)
        fit.settled[rows] = ~((gain > settled_gain) | (drift > SETTLED_VARIANCE))
        fit.variance[rows], fit.weight[rows] = variance, weight
