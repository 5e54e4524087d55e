"""What a fit returns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from ivstation.accuracy import SOURCES, source_names
from ivstation.analysis.circuits import (
    FITTED,
    PARAMETERS,
    SINGLE_DIODE,
    Circuit,
    OperatingPoints,
    model,
)
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.panels import Panel
from ivstation.curve import Array, Curve
from ivstation.errors import FitError, UsageError
from ivstation.formatting import (
    FIGURES,
    Readable,
    block,
    explain,
    figure_rows,
    parameter_rows,
    quantity,
    term_parameters,
    term_rows,
)

ASSUMED_TEMPERATURE_K = 298.15  # for n alone, where a curve states no temperature
PLAUSIBLE_N = (0.8, 10.0)  # outside it, suspect the temperature or the number of cells
MAX_EFFICIENCY = 0.5  # beyond any cell in sunlight
STATION_METHOD = "cataldo-edge"
NOT_PHYSICAL = "the fit found no physical diode; check the curve"
SHUNT_FORMS = ("junction", "terminal")
ONE_DIODE = SINGLE_DIODE.name
NO_PROOF = "a better fit does not prove a mechanism"
_NUMBER = (float, int)
_FITTED_KEYS = tuple(parameter.key for parameter in FITTED)
# Under each reason, such as "compliance", "outlier" or "range", the indices of the points.
LeftOut = Mapping[str, tuple[int, ...]]
# Under each stated field of `Accuracy`, what it adds to each result's standard uncertainty.
Budget = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class Params(Readable):
    """The main diode's parameters, or their standard errors. None is unknown."""

    i_s_A: float | None = None
    b_per_V: float | None = None
    n: float | None = None
    r_s_ohm: float | None = None
    g_S: float | None = None
    i_l_A: float | None = None

    def __str__(self) -> str:
        return ", ".join(f"{symbol} = {text}" for symbol, text in parameter_rows(self))


@dataclass(frozen=True)
class Figures(Readable):
    """The figures of merit of a lit curve, all positive. None is unknown, or a dark curve."""

    i_sc_A: float | None = None
    v_oc_V: float | None = None
    p_mp_W: float | None = None
    fill_factor: float | None = None
    v_mp_V: float | None = None
    i_mp_A: float | None = None
    efficiency: float | None = None  # a fraction; needs the area and the irradiance

    def __str__(self) -> str:
        rows = figure_rows(self)
        return ", ".join(f"{label} = {text}" for label, text in rows) or "no figures of merit"


NO_FIGURES = Figures()


@dataclass(frozen=True)
class Alternative:
    """Another circuit that fits the points as well as the chosen one."""

    circuit: str
    rmse_A: float | None = None


class AlternativeRecord(TypedDict):
    """An `Alternative` as JSON values."""

    circuit: str
    rmse_A: float | None


@dataclass(frozen=True)
class Estimate:
    """What a method returns: a junction-form diode, and its standard errors by key."""

    diode: Diode
    stderr: Mapping[str, float | None] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    panels: tuple[Panel, ...] = ()
    rmse_A: float | None = None  # where the method has it already
    left_out: LeftOut = field(default_factory=dict)  # of the points that the method was handed
    circuit: str = field(default=ONE_DIODE, kw_only=True)
    terms: Mapping[str, float] = field(default_factory=dict, kw_only=True)  # errors in `stderr`
    alternatives: tuple[Alternative, ...] = field(default=(), kw_only=True)

    @classmethod
    def from_station(cls, fit: Mapping[str, Any] | None) -> "Estimate":
        """Read the dictionary that `ivcore.fit.fit_curve` returns. A failed fit raises."""
        if not fit or not fit.get("ok"):
            raise FitError(str((fit or {}).get("reason") or "the station sent no fit"))
        try:
            diode = Diode(*(float(fit[key]) for key in _FITTED_KEYS))
            return cls(diode, dict(fit.get("stderr") or {}), tuple(fit.get("flags") or ()))
        except (KeyError, TypeError, ValueError):
            raise FitError("the station's fit is incomplete; refit the curve on the host") from None


class Totals(TypedDict):
    """A fit's total standard uncertainties as JSON values."""

    uncertainty: dict[str, float | None]
    figures_uncertainty: dict[str, float | None]
    barrier_uncertainty_eV: float | None
    terms_uncertainty: dict[str, float | None]
    uncertainty_covers: list[str]


class FitRecord(Totals):
    """A `FitResult` as JSON values. `Params` and `Figures` name the keys of their parts."""

    name: str
    method: str
    ok: bool
    error: str | None
    flags: list[str]
    temperature_K: float | None
    rmse_A: float | None
    params: dict[str, float | None]
    stderr: dict[str, float | None]
    figures: dict[str, float | None]
    shunt: str
    barrier_eV: float | None
    barrier_stderr_eV: float | None
    left_out: dict[str, list[int]]
    figures_stderr: dict[str, float | None]
    budget: Budget
    circuit: str
    terms: dict[str, float]
    terms_stderr: dict[str, float | None]
    alternatives: list[AlternativeRecord]
    circuit_chosen: bool


@dataclass(frozen=True, repr=False)
class FitResult(Readable):
    """One method's result for one curve. If it is not `ok`, `error` says why."""

    name: str
    method: str
    ok: bool
    error: str | None = None
    flags: list[str] = field(default_factory=list)
    temperature_K: float | None = None
    rmse_A: float | None = None
    params: Params = Params()
    stderr: Params = Params()
    figures: Figures = NO_FIGURES
    shunt: str = "junction"
    barrier_eV: float | None = None
    barrier_stderr_eV: float | None = None
    panels: tuple[Panel, ...] = field(default=(), repr=False, compare=False)
    # The indices are those of the curve as it was given.
    left_out: LeftOut = field(default_factory=dict, compare=False, kw_only=True)
    # From the scatter of the points around each figure, as `stderr` is for the parameters.
    figures_stderr: Figures = field(default=NO_FIGURES, kw_only=True)
    budget: Budget = field(default_factory=dict, compare=False, kw_only=True)
    # `params` is the circuit's main diode, and `terms` holds the rest of its values by key.
    circuit: str = field(default=ONE_DIODE, kw_only=True)
    terms: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    terms_stderr: Mapping[str, float | None] = field(default_factory=dict, kw_only=True)
    alternatives: tuple[Alternative, ...] = field(default=(), kw_only=True)
    circuit_chosen: bool = field(default=False, kw_only=True)  # by `best`, and not named

    def __setstate__(self, state: Mapping[str, object]) -> None:
        added = ("left_out", "budget", "terms", "terms_stderr")  # A pickle of 0.1.0 lacks these.
        vars(self).update({key: {} for key in added}, **state)

    def __str__(self) -> str:
        failure = [] if self.ok else [("failed", f"{self.method}: {self.error}")]
        return block(self.name or "Fit", failure + result_rows(self))

    def __repr__(self) -> str:
        rows = parameter_rows(self.params, self.uncertainty)
        rows += term_rows(self.circuit, self.terms, self.terms_uncertainty)
        values = ", ".join(f"{symbol} = {text}" for symbol, text in rows)
        outcome = values if self.ok else f"failed: {self.error}"
        flags = f"; flags: {' '.join(self.flags)}" if self.flags else ""
        return f"<{type(self).__name__} {self.name!r} by {self.method}: {outcome}{flags}>"

    @classmethod
    def failed(cls, curve: Curve, method: str, error: str) -> "FitResult":
        """The result for a curve that could not be fitted."""
        return cls(curve.name, method, False, error, unique(curve.flags), curve.temperature_K)

    @classmethod
    def from_estimate(
        cls,
        curve: Curve,
        method: str,
        estimate: Estimate,
        figures: Figures = NO_FIGURES,
        more_flags: Iterable[str] = (),
        points: Curve | None = None,
        figures_stderr: Figures = NO_FIGURES,
    ) -> "FitResult":
        """Complete a method's estimate with n, the RMSE, the curve's own flags and its figures.

        `points` is `curve.finite()`, if the caller has it.
        """
        diode, points = estimate.diode, curve.finite() if points is None else points
        if not (diode.is_physical and len(points.voltage_V)):
            failed = cls.failed(curve, method, NOT_PHYSICAL)
            return failed.with_figures(figures, more_flags, figures_stderr)
        flags, temperature_K = [*curve.flags, *estimate.flags], curve.temperature_K
        may_repeat = bool(flags or more_flags)  # The flags that are added here differ.
        if points is not curve:
            flags.append("missing_points")
        if temperature_K is None:
            flags.append("temperature_assumed")
        i_s, b, r_s, g, i_l = map(float, diode)
        n = model.ideality(b, temperature_K or ASSUMED_TEMPERATURE_K, curve.cells_in_series)
        if not PLAUSIBLE_N[0] < n < PLAUSIBLE_N[1]:
            flags.append("implausible_n")
        flags += more_flags
        rmse_A = _rmse_A(points, diode) if estimate.rmse_A is None else estimate.rmse_A
        d_i_s, d_b, d_r_s, d_g, d_i_l = _known_errors(estimate.stderr)
        d_n = None if d_b is None else n * d_b / b
        result = cls(
            curve.name,
            method,
            True,
            None,
            unique(flags) if may_repeat else flags,
            temperature_K,
            float(rmse_A) if math.isfinite(rmse_A) else None,
            Params(i_s, b, n, r_s, g, i_l),
            Params(d_i_s, d_b, d_n, d_r_s, d_g, d_i_l),
            figures,
            panels=estimate.panels,
            left_out=estimate.left_out,
            figures_stderr=figures_stderr,
        )
        return result._with_terms(estimate) if estimate.terms or estimate.alternatives else result

    def _with_terms(self, estimate: Estimate) -> "FitResult":
        errors = {key: estimate.stderr.get(key) for key in estimate.terms}
        return replace(
            self,
            circuit=estimate.circuit,
            terms=dict(estimate.terms),
            terms_stderr={key: x if x and math.isfinite(x) else None for key, x in errors.items()},
            alternatives=estimate.alternatives,
        )

    @property
    def uncertainty(self) -> Params:
        """The parameters' total standard uncertainties: `stderr` and the `budget` together."""
        return Params(**self._totals(vars(self.stderr)))

    @property
    def terms_uncertainty(self) -> dict[str, float | None]:
        """The total standard uncertainties of the `terms`."""
        return self._totals(self.terms_stderr)

    @property
    def figures_uncertainty(self) -> Figures:
        """The total standard uncertainties of the figures of merit."""
        return Figures(**self._totals(vars(self.figures_stderr)))

    @property
    def barrier_uncertainty_eV(self) -> float | None:
        """The total standard uncertainty of the barrier."""
        return self._totals({"barrier_eV": self.barrier_stderr_eV})["barrier_eV"]

    def _totals(self, scatter: Mapping[str, float | None]) -> dict[str, float | None]:
        """Where the scatter is unknown, so is the total."""
        totals = dict(scatter)
        for entry in self.budget.values():
            for key in entry.keys() & totals.keys():
                if (total := totals[key]) is not None:
                    totals[key] = math.hypot(total, entry[key])
        return totals

    @property
    def uncertainty_note(self) -> str:
        """What the total covers, in words."""
        if not self.budget:
            return "the scatter alone, as no accuracy is stated for the instrument"
        idle = {"heating_K"}
        if self.figures.efficiency is None:
            idle |= {"irradiance"} if self.barrier_eV else {"irradiance", "area"}
        missing = [key for key in SOURCES if key not in self.budget and key not in idle]
        note = f"the total standard uncertainty, of scatter, {source_names(self.budget)}"
        return note + f"; not stated: {source_names(missing)}" * bool(missing)

    def uncertainties(self) -> Totals:
        """The totals as JSON values."""
        return {
            "uncertainty": self._totals(vars(self.stderr)),
            "figures_uncertainty": self._totals(vars(self.figures_stderr)),
            "barrier_uncertainty_eV": self.barrier_uncertainty_eV,
            "terms_uncertainty": self.terms_uncertainty,
            "uncertainty_covers": ["scatter", *self.budget],
        }

    @property
    def diode(self) -> Diode:
        """The main diode, always in junction form. Beside `terms` it is not the whole curve."""
        if not self.ok:
            raise FitError(f"{self.name or 'the curve'} has no parameters: {self.error}")
        diode = Diode(*(getattr(self.params, key) for key in _FITTED_KEYS))
        return diode if self.shunt == "junction" else model.to_junction(diode)

    def current(self, voltage_V: ArrayLike) -> Array:
        """The whole circuit's current in amperes at the given voltages."""
        if not self.terms:
            return model.current(voltage_V, self.diode)
        return Circuit.named(self.circuit).current(
            voltage_V, self.diode, self.terms, self.thermal_V
        )

    @property
    def thermal_V(self) -> float:
        """N k T / q as the fit took it, to which every ideality factor refers."""
        if not (self.params.n and self.params.b_per_V):
            raise FitError(f"{self.name or 'the curve'} has no parameters: {self.error}")
        return 1 / (self.params.n * self.params.b_per_V)

    def solve(self, voltage_V: ArrayLike) -> OperatingPoints:
        """The whole circuit at a vector of voltages, with its slope, shares and drops."""
        circuit, v = Circuit.named(self.circuit), np.ravel(np.asarray(voltage_V, dtype=np.float64))
        with np.errstate(invalid="ignore"):
            return circuit.solve(v, circuit.pack(self.diode, self.terms), self.thermal_V)

    def shares_A(self, voltage_V: ArrayLike) -> dict[str, Array]:
        """The currents of `diode`, `shunt`, `photocurrent` and each term that is not in series."""
        return self.solve(voltage_V).shares_A()

    def require_one_diode(self, purpose: str) -> None:
        """Refuse a purpose that would take the main diode for the whole of a richer circuit."""
        if self.terms:
            raise UsageError(f"{purpose} needs a single diode, not the circuit {self.circuit}")

    def with_figures(
        self, figures: Figures, flags: Iterable[str], stderr: Figures = NO_FIGURES
    ) -> "FitResult":
        """The same fit with the curve's figures of merit and their flags."""
        return replace(
            self, figures=figures, figures_stderr=stderr, flags=unique([*self.flags, *flags])
        )

    def with_shunt(self, shunt: str) -> "FitResult":
        """The same fit with G at the `junction` or at the `terminal`s.

        Standard errors keep their relative size, which holds while R_s G is well below 1.
        """
        if shunt not in SHUNT_FORMS:
            raise UsageError(f"unknown shunt form {shunt!r}; choose {' or '.join(SHUNT_FORMS)}")
        if shunt == self.shunt:
            return self
        if not self.ok:
            return replace(self, shunt=shunt)
        self.require_one_diode("the terminal form of the shunt")
        diode = self.diode if shunt == "junction" else model.to_terminal(self.diode)
        old, new = asdict(self.params), diode._asdict()
        new["n"] = old["n"] * old["b_per_V"] / diode.b_per_V
        stderr = {
            key: error * abs(new[key] / old[key]) if error and old[key] else error
            for key, error in asdict(self.stderr).items()
        }
        ratio = {key: abs(new[key] / value) for key, value in old.items() if value}
        budget = {
            source: {key: part * ratio.get(key, 1) for key, part in entry.items()}
            for source, entry in self.budget.items()
        }
        return replace(
            self, params=Params(**new), stderr=Params(**stderr), shunt=shunt, budget=budget
        )

    def with_barrier(self, area_cm2: float | None, richardson: float) -> "FitResult":
        """The same fit with the Schottky barrier, for a Richardson constant in A/(cm² K²)."""
        if not self.ok:
            return self
        if area_cm2 is None or self.temperature_K is None:
            return replace(self, flags=unique([*self.flags, "no_barrier"]))
        barrier_eV = model.barrier_eV(self.diode.i_s_A, self.temperature_K, area_cm2, richardson)
        error, i_s = self.stderr.i_s_A, self.params.i_s_A
        thermal_V = model.BOLTZMANN_V_PER_K * self.temperature_K
        stderr_eV = thermal_V * error / i_s if error is not None and i_s else None
        return replace(self, barrier_eV=barrier_eV, barrier_stderr_eV=stderr_eV)

    def to_dict(self) -> FitRecord:
        """The result as JSON values."""
        values = asdict(replace(self, panels=(), left_out={}))
        del values["panels"]
        values["left_out"] = {why: list(map(int, at)) for why, at in self.left_out.items()}
        values["alternatives"] = list(values["alternatives"])
        return cast(FitRecord, {**values, **self.uncertainties()})


def result_rows(result: FitResult) -> list[tuple[str, str]]:
    """All that a result knows, each as a label and a text."""
    rows = []
    if result.ok:
        rows.append(("method", f"{result.method}, shunt at the {result.shunt}"))
        if result.terms or result.circuit_chosen:
            how = ", the simplest that the points support" * result.circuit_chosen
            rows.append(("circuit", result.circuit + how))
        rows.append(("T", quantity(result.temperature_K, unit="K")))
        rows += parameter_rows(result.params, result.uncertainty)
        rows += term_rows(result.circuit, result.terms, result.terms_uncertainty)
        if result.barrier_eV is not None:
            rows.append(("Φ_b", quantity(result.barrier_eV, result.barrier_uncertainty_eV, "eV")))
        rows.append(("RMSE", quantity(result.rmse_A, unit="A")))
        rows += [
            ("fits as well", f"{other.circuit}, RMSE {quantity(other.rmse_A, unit='A')}")
            for other in result.alternatives
        ]
        if result.terms:
            rows.append(("note", NO_PROOF))
    rows += figure_rows(result.figures, result.flags, result.figures_uncertainty)
    if any("±" in text for _, text in rows):
        rows.append(("±", result.uncertainty_note))
    return rows + [("flag", explain(flag, result.circuit_chosen)) for flag in result.flags]


def budget_rows(result: FitResult) -> list[tuple[str, str]]:
    """Each result's total standard uncertainty, and then its parts, the largest first."""
    names = {key: (each.symbol, each.unit) for key, each in PARAMETERS.items()}
    names |= {p.key: (p.symbol, p.unit) for p in term_parameters(result.circuit, result.terms)}
    names |= {"barrier_eV": ("Φ_b", "eV")} | FIGURES
    scatter = vars(result.stderr) | vars(result.figures_stderr) | dict(result.terms_stderr)
    scatter["barrier_eV"] = result.barrier_stderr_eV
    rows = []
    for key, (label, unit) in names.items():
        parts = {SOURCES[name]: each[key] for name, each in result.budget.items() if key in each}
        if (own := scatter.get(key)) is None or not (total := math.hypot(own, *parts.values())):
            continue
        ranked = sorted({"scatter": own, **parts}.items(), key=lambda part: -part[1])
        texts = [f"{name} {_two_digits(x, unit)}" for name, x in ranked if x > total / 100]
        rows.append((label, f"{_two_digits(total, unit)}: {', '.join(texts)}"))
    return rows


def _two_digits(value: float, unit: str) -> str:
    return quantity(float(f"{value * (100 if unit == '%' else 1):.2g}"), unit=unit)


def unique(flags: Iterable[str]) -> list[str]:
    """The flags in order, each once."""
    return list(dict.fromkeys(flags))


def _known_errors(stderr: Mapping[str, object]) -> list[float | None]:
    """The errors of the fitted parameters, with None for any that is no finite number."""
    known: list[float | None] = []
    for key in _FITTED_KEYS:
        if isinstance(error := stderr.get(key), _NUMBER) and math.isfinite(error):
            known.append(float(error))
        else:
            known.append(None)
    return known


def _rmse_A(points: Curve, diode: Diode) -> float:
    with np.errstate(all="ignore"):
        return np.sqrt(np.mean((model.current(points.voltage_V, diode) - points.current_A) ** 2))
