"""Hold the figures of merit, which come from the points alone, against the fitted diode."""

import math
from dataclasses import replace

from ivstation.result import FitResult

TOLERANCE = 0.02  # A figure disagrees if the diode misses it by this share,
SIGMAS = 5  # and by this many of its standard errors.
_EXPLAINED = frozenset(("model_mismatch", "steps", "disturbed", "flicker"))


def against_fit(result: FitResult) -> FitResult:
    """The result, flagged if a diode that describes the points misses I_sc, V_oc or P_mp."""
    figures, errors = result.figures, result.figures_stderr
    if not (result.ok and figures.i_sc_A and _EXPLAINED.isdisjoint(result.flags)):
        return result
    misses = [(_miss(result, 0.0, -figures.i_sc_A)[1], figures.i_sc_A, errors.i_sc_A)]
    if figures.v_oc_V:
        misses.append((_miss(result, figures.v_oc_V, 0.0)[0], figures.v_oc_V, errors.v_oc_V))
    if figures.p_mp_W and figures.v_mp_V and figures.i_mp_A:
        miss_W = figures.v_mp_V * _miss(result, figures.v_mp_V, -figures.i_mp_A)[1]
        misses.append((miss_W, figures.p_mp_W, errors.p_mp_W))
    if any(miss > max(TOLERANCE * value, SIGMAS * (error or 0)) for miss, value, error in misses):
        return replace(result, flags=[*result.flags, "figures_disagree"])
    return result


def _miss(result: FitResult, v: float, i: float) -> tuple[float, float]:
    """How far a point lies from the fitted curve in volts and in amperes, to first order."""
    if result.terms:
        point = result.solve(v)
        miss_A = abs(point.current_A.item() - i)
        return miss_A / (abs(point.slope_S().item()) or math.inf), miss_A
    p = result.params
    i_s, b, r_s, g, i_l = (x or 0.0 for x in (p.i_s_A, p.b_per_V, p.r_s_ohm, p.g_S, p.i_l_A))
    junction_V = v - i * r_s
    diode_A = i_s * math.exp(min(b * junction_V, 600.0))
    excess_A = abs(diode_A - i_s + g * junction_V - i_l - i)
    slope_S = abs(b * diode_A + g) or math.inf
    return excess_A / slope_S, excess_A / (1 + r_s * slope_S)
