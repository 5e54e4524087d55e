"""The default method for circuits beyond one diode, one curve at a time.

It starts from the fit of one diode by `auto`, whose noise model and judgement it shares. `fit`
finds a circuit's values by `descent`. `rescue` and `correlated` refit where the residuals are not
white noise, `verdict` gives the errors and flags, and `choice` picks the circuit.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ivstation.analysis.circuits import Circuit
from ivstation.analysis.fit_options import FitOptions
from ivstation.analysis.methods.richer import rescue
from ivstation.analysis.methods.richer.choice import choose
from ivstation.analysis.methods.richer.fit import Problem, fit_circuit, starts
from ivstation.analysis.methods.richer.verdict import conclude
from ivstation.analysis.prepare import Points
from ivstation.curve import Array, Curve
from ivstation.errors import FitError
from ivstation.result import Estimate


def estimate(
    curve: Curve, circuit: Circuit | None, options: FitOptions, single: Estimate | FitError
) -> Estimate | FitError:
    """Fit a circuit to prepared points, or for None the best one. `single` is `auto`'s outcome."""
    problem = Problem.of(curve, options, single.diode if isinstance(single, Estimate) else None)
    try:
        with np.errstate(all="ignore"):
            return choose(problem, single) if circuit is None else _named(problem, circuit, single)
    except FitError as error:
        return error
    except (ArithmeticError, ValueError):  # LinAlgError is a ValueError
        return FitError("the points do not fix the circuit; check the units and the sweep's range")


def _named(problem: Problem, circuit: Circuit, single: Estimate | FitError) -> Estimate:
    if len(np.unique(problem.v)) <= (count := problem.space(circuit).free.sum()) + 2:
        raise FitError(
            f"the circuit {circuit.name} needs at least {count + 3} different voltages; "
            "measure more points, or choose a smaller circuit"
        )
    thetas = _starts(problem, circuit)
    if not thetas and isinstance(single, FitError):
        raise single
    return finish(problem, circuit, thetas)


def finish(
    problem: Problem, circuit: Circuit, thetas: list[Array], check_terms: bool = True
) -> Estimate:
    """The careful fit from these starts, without reverse bias if the circuit cannot follow that."""
    fit = fit_circuit(problem, circuit, thetas)
    if problem.options.objective == "current":
        return conclude(problem, fit, check_terms)
    fit, forward, reverse = rescue.evened(problem, fit, thetas), problem.v > 0, problem.v < 0
    first = rescue.miss(problem, fit, forward)
    if rescue.has_both_sides(problem) and max(first, rescue.miss(problem, fit, reverse)) > 1:
        points = Points(problem.curve)
        points = points.without({"reverse_bias": np.flatnonzero(problem.curve.voltage_V < 0)})
        part = Problem.of(points.curve, problem.options, problem.diode)
        with suppress(FitError):
            ahead = rescue.evened(part, fit_circuit(part, circuit, [fit.theta, *thetas]), thetas)
            fitted_A = circuit.solve(problem.v, ahead.theta, problem.thermal_V).current_A
            back = rescue.miss(problem, replace(ahead, residual_A=problem.i - fitted_A), reverse)
            second = rescue.miss(part, ahead, part.v > 0)
            if back > max(second, 1) and second <= max(first, 1):
                return points.account_in(conclude(part, ahead, check_terms))
    return conclude(problem, fit, check_terms)


def _starts(problem: Problem, circuit: Circuit) -> list[Array]:
    """Starts from one diode, and from the fit of each circuit that has one term less."""
    thetas = starts(problem, circuit, problem.diode) if problem.diode else []
    with suppress(FitError):
        thetas += starts(problem, circuit, None)
    for term in circuit.terms if len(circuit.terms) == 2 else ():
        smaller = Circuit((term,))
        with suppress(FitError):
            fit = fit_circuit(problem, smaller, _starts(problem, smaller), 100, finalists=1)
            thetas += starts(problem, circuit, *smaller.unpack(fit.theta))
    return thetas
