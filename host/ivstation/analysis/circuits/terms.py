"""What a circuit may hold beside its main diode. A new term is one class, listed in `TERMS`.

U is the junction's voltage, I_d = I_S (exp(B U) - 1) the main diode's current, and `thermal_V`
is N k T / q for the whole string of N cells. Currents are positive into the anode.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.circuits.parameters import Parameter
from ivstation.analysis.circuits.single_diode import MAX_EXPONENT, exponential_A, omega
from ivstation.curve import Array

Values = Sequence[float]  # of a term's parameters, in their order and in plain units
_TINY = 1e-150
_HUGE_OMEGA = 1e18  # from here on omega(x) is x, to rounding
_SPICE_LINEAR_A = 1e3  # an exported exponential runs straight above this, so that SPICE converges


class Place(Enum):
    """Where a term acts, which says what the x and y of its law y(x) are."""

    ACROSS = auto()  # x is U, and y a current added across the junction
    DIODE = auto()  # x is I_d, and y the current that flows in its stead
    LIGHT = auto()  # x is U, and y the factor of the photocurrent
    SERIES = auto()  # x is the terminal current, and y the voltage that it drops


class Effect(NamedTuple):
    """A term's y at each x, with dy/dx and the derivatives by its parameters.

    The derivative for a logarithmic parameter p is that by ln p.
    """

    y: Array
    slope: Array
    partials: tuple[Array, ...]


class Outline(NamedTuple):
    """What a guess goes by: a fit of one diode, and the measured points."""

    diode: Diode
    v: Array
    i: Array
    thermal_V: float
    top_V: float  # the highest U of that fit, and positive

    def diode_A(self, u: float) -> float:
        """The fitted diode's I_S exp(B U)."""
        return math.exp(min(math.log(self.diode.i_s_A) + self.diode.b_per_V * u, MAX_EXPONENT))

    def through(self, steepness: float, u: float, current_A: float) -> Diode:
        """The fitted diode with a multiple of its B, carrying a given current at U."""
        b = steepness * self.diode.b_per_V
        return self.diode._replace(i_s_A=max(current_A * math.exp(-b * u), _TINY), b_per_V=b)

    def ideality(self, b_per_V: float) -> float:
        """The n that goes with a B."""
        return 1 / (b_per_V * self.thermal_V)


class Guess(NamedTuple):
    """Starting values of a term, and the main diode as it would be beside it."""

    diode: Diode
    values: Values


class Term(ABC):
    """One departure from the single diode. It holds no values, so one instance serves all fits.

    The solver needs the circuit's current to rise with its voltage: y must not fall as x grows,
    or at `Place.LIGHT` not rise. The keys of the parameters differ from those of all other terms.
    """

    name: ClassVar[str]
    meaning: ClassVar[str]
    place: ClassVar[Place]
    parameters: ClassVar[tuple[Parameter, ...]]
    off: ClassVar[tuple[float, ...]] = ()  # values at which it has no effect, if there are any

    @abstractmethod
    def act(self, x: Array, values: Values, thermal_V: float) -> Effect:
        """The term's law. It is finite at any x, for values within their bounds."""

    @abstractmethod
    def guesses(self, outline: Outline) -> list[Guess]:
        """A few starts for a fit, the likeliest first. The circuit moves them within bounds."""

    def far_guesses(self, outline: Outline) -> list[Guess]:
        """Starts for the unusual parts that the term can play, which a thorough fit tries too."""
        return []

    def spice(self, x: str, values: Values, thermal_V: float) -> str | None:
        """y as an expression of x for a behavioural source, or None if SPICE cannot express it.

        A term in series gives the inverse: its current, with x as the voltage across it.
        """
        return None

    def exchanged(self, diode: Diode, values: Values, thermal_V: float) -> Guess | None:
        """The usual order, if the term and the main diode have taken each other's places."""
        return None

    def card(self, values: Values, cells: int) -> dict[str, float] | None:
        """The term as entries of a plain `.model` card, or None if simulators share none."""
        return None

    def is_off(self, values: Values) -> bool:
        """Whether a fit has switched the term off."""
        return tuple(values) == self.off

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _scale(key: str, symbol: str, unit: str, meaning: str, low: float, high: float) -> Parameter:
    """A positive parameter that is searched in its logarithm."""
    return Parameter(key, symbol, unit, meaning, low, highest=high, logarithmic=True)


def _spice_diode(x: str, i_s_A: float, slope_V: float) -> str:
    """I_S (exp(x / slope) - 1). I_S enters by its logarithm, because ngspice limits exponents."""
    exponent = f"(({x})/{slope_V:.12g}+({math.log(i_s_A):.15g}))"
    limit = f"{math.log(max(_SPICE_LINEAR_A, _SPICE_LINEAR_A * i_s_A)):.10g}"
    return f"(exp(min({exponent},{limit}))*(1+max({exponent}-{limit},0))-{i_s_A:.15g})"


class SecondDiode(Term):
    """Adds I_S2 (exp(U / (n2 N kT/q)) - 1)."""

    name = "second-diode"
    meaning = "a second diode across the junction, as from recombination in the depletion region"
    place = Place.ACROSS
    parameters = (
        _scale("i_s2_A", "I_S2", "A", "saturation current of the second diode", 1e-80, 1e3),
        _scale("n2", "n2", "", "ideality factor of the second diode", 0.3, 1e4),
    )
    off = (1e-80, 1e4)

    def act(self, x: Array, values: Values, thermal_V: float) -> Effect:
        i_s2, n2 = values
        b, log_i_s2 = 1 / (n2 * thermal_V), np.log(i_s2)
        grown_A = exponential_A(x, log_i_s2, np.asarray(b))
        current_A, slope_S = grown_A - np.exp(log_i_s2), b * grown_A
        return Effect(current_A, slope_S, (current_A, -x * slope_S))

    def guesses(self, outline: Outline) -> list[Guess]:
        # One diode fits a blend of the two, or the upper one alone, or the lower one alone.
        found, top_V = [], outline.top_V
        for main, second, height in ((1.25, 0.65, 0.6), (1.05, 0.3, 0.4), (1.8, 0.9, 0.7)):
            diode = outline.through(main, top_V, 0.8 * outline.diode_A(top_V))
            other = outline.through(second, height * top_V, 0.7 * outline.diode_A(height * top_V))
            found.append(Guess(diode, (other.i_s_A, outline.ideality(other.b_per_V))))
        return found

    def exchanged(self, diode: Diode, values: Values, thermal_V: float) -> Guess | None:
        # The main diode is the steeper one.
        i_s2, n2 = values
        if n2 >= (n := 1 / (diode.b_per_V * thermal_V)):
            return None
        return Guess(diode._replace(i_s_A=i_s2, b_per_V=1 / (n2 * thermal_V)), (diode.i_s_A, n))

    def spice(self, x: str, values: Values, thermal_V: float) -> str:
        i_s2, n2 = values
        return _spice_diode(x, i_s2, n2 * thermal_V)

    def card(self, values: Values, cells: int) -> dict[str, float]:
        # With M = 0 the recombination current does not follow the width of the depletion region.
        return {"ISR": values[0], "NR": values[1] * cells, "M": 0}


class PowerShunt(Term):
    """Adds K sign(U) |U / 1 V|^m."""

    name = "power-shunt"
    meaning = "a leak that grows as a power of the voltage, as a space-charge-limited current does"
    place = Place.ACROSS
    parameters = (
        _scale("k_A", "K", "A", "current of the power-law shunt at 1 V", 1e-80, 1e12),
        Parameter("m", "m", "", "exponent of the power-law shunt", 1, False, highest=20),
    )
    off = (1e-80, 2.0)

    def act(self, x: Array, values: Values, thermal_V: float) -> Effect:
        k, m = values
        size_V = np.maximum(np.abs(x), _TINY)
        log_size = np.log(size_V)
        chord_S = np.exp(np.minimum(math.log(k) + m * log_size, MAX_EXPONENT) - log_size)
        current_A = chord_S * x
        return Effect(current_A, m * chord_S, (current_A, current_A * log_size))

    def guesses(self, outline: Outline) -> list[Guess]:
        # The leak takes over part of what the shunt and the diode carry halfway up.
        u, g = outline.top_V / 2, outline.diode.g_S
        leak_A = (abs(g) * u + outline.diode_A(u)) / 2
        diode = outline.through(1.1, outline.top_V, outline.diode_A(outline.top_V))
        return [Guess(diode._replace(g_S=g / 2), (leak_A / u**m, m)) for m in (2.2, 4.0)]

    def far_guesses(self, outline: Outline) -> list[Guess]:
        # A steep power law shares the top of the curve with the diode.
        top_V, m = outline.top_V, 10.0
        half_A = outline.diode_A(top_V) / 2
        return [Guess(outline.through(1, top_V, half_A), (half_A / top_V**m, m))]

    def spice(self, x: str, values: Values, thermal_V: float) -> str:
        k, m = values
        return f"{k:.10g}*{x}*pow({x}*{x}+1e-30,{(m - 1) / 2:.10g})"


class HighInjection(Term):
    """Turns a forward I_d into I_d / sqrt(1 + I_d / I_KF). ngspice's own IKF has another form."""

    name = "high-injection"
    meaning = "the diode's ideality factor doubles above a knee current"
    place = Place.DIODE
    parameters = (_scale("i_kf_A", "I_KF", "A", "knee current of high injection", 1e-30, 1e12),)
    off = (1e12,)

    def act(self, x: Array, values: Values, thermal_V: float) -> Effect:
        ratio = np.maximum(x, 0) / values[0]
        factor, bend = 1 / np.sqrt(1 + ratio), 0.5 * ratio / (1 + ratio)
        current_A = x * factor
        return Effect(current_A, factor * (1 - bend), (current_A * bend,))

    def guesses(self, outline: Outline) -> list[Guess]:
        # The knee lies near the top, or so low that the fit has seen mostly the doubled n.
        top_A = outline.diode_A(outline.top_V)
        found = []
        for steepness, knee in ((1.05, 0.3), (1.4, 0.003)):
            diode = outline.through(steepness, outline.top_V, top_A * (1 + 1 / knee))
            found.append(Guess(diode, (knee * top_A,)))
        return found

    def spice(self, x: str, values: Values, thermal_V: float) -> str:
        return f"{x}/sqrt(1+max({x},0)/{values[0]:.10g})"


class BackContact(Term):
    """Drops the voltage W at which I = I_bc (1 - exp(-W / (n_bc N kT/q))) + G_bc W."""

    name = "back-contact"
    meaning = "an opposed diode with its own shunt in series, which makes the curve roll over"
    place = Place.SERIES
    parameters = (
        _scale("i_bc_A", "I_bc", "A", "saturation current of the back contact", 1e-20, 1e6),
        _scale("n_bc", "n_bc", "", "ideality factor of the back contact", 0.3, 1e4),
        _scale("g_bc_S", "G_bc", "S", "shunt conductance of the back contact", 1e-15, 1e6),
    )
    off = (1e6, 0.3, 1e6)

    def act(self, x: Array, values: Values, thermal_V: float) -> Effect:
        i_bc, n_bc, g_bc = values
        slope_V = n_bc * thermal_V
        unit_A = g_bc * slope_V
        # The ratio of the diode's conductance to its shunt's is Wright's omega.
        at_zero, excess = math.log(i_bc / unit_A), (x - i_bc) / unit_A
        argument = at_zero - excess
        ratio = np.where(argument < _HUGE_OMEGA, omega(np.minimum(argument, _HUGE_OMEGA)), argument)
        # The two forms are equal, and each is free of cancellation on its own side.
        drop_V = slope_V * np.where(ratio < 1, excess + ratio, at_zero - np.log(ratio))
        shunt_share = 1 / (1 + ratio)
        ohm = shunt_share / g_bc
        by_i_bc = (unit_A * ratio - i_bc) * ohm
        return Effect(drop_V, ohm, (by_i_bc, drop_V * (ratio * shunt_share), -drop_V * shunt_share))

    def guesses(self, outline: Outline) -> list[Guess]:
        # One diode takes the contact for series resistance, so the contact gets most of that.
        top_A = max(float(outline.i.max()), 0.1 * float(np.abs(outline.i).max()), _TINY)
        r_s = outline.diode.r_s_ohm
        ohm = max(r_s, 1 / (outline.diode.b_per_V * top_A))
        diode = outline.diode._replace(r_s_ohm=r_s / 4)
        n_bc = outline.ideality(outline.diode.b_per_V)
        return [Guess(diode, (share * top_A, n_bc, 0.7 / ohm)) for share in (0.5, 0.05)]

    def spice(self, x: str, values: Values, thermal_V: float) -> str:
        i_bc, n_bc, g_bc = values
        return f"{g_bc:.10g}*{x}-{_spice_diode(f'-{x}', i_bc, n_bc * thermal_V)}"


class Collection(Term):
    """Multiplies I_L by Hecht's s (1 - exp(-1 / |s|)), with s = (V_bi - U) / V_c.

    Above V_bi the field is reversed, and so is the photocurrent.
    """

    name = "collection"
    meaning = "the photocurrent falls with the field that collects it"
    place = Place.LIGHT
    parameters = (
        _scale("v_bi_V", "V_bi", "V", "built-in voltage", 1e-2, 1e4),
        _scale("v_c_V", "V_c", "V", "voltage at which carriers drift across the layer", 1e-6, 1e4),
    )
    off = (1e4, 1e-6)

    def act(self, x: Array, values: Values, thermal_V: float) -> Effect:
        v_bi, v_c = values
        s = (v_bi - x) / v_c
        transit = 1 / np.maximum(np.abs(s), _TINY)  # in lifetimes
        lost = -np.expm1(-transit)
        by_s = lost - transit * np.exp(-transit)
        return Effect(s * lost, by_s / -v_c, (by_s * (v_bi / v_c), -by_s * s))

    def guesses(self, outline: Outline) -> list[Guess]:
        # One diode takes the falling photocurrent for a shunt and a softer knee.
        top_V, g, i_l = outline.top_V, outline.diode.g_S, outline.diode.i_l_A
        found = []
        for steepness, v_bi, v_c in ((1.1, 1.3, 0.05), (1.5, 1.05, 0.2)):
            diode = outline.through(steepness, top_V, outline.diode_A(top_V) / steepness)
            diode = diode._replace(g_S=g / 4, i_l_A=i_l * (1 + v_c / v_bi / 2))
            found.append(Guess(diode, (v_bi * top_V, v_c * top_V)))
        return found

    def far_guesses(self, outline: Outline) -> list[Guess]:
        # In an S-shaped curve the field, and not the diode, sets the open-circuit voltage.
        v_oc = float(outline.v[outline.i < 0].max(initial=outline.top_V / 2))
        top_V, diode = max(float(outline.v.max()), v_oc), outline.diode
        faint = outline.through(0.5, top_V, 0.1 * abs(diode.i_l_A))
        faint = faint._replace(r_s_ohm=diode.r_s_ohm / 10, g_S=0)
        return [Guess(faint, (v_oc, share * v_oc)) for share in (0.1, 0.5)]

    def spice(self, x: str, values: Values, thermal_V: float) -> str:
        v_bi, v_c = values
        s = f"(({v_bi:.10g}-{x})/{v_c:.10g})"
        return f"{s}*(1-exp(-1/max(abs({s}),0.02)))"


# A circuit's name and its parameters follow this order.
TERMS: dict[str, Term] = {
    term.name: term
    for term in (SecondDiode(), PowerShunt(), HighInjection(), BackContact(), Collection())
}
