"""The fit of a circuit that was asked for by name.

A term that the points do not call for is free to take another part: a back contact becomes a
resistor, and high injection from a very low knee a diode of twice the n. Where it spoils the main
diode in that way, it is switched off.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ivstation.analysis.circuits import Circuit, Term
from ivstation.analysis.methods.richer import rescue
from ivstation.analysis.methods.richer.fit import Problem, fit_circuit, starts
from ivstation.curve import Array
from ivstation.errors import FitError
from ivstation.result import Estimate

SPARE_VOLTAGES = 3  # that a circuit needs beyond its free parameters
PART_EVALUATIONS = 100  # for the fit of one term, from which that of a pair starts
# An idle term spoils a value if it widens the error so many times, or moves it by so many errors.
SPOILT_WIDTH, SPOILT_SIGMAS = 10, 3
AS_CLOSE = 1.1  # the ratio of two misses within which a term may be switched off


def estimate(problem: Problem, circuit: Circuit, single: Estimate | FitError) -> Estimate:
    """The estimate of a circuit, or a `FitError` raised. `single` is the outcome for one diode."""
    needed = problem.space(circuit).free.sum() + SPARE_VOLTAGES
    if len(np.unique(problem.v)) < needed:
        raise FitError(
            f"the circuit {circuit.name} needs at least {needed} different voltages; "
            "measure more points, or choose a smaller circuit"
        )
    thetas = _starts(problem, circuit)
    if not thetas and isinstance(single, FitError):
        raise single
    full = rescue.careful_estimate(problem, circuit, thetas)
    if problem.options.objective == "current":
        return full  # This objective asks for the least RMSE, whatever the values.
    most = max(1, AS_CLOSE * _miss(problem, full))
    leaner = []
    for term in circuit.terms:
        if f"unneeded:{term.name}" in full.flags and _may_switch_off(problem, term):
            with suppress(FitError):
                lean = _switched_off(problem, circuit, term, single)
                if _miss(problem, lean) <= most and _is_spoilt(full, lean):
                    leaner.append(lean)
    return min(leaner, key=lambda lean: _miss(problem, lean), default=full)


def _may_switch_off(problem: Problem, term: Term) -> bool:
    return bool(term.off) and not any(p.key in problem.options.fix for p in term.parameters)


def _switched_off(
    problem: Problem, circuit: Circuit, term: Term, single: Estimate | FitError
) -> Estimate:
    """The estimate without a term, whose values are held where it has no effect."""
    smaller = circuit.without(term)
    if smaller.terms or isinstance(single, FitError):
        lean = estimate(problem, smaller, single)
    else:
        lean = single
    values = {p.key: x for p, x in zip(term.parameters, term.off)} | dict(lean.terms)
    return replace(
        lean,
        circuit=circuit.name,
        terms={p.key: values[p.key] for p in circuit.term_parameters},
        flags=(*lean.flags, f"unneeded:{term.name}", f"switched_off:{term.name}"),
    )


def _is_spoilt(full: Estimate, lean: Estimate) -> bool:
    """Whether the main diode is far looser with a term than without, or is another diode."""
    for key, value, other in zip(full.diode._fields, full.diode, lean.diode):
        error, least = full.stderr.get(key), lean.stderr.get(key)
        if error and least and key != "i_s_A":  # I_S goes with B.
            is_moved = abs(value - other) > SPOILT_SIGMAS * max(error, least)
            if is_moved or not error < SPOILT_WIDTH * least:
                return True
    return False


def _miss(problem: Problem, found: Estimate) -> float:
    circuit = Circuit.named(found.circuit)
    return problem.miss(circuit.current(problem.v, found.diode, found.terms, problem.thermal_V))


def _starts(problem: Problem, circuit: Circuit) -> list[Array]:
    """Starts from one diode, and from the fit of each circuit that has one term less."""
    thetas = starts(problem, circuit, problem.diode) if problem.diode else []
    with suppress(FitError):
        thetas += starts(problem, circuit, None)
    if problem.diode and len(circuit.terms) == 1:
        thetas += circuit.far_starts(problem.v, problem.i, problem.diode, problem.thermal_V)
    for term in circuit.terms if len(circuit.terms) == 2 else ():
        smaller = Circuit((term,))
        with suppress(FitError):
            fit = fit_circuit(
                problem, smaller, _starts(problem, smaller), PART_EVALUATIONS, finalists=1
            )
            thetas += starts(problem, circuit, *smaller.unpack(fit.theta))
    return thetas
