"""One diode in plain units, in both of its forms. `single_diode` solves its equation.

Junction form (pvlib's circuit, and ours unless stated), current positive into the anode:

    I = I_S (exp(B U) - 1) + G U - I_L,    U = V - I R_s,    B = q / (n N_cells k T)

Terminal form (Cataldo 2017, Eq. 3), with the shunt and the photocurrent across the leads:

    I = I_j + G V - I_L,    I_j = I_S (exp(B (V - R_s I_j)) - 1)

The two describe the same curves (Ortiz-Conde and Garcia-Sanchez 2005, Appendix B).
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ivstation.analysis.circuits import single_diode
from ivstation.curve import Array

BOLTZMANN_V_PER_K = 1.380649e-23 / 1.602176634e-19  # k / q, exact in the SI
ZERO_CELSIUS_K = 273.15
_Value = TypeVar("_Value", float, Array)


class Diode(NamedTuple):
    """The five parameters of the circuit."""

    i_s_A: float
    b_per_V: float
    r_s_ohm: float = 0.0
    g_S: float = 0.0
    i_l_A: float = 0.0

    @property
    def is_physical(self) -> bool:
        """Whether the values describe a circuit that can be solved."""
        i_s, b, r_s, g, _ = self
        return all(map(math.isfinite, self)) and i_s > 0 and b > 0 and r_s >= 0 and r_s * g > -1


def thermal_voltage(temperature_K: float, cells_in_series: int = 1) -> float:
    """N k T / q of a string of N cells, in volts."""
    return cells_in_series * BOLTZMANN_V_PER_K * temperature_K


def ideality(b_per_V: _Value, temperature_K: _Value, cells_in_series: _Value | int = 1) -> _Value:
    """The ideality factor n of one cell."""
    return 1 / (b_per_V * cells_in_series * BOLTZMANN_V_PER_K * temperature_K)


def barrier_eV(i_s_A: float, temperature_K: float, area_cm2: float, richardson: float) -> float:
    """The Schottky barrier, from I_S = A A* T² exp(-q barrier / k T) with A* in A/(cm² K²)."""
    log_ratio = math.log(area_cm2 * richardson * temperature_K**2) - math.log(i_s_A)
    return BOLTZMANN_V_PER_K * temperature_K * log_ratio


def current(voltage_V: ArrayLike, diode: Diode) -> Array:
    """The current of a junction-form diode. Finite at R_s = 0, G = 0 and large exponents."""
    v = np.asarray(voltage_V, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        theta = np.array([[np.log(diode[0]), *diode[1:]]])
        return single_diode.solve(v.reshape(1, -1), theta).current_A.reshape(v.shape)[()]


def to_terminal(diode: Diode) -> Diode:
    """The terminal form of a junction-form diode. Exact."""
    i_s, b, r_s, g, i_l = diode
    if r_s == 0:
        return diode
    k = 1 + r_s * g
    # The drop that the constant currents cause across R_s moves into I_S, which thereby enters
    # its own equation, x exp(B R_s x) = c. The Lambert function solves that.
    log_c = math.log(i_s / k) + b * r_s * (i_l + i_s) / k
    i_s_new = math.exp(log_c - single_diode.omega(np.array(log_c + math.log(b * r_s))))
    # A dark curve passes through the origin in either form: keep that free of rounding.
    i_l_new = (i_l + i_s) / k - i_s_new if i_l else 0.0
    return Diode(i_s_new, b / k, r_s * k, g / k, i_l_new)


def to_junction(diode: Diode) -> Diode:
    """The junction form of a terminal-form diode. Exact."""
    i_s, b, r_s, g, i_l = diode
    k = 1 + r_s * g  # R_s G is the same in both forms
    i_s_new = k * i_s * math.exp(-b * r_s * i_l)
    return Diode(i_s_new, b * k, r_s / k, g * k, k * (i_l + i_s) - i_s_new if i_l else 0.0)
