"""The circuit `best`: the simplest that the points support, and the others that fit as well.

`search` fits the circuits to a sample of the points, with the weights of `yardstick`, and `ranking`
picks one. Forward bias decides first, since reverse bias has leakage and breakdown of its own.
The winner is then fitted to all the points.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import SINGLE_DIODE, model
from ivstation.analysis.circuits.single_diode import B
from ivstation.analysis.methods.auto import missing_term, rescue
from ivstation.analysis.methods.richer import ranking
from ivstation.analysis.methods.richer.fit import CircuitFit, Problem, refine
from ivstation.analysis.methods.richer.ranking import Score
from ivstation.analysis.methods.richer.search import Candidate, Search
from ivstation.analysis.methods.richer.verdict import conclude
from ivstation.analysis.methods.richer.yardstick import Sample
from ivstation.analysis.prepare import Points
from ivstation.errors import FitError
from ivstation.result import Alternative, Estimate, unique

SEARCH_POINTS = 128
MIN_FORWARD_POINTS = 16  # With fewer, the search needs reverse bias from the start.
LAST_EVALUATIONS = 120  # for the fit of the winner
NEAR_NOISE = 2.0  # Up to this smoothness, the winner is fitted as if it were asked for by name.


class Choice(NamedTuple):
    """The chosen circuit's score, those of the others that fit as well, and their search."""

    chosen: Score
    others: list[Score]
    search: Search

    @classmethod
    def of(cls, search: Search) -> "Choice":
        """The choice among what a search has found so far."""
        scored = ranking.scores(search)
        chosen = ranking.simplest(scored)
        return cls(chosen, ranking.as_good(chosen, scored), search)


def choose(problem: Problem, single: Estimate | FitError) -> Estimate | FitError:
    """The outcome of the best circuit. It is `single`, that of `auto`, unless another is better."""
    try:
        return _chosen(problem, single)
    except (FitError, ArithmeticError, ValueError):  # LinAlgError is a ValueError
        return single


def survey(problem: Problem, everything: Sample) -> Choice:
    """Search the circuits and choose. The choice's sample shows whether reverse bias took part."""
    forward = everything.take(everything.v >= 0)
    if len(forward.v) < MIN_FORWARD_POINTS or (everything.v < 0).sum() < rescue.MIN_REVERSE_POINTS:
        return _searched(problem, everything.thinned(SEARCH_POINTS))
    ahead = _searched(problem, forward.thinned(SEARCH_POINTS))
    return _with_reverse_bias(ahead, everything) or ahead


def _chosen(problem: Problem, single: Estimate | FitError) -> Estimate | FitError:
    strays = single.left_out.get("outlier", ()) if isinstance(single, Estimate) else ()
    points = rescue.without_wild_ends(Points(problem.curve).without({"outlier": strays}))
    choice = survey(problem, Sample.of(points.curve))
    if isinstance(single, Estimate) and _is_enough(single, choice):
        return replace(single, alternatives=_alternatives(choice, points))
    if choice.chosen.circuit == SINGLE_DIODE and isinstance(single, FitError):
        return single
    # What strays from one diode may lie on the winner's curve, so its own fit judges that anew.
    points = rescue.without_wild_ends(Points(problem.curve))
    if choice.search.sample.v.min() >= 0:
        reverse = np.flatnonzero(points.curve.voltage_V < 0)
        if len(reverse) >= rescue.MIN_REVERSE_POINTS:
            points = points.without({"reverse_bias": reverse})
    estimate = _finished(Problem.of(points.curve, problem.options, problem.diode), choice)
    others = _alternatives(choice, points.without(estimate.left_out))
    return points.account_in(replace(estimate, alternatives=others))


def _searched(problem: Problem, sample: Sample) -> Choice:
    search = Search.begin(problem, sample)
    search.extend(1)
    search = search.moved_to(sample.take(~sample.strays(search.closest.solution)))
    search.polish()
    choice = Choice.of(search)
    is_slight = choice.chosen.miss <= ranking.SLIGHT_MISS[1]
    is_plain = choice.chosen.circuit == SINGLE_DIODE and not choice.others
    if choice.chosen.leaves_nothing or (is_plain and is_slight):
        return choice
    search.extend(2, widely=not choice.chosen.described)
    search.polish()
    return Choice.of(search)


def _with_reverse_bias(ahead: Choice, everything: Sample) -> Choice | None:
    """The choice on both sides, if a circuit follows reverse bias at no cost to forward bias."""
    forward = ahead.search.sample
    sample = forward.joined(everything.take(everything.v < 0).thinned(SEARCH_POINTS // 2))
    circuits = [SINGLE_DIODE, *(score.circuit for score in (ahead.chosen, *ahead.others))]
    search = ahead.search.moved_to(sample, dict.fromkeys(circuits))
    both = Choice.of(search)
    if ahead.chosen.circuit == SINGLE_DIODE and not both.chosen.leaves_nothing:
        search.extend(1)  # A leak may show in reverse bias alone.
        both = Choice.of(search)
    current_A = both.chosen.candidate.solution.current_A
    z = (forward.i - current_A[sample.v >= 0]) / ahead.search.sigma_A
    is_unharmed = np.sqrt(np.mean(z**2)) <= ranking.AS_WELL * max(ahead.chosen.scatter, 1)
    is_unharmed &= both.chosen.miss <= max(ahead.chosen.miss, 1)
    return both if is_unharmed and sample.miss(current_A, side=-1) <= 1 else None


def _is_enough(single: Estimate, choice: Choice) -> bool:
    """Whether one diode is chosen, and the default fit of it is about as close as the search's."""
    sample = choice.search.sample
    miss = sample.miss(model.current(sample.v, single.diode))
    is_close = miss <= (1 if choice.chosen.described else choice.chosen.miss / rescue.BETTER)
    return choice.chosen.circuit == SINGLE_DIODE and is_close


def _finished(problem: Problem, choice: Choice) -> Estimate:
    """The winner's estimate: by the likelihood where that follows the curve, and else evenly."""
    chosen, sample = choice.chosen, choice.search.sample
    if chosen.smoothness <= NEAR_NOISE or problem.options.objective == "current":
        with suppress(FitError):
            fit = refine(problem, chosen.circuit, chosen.candidate.theta, LAST_EVALUATIONS)
            miss = sample.miss(fit.circuit.solve(sample.v, fit.theta, problem.thermal_V).current_A)
            is_close = miss <= max(ranking.AS_WELL * chosen.miss, 1)
            if is_close or problem.options.objective == "current":
                return _flagged(conclude(problem, fit, check_terms=False), choice, miss <= 1)
    fit = _even_fit(problem, chosen.candidate)
    return _flagged(conclude(problem, fit, check_terms=False), choice, chosen.described)


def _even_fit(problem: Problem, candidate: Candidate) -> CircuitFit:
    """The fit to all the points with the search's weights."""
    circuit, space = candidate.circuit, problem.space(candidate.circuit)
    sample = Sample.of(problem.curve)
    solution = circuit.solve(sample.v, candidate.theta, problem.thermal_V)
    by_voltage = np.lexsort((sample.places, sample.v))
    variance = sample.sigma_A(solution)[by_voltage] ** 2
    weight = np.where(sample.strays(solution)[by_voltage], 0.0, 1.0)
    measure = problem.weighed(np.sqrt(weight / variance))
    end = space.descend(candidate.theta, measure, LAST_EVALUATIONS // 2, 1e-3)
    state = (end.theta, space.free, end.solution, problem.i - end.solution.current_A)
    return CircuitFit(circuit, *state, np.zeros(3), variance, weight, end.settled, is_even=True)


def _lacks_a_term(estimate: Estimate, choice: Choice) -> bool:
    """Whether the search proved a further term that moves n, as a named circuit is flagged for."""
    chosen, thermal_V = choice.chosen, choice.search.whole.thermal_V
    b = chosen.circuit.ordered(chosen.candidate.theta, thermal_V)[B]
    error = estimate.stderr.get("b_per_V") or 0.0
    needed = max(missing_term.NEEDED_SHIFT * b, missing_term.NEEDED_ERRORS * error)
    return any(
        abs(larger.circuit.ordered(larger.candidate.theta, thermal_V)[B] - b) > needed
        for larger in choice.others
        if set(larger.circuit.terms) > set(chosen.circuit.terms)
    )


def _flagged(estimate: Estimate, choice: Choice, described: bool) -> Estimate:
    if described and not _lacks_a_term(estimate, choice):
        return estimate
    return replace(estimate, flags=tuple(unique([*estimate.flags, "model_mismatch"])))


def _alternatives(choice: Choice, points: Points) -> tuple[Alternative, ...]:
    """The others, each with the RMSE of the search's fit over the points in use."""
    v, i, thermal_V = points.curve.voltage_V, points.curve.current_A, choice.search.whole.thermal_V
    found = []
    for circuit, theta, *_ in (score.candidate for score in choice.others):
        residual_A = i - circuit.solve(v, theta, thermal_V).current_A
        found.append(Alternative(circuit.name, float(np.sqrt(np.mean(residual_A**2)))))
    return tuple(found)
