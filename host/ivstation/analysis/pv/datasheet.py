"""The curve that a datasheet promises at the measured conditions, by pvlib's models."""

import math
import warnings
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from importlib.util import find_spec
from typing import Literal

import numpy as np

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.pv.measured import (
    STC_IRRADIANCE_W_M2,
    STC_TEMPERATURE_K,
    Measured,
    MeasuredRecord,
    changes,
    measure,
)
from ivstation.curve import Curve
from ivstation.errors import FitError, IvstationError, UsageError

Verdict = Literal["pass", "fail", "retest"]

LOW_LIGHT_W_M2 = 400.0
TYPICAL_GAMMA_PERCENT_K = -0.45  # the median of the CEC's database
_LIKELY_GAMMA_PERCENT_K = (-0.68, -0.16)  # and its ends
_GAMMA_PERCENT_K = (-1.0, -0.05)  # beyond these, suspect the unit
_NEAR_STC_K, _NEAR_STC_W_M2 = 1.0, 50.0  # this near to standard conditions, γ hardly matters
MODEL_KEYS = ("a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s")
_FIGURES = {
    "i_sc_A": "i_sc",
    "v_oc_V": "v_oc",
    "p_mp_W": "p_mp",
    "v_mp_V": "v_mp",
    "i_mp_A": "i_mp",
}
_MAX_COEFFICIENT = {"α": 0.003, "β": 0.01}  # per K, over I_sc and V_oc
_APPROXIMATE, _UNUSABLE = 0.005, 0.05  # the model's error in P_mp at standard conditions
_ALIKE = (0.05, 1.1)  # I_sc or V_oc over the expected; wear never raises either this far
_MAX_W_M2, _WORKING_K = 2000.0, (ZERO_CELSIUS_K - 60, ZERO_CELSIUS_K + 120)


def need_pvlib() -> None:
    """Say what to install if pvlib is missing."""
    if find_spec("pvlib") is None:
        raise IvstationError(
            "comparing with a datasheet needs pvlib, which is not installed with ivstation on"
            " Python 3.15 or later; run `pip install pvlib`, or use Python 3.14"
        )


@dataclass(frozen=True)
class Datasheet:
    """Values at 1000 W/m² and 25 °C, and the temperature coefficients of I_sc, V_oc and P_mp."""

    i_sc_A: float
    v_oc_V: float
    i_mp_A: float
    v_mp_V: float
    alpha_A_K: float
    beta_V_K: float
    gamma_percent_K: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (0 < self.i_mp_A < self.i_sc_A < math.inf > self.v_oc_V > self.v_mp_V > 0):
            raise UsageError("a datasheet has 0 < I_mp < I_sc and 0 < V_mp < V_oc; check them")
        if not abs(self.alpha_A_K) < _MAX_COEFFICIENT["α"] * self.i_sc_A:
            raise UsageError(f"α = {self.alpha_A_K} is implausible in A/K; is it in %/K or mA/K?")
        if not 0 < -self.beta_V_K < _MAX_COEFFICIENT["β"] * self.v_oc_V:
            raise UsageError(f"β = {self.beta_V_K} is implausible: it is negative, and in V/K")
        gamma = self.gamma_percent_K
        if gamma is not None and not _GAMMA_PERCENT_K[0] < gamma < _GAMMA_PERCENT_K[1]:
            raise UsageError(f"γ = {gamma} is implausible: it is in %/K, and near -0.4 for silicon")

    @cached_property
    def model(self) -> dict[str, float]:
        """De Soto's parameters: solved exactly if they are physical, else Batzelis's estimate."""
        need_pvlib()
        from pvlib.ivtools import sdm

        values = (self.v_mp_V, self.i_mp_A, self.v_oc_V, self.i_sc_A, self.alpha_A_K, self.beta_V_K)
        with warnings.catch_warnings(action="ignore"):
            model = sdm.fit_desoto_batzelis(*values)
            start = dict(zip(("a_0", "IL_0", "Io_0", "Rsh_0", "Rs_0"), map(model.get, MODEL_KEYS)))
            try:
                exact = sdm.fit_desoto(*values, cells_in_series=1, init_guess=start)[0]
            except RuntimeError:
                exact = model
        if all(exact[key] > 0 for key in MODEL_KEYS):
            model = exact
        found = {key: float(model[key]) for key in MODEL_KEYS}
        found["R_s"] = max(found["R_s"], 0.0)
        found["R_sh_ref"] = found["R_sh_ref"] if found["R_sh_ref"] > 0 else math.inf
        return found

    @cached_property
    def cec_model(self) -> dict[str, float] | None:
        """The parameters of the model that follows γ too, if γ is known and there is one."""
        from ivstation.analysis.pv.cec import fit_cec  # and SciPy's solvers with it

        need_pvlib()
        return fit_cec(self, self.gamma_percent_K / 100) if self.gamma_percent_K else None

    @property
    def follows_gamma(self) -> bool:
        """Whether the model has the stated power coefficient, and not one that α and β imply."""
        return self.cec_model is not None

    @cached_property
    def extremes(self) -> "list[Datasheet]":
        """This datasheet with the least and the most that γ is likely to be."""
        gammas = [self.gamma_percent_K] if self.gamma_percent_K else _LIKELY_GAMMA_PERCENT_K
        return [replace(self, gamma_percent_K=gamma) for gamma in gammas]

    @cached_property
    def model_error(self) -> float:
        """The model's relative error in P_mp at standard conditions."""
        power_W = self.expected(STC_IRRADIANCE_W_M2, STC_TEMPERATURE_K).need("p_mp_W")
        return abs(power_W / (self.v_mp_V * self.i_mp_A) - 1)

    def expected(self, irradiance_W_m2: float, temperature_K: float) -> Measured:
        """The model's curve and figures at these conditions. Raises FitError."""
        need_pvlib()
        from pvlib import pvsystem

        model = self.cec_model or self.model | {"Adjust": 0.0}  # which is De Soto's
        with warnings.catch_warnings(action="ignore"):
            params = pvsystem.calcparams_cec(
                irradiance_W_m2, temperature_K - ZERO_CELSIUS_K, self.alpha_A_K, **model
            )
            solved = pvsystem.singlediode(*params)
            found = {key: float(solved[name]) for key, name in _FIGURES.items()}
            if not all(0 < value < math.inf for value in found.values()):
                raise FitError("the datasheet gives no curve here; check it and the conditions")
            volts = np.linspace(0, found["v_oc_V"], 200)
            amps = -pvsystem.i_from_v(volts, *params)
        found["fill_factor"] = found["p_mp_W"] / (found["i_sc_A"] * found["v_oc_V"])
        curve = Curve(volts, amps, temperature_K, irradiance_W_m2=irradiance_W_m2, name="expected")
        return Measured(curve, dict(found))


class HealthRecord(MeasuredRecord):
    """A `Health` in JSON."""

    expected: dict[str, float | None]
    change_percent: dict[str, float | None]
    shortfall_percent: float | None
    shortfall_W: float | None
    references: list[MeasuredRecord]
    uncertainty_percent: float | None
    budget_percent: dict[str, float]
    verdict: Verdict | None
    reason: str | None
    next_step: str | None


@dataclass
class Health:
    """A curve beside what was expected of it. `error` says why they cannot be compared.

    `budget_percent` holds the parts of the shortfall's uncertainty. A `verdict` needs a tolerance.
    """

    measured: Measured
    expected: dict[str, float | None] = field(default_factory=dict)
    references: list[Measured] = field(default_factory=list)  # the curves behind `expected`
    flags: list[str] = field(default_factory=list)
    error: str | None = None
    budget_percent: dict[str, float] = field(default_factory=dict, kw_only=True)
    verdict: Verdict | None = field(default=None, kw_only=True)
    reason: str | None = field(default=None, kw_only=True)
    next_step: str | None = field(default=None, kw_only=True)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"budget_percent": {}}, **state)  # A pickle of 0.1.0 lacks it.

    @property
    def uncertainty_percent(self) -> float | None:
        """The shortfall's standard uncertainty, in percent of the expected power."""
        return math.hypot(*self.budget_percent.values()) if self.budget_percent else None

    @property
    def change_percent(self) -> dict[str, float | None]:
        """Each measured figure against the expected one; negative is less."""
        return changes(self.measured, self.expected)

    @property
    def shortfall_percent(self) -> float | None:
        """The power that is missing; negative if there is more than expected."""
        change = self.change_percent["p_mp_W"]
        return None if change is None else -change

    def to_dict(self) -> HealthRecord:
        """As JSON values."""
        now_W, expected_W = self.measured.figures["p_mp_W"], self.expected.get("p_mp_W")
        return {
            **self.measured.to_dict(),
            "ok": self.error is None,
            "error": self.error,
            "flags": self.flags,
            "expected": self.expected,
            "change_percent": self.change_percent,
            "shortfall_percent": self.shortfall_percent,
            "shortfall_W": expected_W - now_W if now_W and expected_W else None,
            "references": [reference.to_dict() for reference in self.references],
            "uncertainty_percent": self.uncertainty_percent,
            "budget_percent": self.budget_percent,
            "verdict": self.verdict,
            "reason": self.reason,
            "next_step": self.next_step,
        }


def against_datasheet(curve: Curve, sheet: Datasheet) -> Health:
    """Compare a curve with the datasheet at the curve's own irradiance and temperature."""
    measured = measure(curve)
    try:
        irradiance_W_m2, temperature_K = measured.conditions()
        measured.need("p_mp_W")
        if curve.per_cm2:
            raise FitError("the curve is per cm², and a datasheet is of a device; give --area")
        if sheet.model_error > _UNUSABLE:
            raise FitError(f"no single diode has these values; check them: {asdict(sheet)}")
        expected = sheet.expected(irradiance_W_m2, temperature_K)
    except FitError as error:
        return Health(measured, flags=measured.flags, error=str(error))
    flags = [*measured.flags]
    if irradiance_W_m2 > _MAX_W_M2 or not _WORKING_K[0] <= temperature_K <= _WORKING_K[1]:
        flags.append("implausible_conditions")
    elif _is_unlike(measured, expected):
        flags.append("unlike_datasheet")
    flags += ["low_light"] if irradiance_W_m2 < LOW_LIGHT_W_M2 else []
    flags += ["datasheet_approximate"] if sheet.model_error > _APPROXIMATE else []
    if not sheet.follows_gamma and (
        abs(temperature_K - STC_TEMPERATURE_K) > _NEAR_STC_K
        or abs(irradiance_W_m2 - STC_IRRADIANCE_W_M2) > _NEAR_STC_W_M2
    ):
        flags.append("power_coefficient_assumed")
    return Health(measured, expected.figures, [expected], flags)


def _is_unlike(measured: Measured, expected: Measured) -> bool:
    """Whether the curve is of another device, or in other units. Its power may still be right."""
    return any(
        not _ALIKE[0] <= value / expected.need(key) <= _ALIKE[1]
        for key in ("i_sc_A", "v_oc_V")
        if (value := measured.figures[key])
    )
