"""Figures against temperature: their coefficients, and V_oc continued to 0 K.

V_oc = E_a/q - (nkT/q) ln(J_00 / J_sc), so its line meets 0 K at the activation energy of the
chief recombination (Hegedus and Shafarman, Prog. Photovolt. 12, 155, 2004). In the cold, V_oc
often levels off, and those points must stay out of the line.
"""

import numpy as np

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.pv.measured import STC_TEMPERATURE_K
from ivstation.analysis.pv.translate import MAX_ALPHA_PER_K
from ivstation.analysis.trends.lines import PROPORTIONAL, Corrections, Line, bends, fit_line, levels
from ivstation.analysis.trends.readings import FIGURES, Readings
from ivstation.analysis.trends.result import Coefficient, Series, ZeroKelvin
from ivstation.curve import Array

LEAST_BEND = 0.002  # of the figure
BEND_CHANCE = 0.05  # Keeping a cold point wrongly costs more than dropping one.
MIN_LINEAR_LEVELS = 4  # temperatures that stay in a line
SAME_K = 1.0
NEAR_STANDARD_K = 30.0  # Coefficients are relative to 25 °C if the line comes this near it.
NARROW_SPAN_K = 30.0  # what IEC 60891 asks of a measurement of coefficients
STEADY_CURRENT = 0.03  # A scatter of I_sc beyond this share is put down to the light.


def against_temperature(rows: Readings) -> Series:
    """The coefficients of one sample, all of whose rows have a temperature."""
    rows = rows.take(np.argsort(rows["temperature_K"], kind="stable"))
    kelvin = rows["temperature_K"]
    fits = Corrections(rows, kelvin)
    by_current = not rows.knows("irradiance_W_m2") and _light_moves(rows)
    fits.for_light(rows.light if by_current else rows["irradiance_W_m2"])
    series = Series(rows, kelvin, None, fits.irradiance_W_m2, fits.corrected_for, fits.warnings)
    if by_current:
        series.warnings.append(
            "I_sc moves more than temperature explains, so it was taken to measure the light, and "
            "currents and power get no coefficient; state each curve's irradiance"
        )
    for key in FIGURES:
        if not (by_current and key in (*PROPORTIONAL, "efficiency")) and (whole := fits.line(key)):
            line, linear = _linear_part(fits, key, whole)
            series.lines[key], series.coefficients[key] = whole, _coefficient(line, linear)
            if key == "v_oc_V" and line.slope < 0:
                series.zero_kelvin = _zero_kelvin(line, rows.median("cells_in_series") or 1.0)
    if (span_K := rows.span("temperature_K")) < NARROW_SPAN_K:
        series.warnings.append(
            f"the temperatures span only {span_K:.3g} K; sound coefficients take "
            f"{NARROW_SPAN_K:g} K or more"
        )
    if (v_oc := series.coefficients.get("v_oc_V")) and not v_oc.linear:
        series.warnings.append("V_oc has no linear part, so its value at 0 K is in doubt")
    return series


def _light_moves(rows: Readings) -> bool:
    current = rows[rows.photocurrent_key]
    if not np.isfinite(current).all():
        return False
    line = fit_line(rows["temperature_K"], np.log(current))
    return bool(abs(line.slope) > MAX_ALPHA_PER_K or line.residuals.std() > STEADY_CURRENT)


def _linear_part(fits: Corrections, key: str, line: Line) -> tuple[Line, bool]:
    """Drop the coldest points below 0 °C until the rest are straight; and whether they are."""
    while bends(line, LEAST_BEND * line.y.mean(), _cold_end(line), chance=BEND_CHANCE):
        warmer = line.x[line.x > line.x[0] + SAME_K]
        enough = max(len(levels(warmer, SAME_K)), np.ptp(line.x) / NARROW_SPAN_K)
        if line.x[0] >= ZERO_CELSIUS_K or enough < MIN_LINEAR_LEVELS:
            return line, False
        if (shorter := fits.line(key, fits.x > line.x[0] + SAME_K)) is None:
            return line, False
        line = shorter
    return line, True


def _cold_end(line: Line) -> list[Array]:
    """A bend at the coldest temperature alone, which a parabola would miss."""
    return [1.0 * (line.x <= line.x[0] + SAME_K)] if line.x[0] < ZERO_CELSIUS_K else []


def _coefficient(line: Line, linear: bool) -> Coefficient:
    low_K, high_K = float(line.x[0]), float(line.x[-1])
    reference_K = min(max(STC_TEMPERATURE_K, low_K), high_K)
    if abs(reference_K - STC_TEMPERATURE_K) <= NEAR_STANDARD_K:
        reference_K = STC_TEMPERATURE_K
    share = line.relative_slope(reference_K)
    return Coefficient(
        value=line.at(reference_K).value,
        reference_K=reference_K,
        per_K=line.slope,
        per_K_stderr=line.slope_stderr,
        percent_per_K=100 * share.value,
        percent_per_K_stderr=100 * share.stderr,
        degrees_of_freedom=line.degrees_of_freedom,
        from_K=low_K,
        to_K=high_K,
        linear=linear,
    )


def _zero_kelvin(line: Line, cells: float) -> ZeroKelvin:
    volts, error_V = line.at(0)
    low_K, high_K = float(line.x[0]), float(line.x[-1])
    return ZeroKelvin(volts, error_V, volts / cells, error_V / cells, low_K, high_K)
