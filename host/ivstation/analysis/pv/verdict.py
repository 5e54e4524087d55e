"""Pass, fail or retest: a shortfall against a tolerance, allowing for its uncertainty."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ivstation.accuracy import Accuracy
from ivstation.analysis.pv.datasheet import (
    LOW_LIGHT_W_M2,
    TYPICAL_GAMMA_PERCENT_K,
    Datasheet,
    Health,
    Verdict,
)
from ivstation.analysis.pv.figures import merit_many
from ivstation.analysis.pv.measured import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_K
from ivstation.flags import BY_TOPIC, doubts, lookup
from ivstation.formatting import FIGURES

COVERAGE = 2  # A verdict must hold this many standard uncertainties either way.
MAX_SURPLUS_PERCENT = 10.0  # No module is sold this far under its power.

# Allowances for the expected power, as standard uncertainties in percent.
_MODEL_PER_K = 0.01  # for each kelvin from 25 °C
_MODEL_PER_LN_LIGHT = 0.8  # for each factor e from 1000 W/m²
_ASSUMED_PER_LN_LIGHT = 1.0  # more of the same without γ, which also fixes the ideality factor
_TRANSLATION, _FAR_TRANSLATION = 0.75, 2.0
_HISTORY_PER_LN_LIGHT = 3.0  # Outdoors, an unchanged module seems to move more in less light.
_SPARSE_PEAK = 2.0

_RETEST_FLAGS = (
    "steps",
    "disturbed",
    "implausible_figures",
    "implausible_coefficients",
    "implausible_conditions",
    "undetermined:p_mp_W",
    "conditions_unknown",
)
# The sweep's other doubts spoil P_mp. These only cut off an end of the curve.
_SHORT_SWEEP = ("drive_limit", "current_limit", "reverse_current_limit", "no_figures", "no_fit")
_SPOILED_SWEEP = {flag.code for flag in BY_TOPIC["The station's sweep"]} - set(_SHORT_SWEEP)
_AFTER_STEPS = (
    "remove any shade or dirt and measure again; steps that remain in even light mean damage"
)
_CAUSES = {  # the figure that fell most: what to do
    "i_sc_A": "the current is low: clean the module, check its type and the irradiance sensor,"
    " and repeat",
    "v_oc_V": "the voltage is low: check the module's type and the cell temperature, then look"
    " for shorted cells or bypass diodes",
    "fill_factor": "the fill factor is low: repeat once, as light that fades during the sweep"
    " looks the same; then check the leads and connectors, and look for cracked or shunted cells",
}
_REMEDIES = {  # the largest part of the uncertainty: how to lessen it
    "scatter": "measure again with less noise, or with more points",
    "few points": "measure again with more points near the maximum power",
    "power coefficient": "give the datasheet's power coefficient, or the module's name",
    "irradiance": "measure again with a better irradiance sensor",
    "temperature": "measure again with a better thermometer",
    "V gain": "calibrate the voltmeter, and measure again",
    "I gain": "calibrate the ammeter, and measure again",
    "translation": "measure again at the irradiance and temperature of the earlier curves",
    "earlier curves": "leave out any earlier curve that is in doubt, or add more",
}


def spoiling(flags: Iterable[str]) -> list[str]:
    """Those of the flags after which a curve's power cannot be trusted."""
    return [flag for flag in doubts(flags) if flag in _RETEST_FLAGS or flag in _SPOILED_SWEEP]


def advice(codes: Sequence[str]) -> tuple[str, str]:
    """What the flags mean, and the next step after the first of them."""
    step = _AFTER_STEPS if codes[0] == "steps" else lookup(codes[0]).next_step
    return "; ".join(lookup(code).words for code in codes), step or "measure again"


def with_uncertainty(health: Health, sheet: Datasheet | None) -> Health:
    """The comparison with the parts of its shortfall's standard uncertainty."""
    if health.shortfall_percent is None:
        return health
    curve = health.measured.curve
    scatter_W = merit_many([curve])[0].stderr.p_mp_W or 0.0
    parts = {"scatter": 100 * scatter_W / health.measured.need("p_mp_W")}
    if "sparse_peak" in health.flags:
        parts["few points"] = _SPARSE_PEAK
    parts |= _of_datasheet(health, sheet) if sheet else _of_history(health)
    stated = curve.accuracy or Accuracy()
    gamma = (sheet and sheet.gamma_percent_K) or TYPICAL_GAMMA_PERCENT_K
    for name, value, percent_per_unit in (
        ("irradiance", stated.irradiance, 100),
        ("temperature", stated.temperature_K, abs(gamma)),
        ("V gain", stated.voltage_gain, 100),
        ("I gain", stated.current_gain, 100),
    ):
        if value is not None:
            parts[name] = value * percent_per_unit
    # The parts are shares of the measured power, and the shortfall is one of the expected power.
    ratio = 1 - health.shortfall_percent / 100
    return replace(health, budget_percent={name: ratio * part for name, part in parts.items()})


def _of_datasheet(health: Health, sheet: Datasheet) -> dict[str, float]:
    irradiance_W_m2, temperature_K = health.measured.conditions()
    rise_K = abs(temperature_K - STC_TEMPERATURE_K)
    ln_light = math.log(irradiance_W_m2 / STC_IRRADIANCE_W_M2)
    model = (_MODEL_PER_K * rise_K, _MODEL_PER_LN_LIGHT * ln_light, 100 * sheet.model_error)
    parts = {"model": math.hypot(*model)}
    if not sheet.follows_gamma:
        expected_W = health.expected["p_mp_W"] or math.nan
        misses = [abs(_power_W(each, health) / expected_W - 1) for each in sheet.extremes]
        parts["power coefficient"] = math.hypot(
            100 * max(misses) / COVERAGE, _ASSUMED_PER_LN_LIGHT * ln_light
        )
    return parts


def _power_W(sheet: Datasheet, health: Health) -> float:
    """The power that a datasheet promises, by a straight line if no model follows its γ."""
    irradiance_W_m2, temperature_K = health.measured.conditions()
    if sheet.follows_gamma:
        return sheet.expected(irradiance_W_m2, temperature_K).need("p_mp_W")
    change = (sheet.gamma_percent_K or 0) / 100 * (temperature_K - STC_TEMPERATURE_K)
    return sheet.expected(irradiance_W_m2, STC_TEMPERATURE_K).need("p_mp_W") * (1 + change)


def _of_history(health: Health) -> dict[str, float]:
    parts = {"translation": _FAR_TRANSLATION if "far_translation" in health.flags else _TRANSLATION}
    if (irradiance_W_m2 := health.measured.curve.irradiance_W_m2 or 0) > 0:
        dimness = max(math.log(STC_IRRADIANCE_W_M2 / irradiance_W_m2), 0)
        parts["light"] = _HISTORY_PER_LN_LIGHT * dimness
    sound = [r for r in health.references if not r.error and not spoiling(r.flags)]
    powers_W = np.array([reference.need("p_mp_W") for reference in sound])
    if len(powers_W) > 1:
        error = powers_W.std(ddof=1) / powers_W.mean() / math.sqrt(len(powers_W))
        parts["earlier curves"] = 100 * float(error)
    return parts


def judged(health: Health, tolerance_percent: float) -> Health:
    """The comparison with its verdict, the reason and the next step."""
    verdict, reason, next_step = _obstacle(health) or _decision(health, tolerance_percent)
    return replace(health, verdict=verdict, reason=reason, next_step=next_step)


def _obstacle(health: Health) -> tuple[Verdict, str, str] | None:
    """Why this curve can say nothing of the device, however much power it shows."""
    curve = health.measured.curve
    if flags := spoiling(health.flags):
        if own := [flag for flag in flags if flag not in _of_earlier_curves(health)]:
            return "retest", *advice(own)
        reason = f"no sound earlier curve could be compared; in the others, {advice(flags)[0]}"
        return "retest", reason, "compare with a sound earlier curve, the module or its datasheet"
    if not health.measured.error:
        if curve.irradiance_W_m2 is None or curve.temperature_K is None:
            reason = "the irradiance or the cell temperature is unknown"
            return "retest", reason, "state both, or measure again with them"
        if curve.irradiance_W_m2 < LOW_LIGHT_W_M2:
            reason = f"the light is weak, at {curve.irradiance_W_m2:.0f} W/m²"
            return "retest", reason, f"measure again in at least {LOW_LIGHT_W_M2:.0f} W/m²"
    if health.error or health.shortfall_percent is None:
        step = "check the file and the connections" if health.measured.error else "correct that"
        return "retest", health.error or "there is no power to compare", f"{step}, and repeat"
    if any("implausible_coefficients" in reference.flags for reference in health.references):
        return "retest", *advice(["implausible_coefficients"])
    return None


def _of_earlier_curves(health: Health) -> set[str]:
    """The flags that the comparison has from its references alone."""
    inherited = {flag for reference in health.references for flag in reference.flags}
    return inherited - {*health.measured.flags, "conditions_unknown", "implausible_coefficients"}


def _decision(health: Health, tolerance_percent: float) -> tuple[Verdict, str, str]:
    shortfall, uncertainty = health.shortfall_percent or 0.0, health.uncertainty_percent or 0.0
    margin, limit = COVERAGE * uncertainty, f"the tolerance of {tolerance_percent:g} %"
    side = "over" if round(shortfall, 1) < 0 else "under"
    found = f"the power is {abs(shortfall):.1f} ± {uncertainty:.1f} % {side} the expected"
    if -shortfall - margin > MAX_SURPLUS_PERCENT:
        step = "check the irradiance, the temperature and what the curve is compared with"
        return "retest", f"{found}, which is too good to be true", step
    change = health.change_percent
    if "unlike_datasheet" in health.flags:
        moved = [
            f"{FIGURES[key][0]} {change[key]:+z.0f} %"
            for key in ("i_sc_A", "v_oc_V")
            if change[key]
        ]
        reason, step = advice(["unlike_datasheet"])
        return "retest", f"{reason} ({', '.join(moved)})", step
    if shortfall + margin <= tolerance_percent:
        return "pass", f"{found}, within {limit}", "nothing to do"
    if shortfall - margin > tolerance_percent:
        fell_most = min(_CAUSES, key=lambda key: change[key] or 0)
        return "fail", f"{found}, beyond {limit}", _CAUSES[fell_most]
    budget = health.budget_percent
    largest = max(budget, key=budget.__getitem__)
    step = _REMEDIES.get(largest, "measure again nearer to 1000 W/m² and 25 °C")
    return "retest", f"{found}, too near {limit} to tell", step
