"""A diode with recombination, which one diode does not describe, as a station would send it."""

import numpy as np

from tests.support.curve_messages import curve_message
from tests.support.two_diodes import TEMPERATURE_K, THERMAL_V

I_S2_A, N2 = 1e-8, 2.0


def two_diode_message(number, **changes):
    u = np.linspace(0.05, 0.66, 80)
    i = 1e-13 * np.expm1(u / THERMAL_V) + I_S2_A * np.expm1(u / N2 / THERMAL_V) + 1e-7 * u
    noisy = i * np.random.default_rng(number).normal(1, 1e-3, len(i))
    points = {"voltage_V": (u + 2 * i).tolist(), "current_A": noisy.tolist()}
    fields = {"temperature_K": TEMPERATURE_K, "job": None, "flags": [], "fit": None}
    return curve_message(number, **{**points, **fields, **changes})
