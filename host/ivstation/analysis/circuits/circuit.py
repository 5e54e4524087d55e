"""A circuit: the main diode and its terms, with all that a fit, a plot or an export asks of it.

A search moves `theta`, which has one number for each of `Circuit.parameters`: the logarithm of a
logarithmic one, and else its value. It begins (ln I_S, B, R_s, G, I_L), as in `single_diode`.
People read a `Diode` in junction form and the terms' values by key. `pack` and `unpack` convert.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ivstation.analysis.circuits import model, solver, spice
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.circuits.parameters import FITTED, Parameter
from ivstation.analysis.circuits.solver import OperatingPoints
from ivstation.analysis.circuits.terms import TERMS, Outline, Place, Term, Values
from ivstation.curve import Array
from ivstation.errors import FitError, UsageError

_NO_TERMS = "single-diode"
_MAX_LOGARITHM = 200.0  # of a term's value, so that a step far out of bounds stays finite


@dataclass(frozen=True)
class Circuit:
    """The main diode and zero or more terms. It holds no values.

    Wherever a method takes `thermal_V`, that is `model.thermal_voltage` of the curve.
    """

    terms: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        rank = {name: k for k, name in enumerate(TERMS)}
        ordered = sorted(self.terms, key=lambda term: rank.get(term.name, len(rank)))
        object.__setattr__(self, "terms", tuple(ordered))
        keys = [parameter.key for parameter in self.parameters]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise UsageError(f"{self.name} has {repeated[0]} twice; name each term once")

    @classmethod
    def named(cls, name: str) -> "Circuit":
        """The circuit `single-diode`, or that of terms joined by `+` in any order."""
        parts = [part.strip() for part in name.lower().split("+")]
        if unknown := [part for part in parts if part not in (_NO_TERMS, *TERMS)]:
            raise UsageError(
                f"there is no circuit or term {unknown[0]!r}; choose {_NO_TERMS}, "
                f"or join any of these with +: {', '.join(TERMS)}"
            )
        return cls(tuple(TERMS[part] for part in parts if part != _NO_TERMS))

    @property
    def name(self) -> str:
        """The one spelling of this circuit, which `named` reads."""
        return "+".join(term.name for term in self.terms) or _NO_TERMS

    @cached_property
    def term_parameters(self) -> tuple[Parameter, ...]:
        """The parameters beyond the main diode's."""
        return tuple(parameter for term in self.terms for parameter in term.parameters)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every fitted parameter, in the order of theta."""
        return FITTED + self.term_parameters

    @property
    def needs_light(self) -> bool:
        """Whether it has a term that a dark curve says nothing about."""
        return any(term.place is Place.LIGHT for term in self.terms)

    def without(self, term: Term) -> "Circuit":
        """The circuit of the other terms."""
        return Circuit(tuple(other for other in self.terms if other != term))

    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest theta."""
        low, high = zip(*((p.searched(p.lowest), p.searched(p.highest)) for p in self.parameters))
        return np.array(low), np.array(high)

    def pack(self, diode: Diode, terms: Mapping[str, float]) -> Array:
        """The theta of a main diode and the values of the terms."""
        if missing := [p.key for p in self.term_parameters if p.key not in terms]:
            raise UsageError(f"the circuit {self.name} needs a value for {', '.join(missing)}")
        values = [*diode, *(terms[parameter.key] for parameter in self.term_parameters)]
        return np.array([p.searched(value) for p, value in zip(self.parameters, values)])

    def unpack(self, theta: Array) -> tuple[Diode, dict[str, float]]:
        """The main diode, and the values of the terms by key."""
        log_i_s, *rest = theta[: len(FITTED)].tolist()
        return Diode(math.exp(min(log_i_s, _MAX_LOGARITHM)), *rest), self._term_values(theta)

    def ordered(self, theta: Array, thermal_V: float) -> Array:
        """The theta of the same curve, with the main diode and its like in their usual order."""
        if any(term.place is Place.DIODE for term in self.terms):
            return theta  # Such a term tells the main diode from any other.
        other = self.exchanged(theta, thermal_V)
        return theta if other is None else other

    def exchanged(self, theta: Array, thermal_V: float) -> Array | None:
        """The usual order, if the main diode and a term have taken each other's places."""
        diode, terms = self.unpack(theta)
        for term, values in self._by_term(terms):
            if other := term.exchanged(diode, values, thermal_V):
                keys = [parameter.key for parameter in term.parameters]
                return self.pack(other.diode, terms | dict(zip(keys, other.values)))
        return None

    def errors(self, theta: Array, theta_errors: Array) -> dict[str, float]:
        """The standard errors of theta in plain units, to first order, by key."""
        diode, terms = self.unpack(theta)
        return {
            parameter.key: float(error * value if parameter.logarithmic else error)
            for parameter, value, error in zip(
                self.parameters, [*diode, *terms.values()], theta_errors, strict=True
            )
        }

    def solve(
        self,
        v: Array,
        theta: Array,
        thermal_V: float,
        near_V: Array | None = None,
        tolerance: float = solver.TOLERANCE,
    ) -> OperatingPoints:
        """The circuit at a vector of terminal voltages, with its derivatives on request.

        In a fit, pass the last solution's `junction_after_V` as `near_V`, which saves steps.
        """
        terms = self._by_term(self._term_values(theta))
        return solver.solve(
            v, solver.Network(theta[: len(FITTED)], terms, thermal_V), near_V, tolerance
        )

    def current(
        self, voltage_V: ArrayLike, diode: Diode, terms: Mapping[str, float], thermal_V: float
    ) -> Array:
        """The current at voltages of any shape."""
        if not self.terms:
            return model.current(voltage_V, diode)
        v = np.asarray(voltage_V, dtype=np.float64)
        with np.errstate(invalid="ignore"):
            points = self.solve(v.ravel(), self.pack(diode, terms), thermal_V)
        return points.current_A.reshape(v.shape)[()]

    def starts(
        self,
        v: Array,
        i: Array,
        diode: Diode | None,
        thermal_V: float,
        known: Mapping[str, float] | None = None,
    ) -> list[Array]:
        """Thetas within bounds to start a fit from, given the points and a fit of one diode.

        There is one for each combination of the terms' guesses, the likeliest first. To go on from
        the fit of a smaller circuit, give its diode, and its terms' values as `known`. Where one
        diode could not be fitted at all, give None, and a rough one is taken from the points.
        """
        found = [(diode or _rough_diode(v, i), dict(known or {}))]
        for term in self.terms:
            keys = [parameter.key for parameter in term.parameters]
            if not all(key in (known or ()) for key in keys):
                found = [
                    (guess.diode, dict(zip(keys, guess.values)) | values)
                    for main, values in found
                    for guess in term.guesses(_outline(v, i, main, thermal_V))
                ]
        low, high = self.bounds()
        return [np.clip(self.pack(main, values), low, high) for main, values in found]

    def far_starts(self, v: Array, i: Array, diode: Diode, thermal_V: float) -> list[Array]:
        """For a circuit of one term, the thetas of its `far_guesses`."""
        (term,), (low, high) = self.terms, self.bounds()
        keys = [parameter.key for parameter in term.parameters]
        return [
            np.clip(self.pack(guess.diode, dict(zip(keys, guess.values))), low, high)
            for guess in term.far_guesses(_outline(v, i, diode, thermal_V))
        ]

    def spice(
        self, diode: Diode, terms: Mapping[str, float], thermal_V: float, junction: spice.Junction
    ) -> list[str]:
        """The lines of a subcircuit between `anode` and `cathode`.

        `junction` gives the main diode its temperature law. A term that SPICE cannot express
        raises a `UsageError`.
        """
        acting = [
            (term, values) for term, values in self._by_term(terms) if not term.is_off(values)
        ]
        return spice.elements(diode, junction, acting, thermal_V)

    def _term_values(self, theta: Array) -> dict[str, float]:
        return {
            p.key: math.exp(min(max(x, -_MAX_LOGARITHM), _MAX_LOGARITHM)) if p.logarithmic else x
            for p, x in zip(self.term_parameters, theta[len(FITTED) :].tolist(), strict=True)
        }

    def _by_term(self, values: Mapping[str, float]) -> list[tuple[Term, Values]]:
        return [(term, [values[p.key] for p in term.parameters]) for term in self.terms]


SINGLE_DIODE = Circuit()


def _rough_diode(v: Array, i: Array) -> Diode:
    # `guess` imports this package, and only a fit needs it.
    from ivstation.analysis.circuits import guess
    from ivstation.analysis.rows import Rows

    order = np.argsort(v)
    batch = Rows(v[None, order], i[None, order], np.array([len(v)]))
    with np.errstate(all="ignore"):
        theta = guess.starting_values(batch, np.full((1, len(FITTED)), np.nan))[0]
    diode, _ = SINGLE_DIODE.unpack(theta)
    if not diode.is_physical:
        raise FitError("the current nowhere rises like a diode's; sweep further into forward bias")
    return diode


def _outline(v: Array, i: Array, diode: Diode, thermal_V: float) -> Outline:
    top_V = v.max() - diode.r_s_ohm * model.current(v.max(), diode)
    return Outline(diode, v, i, thermal_V, max(float(top_V), 1 / diode.b_per_V))
