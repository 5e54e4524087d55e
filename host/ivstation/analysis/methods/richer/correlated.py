"""Refit a circuit whose noise is correlated along the sweep, with the model of `auto.flicker`."""

from dataclasses import replace

import numpy as np

from ivstation.analysis.circuits import FITTED
from ivstation.analysis.circuits.single_diode import I_L
from ivstation.analysis.methods.auto import flicker, noise, uncertainty
from ivstation.analysis.methods.richer.descent import Space
from ivstation.analysis.methods.richer.fit import ROUND_EVALUATIONS, CircuitFit, Problem, shapes
from ivstation.analysis.rows import TINY, Rows
from ivstation.curve import Array

# The correlation of neighbours, over its chance spread, that earns a trial. A rich circuit can
# absorb most of a lamp's flicker, which leaves little to see.
SUSPECT_SIGMAS_LIT, SUSPECT_SIGMAS_DARK = -1.0, 0.5
MILD_SIGMAS = 8
ROUNDS = 3
SETTLED_GAIN = 1e-4


def improved(problem: Problem, fit: CircuitFit, space: Space) -> CircuitFit:
    """The fit by generalised least squares if correlated noise explains it better, or as it is."""
    order, options = problem.measured, problem.options
    rho = float(uncertainty.correlation((fit.residual_A * fit.scale)[order]))
    if options.objective == "current" or options.sigma_i_rel is not None:
        return fit
    needed = SUSPECT_SIGMAS_LIT if problem.light_A else SUSPECT_SIGMAS_DARK
    if len(order) < flicker.MIN_POINTS or not rho * len(order) ** 0.5 > needed:
        return fit
    # What white noise takes for a mild stray may be one large step of the correlated noise.
    plain, is_mild = fit, fit.residual_A**2 < MILD_SIGMAS**2 * fit.variance
    fit = replace(fit, weight=np.where(is_mild, 1, fit.weight))
    estimated = np.array([*(sigma is None for sigma in options.sigmas), True, True])
    try:
        trials = [_trial(problem, fit, rho, light) for light in {False, bool(problem.light_A)}]
        found = [flicker.around(x, *_linearised(problem, fit, x), estimated) for x in trials]
        trial, finding = min(zip(trials, found), key=lambda pair: pair[1].cost)
        white = _trial(problem, fit, rho, light=False)
        white.noise[0, flicker.LOG_Q] = np.log(TINY) / 2
        levels = estimated & (np.arange(len(estimated)) < flicker.LOG_Q)
        gain = flicker.around(white, *_linearised(problem, fit, white), levels).cost - finding.cost
        is_misfit = rho > uncertainty.SMOOTH and not finding.rough
        if not gain > flicker.NEEDED_GAIN or is_misfit or not finding.small:
            return plain
        for _ in range(ROUNDS):
            fit = _moved(problem, fit, space, finding.covariance)
            finding = flicker.around(trial, *_linearised(problem, fit, trial), estimated)
    except np.linalg.LinAlgError:
        return plain
    return replace(fit, correlated=finding)


def _trial(problem: Problem, fit: CircuitFit, rho: float, light: bool) -> flicker.Trial:
    """The points in the order measured, with a first guess at the noise."""
    order, rho = problem.measured, float(np.clip(rho, 0.3, 0.95))
    scale_A = fit.theta[I_L] if light else fit.solution.current_A
    q = (1 - rho**2) / np.mean((scale_A * fit.scale) ** 2)
    white = (fit.levels * fit.excess + TINY**2) * [1, (1 - rho) ** 2, 1]
    first = np.log([[*white, q, flicker.FIRST_RHO / (1 - flicker.FIRST_RHO)]])
    least = noise.least_variance(problem.rows, fit.theta[None, : len(FITTED)])[:, order]
    swept = Rows(problem.v[None, order], problem.i[None, order], problem.rows.size)
    kind = np.array([light])
    return flicker.Trial(
        swept, fit.weight[None, order], least, kind, fit.theta[None], fit.free[None], first
    )


def _linearised(
    problem: Problem, fit: CircuitFit, trial: flicker.Trial
) -> tuple[Array, Array, Array]:
    """The Jacobian over the residuals, and what the correlated and the white noise multiply."""
    vectors = np.vstack([fit.solution.jacobian().T, fit.residual_A])
    a = vectors[I_L] * fit.theta[I_L] if trial.light[0] else fit.solution.current_A
    order = problem.measured
    return vectors[None][..., order], a[None, None, order], shapes(fit.solution)[..., order]


def _moved(
    problem: Problem, fit: CircuitFit, space: Space, covariance: flicker.Covariance
) -> CircuitFit:
    measure = problem.weighed(np.ones(len(problem.v)))
    whitened = problem.whitening(covariance)
    end = space.descend(fit.theta, measure, ROUND_EVALUATIONS, SETTLED_GAIN, whitened)
    residual_A = problem.i - end.solution.current_A
    return replace(fit, theta=end.theta, solution=end.solution, residual_A=residual_A)
