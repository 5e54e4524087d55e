"""What a fit returns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TypedDict, cast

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
from ivstation.estimates import Alternative as Alternative
from ivstation.estimates import Estimate as Estimate
from ivstation.estimates import Estimates, finite_or_none
from ivstation.estimates import LeftOut as LeftOut
from ivstation.formatting import (
    FIGURES,
    Readable,
    block,
    explain,
    figure_rows,
    parameter_rows,
    per_area,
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
_FITTED_KEYS = tuple(parameter.key for parameter in FITTED)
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


class AlternativeRecord(TypedDict):
    """An `Alternative` as JSON values."""

    circuit: str
    rmse_A: float | None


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
        rows = parameter_rows(self.params, self.uncertainty, self.flags)
        rows += term_rows(self.circuit, self.terms, self.terms_uncertainty, self.flags)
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
        points = curve.finite() if points is None else points
        estimates = Estimates.of([estimate])
        if points is not curve:
            estimates.flag("missing_points")
            curve = curve.replace(voltage_V=points.voltage_V, current_A=points.current_A)
        flags = tuple(more_flags)
        return cls.from_estimates([curve], method, estimates, [figures], [flags], [figures_stderr])[
            0
        ]

    @classmethod
    def from_estimates(
        cls,
        curves: Sequence[Curve],
        method: str,
        estimates: Estimates,
        figures: Sequence[Figures],
        more_flags: Sequence[tuple[str, ...]],
        figures_stderr: Sequence[Figures],
    ) -> "list[FitResult]":
        """`from_estimate` for many curves, each of which holds only the points that were used."""
        fitted = estimates.physical & np.array([len(curve.voltage_V) > 0 for curve in curves], bool)
        rmse_A = estimates.rmse_A.copy()
        for row in np.flatnonzero(fitted & np.isnan(rmse_A)).tolist():
            rmse_A[row] = _rmse_A(curves[row], Diode(*estimates.diodes[row]))
        params, stderr, n_flags = _with_ideality(curves, estimates)
        flags = [
            unique((*curve.flags, *own, *of_n, *more)) if curve.flags or own or more else [*of_n]
            for curve, own, of_n, more in zip(curves, estimates.flags, n_flags, more_flags)
        ]
        rows = zip(curves, flags, finite_or_none(rmse_A), params, stderr, figures, figures_stderr)
        results = [
            cls(
                curve.name,
                method,
                True,
                None,
                its_flags,
                curve.temperature_K,
                rmse,
                values,
                errors,
                merit,
                figures_stderr=merit_errors,
            )
            for curve, its_flags, rmse, values, errors, merit, merit_errors in rows
        ]
        for row in estimates.detailed():
            if isinstance(estimate := estimates.details[row], Estimate):
                results[row] = results[row]._with_details(estimate)
        for row in np.flatnonzero(~fitted).tolist():
            outcome = estimates[row]
            reason = str(outcome) if isinstance(outcome, FitError) else NOT_PHYSICAL
            failed = cls.failed(curves[row], method, reason)
            results[row] = failed.with_figures(figures[row], more_flags[row], figures_stderr[row])
        return results

    def _with_details(self, estimate: Estimate) -> "FitResult":
        errors = {key: estimate.stderr.get(key) for key in estimate.terms}
        return replace(
            self,
            panels=estimate.panels,
            left_out=estimate.left_out,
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
        rows += parameter_rows(result.params, result.uncertainty, result.flags)
        rows += term_rows(result.circuit, result.terms, result.terms_uncertainty, result.flags)
        if result.barrier_eV is not None:
            rows.append(("Φ_b", quantity(result.barrier_eV, result.barrier_uncertainty_eV, "eV")))
        rows.append(("RMSE", quantity(result.rmse_A, unit="A") + per_area("A", result.flags)))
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
        per = per_area(unit, result.flags)
        ranked = sorted({"scatter": own, **parts}.items(), key=lambda part: -part[1])
        texts = [f"{name} {_two_digits(x, unit)}{per}" for name, x in ranked if x > total / 100]
        rows.append((label, f"{_two_digits(total, unit)}{per}: {', '.join(texts)}"))
    return rows


def _two_digits(value: float, unit: str) -> str:
    return quantity(float(f"{value * (100 if unit == '%' else 1):.2g}"), unit=unit)


def unique(flags: Iterable[str]) -> list[str]:
    """The flags in order, each once."""
    return list(dict.fromkeys(flags))


def _with_ideality(
    curves: Sequence[Curve], estimates: Estimates
) -> tuple[Iterable[Params], Iterable[Params], list[tuple[str, ...]]]:
    """Each curve's parameters and their errors with n among them, and the flags that concern n."""
    stated_K = np.array([curve.temperature_K or math.nan for curve in curves])
    cells = np.array([curve.cells_in_series for curve in curves], float)
    assumed = np.isnan(stated_K)
    i_s, b, r_s, g, i_l = estimates.diodes.T
    d_i_s, d_b, d_r_s, d_g, d_i_l = estimates.errors.T
    with np.errstate(all="ignore"):
        n = model.ideality(b, np.where(assumed, ASSUMED_TEMPERATURE_K, stated_K), cells)
        errors = np.array([d_i_s, d_b, n * d_b / b, d_r_s, d_g, d_i_l])
    implausible = ~((n > PLAUSIBLE_N[0]) & (n < PLAUSIBLE_N[1]))
    flags = [
        ("temperature_assumed",) * is_assumed + ("implausible_n",) * is_implausible
        for is_assumed, is_implausible in zip(assumed.tolist(), implausible.tolist())
    ]
    params = np.array([i_s, b, n, r_s, g, i_l])
    return map(Params, *params.tolist()), map(Params, *finite_or_none(errors)), flags


def _rmse_A(points: Curve, diode: Diode) -> float:
    with np.errstate(all="ignore"):
        return np.sqrt(np.mean((model.current(points.voltage_V, diode) - points.current_A) ** 2))
