"""A circuit as SPICE elements: SPICE's diode, and a behavioural source for each term.

SPICE's diode differs from the fitted equation in three ways, which the subcircuit undoes without
touching the simulator's options: GMIN lies across the junction, ngspice raises an IS below
1e-28 A to that value, and below -3 N kT/q a cubic replaces the exponential.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K, ZERO_CELSIUS_K, Diode
from ivstation.analysis.circuits.parameters import PARAMETERS
from ivstation.analysis.circuits.terms import Place, Term, Values
from ivstation.errors import UsageError

SILICON_E_G_EV, JUNCTION_XTI = 1.11, 3.0  # SPICE's own defaults
GMIN_S = 1e-12
MIN_IS_A = 1e-28
_MAX_IS_A = 1e-4  # a larger one defeats the limiting of Newton steps across a junction
_MAX_GAIN = 1e9  # leaves 1e-21 S of GMIN
_CUBIC_ERROR = 0.004  # at most, as a share of IS
_NEGLIGIBLE = 1e-4
_HEADROOM_K = 100  # how far from TNOM the corrections are sized for
_MIN_RESISTOR_OHM = 1e-3


@dataclass(frozen=True)
class Junction:
    """SPICE's parameters for the whole string of cells."""

    i_s_A: float
    n: float
    e_g_eV: float
    xti: float
    nominal_K: float

    def card(self, name: str, i_s_A: float, r_s_ohm: float) -> str:
        """The `.model` card, with the given IS and RS."""
        values = {"i_s_A": i_s_A, "n": self.n, "r_s_ohm": r_s_ohm}
        fitted = " ".join(f"{PARAMETERS[key].spice}={x:.10g}" for key, x in values.items())
        return (
            f".model {name} D({fitted} "
            f"EG={self.e_g_eV:.10g} XTI={self.xti:.10g} TNOM={self.nominal_K - ZERO_CELSIUS_K:.8g})"
        )

    def log_growth(self, temperature_K: float) -> float:
        """ln(I_S(T) / I_S(TNOM))."""
        gap = self.e_g_eV / BOLTZMANN_V_PER_K * (1 / self.nominal_K - 1 / temperature_K)
        return (gap + self.xti * math.log(temperature_K / self.nominal_K)) / self.n


def check_law(e_g_eV: float | None, xti: float | None) -> None:
    """Refuse an EG or XTI that no cell has."""
    if e_g_eV is not None and not 0 < e_g_eV < 10:
        raise UsageError(f"E_G lies between 0 and 10 eV, such as 1.11, not {e_g_eV}")
    if xti is not None and not abs(xti) <= 20:
        raise UsageError(f"XTI lies between -20 and 20, such as 3, not {xti}")


def elements(
    diode: Diode, junction: Junction, terms: Sequence[tuple[Term, Values]], thermal_V: float
) -> list[str]:
    """The lines between `anode` and `cathode`. Node j is the junction's anode."""
    i_s, b, r_s, g, i_l = diode
    gain = junction_gain(diode, junction)
    u, inlet = "v(j,cathode)", "anode"
    unchanged = diode_A = f"(i(VJ)/{gain:g})"
    lines, factors = [], []
    for number, (term, values) in enumerate(terms, 1):
        x = {Place.SERIES: f"v({inlet},t{number})", Place.DIODE: diode_A}.get(term.place, u)
        law = term.spice(x, values, thermal_V)
        if law is None:
            raise UsageError(f"SPICE cannot express {term.name}; export a circuit without it")
        stated = " ".join(f"{p.key}={value:.6g}" for p, value in zip(term.parameters, values))
        lines.append(f"* {term.name}, as at TNOM whatever the temperature: {stated}")
        if term.place is Place.SERIES:
            lines.append(f"BT{number} {inlet} t{number} I={law}")
            inlet = f"t{number}"
        elif term.place is Place.ACROSS:
            lines.append(f"BT{number} j cathode I={law}")
        elif term.place is Place.DIODE:
            diode_A = f"({law})"
        else:
            factors.append(f"({law})")
    direct = gain == 1 and diode_A == unchanged
    if gain == 1 and r_s >= _MIN_RESISTOR_OHM:
        lines.append(f"RS {inlet} j {r_s:.10g}")
    else:
        lines += [
            "* RS as a controlled source: a resistor would round small currents away",
            f"VRS {inlet} s 0",
            f"HRS s j VRS {r_s:.10g}",
        ]
    if g:
        lines.append(f"RSH j cathode {1 / g:.10g}")
    if i_l and factors:
        lines.append(f"BL cathode j I={i_l:.10g}*{'*'.join(factors)}")
    elif i_l:
        lines.append(f"IL cathode j {i_l:.10g}")
    if direct:
        lines.append("DJ j cathode junction")
    else:
        lines += [
            f"* The junction runs at {gain:g} times its current, clear of GMIN and the least IS",
            "EJ copy 0 j cathode 1",
            "VJ copy d 0",
            "DJ d 0 junction",
            f"FJ j cathode VJ {1 / gain:g}"
            if diode_A == unchanged
            else f"BJ j cathode I={diode_A}",
        ]
    lines.append(junction.card("junction", i_s * gain, 0))
    hot_A = i_s * math.exp(min(junction.log_growth(junction.nominal_K + _HEADROOM_K), 200))
    if _CUBIC_ERROR * hot_A > _NEGLIGIBLE * abs(i_l + 3 * g / b):
        lines += _reverse_correction(junction, gain, direct)
    return lines


def junction_gain(diode: Diode, junction: Junction) -> float:
    """The power of ten that lifts the junction's current clear of the simulator's floors."""
    cold_A = diode.i_s_A * math.exp(junction.log_growth(junction.nominal_K * 0.75))
    # GMIN competes with the shunt, or with I_S and the photocurrent over a reverse sweep.
    rival_S = abs(diode.g_S) + (cold_A + abs(diode.i_l_A)) / (100 * junction.n)
    for_gmin = min(GMIN_S / _NEGLIGIBLE / rival_S, _MAX_GAIN, _MAX_IS_A / diode.i_s_A)
    needed = max(for_gmin, 10 * MIN_IS_A / diode.i_s_A, 1)
    return 10.0 ** math.ceil(math.log10(needed))


def _reverse_correction(junction: Junction, gain: float, direct: bool) -> list[str]:
    high, low = ("j", "cathode") if direct else ("d", "0")
    kelvin = f"(temper+{ZERO_CELSIUS_K})"
    slope_V = f"({junction.n * BOLTZMANN_V_PER_K:.10g}*{kelvin})"
    ratio = f"({kelvin}/{junction.nominal_K:.10g})"
    x = f"min(v(j,cathode)/{slope_V},-3)"
    return [
        "* ngspice only: undoes SPICE's reverse-bias approximation, at most 0.4 % of IS",
        f"BREV {high} {low} I=exp(({math.log(gain * junction.i_s_A):.10g})",
        f"+ +({junction.xti / junction.n:.10g})*ln{ratio}",
        f"+ +({ratio}-1)*{junction.e_g_eV:.10g}/{slope_V})",
        f"+ *(exp({x})",
        f"+ -{27 / math.e**3:.10g}/pow(abs({x}),3))",
    ]
