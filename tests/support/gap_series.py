"""Temperature series of a diode with a known band gap, computed by pvlib."""

import numpy as np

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
