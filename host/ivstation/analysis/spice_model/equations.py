"""The DC current of ngspice's diode at any temperature, and of the leaks that we put beside it.

With U the junction voltage, V_t = kT/q and dT = T - TNOM, as in diotemp.c and dioload.c of
ngspice 39 to 41:

    IS(T) = IS (T / TNOM)^(XTI / N) exp((T / TNOM - 1) EG / (N V_t)), and ISR(T) likewise with NR
    I_d = IS(T) (exp(U / N V_t) - 1) + ISR(T) (exp(U / NR V_t) - 1) ((1 - U / VJ(T))² + 0.005)^(M/2)
    I = I_d / (1 + sqrt(I_d / IKF))
    V = U + I RS (1 + TRS1 dT + TRS2 dT²)

Below -3 N V_t a cubic replaces the exponential and ISR is gone. Beyond BV the current grows as
exp(-U / NBV V_t). Parameters go by their SPICE names, and one that is absent has no effect.

The parameters from PKF on are ours, for what no card has. docs/reference/joint.md gives their laws.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.curve import Array

Values = Mapping[str, float]

VJ_V, GRADING = 1.0, 0.5  # SPICE's defaults for VJ and M, which shape the recombination current
LEAK_ONSET_V = 0.05  # below this the reverse leak is ohmic, so that its slope stays finite
_REFERENCE_K = 300.15
_MAX_LOG_A = 100.0
_STEP_V = 1e-7
_TOLERANCE_V = 1e-11
_MAX_STEPS = 80


class Parameter(NamedTuple):
    """A parameter's unit and bounds. With no `scale` of its own, its logarithm is fitted."""

    unit: str
    low: float
    high: float
    scale: float | None = None
    per_cell: bool = False  # the bounds grow with the cells in series


PARAMETERS = {
    "IS": Parameter("A", 1e-200, 10),
    "N": Parameter("", 0.5, 500, per_cell=True),
    "RS": Parameter("Ω", 1e-6, 1e10),
    "EG": Parameter("eV", 0.01, 200, 0.1, per_cell=True),
    "XTI": Parameter("", -20, 20, 3, per_cell=True),
    "TRS1": Parameter("1/K", -0.1, 0.1, 1e-3),
    "TRS2": Parameter("1/K²", -1e-3, 1e-3, 1e-5),
    "IKF": Parameter("A", 1e-12, 1e6),
    "ISR": Parameter("A", 1e-100, 1),
    "NR": Parameter("", 1, 50, per_cell=True),
    "BV": Parameter("V", 0.5, 1e5),
    "NBV": Parameter("", 0.3, 1e3),
    "TCV": Parameter("V/K", -10, 10, 1e-3),
    "IBV": Parameter("A", 0, np.inf),  # never fitted: it says where on the curve BV is read
    "PKF": Parameter("", 0.5, 6),
    "XKF": Parameter("", -3, 3, 1),
    "IS2": Parameter("A", 1e-100, 1),
    "N2": Parameter("", 1, 20, per_cell=True),
    "EG2": Parameter("eV", 0.01, 20, 0.1, per_cell=True),
    "RSH": Parameter("Ω", 1e-3, 1e18),
    "ESH": Parameter("eV", -0.5, 2, 0.1),
    "IPS": Parameter("A", 1e-30, 1e3),
    "MPS": Parameter("", 1.2, 12, 0.5),
    "EPS": Parameter("eV", -0.5, 2, 0.1),
    "ILK": Parameter("A", 1e-30, 1),
    "MLK": Parameter("", 0, 6, 0.3),
    "ELK": Parameter("eV", -0.5, 3, 0.1),
    "VLK": Parameter("V", 0.1, 1e5),
}


@dataclass(frozen=True)
class Device:
    """A set of parameters at the nominal temperature. Each method takes one T for each point."""

    values: Values
    nominal_K: float

    def current_A(self, voltage_V: Array, kelvin: Array) -> Array:
        """The current into the anode at each terminal voltage."""
        return self.junction_A(self.junction_V(voltage_V, kelvin), kelvin)

    def junction_V(self, voltage_V: Array, kelvin: Array, near_V: Array | None = None) -> Array:
        """Solve for U by Newton's method, with bisection wherever that is slow or strays."""
        r_ohm = self.resistance_ohm(kelvin)
        low, high = np.minimum(voltage_V, 0), np.maximum(voltage_V, 0)
        u = voltage_V if near_V is None else near_V
        last_step = 2 * (high - low)
        for _ in range(_MAX_STEPS):
            i, slope_S = self.with_slope(u, kelvin)
            excess = u + r_ohm * i - voltage_V
            low, high = np.where(excess < 0, u, low), np.where(excess > 0, u, high)
            step = -excess / (1 + r_ohm * np.maximum(slope_S, 0))
            sound = (low <= u + step) & (u + step <= high) & (np.abs(step) <= 0.7 * last_step)
            step = np.where(sound | (np.abs(step) < _TOLERANCE_V), step, (low + high) / 2 - u)
            u, last_step = u + step, np.abs(step)
            if last_step.max(initial=0) < _TOLERANCE_V:
                break
        return u

    def with_slope(self, u: Array, kelvin: Array) -> tuple[Array, Array]:
        """The current at each junction voltage, and dI/dU."""
        i, above = self.junction_A(np.stack([u, u + _STEP_V]), kelvin)
        return i, (above - i) / _STEP_V

    def resistance_ohm(self, kelvin: Array) -> Array:
        """RS at each temperature. It is kept above 0, which a trial of TRS1 may not be."""
        p, rise_K = self.values, kelvin - self.nominal_K
        factor = 1 + p.get("TRS1", 0) * rise_K + p.get("TRS2", 0) * rise_K**2
        return p["RS"] * np.maximum(factor, 1e-3)

    def junction_A(self, u: Array, kelvin: Array) -> Array:
        """The current of everything behind RS."""
        p = self.values
        i = self._main_diode_A(u, kelvin)
        if "IS2" in p:
            log_i_s = self.log_saturation(p["IS2"], p["N2"], p["EG2"], kelvin)
            i = i + _diode_A(u, log_i_s, p["N2"] * BOLTZMANN_V_PER_K * kelvin)
        if "RSH" in p:
            i = i + u / p["RSH"] * np.exp(p.get("ESH", 0) * self._warmth_per_eV(kelvin))
        if "IPS" in p:
            shape = u * np.abs(u) ** (p["MPS"] - 1)
            i = i + p["IPS"] * shape * np.exp(p["EPS"] * self._warmth_per_eV(kelvin))
        if "ILK" in p:
            x = np.maximum(-u, 0)
            shape = x * (x + LEAK_ONSET_V) ** (p["MLK"] - 1) * (1 + (x / p.get("VLK", np.inf)) ** 2)
            i = i - p["ILK"] * shape * np.exp(p["ELK"] * self._warmth_per_eV(kelvin))
        return i

    def log_saturation(self, i_s_A: float, n: float, e_g_eV: float, kelvin: Array) -> Array:
        """The logarithm of a saturation current at each temperature."""
        growth = e_g_eV * self._warmth_per_eV(kelvin)
        growth += self.values["XTI"] * np.log(kelvin / self.nominal_K)
        return np.minimum(np.log(i_s_A) + growth / n, _MAX_LOG_A)

    def _warmth_per_eV(self, kelvin: Array) -> Array:
        return (1 / self.nominal_K - 1 / kelvin) / BOLTZMANN_V_PER_K

    def _main_diode_A(self, u: Array, kelvin: Array) -> Array:
        p, thermal_V = self.values, BOLTZMANN_V_PER_K * kelvin
        log_i_s = self.log_saturation(p["IS"], p["N"], p["EG"], kelvin)
        i = _diode_A(u, log_i_s, p["N"] * thermal_V)
        if "ISR" in p:
            log_i_sr = self.log_saturation(p["ISR"], p["NR"], p["EG"], kelvin)
            width = ((1 - u / self._built_in_V(kelvin)) ** 2 + 0.005) ** (GRADING / 2)
            recombination_A = _diode_A(u, log_i_sr, p["NR"] * thermal_V) * width
            i = i + np.where(u >= -3 * p["N"] * thermal_V, recombination_A, 0)
        if "IKF" in p:
            knee_A = p["IKF"] * (kelvin / self.nominal_K) ** p.get("XKF", 0)
            sharpness = p.get("PKF", 1)
            i = i / (1 + (np.maximum(i, 0) / knee_A) ** (sharpness / 2)) ** (1 / sharpness)
        if "BV" in p:
            beyond = -(u + self._breakdown_onset_V(log_i_s, kelvin)) / (p["NBV"] * thermal_V)
            broken = (beyond > 0) & (u < -3 * p["N"] * thermal_V)
            i = np.where(broken, -_exp(log_i_s + beyond), i)
        return i

    def _built_in_V(self, kelvin: Array) -> Array:
        """VJ(T). SPICE scales it by silicon's band gap, whatever EG is."""

        def shift_V(t: Array | float) -> Array:
            gap_eV, ratio = 1.16 - 7.02e-4 * t**2 / (t + 1108), t / _REFERENCE_K
            return gap_eV - 1.1150877 * ratio - 3 * BOLTZMANN_V_PER_K * t * np.log(ratio)

        return shift_V(kelvin) + (VJ_V - shift_V(self.nominal_K)) * kelvin / self.nominal_K

    def _breakdown_onset_V(self, log_i_s: Array, kelvin: Array) -> Array:
        """Where the breakdown current equals IS(T), placed so that IBV flows at BV."""
        p, thermal_V = self.values, BOLTZMANN_V_PER_K * kelvin
        knee_V = p["BV"] - p.get("TCV", 0) * (kelvin - self.nominal_K)
        ratio = np.exp(np.minimum(np.log(p["IBV"]) - log_i_s, 700))
        onset_V = knee_V
        for _ in range(3):
            growth = np.log(np.maximum(ratio + 1 - onset_V / thermal_V, 1))
            onset_V = knee_V - p["NBV"] * thermal_V * growth
        return np.where(ratio < knee_V / thermal_V, knee_V, onset_V)


def _diode_A(u: Array, log_i_s: Array, slope_V: Array) -> Array:
    x, i_s_A = u / slope_V, np.exp(log_i_s)
    cubic = 3 / (np.e * np.minimum(x, -3))
    return np.where(x >= -3, _exp(log_i_s + x) - i_s_A, -i_s_A * (1 + cubic * cubic * cubic))


def _exp(log_A: Array) -> Array:
    return np.exp(np.minimum(log_A, _MAX_LOG_A))
