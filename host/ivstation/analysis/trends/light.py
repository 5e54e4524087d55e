"""Figures against irradiance: the ideality factor and the pseudo fill factor.

No current flows at open circuit, so V_oc = n N_s (kT/q) ln(I_sc / I_0) is free of the series
resistance (Wolf and Rauschenbach, Adv. Energy Convers. 3, 455, 1963). The pairs also give the
pseudo curve I(V_oc) = I_ref - I_sc (Sinton and Cuevas, 16th EU PVSEC, 1152, 2000).
"""

import numpy as np

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.pv.measured import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_K
from ivstation.analysis.trends.lines import Corrections, Line, Value, bends, fit_line
from ivstation.analysis.trends.readings import Readings
from ivstation.analysis.trends.result import Series, SunsVoc
from ivstation.curve import Array
from ivstation.errors import FitError

SAME_TEMPERATURE_K = 2.0
LEAST_BEND = 0.002  # of V_oc
FOLLOWS = 0.9  # From this correlation on, the temperature follows the light.
NEAR_ONE_SUN = 1.25  # The brightest light may fall short of 1000 W/m² by this factor.
PLAUSIBLE_N = (0.8, 4.0)
_LOG_SHARES = np.linspace(-7, 0, 1401)  # ln(I_sc / I_ref) along the pseudo curve


def against_irradiance(rows: Readings) -> Series:
    """The junction of one sample, all of whose rows have V_oc and a photocurrent."""
    rows = rows.take(np.argsort(rows[rows.photocurrent_key], kind="stable"))
    current, irradiance_W_m2 = rows[rows.photocurrent_key], rows["irradiance_W_m2"]
    reference, exponent, one_sun = current[-1], None, False
    if rows.knows("irradiance_W_m2") and rows.span("irradiance_W_m2"):
        suns = irradiance_W_m2 / STC_IRRADIANCE_W_M2
        response = Corrections(rows, np.log(suns))
        response.for_temperature(SAME_TEMPERATURE_K)
        exponent = fit_line(response.x, np.log(current), response.others)
        if one_sun := bool(suns.min() <= NEAR_ONE_SUN and suns.max() >= 1 / NEAR_ONE_SUN):
            nearest = np.argmin(np.abs(np.log(suns)))
            reference = current[nearest] / suns[nearest]

    usual_K = rows.median("temperature_K") or STC_TEMPERATURE_K
    kelvin = np.nan_to_num(rows["temperature_K"], nan=usual_K)
    if rows.span("temperature_K") <= SAME_TEMPERATURE_K:
        kelvin = np.full(len(rows), usual_K)
    cells = rows.median("cells_in_series") or 1.0
    log_share = np.log(current / reference)
    fits = Corrections(rows, cells * BOLTZMANN_V_PER_K * kelvin * log_share)
    fits.for_temperature(SAME_TEMPERATURE_K)
    line = fits.line("v_oc_V")
    if line is None or line.slope <= 0 or line.intercept <= 0:
        raise FitError("V_oc does not rise with I_sc; check that only the light changes")

    thermal_V = cells * BOLTZMANN_V_PER_K * (fits.temperature_K or usual_K)
    v_oc_V = line.y + line.slope * (thermal_V * log_share - line.x)  # all at one temperature
    straight = fit_line(log_share, v_oc_V)
    linear = not bends(line, LEAST_BEND * line.intercept)
    fill, peak = _pseudo_fill_factor(straight, linear, line.covariance, thermal_V)
    found = SunsVoc(
        n=line.slope,
        n_stderr=line.slope_stderr,
        degrees_of_freedom=line.degrees_of_freedom,
        linear=linear,
        pseudo_fill_factor=fill.value,
        pseudo_fill_factor_stderr=fill.stderr,
        pseudo_fill_factor_at="1000 W/m²" if one_sun else "the brightest light",
        pseudo_fill_factor_extrapolated=bool(peak < log_share[0]),
        i_sc_exponent=exponent.slope if exponent else None,
        i_sc_exponent_stderr=exponent.slope_stderr if exponent else None,
    )
    warnings = fits.warnings + _doubts(found, rows, _heat_follows(fits, current))
    series = Series(rows, current, fits.temperature_K, None, fits.corrected_for, warnings)
    series.lines["v_oc_V"], series.suns_voc = straight, found
    return series


def pseudo_curve(line: Line, linear: bool) -> tuple[Array, Array]:
    """Volts, and the current as a share of I_sc, from V_oc against ln(I_sc / I_ref).

    It follows the points if they bend, and goes on beyond them with the slope of their line.
    """
    voltage_V = line.intercept + line.slope * _LOG_SHARES
    if not linear:
        voltage_V = voltage_V + np.interp(_LOG_SHARES, line.x, line.residuals)
    return voltage_V, 1 - np.exp(_LOG_SHARES)


def _pseudo_fill_factor(
    line: Line, linear: bool, covariance: Array, thermal_V: float
) -> tuple[Value, float]:
    """The pseudo fill factor, and ln(I_sc / I_ref) at its maximum power point."""
    voltage_V, share = pseudo_curve(line, linear)
    peak = int(np.argmax(voltage_V * share))
    fill = float(voltage_V[peak] * share[peak] / voltage_V[-1])
    # FF = share V_mp / V_oc, and a small move of the maximum changes nothing.
    if linear:
        gradient = [share[peak] - fill, share[peak] * thermal_V * _LOG_SHARES[peak]]
        error_V = np.sqrt(gradient @ covariance @ gradient)
    else:
        scatter_V = fit_line(line.x, line.y, [line.x**2]).residuals.std(ddof=3)
        error_V = scatter_V * np.hypot(share[peak], fill)
    return Value(fill, float(error_V / voltage_V[-1])), float(_LOG_SHARES[peak])


def _heat_follows(fits: Corrections, current: Array) -> bool:
    """Whether the temperature that was corrected for goes with the light, as it does outdoors.

    Only the assumed shapes of the two effects then tell them apart. The correction absorbs the
    bend that a shunt gives V_oc, and n moves far beyond its scatter with no sign in the residuals.
    """
    return any(
        abs(np.corrcoef(warming_K, light)[0, 1]) >= FOLLOWS
        for warming_K in fits.others
        for light in (current, np.log(current))
    )


def _doubts(found: SunsVoc, rows: Readings, heat_follows: bool) -> list[str]:
    doubts = []
    if rows.median("temperature_K") is None:
        doubts.append("the temperature is unknown, so n is for 25 °C; state the temperature")
    if heat_follows:
        doubts.append(
            "the temperature follows the light, so n may be wrong by far more than its error; "
            "hold the temperature steady, or vary it independently"
        )
    elif not found.linear:
        doubts.append("V_oc is not linear in ln I_sc, so n changes with the light and is a mean")
    if found.n > PLAUSIBLE_N[1]:
        doubts.append("n is too high for one junction; check the cells in series, and for a shunt")
    if found.n < PLAUSIBLE_N[0]:
        doubts.append("n is too low for a junction; a contact or heating may hold V_oc back")
    return doubts
