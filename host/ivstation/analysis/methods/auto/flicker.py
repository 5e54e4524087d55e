"""Refit the curves whose noise is correlated along the sweep, by generalised least squares.

The correlated part multiplies either the photocurrent, as flickering light does, or the measured
current, as a drifting gain does. Its size, its correlation and the white levels come from the
curve, by restricted maximum likelihood. `markov` has the algebra, and the symbols.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis.circuits import single_diode
from ivstation.analysis.circuits.single_diode import I_L, LOWEST
from ivstation.analysis.methods.auto import descent, noise, uncertainty
from ivstation.analysis.methods.auto.descent import Fit
from ivstation.analysis.methods.auto.markov import Covariance
from ivstation.analysis.rows import TINY, Index, Mask, Rows, dot, mean, pick, replaced, times
from ivstation.curve import Array, Curve

MIN_POINTS = 16
# The correlation of neighbours, over its chance spread, that earns a trial. It shows plainly on a
# lit curve's plateau, while on a dark curve the voltage's noise can hide it.
SUSPECT_SIGMAS_LIT, SUSPECT_SIGMAS_DARK = 2.0, 0.3
POINTS_PER_SIGMA = 500  # a long curve shows it plainly too, and its trial is costly
NEEDED_GAIN = 2.0  # in twice the log likelihood, over white noise
DOUBT_GRID = (0, -1.5, 1.5, 3, 4.5, 6)  # the estimate itself comes first
MAX_SIZE = 0.05  # RMS, as a share of the current: more is taken for misfit
ROUGH_SIGMAS = 2.5

# White noise and the fit both lower the residuals' correlation. So below `PLAIN_RHO` a trial starts
# with a process that is small rather than quick.
FIRST_RHO, PLAIN_RHO = 0.9, 0.7
MAX_ROUNDS = 20
FULL_STEPS = 5  # later ones are halved, since they can swing about a flat optimum
SETTLED_GAIN = 0.05
# A trial is given up if it would trail its rival by HOPELESS_COST even after HOPED_GAINS more
# rounds like its next one.
HOPELESS_COST, HOPED_GAINS = 0.3, 2
MAX_CHANGE = 1.5  # of the logarithm of a noise parameter in a round
DAMPING = np.array([0.5, 0.5, 0.5, 0.1, 0.3])  # stands for the priors' curvature
LOG_Q, LOGIT_RHO = 3, 4  # a row of noise parameters: the logarithms of the white levels, then these
PRIOR_LOGIT, PRIOR_SPREAD = 3.0, 3.0  # weak: rho is between 0.05 and 0.9999
LONGEST_SWEEPS = 3
MAX_DOUBT = 2.0
LEAST_WHITE = 1e-6  # of a step's variance, which keeps the algebra well conditioned


@dataclass
class Trial:
    """Curves in the order measured, each with one kind of correlated noise."""

    batch: Rows
    weight: Array
    least: Array  # the variance that rounding gives
    light: Mask  # whether the light flickers, and not the gain
    theta: Array
    free: Mask
    noise: Array  # ln of the three white levels, ln q and logit rho

    def take(self, rows: Index | Mask | slice) -> "Trial":
        """Some of the trials."""
        arrays = {key: value[rows] for key, value in vars(self).items() if key != "batch"}
        return Trial(self.batch.take(rows), **arrays)

    def linearised(self) -> "_Linear":
        """What depends on the diode alone."""
        part, theta = self.batch, self.theta
        solution = single_diode.solve(part.v, theta)
        vectors = single_diode.jacobian(part.v, theta, solution, np.ones(1), spare=1)
        vectors[:, -1] = part.i - solution.current_A
        by_light_A = vectors[:, I_L] * theta[:, I_L, None]
        a = np.where(self.light[:, None], by_light_A, solution.current_A)[:, None]
        return _Linear(vectors, a, noise.shapes(theta, solution))

    def covariance(self, linear: "_Linear") -> Covariance:
        """The covariance of the residuals."""
        levels, a = np.exp(self.noise), linear.a
        q, odds = levels[:, LOG_Q, None, None], levels[:, LOGIT_RHO, None, None]
        white = (
            levels[:, None, :LOG_Q] @ linear.shapes + self.least[:, None] + LEAST_WHITE * q * a * a
        )
        return Covariance(self.weight[:, None] / white, a, q, odds / (1 + odds))

    def weighed(self, linear: "_Linear") -> "_Weighed":
        """The normal equations of generalised least squares, and the cost."""
        covariance = self.covariance(linear)
        x, weighed = covariance.split(linear.vectors)
        products = linear.vectors @ weighed.swapaxes(1, 2)
        normal = products[:, :-1, :-1]
        white = (self.weight + TINY) / (covariance.white[:, 0] + TINY)
        cost = products[:, -1, -1] + _log_determinant(normal, self.free)
        cost += covariance.log_determinant() + dot(self.weight, np.log(white))
        return _Weighed(covariance, x, weighed, normal, products[:, :-1, -1], cost)


class _Linear(NamedTuple):
    """The model, linearised at its parameters."""

    vectors: Array  # the rows of the Jacobian, and last the residuals
    a: Array  # the current that the correlated noise multiplies
    shapes: Array  # what the three white levels multiply


class _Weighed(NamedTuple):
    """What `Trial.weighed` finds."""

    covariance: Covariance
    x: Array  # this and the next are the `Covariance.split` of the vectors
    vectors: Array
    normal: Array
    gradient: Array
    cost: Array  # minus twice the restricted log likelihood


def sweep_order(curves: Sequence[Curve], batch: Rows) -> Index:
    """The columns of the curves' batch in the order measured, with the padding last."""
    if np.array_equal(np.concatenate([curve.voltage_V for curve in curves]), batch.v[batch.real]):
        return np.tile(np.arange(batch.v.shape[1]), (len(curves), 1))  # Most sweeps rise.
    v = np.full_like(batch.v, np.inf)
    for row, curve in zip(v, curves):
        row[: len(curve)] = curve.voltage_V
    measured = np.argsort(v, axis=1, kind="stable")
    return np.argsort(np.where(batch.real, measured, v.shape[1]), axis=1, kind="stable")


def improve(batch: Rows, order: Index, fit: Fit, levels: Array, given: Array, chosen: Mask) -> Mask:
    """Replace the chosen fits that correlated noise explains better, and return which they are.

    `order` holds each curve's columns in the order measured.
    """
    done = np.zeros(len(chosen), bool)
    suspect = chosen & np.isfinite(levels.sum(axis=1) + fit.theta.sum(axis=1))
    if not suspect.any():
        return done
    lit, rho = fit.lit(batch), uncertainty.correlation(_residuals(batch, order, fit))
    rows, estimated = np.flatnonzero(suspect), np.append(np.isnan(given), [True, True])
    part, white = batch.take(rows), fit.take(rows)
    white_cost = _cost(*white.linearised(part), white.variance, white.weight, white.free)
    start = _first_noise(white, levels[rows], estimated, rho[rows], lit[rows])
    trial = _first_trial(part, order[rows], white, start, lit[rows])
    try:
        found = _best_kind(trial, estimated, white_cost)
        won = (found.gain > 0) & (lit[rows] | (rho[rows] < uncertainty.SMOOTH) | found.rough)
        if not won.any():
            return done
        rows = rows[won]
        theta, free, stderr = _in_slices(_conclude, trial.take(won), found.doubt[won], lit[rows])
    except np.linalg.LinAlgError:
        if len(lit) > 1:  # the caller then fits the curves one by one
            raise
        return done
    fit.theta[rows], fit.free[rows], fit.stderr[rows] = theta, free, stderr
    fit.flickers[rows], done[rows] = found.rough[won], True
    fit.solution.current_A[rows], fit.solution.junction_A[rows] = single_diode.solve(
        batch.v[rows], theta
    )
    return done


class _Finding(NamedTuple):
    """What `_judge` and `_settle` say of each trial."""

    gain: Array
    rough: Mask
    doubt: Array


class Around(NamedTuple):
    """The correlated noise around the fit of any circuit to one curve."""

    covariance: Covariance
    cost: float
    variances: Array  # of the circuit's parameters
    rough: bool  # whether the residuals are rough enough to be noise, and no smooth misfit
    small: bool  # whether their RMS is below MAX_SIZE


def around(trial: Trial, vectors: Array, a: Array, shapes: Array, estimated: Mask) -> Around:
    """Settle the `estimated` noise of one curve's trial in place, around a circuit that stays.

    The arrays are those of a `_Linear`. The variances are averaged as in `_conclude`.
    """
    linear, doubt = _Linear(vectors, a, shapes), np.zeros_like(trial.noise)
    for number in range(MAX_ROUNDS):
        covariance, x, weighed, normal, gradient, _ = trial.weighed(linear)
        inverse = uncertainty.inverse(normal, trial.free)
        for values in (x, weighed):
            values[:, -1:] -= times(inverse, gradient)[:, None] @ values[:, :-1]
        parts = shapes * np.exp(trial.noise[:, :LOG_Q, None]) / (trial.weight + TINY)[:, None]
        score, information = _score(covariance, parts, x, weighed, inverse)
        step, doubt = _noise_step(trial.noise, score, information, estimated)
        step = bounded(trial.noise + step / (1 + (number >= FULL_STEPS)), trial.batch) - trial.noise
        if not dot(step, score).item() > SETTLED_GAIN:
            break
        trial.noise += step

    # The noise is itself uncertain, so weigh the variances along its doubt by their likelihood.
    doubt = np.nan_to_num(doubt).clip(-MAX_DOUBT, MAX_DOUBT)
    costs, variances, shifts = [], [], []
    for sigmas in DOUBT_GRID if doubt.any() else (0,):
        moved = trial.noise + sigmas * doubt
        found = replace(trial, noise=bounded(moved.copy(), trial.batch)).weighed(linear)
        inverse = uncertainty.inverse(found.normal, trial.free)
        shifts.append(times(inverse, found.gradient)[0])
        variances.append(np.abs(inverse[0].diagonal()) + (shifts[-1] - shifts[0]) ** 2)
        prior = ((moved[0, LOGIT_RHO] - PRIOR_LOGIT) / PRIOR_SPREAD) ** 2
        costs.append((found.cost[0] - shifts[-1] @ found.gradient[0], prior))
    total = np.sum(costs, axis=1)
    total[~np.isfinite(total)] = np.inf  # An idle term can make the system singular.
    share = np.nan_to_num(np.exp((np.nanmin(total) - total) / 2))
    covariance = trial.covariance(linear)
    return Around(
        covariance,
        float(costs[0][0]),
        share @ np.nan_to_num(variances) / share.sum(),
        _is_rough(covariance, covariance.whitened(vectors[:, -1:]), trial).item(),
        (mean(np.minimum(_share(vectors, trial) ** 2, 1), trial.weight) < MAX_SIZE**2).item(),
    )


def _in_slices(
    work: Callable[..., tuple[NDArray, ...]], trial: Trial, *arrays: NDArray
) -> list[NDArray]:
    """Do the work on a few trials at a time, so that its many arrays stay in the cache."""
    pieces = [
        work(trial.take(rows), *(array[rows] for array in arrays))
        for rows, _ in trial.batch.slices()
    ]
    return [np.concatenate(values) for values in zip(*pieces)]


def _best_kind(trial: Trial, estimated: Mask, white_cost: Array) -> _Finding:
    """Settle the trials. Those of flickering light turn to a drifting gain if that fits better."""
    found = _try(trial, estimated, white_cost, np.full(len(white_cost), NEEDED_GAIN))
    if not len(rows := np.flatnonzero(trial.light)):
        return found
    # The two kinds differ only past the knee, so the second starts where the first ended.
    other = replace(trial.take(rows), light=np.zeros(len(rows), bool))
    again = _try(other, estimated, white_cost[rows], np.maximum(found.gain[rows], NEEDED_GAIN))
    better = again.gain > found.gain[rows]
    rows, other = rows[better], other.take(better)
    trial.light[rows], trial.theta[rows], trial.noise[rows] = False, other.theta, other.noise
    return replaced(found, rows, _Finding._make(values[better] for values in again))


def _try(trial: Trial, estimated: Mask, white_cost: Array, needed_gain: Array) -> _Finding:
    """Settle and judge the trials. One that cannot reach the needed gain is given none."""
    doubt, hopeful = _settle(trial, estimated, white_cost - needed_gain)
    gain, rough = np.zeros(len(doubt)), np.zeros(len(doubt), bool)
    if hopeful.any():
        gain[hopeful], rough[hopeful] = _in_slices(_judge, trial.take(hopeful), white_cost[hopeful])
    return _Finding(gain, rough, doubt)


def _residuals(batch: Rows, order: Index, fit: Fit) -> Array:
    """In the order measured, and in units of each point's white noise."""
    return pick((batch.i - fit.solution.current_A) * np.sqrt(fit.weight / fit.variance), order)


def suspects(batch: Rows, order: Index, fit: Fit) -> Mask:
    """The curves whose residuals show a hint of correlation along the sweep.

    It is also sought among the points where relative noise shows most, which may be few.
    """
    z = _residuals(batch, order, fit)
    shows = pick(fit.solution.current_A**2 * fit.weight / fit.variance, order)
    shows = shows[:, 1:] * shows[:, :-1]
    sigmas = (z[:, 1:] * z[:, :-1] * shows**0.5).sum(axis=1) / np.sqrt(shows.sum(axis=1))
    sigmas = np.fmax(sigmas, uncertainty.correlation(z) * np.sqrt(batch.size))
    needed = np.where(fit.lit(batch), SUSPECT_SIGMAS_LIT, SUSPECT_SIGMAS_DARK)
    needed = np.clip(batch.size / POINTS_PER_SIGMA, needed, 3)
    return (sigmas > needed) & (batch.size >= MIN_POINTS)


def _judge(trial: Trial, white_cost: Array) -> tuple[Array, Mask]:
    """Each trial's gain over white noise, or 0 if it fails, and whether it looks like flicker."""
    linear = trial.linearised()
    found = trial.weighed(linear)
    gain = white_cost - found.cost
    size = np.sqrt(mean(np.minimum(_share(linear.vectors, trial) ** 2, 1), trial.weight))
    # A trial that ran away can end on a singular system, whose gain is infinite.
    passed = np.isfinite(gain) & (gain > NEEDED_GAIN) & (size < MAX_SIZE)
    whitened = found.covariance.whitened(linear.vectors[:, -1:])
    return np.where(passed, gain, 0), _is_rough(found.covariance, whitened, trial)


def _conclude(trial: Trial, doubt: Array, lit: Mask) -> tuple[Array, Mask, Array]:
    """The diode with its supported terms, which those are, and the errors.

    One sweep fixes a slow correlation poorly, and the errors grow steeply with it. So their
    variance is averaged over the correlation's posterior, on a grid in units of its `doubt`.
    """
    use, free, costs, variances = trial.batch.real, trial.free, [], []
    linear = trial.linearised()
    whitened = trial.covariance(linear).whitened(linear.vectors)
    jacobian, residual = whitened[:, :-1], whitened[:, -1]
    terms = uncertainty.supported_terms(trial.theta, jacobian, residual, free, use, lit)
    widening = uncertainty.widening(residual, use)
    for sigmas in DOUBT_GRID:
        moved = trial.noise + sigmas * doubt
        prior = ((moved[:, LOGIT_RHO] - PRIOR_LOGIT) / PRIOR_SPREAD) ** 2
        found = replace(trial, noise=bounded(moved, trial.batch)).weighed(linear)
        shift = times(uncertainty.inverse(found.normal, terms.free), found.gradient)
        variances.append(uncertainty.variances(found.normal, widening, free, terms, use) + shift**2)
        costs.append(found.cost - dot(shift, found.gradient) + prior)
    share = np.exp((np.nanmin(costs, axis=0) - costs) / 2)[:, :, None]
    return (
        terms.theta,
        terms.free,
        np.sqrt(np.nansum(share * variances, axis=0) / np.nansum(share, axis=0)),
    )


def _first_noise(fit: Fit, levels: Array, estimated: Mask, rho: Array, light: Mask) -> Array:
    """Noise parameters from the white fit, and the correlation `rho` that it leaves."""
    rho = np.clip(rho, 0, 0.95)
    scale_A = np.where(light[:, None], fit.theta[:, I_L, None], fit.solution.current_A)
    relative = 1 / mean(scale_A**2 / fit.variance, fit.weight)
    q = relative * (1 - rho**2) * np.clip(rho / PLAIN_RHO, 0.3, 1) ** 2
    white = levels * fit.excess + TINY**2
    white[:, :2] *= np.where(estimated[:2], 1 - rho[:, None], 1)
    # In flickering light the process takes the place of the relative level, unless it is misfit.
    white[:, 1] *= np.where(light & (rho < uncertainty.SMOOTH), 1 - rho, 1)
    slow = np.maximum(rho, FIRST_RHO)
    return np.log(np.column_stack([white, q, slow / (1 - slow)]))


def _first_trial(part: Rows, order: Index, fit: Fit, first: Array, light: Mask) -> Trial:
    """The white fit in the order measured, with the first noise parameters."""
    swept = Rows(pick(part.v, order), pick(part.i, order), part.size)
    least = pick(noise.least_variance(part, fit.theta), order)
    return Trial(
        swept, pick(fit.weight, order), least, light, fit.theta, fit.free, bounded(first, part)
    )


def _cost(jacobian: Array, residual: Array, variance: Array, weight: Array, free: Mask) -> Array:
    """Minus twice the restricted log likelihood of independent residuals."""
    normal = uncertainty.normal_matrix(jacobian)
    return (residual**2 + weight * np.log(variance)).sum(axis=1) + _log_determinant(normal, free)


def _log_determinant(normal: Array, free: Mask) -> Array:
    normal = np.where(free[:, None] & free[:, :, None], normal, np.eye(free.shape[1]))
    return np.asarray(np.linalg.slogdet(normal)[1])


def _share(vectors: Array, trial: Trial) -> Array:
    """Each residual as a share of the current, or of the noise floor where that is larger."""
    floor_A = np.sqrt(np.exp(trial.noise[:, :1]) + trial.least) / MAX_SIZE * 3
    scale_A = np.maximum(np.abs(trial.batch.i), np.abs(trial.theta[:, I_L, None]))
    return vectors[:, -1] / (scale_A + floor_A)


def _is_rough(covariance: Covariance, whitened: Array, trial: Trial) -> Mask:
    """Whether the process moves by random steps that stand above the white noise.

    Flicker does. A misfit is smooth: its steps follow each other, or hide under the white noise.
    """
    z, points = whitened[:, -1], trial.batch.size
    visible = (covariance.q * covariance.a**2 * covariance.white)[:, 0] > 1
    random = uncertainty.correlation(z) < ROUGH_SIGMAS / np.sqrt(points)
    even = mean(z**4, trial.batch.real) < 6 * mean(z**2, trial.batch.real) ** 2  # Gaussian: 3
    return (mean(visible.astype(float), trial.batch.real) > 0.25) & random & even


def _settle(trial: Trial, estimated: Mask, to_beat: Array) -> tuple[Array, Mask]:
    """Step the diode and the noise together, by restricted maximum likelihood.

    The noise moves by Newton steps on the average of the observed and expected information.
    Returns how the noise parameters move when the correlation rises by its standard error, and
    which trials were not given up, as too far above the cost `to_beat`.
    """
    rows, doubt = np.arange(len(trial.theta)), np.zeros_like(trial.noise)
    hopeful = np.ones(len(rows), bool)
    for number in range(MAX_ROUNDS):
        step = partial(_round, estimated=estimated, share=1 if number < FULL_STEPS else 0.5)
        trial.theta[rows], trial.noise[rows], doubt[rows], cost, gain = _in_slices(
            step, trial.take(rows)
        )
        hopeful[rows] = cost - HOPED_GAINS * np.abs(gain) < to_beat[rows] + HOPELESS_COST
        rows = rows[(gain > SETTLED_GAIN) & hopeful[rows]]
        if not len(rows):
            break
    return np.clip(np.nan_to_num(doubt), -MAX_DOUBT, MAX_DOUBT), hopeful


def _round(part: Trial, estimated: Mask, share: float) -> tuple[Array, ...]:
    """The next diode and noise, the doubt, the cost before this step, and its foreseen gain."""
    linear = part.linearised()
    covariance, x, weighed, normal, gradient, cost = part.weighed(linear)
    inverse = uncertainty.inverse(normal, part.free)
    change = descent.bounded_change(part.theta, normal, gradient, part.free, 0, inverse)
    for values in (x, weighed):  # the residuals as they will be after the step
        values[:, -1:] -= change[:, None] @ values[:, :-1]
    parts = linear.shapes * np.exp(part.noise[:, :LOG_Q, None])
    parts /= (part.weight + TINY)[:, None]
    score, information = _score(covariance, parts, x, weighed, inverse)
    step, doubt = _noise_step(part.noise, score, information, estimated)
    step = bounded(part.noise + share * step, part.batch) - part.noise
    gain = dot(change, gradient) + dot(step, score)
    sound = np.isfinite(gain)[:, None]
    theta = np.maximum(part.theta + np.where(sound, change, 0), LOWEST)
    return theta, part.noise + np.where(sound, step, 0), doubt, cost, gain


def _score(
    c: Covariance, white: Array, x: Array, weighed: Array, inverse: Array
) -> tuple[Array, Array]:
    """Twice the likelihood's gradient by the noise parameters, and twice their information.

    `white` holds each level's part of the white variance.
    """
    pull, path, by_x, by_weighed = weighed[:, -1:], x[:, -1:], x[:, :-1], weighed[:, :-1]
    variance, onward = c.doubt()
    expected = c.white - (c.a * c.white) ** 2 * variance
    expected -= _over_vectors(inverse @ by_weighed, by_weighed)
    of_levels = dot(white, pull**2 - expected)

    spread = inverse @ by_x
    square = path**2 + variance + _over_vectors(spread, by_x)
    pairs = path[..., 1:] * path[..., :-1] + onward + _over_vectors(spread[..., 1:], by_x[..., :-1])
    rho, q, pair = c.rho[:, 0], c.q[:, 0], pairs.sum(axis=2)
    of_q = dot(c.prior, square) - 2 * rho * pair / q - x.shape[2]
    of_rho = 2 * (pair - rho * dot(c.inner, square)) / q - 2 * rho / (1 - rho**2)

    per_logit = c.rho * (1 - c.rho)
    moves = np.concatenate([white * pull, c.a * path, per_logit * c.change_with_rho(path)], axis=1)
    fitted = moves @ by_weighed.transpose(0, 2, 1)
    information = moves @ c.split(moves)[1].transpose(0, 2, 1)
    information -= fitted @ inverse @ fitted.transpose(0, 2, 1)
    return np.hstack([of_levels, of_q, of_rho * per_logit[:, 0]]), information


def _noise_step(
    now: Array, score: Array, information: Array, estimated: Mask
) -> tuple[Array, Array]:
    """The damped Newton step, and the doubt that `_settle` returns. Adds the priors to `score`."""
    score[:, :LOG_Q] += noise.PRIOR
    score[:, LOGIT_RHO] -= 2 * (now[:, LOGIT_RHO] - PRIOR_LOGIT) / PRIOR_SPREAD**2
    # A level far too high has little curvature in its logarithm, and would overshoot.
    information = information + np.eye(5) * (DAMPING + np.abs(score[:, None]) / 2)
    inverse = uncertainty.inverse(information, np.broadcast_to(estimated, now.shape))
    step = np.clip((inverse @ score[:, :, None])[:, :, 0], -MAX_CHANGE, MAX_CHANGE)
    return step, inverse[:, LOGIT_RHO] * np.sqrt(2 / inverse[:, LOGIT_RHO, LOGIT_RHO, None])


def _over_vectors(first: Array, second: Array) -> Array:
    return np.einsum("cpn,cpn->cn", first, second)[:, None]


def bounded(parameters: Array, batch: Rows) -> Array:
    """Limit the correlation's length. What is slower is the light of the moment, and no noise."""
    longest = np.log(LONGEST_SWEEPS * batch.size)
    parameters[:, LOGIT_RHO] = np.minimum(parameters[:, LOGIT_RHO], longest)
    return parameters
