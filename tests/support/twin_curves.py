"""Curves of the diode of Cataldo 2017, computed by pvlib."""

import numpy as np
from pvlib.pvsystem import i_from_v
from scipy.constants import e, k

from ivstation import Curve


def paper_diode(temperature_K):
    b = e / (1.79 * k * temperature_K)
    return {"i_s_A": 68 * np.exp(-b * 1.117), "b_per_V": b, "r_s_ohm": 2.75, "g_S": 2.8e-6}


def pvlib_current(v, i_s_A, b_per_V, r_s_ohm, g_S, i_l_A=0.0):
    return -i_from_v(v, i_l_A, i_s_A, r_s_ohm, 1 / g_S if g_S else np.inf, 1 / b_per_V)


def twin(temperature_K=318.0, seed=0, offset_V=0.0):
    """A sweep to about 10 mA, with noise of 0.1 % and 1 nA."""
    diode = paper_diode(temperature_K)
    v = np.linspace(0.005, np.log(0.01 / diode["i_s_A"]) / diode["b_per_V"] + 0.03, 120)
    i = pvlib_current(v, **diode)
    i += np.random.default_rng(seed).normal(0, np.hypot(1e-3 * i, 1e-9))
    return Curve(v + offset_V, i, temperature_K)
