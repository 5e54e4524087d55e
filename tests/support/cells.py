"""Curves of a small solar cell with known parameters, computed by pvlib."""

import numpy as np
from pvlib import pvsystem

from ivstation import Curve

AREA_CM2 = 0.5
VOLTS = np.linspace(-0.1, 0.85, 120)
_SHUNT_OHM, _DIODE_V = 4000.0, 1.3 * 0.0256926


def truth(i_l_A=0.017, i_0_A=1e-10, r_s_ohm=2.0):
    return pvsystem.singlediode(i_l_A, i_0_A, r_s_ohm, _SHUNT_OHM, _DIODE_V)


def cell(name, i_l_A=0.017, i_0_A=1e-10, r_s_ohm=2.0, down=False, volts=VOLTS, noise_A=0, **meta):
    v = volts[::-1] if down else volts
    i = -pvsystem.i_from_v(v, i_l_A, i_0_A, r_s_ohm, _SHUNT_OHM, _DIODE_V)
    i += np.random.default_rng(1).normal(0, noise_A, len(v))
    return Curve(v, i, 298.15, 1, AREA_CM2, 1000 if i_l_A else None, name, meta=meta)
