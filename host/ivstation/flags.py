"""Every flag that the host or a station sets on a curve or a result.

Curves and results hold plain codes, and `lookup` says what one means. docs/reference/flags.md is
generated from this module.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from ivstation.analysis.circuits import PARAMETERS, TERMS

# What `model_mismatch` means once `best` has chosen the circuit.
MISMATCH_OF_BEST = "even the best circuit departs from the points; treat the values with care"


@dataclass(frozen=True)
class Flag:
    """What a code means. `rule` says when it is set, where the words leave that open.

    A flag that puts no number `in_doubt` only reports what was done.
    """

    code: str
    words: str
    next_step: str
    rule: str = ""
    in_doubt: bool = True

    @property
    def text(self) -> str:
        """The words, and the next step if a number is in doubt."""
        return f"{self.words}; {self.next_step}" if self.in_doubt and self.next_step else self.words


def _undetermined(key: str, symbol: str) -> Flag:
    return Flag(
        f"undetermined:{key}",
        f"the data do not fix {symbol}",
        "widen the sweep if you need it",
        "Its standard error is at least half its value. A dropped R_s or G is 0, and its error,"
        " if the method gives one, bounds it",
    )


def _at_bound(key: str, symbol: str) -> Flag:
    return Flag(
        f"at_bound:{key}",
        f"{symbol} stopped at the end of its range",
        "fix it, or choose another circuit",
    )


def _unneeded(term: str) -> Flag:
    return Flag(
        f"unneeded:{term}",
        f"the points do not call for the term {term}",
        "leave it out of the circuit",
        "The circuit fits about as well without it",
    )


def _switched_off(term: str) -> Flag:
    return Flag(
        f"switched_off:{term}",
        f"the values of {term} are no measurement: they switch it off",
        "quote the fit as one without it",
        "Left free, it spoilt the main diode's values or errors",
    )


def _looks_like(term: str, words: str) -> Flag:
    return Flag(
        f"looks_like:{term}",
        f"the misfit resembles {words}, though other causes can look the same",
        "take it as a hint, not as proof",
        "Set beside `model_mismatch`, for the one term that explains most of the misfit",
        in_doubt=False,
    )


_OF_TERMS = [parameter for term in TERMS.values() for parameter in term.parameters]
_SWEEP = (
    Flag(
        "temperature_drift",
        "the temperature moved during the sweep",
        "let it settle and measure again",
        "The temperatures before and after differ by over 0.5 K",
    ),
    Flag(
        "cooling_too_fast",
        "the sensor may have lagged behind the cooling device, so T may be too high",
        "use a larger or better insulated bath",
        "A passive series cooled by over 0.05 K/s, which is 0.5 K for a sensor 10 s behind",
    ),
    Flag(
        "temperature_unverified",
        "the thermistor may have been off the block, so T may be wrong",
        "seat it and measure again",
    ),
    Flag(
        "calibration_lost",
        "the station's calibration was damaged",
        "restore it and measure again",
        "Nominal values were used",
    ),
    Flag(
        "interrupted",
        "the job was stopped before the second temperature was read",
        "measure again",
    ),
    Flag(
        "cut_short",
        "an error of the source meter cut the sweep short",
        "remove the cause that the job names, and repeat it",
        "The curve holds the points from before the error",
    ),
    Flag(
        "voltage_limit",
        "the voltage limit ended the sweep before the current limit",
        "raise the limit if you need more current",
        in_doubt=False,
    ),
    Flag(
        "drive_limit",
        "the amplifiers could not drive the sweep to its end",
        "check the leads, or use a smaller device or limit",
        "A dark sweep did not reach the current limit, or a lit one an end of the curve",
    ),
    Flag(
        "current_limit",
        "the current limit kept the sweep from an end of the curve",
        "use a smaller cell or less light",
    ),
    Flag(
        "reverse_current_limit",
        "the current limit ended the reverse sweep",
        "check the polarity",
    ),
    Flag(
        "reverse_drive_limit",
        "the amplifiers ended the reverse sweep early",
        "ask for less reverse voltage",
        in_doubt=False,
    ),
    Flag(
        "scan_rate_missed",
        "the meter's scan rate was over 10 % from the one asked for",
        "use fewer points, a shorter integration time or a lower rate",
    ),
    Flag(
        "shorted",
        "the voltage never left zero",
        "check that the device's leads do not touch",
        "The voltage stayed within 0.5 mV of zero at every point",
    ),
    Flag(
        "self_heating",
        "the current may have warmed the junction",
        "lower the limit or --pulse-duty",
        "The junction may have been over 0.5 K warmer than the block",
    ),
    Flag(
        "hysteresis",
        "the way back differs from the way out",
        "look for heating, drift or traps",
        "At three or more points the currents differ by over 3 %, at equal voltage and beyond the"
        " noise",
    ),
    Flag(
        "irradiance_changed",
        "the light changed during the sweep",
        "measure again",
        "The reference cell's readings, or I_sc before and after, differ by over 1 %. On a"
        " capacitor load V_oc stands in for I_sc, with 0.2 %",
    ),
    Flag(
        "no_irradiance",
        "no irradiance was typed, and no reference cell gave a reading",
        "for the efficiency, type it, or check the reference cell if there is one",
        "Irradiance and efficiency are null",
        in_doubt=False,
    ),
    Flag(
        "irradiance_typed",
        "the irradiance was typed, not measured",
        "check that it still held",
        "No reference cell gave a reading, so the setting irradiance_W_m2 was used",
        in_doubt=False,
    ),
    Flag(
        "sweep_too_short",
        "the capacitor charged too fast for enough points",
        "fit a larger capacitor",
        "A capacitor load gave fewer than 16 points",
    ),
    Flag(
        "charge_incomplete",
        "the capacitor stopped charging before the knee",
        "use more light, and take the calibration's resistor off",
        "Over 70 % of I_sc still flowed at the end of the charge",
    ),
    Flag(
        "capacitor_mismatch",
        "the charge does not fit the capacitor, so the current's scale may be wrong",
        "check the settings for the shunt and the capacitor",
        "The measured capacitance is under half or over twice its setting",
    ),
    Flag("no_figures", "the points give no fill factor", "check the light and measure again"),
    Flag(
        "no_fit",
        "the station could not fit a curve of this job",
        "fit it on the host",
        "It stands on the job, not on the curve",
    ),
)

_POINTS = (
    Flag(
        "per_cm2",
        "no area is known, so amperes, watts and ohms are those of 1 cm², not the device's",
        "give --area, or `edit --set-area` in an archive",
        "The file holds a current density. Voltages, n, the fill factor and the efficiency stand",
        in_doubt=False,
    ),
    Flag(
        "current_flipped",
        "the current's sign was changed, to be positive into the anode",
        "nothing, if the file uses the other convention",
        "With `voltage_flipped` it means swapped leads",
        in_doubt=False,
    ),
    Flag(
        "voltage_flipped",
        "the voltage's sign was changed, as the leads seem to be reversed",
        "check the leads",
        in_doubt=False,
    ),
    Flag(
        "missing_points",
        "points that are not finite were left out",
        "check the file if you expected no gaps",
        in_doubt=False,
    ),
    Flag(
        "invalid_points",
        "points that are not finite, or are overflow marks, were left out",
        "check the meter's range",
        "Set by the station's fit. An overflow mark is a value such as 9.9e37",
        in_doubt=False,
    ),
    Flag(
        "compliance",
        "points at the current limit were left out",
        "raise the limit if you need them",
        "A source meter marked them, or the current is on a plateau at the top of the sweep",
        in_doubt=False,
    ),
    Flag(
        "outliers",
        "stray points were left out",
        "look at the residuals",
        "In the station's fit: residuals exceed 5 times the scatter, and get little weight",
        in_doubt=False,
    ),
    Flag(
        "reverse_bias",
        "reverse bias departs from the model, so only the forward part was fitted",
        "read G as the shunt in forward bias",
        "No one diode describes both sides, and the fit to the forward part misses the points"
        " below 0 V by over 3 % (dark) or 1 % of I_sc (lit)",
        in_doubt=False,
    ),
)

_FIT = (
    Flag(
        "model_mismatch",
        "the points depart from the fitted circuit",
        "treat the values with care, and try `fit --circuit best`",
        "The departure is systematic. After `best`, no other circuit is suggested."
        " In the station's fit: as `excess_noise`, but the residuals are smooth or over 10 % are"
        " outliers, and a lit curve's RMSE is above 0.3 % of I_sc",
    ),
    _looks_like("second-diode", "a second diode with a larger n"),
    _looks_like("power-shunt", "a shunt whose current grows faster than the voltage"),
    _looks_like("high-injection", "high injection"),
    _looks_like("back-contact", "a barrier at a contact"),
    _looks_like("collection", "a photocurrent that falls with the voltage"),
    _looks_like("clipping", "a photocurrent cut off at a current limit, so that I_sc reads low"),
    Flag(
        "self_heating_corrected",
        "the voltages were corrected for self-heating before the fit",
        "state the thermal resistance with R_s",
        "The errors leave out the doubt about the thermal resistance and the band gap",
        in_doubt=False,
    ),
    Flag(
        "flicker",
        "the light varied during the sweep; the errors are widened",
        "measure again in steadier light for smaller errors",
        "It varied by several percent",
        in_doubt=False,
    ),
    Flag(
        "excess_noise",
        "the points scatter more than the assumed noise; the errors are widened",
        "check the contacts and the shielding",
        "In the station's fit: reduced chi-square, with outliers clipped, exceeds 2.5, and the"
        " residuals look random",
        in_doubt=False,
    ),
    Flag(
        "offset",
        "a constant current was fitted as I_L",
        "zero or calibrate the ammeter",
        "It is too small for light. In the station's fit: I_L is negative or under 1 % of the"
        " largest current. The host does not flag one that the stated accuracy explains",
        in_doubt=False,
    ),
    Flag(
        "not_converged",
        "the iteration had not settled when it stopped",
        "compare with another method",
        "In the station's fit: the next step would have exceeded one standard error",
    ),
    Flag(
        "narrow_range",
        "the usable currents span too little to tell n from R_s with confidence",
        "widen the sweep",
        "They span less than a factor of 30, in one of Olikh's methods",
    ),
    Flag(
        "i_s_from_curve",
        "function D did not fix I_S, so it comes from the other parameters",
        "nothing: expect it on every measured curve",
        in_doubt=False,
    ),
    Flag(
        "photocurrent_removed",
        "a method for dark curves, run with I_sc taken off",
        "use the default method for standard errors",
        in_doubt=False,
    ),
    Flag(
        "temperature_assumed",
        "no temperature was given, so n assumes 25 °C",
        "give --temperature",
    ),
    Flag(
        "implausible_n",
        "n is unlike a diode's",
        "check the temperature, its unit, and --cells",
        "n is outside 0.8 to 10",
    ),
    Flag(
        "no_barrier",
        "the barrier height needs the temperature and --area",
        "give both",
        "`--richardson` was given, but one of them is unknown",
        in_doubt=False,
    ),
    Flag(
        "fit_failed",
        "the host could not fit this curve",
        "its analysis gives the reason",
        "Set in the archive. `reanalyze --flag fit_failed` tries again",
    ),
    Flag(
        "station_disagrees",
        "the station's fit differs from the host's",
        "check the residuals",
        "Set in the archive. If clean curves have it, check the station's firmware",
    ),
    *(_undetermined(parameter.key, parameter.symbol) for parameter in PARAMETERS.values()),
    *(_undetermined(parameter.key, parameter.symbol) for parameter in _OF_TERMS),
    *(_at_bound(p.key, p.symbol) for p in (PARAMETERS["i_s_A"], PARAMETERS["b_per_V"], *_OF_TERMS)),
    *map(_unneeded, TERMS),
    *map(_switched_off, TERMS),
)

_FIGURES = (
    Flag(
        "steps",
        "the curve has steps, as from shade or a damaged cell",
        "one diode cannot describe it",
        "A lit curve is not convex. In the station's fit: by over 1 % of I_sc plus its noise."
        " A barrier can cause it too",
    ),
    Flag(
        "disturbed",
        "the current dips or jumps, so the figures of merit may be several % off",
        "measure again in steady light, and check the contacts",
        "Near P_mp or I_sc, and without its spikes, the curve delivers more than at a lower"
        " voltage, by over 2.5 % of I_sc and 8 times the noise. Or several points of the knee"
        " were spikes, in a sweep of under 64 points. In one of under 40, a single such spike is"
        " enough, and so is a sharp kink of 1 % of I_sc",
    ),
    Flag(
        "implausible_figures",
        "no cell has these figures of merit",
        "plot the curve, and measure again",
        "The fill factor is above 93 %, V_mp is not below V_oc, or I_mp exceeds I_sc. A fill"
        " factor of 100 % or more is null",
    ),
    Flag(
        "figures_disagree",
        "the fitted diode misses I_sc, V_oc or P_mp",
        "look at the points around them",
        "By over 2 % and 5 standard errors, in a default fit that describes the points",
    ),
    Flag(
        "weak_light",
        "no figures of merit: the current at 0 V is too small to tell light from an offset",
        "if the device was lit, give --irradiance or end the sweep nearer to V_oc",
        "It stands clear of the noise, but is under 2 % of the largest current, or fewer than"
        " three points deliver it",
        in_doubt=False,
    ),
    Flag("not_lit", "the curve delivers no power", "check the light and the leads"),
    Flag(
        "extrapolated:i_sc_A",
        "the sweep does not reach I_sc, or is too coarse there",
        "start it at 0 V",
        "On the host: it starts above 0.5 % of V_mp",
    ),
    Flag(
        "extrapolated:v_oc_V",
        "the sweep does not reach V_oc, or is too coarse there",
        "sweep past open circuit",
        "On the host: it ends with more than 1 % of I_sc flowing, not counting a lone last point"
        " taken for a spike. The station's value can be 25 % off",
    ),
    Flag(
        "extrapolated:fill_factor",
        "the sweep does not reach I_sc or V_oc, or is too coarse there",
        "widen it",
    ),
    Flag(
        "undetermined:i_sc_A",
        "the sweep stops too far from I_sc, or is too coarse there",
        "start it at 0 V",
        "The value is null",
    ),
    Flag(
        "undetermined:v_oc_V",
        "the sweep stops too far from V_oc, or is too coarse there",
        "sweep past open circuit",
        "The value is null",
    ),
    Flag(
        "undetermined:p_mp_W",
        "the sweep stops too far from P_mp, or is too coarse there",
        "sweep past the peak",
        "It does not pass the peak, or has no sound point before it. The value is null",
    ),
    Flag(
        "sparse_peak",
        "few points lie near the maximum power point; P_mp may be a few % off",
        "take more points",
        "They are over 8 % of V_mp apart, or 4 % if P_mp is merely the best point. With under 16"
        " points P_mp may be 7 % off",
    ),
    Flag(
        "sparse_v_oc",
        "no point lies near open circuit; V_oc may be several % off",
        "take more points",
        "Set by the station: the sweep jumps across 0 A in a step of over 8 % of V_oc, which can"
        " leave V_oc 10 % off. On the host: the points bound V_oc no closer than 1 %",
    ),
    Flag(
        "implausible_v_oc",
        "V_oc does not suit the number of cells",
        "give the cells in series with --cells",
        "In a station's status: V_oc is above 3.5 V a cell, or below 0.1 V for each of several",
    ),
    Flag(
        "implausible_efficiency",
        "the efficiency is beyond any cell's",
        "check that the area is in cm² and the irradiance in W/m²",
        "It is above 50 %",
    ),
)

_HEALTH = (
    Flag(
        "far_translation",
        "translated by over 30 % in irradiance or 25 K",
        "expect a larger error",
    ),
    Flag(
        "implausible_coefficients",
        "α or β is unlike a cell's",
        "give A/K and V/K, not %/K or mV/K",
        "α exceeds 0.3 % of I_sc a kelvin, or β 1.5 % of V_oc",
    ),
    Flag(
        "low_light",
        "below 400 W/m² a datasheet predicts the power poorly",
        "measure in more light",
    ),
    Flag(
        "unlike_datasheet",
        "I_sc or V_oc is too far from the datasheet's for wear to explain",
        "check the module's name or datasheet, the units, the irradiance and the cell temperature",
        "Either is over 10 % above the expected, or under 5 % of it",
    ),
    Flag(
        "implausible_conditions",
        "no module works at this irradiance or temperature",
        "check both, and whether the temperature is in °C or in kelvin",
        "A datasheet is used above 2000 W/m², or outside −60 to 120 °C",
    ),
    Flag(
        "datasheet_approximate",
        "the model misses the datasheet's own P_mp by over 0.5 %",
        "check the datasheet's values",
        "Over 5 % is refused",
    ),
    Flag(
        "power_coefficient_assumed",
        "the power's fall with temperature was inferred from α and β, and may be several % off",
        "give --gamma or --module",
        "γ was not given or no model has it, over 1 K or 50 W/m² from standard conditions. The"
        " shortfall's uncertainty allows for this",
    ),
    Flag(
        "conditions_unknown",
        "irradiance or temperature is missing, and was taken as unchanged",
        "state both for each curve of the history",
    ),
)

_SERIES = (
    Flag(
        "curves_skipped",
        "some curves could not be used",
        "check the reason given for each",
        "In a band gap: a curve has no fit, no temperature or too few forward points. In a"
        " history: an earlier curve could not be used. In a joint SPICE model: a curve is lit,"
        " has no temperature or contradicts the others. The exit status is 1",
    ),
    Flag(
        "series_mismatch",
        "one SPICE model does not describe every sweep",
        "fit fewer temperatures, or narrow the ranges",
        "A sweep's RMS miss is over 4 %, and over twice its roughness",
    ),
    Flag(
        "eg_xti_unresolved",
        "EG and XTI are not separately fixed, and hold only as a pair",
        "widen the range of temperatures, or give --xti",
        "A joint SPICE model has two temperatures, or an error over 1.5 in one cell's XTI",
    ),
    Flag(
        "eg_assumed",
        "one temperature does not fix EG, so silicon's was taken",
        "add other temperatures, or give --eg",
    ),
    Flag(
        "stray_curves",
        "curves far off the trend of the others were left out",
        "check their temperatures",
        "Among five or more temperatures, a curve's voltage lies off the others' V(T) by more than"
        " 5 K, 5 % of the span and 8 robust deviations",
    ),
    Flag(
        "mixed_areas",
        "some curves are per cm², and others are the whole device's",
        "give --area",
    ),
    Flag(
        "mixed_series",
        "the curves come from several series",
        "pick one device with --series",
        "The archived curves differ in series or station",
    ),
    Flag(
        "estimators_disagree",
        "E_G depends on the estimator",
        "trust it no further than their spread",
        "Two differ by over 0.05 eV, or by over 0.02 eV and 3 errors; or one failed",
    ),
    Flag(
        "series_mismatch",
        "one n and one E_G do not describe these curves",
        "try `--circuit best`, or narrow the temperatures",
        "The joint fit misses half of the points by over 5 %",
    ),
    Flag(
        "curved_arrhenius",
        "ln I_S is no straight line against 1 / T, so E_G depends on the temperatures chosen",
        "try `--schottky` for a metal contact, or `--circuit best`",
        "Its slope differs by over 0.1 eV between the ends of five or more temperatures",
    ),
    Flag(
        "ideality_varies",
        "n changes with temperature, which biases E_G beyond its stated error",
        "narrow the temperatures",
        "n spreads by over 2 % beyond its errors",
    ),
    Flag(
        "main_diode_changes",
        "the circuit's main diode is not the same junction in every curve, so E_G may be far off",
        "try `--circuit best`, or narrow the temperatures",
        "With terms in the circuit, a curve's n is over 15 % from the median",
    ),
    Flag(
        "several_samples",
        "the files name different samples, and E_G holds only if they are one device",
        "give the curves one sample, or move the others out of the series",
        "In an archive, where only the files' headers name the samples",
    ),
    Flag(
        "narrow_span",
        "the temperatures span too little for a sound band gap",
        "widen the series",
        "It spans less than 30 K",
    ),
    Flag(
        "implausible",
        "no semiconductor has this band gap",
        "check the temperatures and --cells",
        "E_G is outside 0.1 to 6.5 eV",
    ),
    Flag(
        "not_thermionic",
        "n is above 1.1, so the barrier and A* are apparent values only",
        "quote them with n",
        "Set with `--schottky`",
    ),
    Flag(
        "inhomogeneous_barrier",
        "the barrier varies over the contact, so the plain Richardson barrier and A* are too low",
        "quote the Gaussian barrier",
        "σ² is over 3 of its errors, and σ over 0.01 V. Too large an area or A* can look the same",
    ),
    Flag(
        "not_gaussian",
        "one Gaussian barrier does not describe these temperatures",
        "check the area, A* and the temperatures, or analyse the cold and the warm curves apart",
        "The apparent barriers miss their line by over 1 meV RMS and beyond their errors"
        " (χ² at 0.1 %), or plainly fall as the contact warms",
    ),
)

_STABILITY = (
    Flag(
        "derated",
        "a limit on the current kept the cell from its working point",
        "mask the cell or dim the light",
    ),
    Flag("off_voltage", "the set voltage was not reached", "check the leads", "By 5 mV and 0.5 %"),
    Flag(
        "off_temperature",
        "the temperature left its set point",
        "check the fan, and the heat of the lamp",
        "By over 0.5 K",
    ),
    Flag("dark", "the cell gave no power, and was left at open circuit", "", in_doubt=False),
    Flag("log_thinned", "the flash was short, so rows cover longer periods", "", in_doubt=False),
    Flag("sweep_skipped", "the flash was short, so a sweep was left out", "", in_doubt=False),
    Flag("sweep_failed", "a sweep found no light, or a jump in it", "", in_doubt=False),
)

BY_TOPIC = {
    "The station's sweep": _SWEEP,
    "The points": _POINTS,
    "The fit": _FIT,
    "Figures of merit": _FIGURES,
    "Translation and health": _HEALTH,
    "A series of curves": _SERIES,
    "A stability run and its rows": _STABILITY,
}
FLAGS = {flag.code: flag for topic in BY_TOPIC.values() for flag in topic}


def lookup(code: str) -> Flag:
    """What a code means. One from a user's file or a newer station is taken as a doubt."""
    return FLAGS.get(code) or Flag(code, code.replace("_", " "), next_step="")


def doubts(codes: Iterable[str]) -> list[str]:
    """Those of the codes that put a number in doubt."""
    return [code for code in codes if lookup(code).in_doubt]
