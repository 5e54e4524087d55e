"""Temperature series of a diode with a known band gap, computed by pvlib."""

import numpy as np
from scipy.constants import e, k

from ivstation import Curve
from tests.support.twin_curves import paper_diode, pvlib_current, twin

TRUE_E_G_EV = 1.117
TEMPERATURES_K = 283.15 + 10 * np.arange(10)


def mislabelled_series(rng, error_K, scatter_K, temperatures_K=TEMPERATURES_K, span_share=0.0):
    """The paper's diode, read by a thermometer with errors of offset, scatter and span."""
    offset_K = rng.normal(0, error_K)
    stretch, middle_K = rng.normal(0, span_share), np.mean(temperatures_K)
    return [
        twin(kelvin, rng.integers(2**32)).replace(
            temperature_K=kelvin
            + offset_K
            + stretch * (kelvin - middle_K)
            + rng.normal(0, scatter_K)
        )
        for kelvin in temperatures_K
    ]


def lit_module(kelvin, cells=36):
    """The paper's diode as a string of lit cells, swept a little past V_oc."""
    diode = paper_diode(kelvin)
    diode["b_per_V"] /= cells
    v = np.linspace(0, 1.03 * np.log(0.01 / diode["i_s_A"]) / diode["b_per_V"], 100)
    noise_A = np.random.default_rng(round(kelvin)).normal(0, 2e-6, len(v))
    return Curve(v, pvlib_current(v, **diode, i_l_A=0.01) + noise_A, kelvin, cells)


def flawed_series(circuit, seed=0, temperatures_K=range(260, 361, 20)):
    """A junction with n = 1 and XTI = 3 behind 2 Ω, with the named terms and 0.3 % of noise.

    The equations are explicit in the junction's voltage, so no solver of ours is involved.
    """
    rng, curves, u = np.random.default_rng(seed), [], np.arange(0.1, 1.0, 0.008)
    for kelvin in temperatures_K:
        thermal_V = k * kelvin / e
        growth = (kelvin / 300) ** 3 * np.exp(TRUE_E_G_EV * (e / (k * 300) - 1 / thermal_V))
        i = 1e-13 * growth * np.expm1(u / thermal_V)
        if "high-injection" in circuit:
            i /= np.sqrt(1 + i / 1e-5)
        if "second-diode" in circuit:
            i += 2e-9 * np.sqrt(growth) * np.expm1(u / (2 * thermal_V))
        if "power-shunt" in circuit:
            i += 2e-5 * (kelvin / 300) ** 2 * u**3
        v, i = (u + 2 * i)[i < 0.02], i[i < 0.02]
        curves.append(Curve(v, rng.normal(i, np.hypot(0.003 * i, 1e-12)), kelvin))
    return curves
