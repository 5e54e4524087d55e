"""The six-parameter model of the California Energy Commission (Dobos 2012), from a datasheet.

It is De Soto's model with one more parameter, `Adjust`, by which β grows and α shrinks until the
power has the datasheet's temperature coefficient too. pvlib evaluates the model, but needs
NREL's SAM to fit it.
"""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import root

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.pv.measured import STC_TEMPERATURE_K as T_K
from ivstation.curve import Array

if TYPE_CHECKING:
    from ivstation.analysis.pv.datasheet import Datasheet

# d ln I_0 / dT with the band gap that the model takes for every technology, and its slope.
_I_0_RISE_PER_K = 3 / T_K + 1.121 * (1 + 0.0002677 * T_K) / (BOLTZMANN_V_PER_K * T_K**2)
_GAMMA_SPAN_C = np.array([-10.0, 50.0])
_I_SC_FACTORS = 1.01 ** np.arange(11)
_R_S_STARTS = (0.3, 0.7)  # as shares of the most that R_s can be


def fit_cec(sheet: "Datasheet", gamma_per_K: float) -> dict[str, float] | None:
    """The arguments of pvlib's `calcparams_cec`, or None if no physical ones exist.

    γ is the power's mean slope from -10 to 50 °C. The equations hold its slope at 25 °C, so a
    second solution allows for the difference that the first one shows.
    """
    from pvlib import pvsystem

    if not (model := _solve(sheet, gamma_per_K)):
        return None
    ends = pvsystem.calcparams_cec(1000.0, _GAMMA_SPAN_C, sheet.alpha_A_K, **model)
    cold_W, warm_W = pvsystem.max_power_point(*ends)["p_mp"]
    mean_per_K = (warm_W - cold_W) / np.ptp(_GAMMA_SPAN_C) / (sheet.v_mp_V * sheet.i_mp_A)
    return _solve(sheet, 2 * gamma_per_K - mean_per_K) or model


def _solve(sheet: "Datasheet", gamma_per_K: float) -> dict[str, float] | None:
    """The model with this slope at 25 °C.

    A fill factor that would need a negative shunt is met by raising I_sc in steps of 1 %, as in
    the CEC's own database.
    """
    most_ohm = (sheet.v_oc_V - sheet.v_mp_V) / sheet.i_mp_A
    for factor, r_s_share in product(_I_SC_FACTORS, _R_S_STARTS):
        start = [sheet.v_oc_V / 25, r_s_share * most_ohm]
        given = (sheet, factor * sheet.i_sc_A, gamma_per_K)
        with np.errstate(all="ignore"):
            found = root(lambda x, *given: _trial(x, *given)[0], start, args=given)
            model = _trial(found.x, *given)[1]
        if found.success and all(x > 0 for key, x in model.items() if key != "Adjust"):
            return model
    return None


def _trial(
    x: Array, sheet: "Datasheet", i_sc_A: float, gamma_per_K: float
) -> tuple[list[float], dict[str, float]]:
    """For x = (n N k T / q, R_s): the misses in dP/dV = 0 and in γ, and the whole model.

    With U the junction voltage and J the diode's current at open circuit, the current is
    J (1 - exp((U - V_oc) / a)) + G (V_oc - U), which is linear in J and G.
    """
    a_V, r_s = x
    v_oc, v_mp, i_mp = sheet.v_oc_V, sheet.v_mp_V, sheet.i_mp_A
    u_sc, u_mp = i_sc_A * r_s, v_mp + i_mp * r_s
    share_sc, share_mp = np.exp((np.array([u_sc, u_mp]) - v_oc) / a_V)
    determinant = (1 - share_sc) * (v_oc - u_mp) - (1 - share_mp) * (v_oc - u_sc)
    j_A = (i_sc_A * (v_oc - u_mp) - i_mp * (v_oc - u_sc)) / determinant
    g_S = (i_mp * (1 - share_sc) - i_sc_A * (1 - share_mp)) / determinant
    slope_oc_S, slope_mp_S = j_A / a_V + g_S, j_A * share_mp / a_V + g_S
    rise_oc_A_K = j_A * (_I_0_RISE_PER_K - v_oc / (a_V * T_K))
    rise_mp_A_K = j_A * share_mp * (_I_0_RISE_PER_K - u_mp / (a_V * T_K))
    alpha, beta_A_K = sheet.alpha_A_K, sheet.beta_V_K * slope_oc_S
    adjust = (alpha - rise_oc_A_K - beta_A_K) / (alpha + beta_A_K)
    gamma = (alpha * (1 - adjust) - rise_mp_A_K) / (1 + r_s * slope_mp_S) / i_mp
    model = {
        "a_ref": a_V,
        "I_L_ref": j_A + g_S * v_oc,
        "I_o_ref": j_A * np.exp(-v_oc / a_V),
        "R_sh_ref": 1 / g_S,
        "R_s": r_s,
        "Adjust": 100 * adjust,
    }
    misses = [slope_mp_S * (v_mp - i_mp * r_s) / i_mp - 1, gamma / gamma_per_K - 1]
    return misses, {key: float(value) for key, value in model.items()}
