"""Fit every circuit of up to two terms to one curve, cheaply enough to choose among them.

Each circuit starts from the best fit with a term less. All of its starts take a few steps, and
only the most promising go on. Effort is counted in steps and never in time, so a result repeats.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import SINGLE_DIODE, TERMS, Circuit, OperatingPoints
from ivstation.analysis.methods.richer.descent import Space
from ivstation.analysis.methods.richer.fit import Problem, starts
from ivstation.analysis.methods.richer.yardstick import Drift, Sample
from ivstation.curve import Array
from ivstation.errors import FitError

# Evaluations of the circuit: for each start, for a finalist, and after a change of weights.
TRIAL, FINAL, AGAIN = 9, 28, 10
ALL_TRIALS, SHORTEST_TRIAL = 200, 5  # Many starts share the first, but each gets the second.
FINALISTS = 3  # among the circuits of two terms
PARENTS = 2  # Once a curve is described, a pair must hold one of so many closest terms.
SETTLED_GAIN = 2e-3  # of the cost
SPARE_POINTS = 5  # that a circuit needs beyond its parameters


class Candidate(NamedTuple):
    """A circuit's fit to the sample."""

    circuit: Circuit
    theta: Array
    solution: OperatingPoints
    cost: float


@dataclass(frozen=True, eq=False)
class Search:
    """The best fit so far of each circuit tried, all to the same points with the same weights."""

    whole: Problem
    sample: Sample
    sigma_A: Array
    found: dict[Circuit, Candidate] = field(default_factory=dict)

    @classmethod
    def begin(cls, problem: Problem, sample: Sample) -> "Search":
        """A search that holds the single diode. A curve with no rise raises a `FitError`."""
        even = cls(problem, sample, sample.scale_A)
        thetas = starts(even.problem, SINGLE_DIODE, problem.diode) if problem.diode else []
        with suppress(*[FitError] * len(thetas)):
            thetas += starts(even.problem, SINGLE_DIODE, None)
        single = min((even.descend(SINGLE_DIODE, theta, FINAL) for theta in thetas), key=_cost)
        even.found[SINGLE_DIODE] = single
        return even.moved_to(sample)

    @cached_property
    def problem(self) -> Problem:
        """The problem of the sample's points alone."""
        curve = self.whole.curve.replace(voltage_V=self.sample.v, current_A=self.sample.i)
        return Problem.of(curve, self.whole.options, self.whole.diode)

    @cached_property
    def drift(self) -> Drift:
        """The noise by which all of these fits are judged."""
        return Drift(self.sample, self.closest.solution)

    @property
    def closest(self) -> Candidate:
        """The fit with the least cost, however many terms it takes."""
        return min(self.found.values(), key=_cost)

    def circuits(self, terms: int) -> list[Circuit]:
        """Those with that many terms which these points can speak for."""
        voltages = len(np.unique(self.sample.v))
        return [
            circuit
            for circuit in map(Circuit, combinations(TERMS.values(), terms))
            if (self.sample.lit or not circuit.needs_light)
            and len(circuit.parameters) + SPARE_POINTS <= voltages
        ]

    def extend(self, terms: int, widely: bool = False) -> None:
        """Fit the circuits with that many terms, from the best with one less or `widely` all."""
        tried = self._starts(terms, widely)
        share = ALL_TRIALS // max(sum(map(len, tried.values())), 1)
        evaluations = min(max(share, SHORTEST_TRIAL), TRIAL)
        leaders = [
            min((self.descend(circuit, theta, evaluations) for theta in thetas), key=_cost)
            for circuit, thetas in tried.items()
        ]
        for rank, leader in enumerate(sorted(leaders, key=_cost)):
            goes_on = rank < FINALISTS or terms == 1
            self.found[leader.circuit] = (
                self.descend(leader.circuit, leader.theta, FINAL) if goes_on else leader
            )

    def _starts(self, terms: int, widely: bool) -> dict[Circuit, list[Array]]:
        """The starts of each circuit with that many terms that is worth a try."""
        smaller = sorted((self.found[each] for each in self.circuits(terms - 1)), key=_cost)
        tried = {}
        for circuit in self.circuits(terms):
            promising = smaller if widely else smaller[:PARENTS]
            parents = [each for each in promising if set(each.circuit.terms) < set(circuit.terms)]
            if parents:
                tried[circuit] = [
                    theta
                    for parent in parents[: None if widely else 1]
                    for theta in starts(self.problem, circuit, *parent.circuit.unpack(parent.theta))
                ]
        return tried

    def polish(self) -> None:
        """Follow the closest fit further, and refit its parts from it, which may do as well."""
        circuit, theta, *_ = self.closest
        self.found[circuit] = self.descend(circuit, theta, FINAL)
        diode, values = circuit.unpack(self.found[circuit].theta)
        for part in map(Circuit, combinations(circuit.terms, 1)):
            again = self.descend(part, part.pack(diode, values), FINAL)
            self.found[part] = min(again, self.found[part], key=_cost)

    def moved_to(self, sample: Sample, circuits: Iterable[Circuit] | None = None) -> "Search":
        """These fits or some of them, continued on a sample with the weights of the closest."""
        closest = self.closest
        solution = closest.circuit.solve(sample.v, closest.theta, self.whole.thermal_V)
        search = Search(self.whole, sample, sample.sigma_A(solution))
        for circuit in circuits or self.found:
            search.found[circuit] = search.descend(circuit, self.found[circuit].theta, AGAIN)
        return search

    def space(self, circuit: Circuit) -> Space:
        """Where the fit of a circuit may search."""
        return self.problem.space(circuit)._replace(v=self.sample.v)

    def descend(self, circuit: Circuit, theta: Array, evaluations: int) -> Candidate:
        """A circuit's fit from one start."""
        scale = 1 / self.sigma_A
        end = self.space(circuit).descend(
            theta, lambda i: ((self.sample.i - i) * scale, scale), evaluations, SETTLED_GAIN
        )
        return Candidate(circuit, end.theta, end.solution, end.cost)


def _cost(candidate: Candidate) -> float:
    return candidate.cost
