"""Finish the fit of a circuit: its errors, its flags, or the reason for a refusal."""

from dataclasses import replace

import numpy as np

from ivstation.analysis.circuits import FITTED, TERMS, Circuit, Term
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, B, G, Solution
from ivstation.analysis.circuits.terms import Place
from ivstation.analysis.methods import checks
from ivstation.analysis.methods.auto import missing_term, uncertainty
from ivstation.analysis.methods.auto import verdict as auto_verdict
from ivstation.analysis.methods.auto.descent import Fit
from ivstation.analysis.methods.richer import correlated
from ivstation.analysis.methods.richer.descent import Descent, Space
from ivstation.analysis.methods.richer.fit import (
    ROUGH_EVALUATIONS,
    ROUGH_GAIN,
    CircuitFit,
    Problem,
    refine,
    starts,
)
from ivstation.analysis.rows import Mask
from ivstation.curve import Array
from ivstation.errors import FitError
from ivstation.result import Estimate

LOOSE = 0.02  # Within this share of a value, the circuit is linear in it.
PROFILE_SIGMAS, PROFILE_EVALUATIONS = 3, 16
NEEDED_CHI2, NEEDED_CHI2_EACH = 6.0, 3.0  # what a term must gain, and more for each parameter
FLICKERING_MISS = 1.8  # in limits; a misfit can pass for flicker, so that excuses no more


def conclude(problem: Problem, fit: CircuitFit, check_terms: bool = True) -> Estimate:
    """The estimate of a fit. One that shows no junction raises a `FitError`.

    `check_terms` refits without each term, to flag those that the points do not call for, and
    with each other term, to flag a circuit that lacks one.
    """
    if not fit.is_even:
        fit = _without_idle_offset(problem, _in_order(problem, fit))
        fit = correlated.improved(problem, fit, _space(problem, fit))
    fit = _in_order(problem, fit)
    circuit, theta_errors = fit.circuit, _errors(problem, fit) * _profile_factor(problem, fit)
    estimate = _judged(problem, fit, theta_errors)
    diode, terms = circuit.unpack(fit.theta)
    errors = circuit.errors(fit.theta, theta_errors)
    stderr = {p.key: errors[p.key] for p, free in zip(circuit.parameters, fit.free) if free}
    flags = [*estimate.flags, *(f"at_bound:{key}" for key in _at_bounds(problem, fit))]
    flags += [
        f"undetermined:{key}"
        for key, value in terms.items()
        if not stderr.get(key, 0) < checks.UNDETERMINED * abs(value)
    ]
    most = FLICKERING_MISS if "flicker" in flags else 1
    if "model_mismatch" not in flags and problem.miss(fit.solution.current_A) > most:
        flags.append("model_mismatch")
    if check_terms:
        flags += [f"unneeded:{t.name}" for t in circuit.terms if not _is_needed(problem, fit, t)]
        if "model_mismatch" not in flags and _lacks_a_term(problem, fit, theta_errors[B]):
            flags.append("model_mismatch")
    return replace(
        estimate, diode=diode, stderr=stderr, flags=tuple(flags), circuit=circuit.name, terms=terms
    )


def _in_order(problem: Problem, fit: CircuitFit) -> CircuitFit:
    """The same curve with its values in the usual order, unless that moves a fixed one."""
    theta = fit.circuit.ordered(fit.theta, problem.thermal_V)
    if theta is fit.theta or not np.allclose(theta[~fit.free], fit.theta[~fit.free], 1e-9, 0):
        return fit
    solution = fit.circuit.solve(problem.v, theta, problem.thermal_V)
    return replace(fit, theta=theta, solution=solution, correlated=None)


def _space(problem: Problem, fit: CircuitFit) -> Space:
    """The space in which what this fit holds stays as it is."""
    return Space.of(
        fit.circuit, problem.v, problem.thermal_V, np.where(fit.free, np.nan, fit.theta)
    )


def _without_idle_offset(problem: Problem, fit: CircuitFit) -> CircuitFit:
    """A dark curve's fit with I_L at 0, unless the points show an offset."""
    if problem.light_A or not fit.free[I_L] or problem.options.objective == "current":
        return fit
    if abs(fit.theta[I_L]) > uncertainty.NEEDED_SIGMAS[I_L] * _errors(problem, fit)[I_L]:
        return fit
    space = problem.space(fit.circuit).holding(I_L, 0)
    return _in_order(
        problem, refine(problem, fit.circuit, fit.theta, levels=fit.levels, space=space)
    )


def widening(problem: Problem, fit: CircuitFit) -> float:
    """The factor on variances for residuals that are correlated along the sweep."""
    z = fit.whitening(problem)(fit.residual_A[None])
    return float(uncertainty.widening(z, problem.rows.real).item())


def _errors(problem: Problem, fit: CircuitFit) -> Array:
    """The standard errors of theta."""
    jacobian = fit.solution.jacobian().T * fit.scale
    covariance = uncertainty.inverse(jacobian @ jacobian.T, fit.free)
    if problem.options.objective == "current":
        return np.sqrt(uncertainty.jackknife(jacobian, fit.residual_A * fit.scale, covariance))
    freedom = max(len(problem.v) - fit.free.sum(), 1)
    variances = fit.correlated.variances if fit.correlated else np.abs(covariance.diagonal())
    spread = np.sqrt(variances * widening(problem, fit))
    return np.asarray(spread * (1 + uncertainty.SMALL_SAMPLE / freedom))


def _profile_factor(problem: Problem, fit: CircuitFit) -> Array:
    """How far each error must grow where the valley of chi² is flatter than its parabola.

    Each loosely fixed parameter is held a few errors to either side, and the others are refitted.
    """
    factors = np.ones(len(fit.theta))
    if problem.options.objective == "current" or fit.is_even:
        return factors
    space, whiten, chi2 = _space(problem, fit), fit.whitening(problem), _chi2(problem, fit)
    jacobian = whiten(fit.solution.jacobian().T)
    covariance = uncertainty.inverse(jacobian @ jacobian.T, fit.free)
    spread, plain = np.sqrt(np.abs(covariance.diagonal())), problem.weighed(np.ones(len(problem.v)))
    sizes = np.where([p.logarithmic for p in fit.circuit.parameters], 1, np.abs(fit.theta))
    loose = fit.free & (spread > LOOSE * sizes)
    if not loose[len(FITTED) :].any():
        return factors
    for k in np.flatnonzero(loose & (spread < 2 * sizes)).tolist():
        for sigmas in (-PROFILE_SIGMAS, PROFILE_SIGMAS):
            theta = fit.theta + sigmas * covariance[k] / spread[k]
            if space.low[k] < theta[k] < space.high[k]:
                held = space.holding(k, theta[k])
                rise = held.descend(theta, plain, PROFILE_EVALUATIONS, 3e-3, whiten).cost - chi2
                factors[k] = max(factors[k], PROFILE_SIGMAS / np.sqrt(max(rise, 1)))
    factors[B] = factors[LOG_I_S] = factors[[LOG_I_S, B]].max()  # These two move together.
    return factors


def _judged(problem: Problem, fit: CircuitFit, theta_errors: Array) -> Estimate:
    """The verdict of `auto` on the residuals, with all that is not linear as the junction."""
    main, points = fit.theta[: len(FITTED)], fit.solution
    junction_A = points.current_A + main[I_L] - main[G] * points.junction_V + np.exp(main[LOG_I_S])
    errors = theta_errors[: len(FITTED)].copy()
    errors[B] = 0  # Beside other terms, a B that is not fixed calls for a flag and no refusal.
    as_row = Fit(
        main[None],
        fit.free[None, : len(FITTED)],
        Solution(points.current_A[None], junction_A[None]),
        fit.variance[None],
        fit.weight[None],
        np.array([fit.settled]),
        np.array([[fit.excess]]),
        errors[None],
        np.array([bool(fit.correlated and fit.correlated.rough)]),
    )
    (outcome,) = auto_verdict.judge([problem.curve], problem.rows, as_row)
    if isinstance(outcome, FitError):
        raise outcome
    return outcome


def _at_bounds(problem: Problem, fit: CircuitFit) -> list[str]:
    """The parameters that a bound stopped. An R_s or G of 0 is a result like any other."""
    space = problem.space(fit.circuit)
    stopped: Mask = fit.free & ((fit.theta <= space.low) | (fit.theta >= space.high))
    stopped[B + 1 : len(FITTED)] = False
    return [parameter.key for parameter, at in zip(fit.circuit.parameters, stopped) if at]


def _refitted(problem: Problem, fit: CircuitFit, circuit: Circuit, thetas: list[Array]) -> Descent:
    """The best fit of another circuit from these starts, under the noise of `fit`."""
    space, whiten = problem.space(circuit), fit.whitening(problem)
    plain, rough = problem.weighed(np.ones(len(problem.v))), problem.roughly()
    closer = [space.descend(theta, rough, ROUGH_EVALUATIONS, ROUGH_GAIN) for theta in thetas]
    thetas = [thetas[0], min(closer, key=lambda end: end.cost).theta]
    ends = [space.descend(theta, plain, ROUGH_EVALUATIONS, ROUGH_GAIN, whiten) for theta in thetas]
    return min(ends, key=lambda end: end.cost)


def _chi2(problem: Problem, fit: CircuitFit) -> float:
    return float(np.sum(fit.whitening(problem)(fit.residual_A[None]) ** 2))


def _needed_chi2(term: Term) -> float:
    return NEEDED_CHI2 + NEEDED_CHI2_EACH * len(term.parameters)


def _is_needed(problem: Problem, fit: CircuitFit, term: Term) -> bool:
    """Whether the circuit fits clearly worse without a term."""
    smaller = fit.circuit.without(term)
    diode, values = fit.circuit.unpack(fit.theta)
    thetas = [smaller.pack(main, values) for main in (diode, problem.diode) if main]
    thetas += starts(problem, smaller, problem.diode or diode)
    gain = _refitted(problem, fit, smaller, thetas).cost - _chi2(problem, fit)
    return gain > _needed_chi2(term) * widening(problem, fit)


def _lacks_a_term(problem: Problem, fit: CircuitFit, b_error: float) -> bool:
    """Whether one more term explains smooth residuals and moves n, as in `auto.missing_term`."""
    white = replace(fit, correlated=None)
    if widening(problem, white) == 1:
        return False
    # Flicker takes the shape of a term now and then, but a misfit can also pass for flicker.
    caution = missing_term.MORE_IN_FLICKER if fit.correlated and fit.correlated.rough else 2
    chi2, (diode, values) = _chi2(problem, white), fit.circuit.unpack(fit.theta)
    needed = max(missing_term.NEEDED_SHIFT * diode.b_per_V, missing_term.NEEDED_ERRORS * b_error)
    for term in TERMS.values():
        if term in fit.circuit.terms or (term.place is Place.LIGHT and not problem.light_A):
            continue
        larger = Circuit((*fit.circuit.terms, term))
        end = _refitted(problem, white, larger, starts(problem, larger, diode, values))
        left = replace(white, residual_A=problem.i - end.solution.current_A)
        unit = end.cost / max(len(problem.v) - len(end.theta), 1) * widening(problem, left)
        moves_n = abs(larger.ordered(end.theta, problem.thermal_V)[B] - diode.b_per_V) > needed
        if moves_n and chi2 - end.cost > caution * _needed_chi2(term) * unit:
            return True
    return False
