"""Second attempts where the likelihood follows a circuit in part only, as `auto.rescue` makes.

An even fit is least squares on each residual as a share of its current. It cannot take the part of
a curve that it misses for noise. Reverse bias is left out if the circuit cannot follow it.
"""

from contextlib import suppress

import numpy as np

from ivstation.analysis.circuits import Circuit
from ivstation.analysis.methods.auto import rescue
from ivstation.analysis.methods.richer.fit import (
    EVALUATIONS,
    FINALISTS,
    CircuitFit,
    Problem,
    fit_circuit,
    rough_ends,
)
from ivstation.analysis.methods.richer.verdict import conclude
from ivstation.analysis.prepare import Points
from ivstation.analysis.rows import TINY
from ivstation.curve import Array
from ivstation.errors import FitError
from ivstation.result import Estimate

SETTLED_GAIN = 1e-5
REVERSE = -1


def careful_estimate(problem: Problem, circuit: Circuit, thetas: list[Array]) -> Estimate:
    """The estimate from these starts, after any second attempt that the curve calls for."""
    fit = fit_circuit(problem, circuit, thetas)
    if problem.options.objective == "current":
        return conclude(problem, fit)
    fit = _evened(problem, fit, thetas)
    miss, reverse_miss = (problem.miss(fit.solution.current_A, side) for side in (1, REVERSE))
    if _has_both_sides(problem) and max(miss, reverse_miss) > 1:
        reverse = np.flatnonzero(problem.curve.voltage_V < 0)
        points = Points(problem.curve).without({"reverse_bias": reverse})
        part = Problem.of(points.curve, problem.options, problem.diode)
        with suppress(FitError):
            forward = _evened(part, fit_circuit(part, circuit, [fit.theta, *thetas]), thetas)
            fitted_A = circuit.solve(problem.v, forward.theta, problem.thermal_V).current_A
            new_miss, reverse_miss = problem.miss(fitted_A), problem.miss(fitted_A, REVERSE)
            reverse_departs = reverse_miss > max(new_miss, 1) and new_miss <= max(miss, 1)
            forward_gains = miss > 1 and new_miss <= rescue.BETTER * miss
            if reverse_departs or forward_gains:
                return points.account_in(conclude(part, forward))
    return conclude(problem, fit)


def _evened(problem: Problem, fit: CircuitFit, thetas: list[Array]) -> CircuitFit:
    """The likelihood's fit, unless it misses forward bias and the even fit does much better."""
    if (first := problem.miss(fit.solution.current_A)) <= 1:
        return fit
    space, scale_A = problem.space(fit.circuit), problem.sample.scale_A
    weight = np.where(problem.strays(fit.solution.current_A), 0.0, 1.0)
    measure = problem.weighed(weight / scale_A)
    thetas = [fit.theta, *rough_ends(problem, fit.circuit, thetas)[:FINALISTS]]
    ends = [space.descend(theta, measure, EVALUATIONS // 2, SETTLED_GAIN) for theta in thetas]
    end = min(ends, key=lambda each: each.cost)
    if problem.miss(end.solution.current_A) > max(1, rescue.BETTER * first):
        return fit
    relative = end.cost / max(weight.sum() - space.free.sum(), 1) + TINY
    return CircuitFit(
        fit.circuit,
        end.theta,
        space.free,
        end.solution,
        residual_A=problem.i - end.solution.current_A,
        levels=relative * np.array([scale_A.min() ** 2, 1, TINY]),
        variance=relative * scale_A**2,
        weight=weight,
        settled=end.settled,
        is_even=True,
    )


def _has_both_sides(problem: Problem) -> bool:
    """Whether there is reverse bias to leave out, and enough forward bias to fit."""
    reverse, forward = np.sum(problem.v < 0), np.sum(problem.v > 0)
    return bool(reverse >= rescue.MIN_REVERSE_POINTS and forward >= rescue.MIN_FORWARD_POINTS)
