"""What there is to see of a fit, worked out once for the figures, reports and dashboard."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis import local_ideality
from ivstation.analysis.circuits import PARAMETERS, Circuit, Parameter, thermal_voltage
from ivstation.analysis.circuits.terms import Place
from ivstation.analysis.fitting import fit
from ivstation.analysis.methods import checks
from ivstation.analysis.panels import Line, Panel
from ivstation.analysis.prepare.orientation import CURRENT_FLIPPED, VOLTAGE_FLIPPED, orient
from ivstation.curve import Array, Curve
from ivstation.result import ASSUMED_TEMPERATURE_K, Alternative, Figures, FitResult, Params

Mask = NDArray[np.bool_]

LINE_POINTS = 200
VOLTAGE_LABEL, RESIDUAL_LABEL = "Voltage (V)", "Residual (%)"
SHARE_LABEL, IDEALITY_LABEL = "Share (%)", "Local n"
_NO_VOLTAGE_V = 1e-6
_PART_WORDS = {"series-resistance": "R_s"}
MAX_IDEALITY_RATIO = 6  # of the top of that axis to the lowest n; a resistance sends n far higher
_REASON_WORDS = {
    "compliance": "current limit",
    "outlier": "stray",
    "range": "out of range",
    "reverse_bias": "reverse bias",
    "dwell": "repeats at open circuit",
}
_REASON_FLAGS = {"compliance": "compliance", "outlier": "outliers", "reverse_bias": "reverse_bias"}


@dataclass(frozen=True, eq=False)
class FitView:
    """A curve beside its fit. Each array has one value for each point of the curve as given.

    Voltages and currents are in our convention: those given, times `voltage_sign` and
    `current_sign`. What cannot be known, at a missing point or without a fit, is NaN.
    """

    result: FitResult
    voltage_sign: int
    current_sign: int
    lit: bool
    voltage_V: Array
    current_A: Array
    used: Mask
    left_out: Mapping[str, Mask]  # by reason; a missing point is in none, as it cannot be drawn
    fitted_A: Array
    residual_percent: Array  # measured less fitted, as a share of the current or the noise floor
    thermal_V: float  # N k T / q of the whole string of cells

    def line(self) -> tuple[Array, Array]:
        """The fitted curve's voltages and currents, across the points that the fit used."""
        if not (self.result.ok and self.used.any()):
            return np.empty(0), np.empty(0)
        v = np.sort(self.voltage_V[self.used])
        grid_V = np.linspace(v[0], v[-1], LINE_POINTS)
        grid_V = np.union1d(grid_V, v[:: 1 + len(v) // LINE_POINTS])
        with np.errstate(all="ignore"):
            return grid_V, self.result.current(grid_V)

    def shares(self) -> tuple[Array, dict[str, Array]]:
        """Voltages, and by label each part's share in percent of the current besides I_L.

        The parts that carry current add up to 100. A term that holds back the diode's current is
        negative. Parts in series carry all of the current, so theirs is a share of the voltage.
        """
        grid_V, _ = self.line()
        if not len(grid_V):
            return grid_V, {}
        with np.errstate(all="ignore"):
            found = _current_shares(self.result, grid_V) | _voltage_shares(self.result, grid_V)
        return grid_V, {name: share for name, share in found.items() if np.nan_to_num(share).any()}

    def ideality(self) -> tuple[Array, Array]:
        """The voltages at which the points fix the local ideality factor, and its values."""
        at_zero_A = -(self.result.figures.i_sc_A or 0)
        if self.result.ok and not at_zero_A:  # A dark curve's offset is known only from the fit.
            at_zero_A = float(self.result.current(0.0))
        v, i = self.voltage_V[self.used], self.current_A[self.used]
        return local_ideality.of_points(v, i - at_zero_A, self.thermal_V)

    def fitted_ideality(self) -> tuple[Array, Array]:
        """The forward voltages of `line`, and the fitted circuit's local ideality factor."""
        grid_V, _ = self.line()
        grid_V = grid_V[grid_V > self.thermal_V]
        if not len(grid_V):
            return grid_V, grid_V
        return grid_V, local_ideality.of_model(self.result.current, grid_V, self.thermal_V)


def _current_shares(result: FitResult, grid_V: Array) -> dict[str, Array]:
    parts_A = result.shares_A(grid_V)
    del parts_A["photocurrent"]
    held = [term.name for term in Circuit.named(result.circuit).terms if term.place is Place.DIODE]
    parts_A = {name: x if name in held else np.abs(x) for name, x in parts_A.items()}
    whole_A = sum(x for name, x in parts_A.items() if name not in held)
    return {name: 100 * x / whole_A for name, x in parts_A.items()}


def _voltage_shares(result: FitResult, grid_V: Array) -> dict[str, Array]:
    """Each drop counts from short circuit, where a photocurrent already causes one."""
    drops_V, shorted_V = result.solve(grid_V).drops_V(), result.solve(0.0).drops_V()
    applied_V = np.where(np.abs(grid_V) > _NO_VOLTAGE_V, grid_V, np.nan)
    return {
        f"{_PART_WORDS.get(name, name)} (of V)": 100 * (drop_V - shorted_V[name]) / applied_V
        for name, drop_V in drops_V.items()
        if name != "junction"
    }


class LeftOutPoints(Line):
    """Points that a fit did not use. They are drawn as crosses."""


def view_of(curve: Curve, result: FitResult) -> FitView:
    """The view of a result and the curve that it was fitted to."""
    voltage_sign, current_sign = _signs(curve, result)
    v, i = voltage_sign * curve.voltage_V, current_sign * curve.current_A
    finite = np.isfinite(v) & np.isfinite(i)
    used, left_out = finite.copy(), {}
    for reason, indices in result.left_out.items():
        points = used & np.isin(np.arange(len(curve)), indices)
        if points.any():
            left_out[reason] = points
            used &= ~points
    lit = result.figures != Figures()
    fitted_A, share = np.full((2, len(curve)), np.nan)
    if result.ok and used.any():
        # Judged on all the points: within a narrow range, a dark curve's offset passes for light.
        lit = lit or checks.is_lit(result.diode.i_l_A, i[finite])
        with np.errstate(all="ignore"):
            fitted_A[finite] = result.current(v[finite])
            share[finite] = checks.deviation(v[finite], i[finite], result.diode, fitted_A[finite])
            if left_out:  # they must not raise the noise floor that the rest are judged against
                share[used] = checks.deviation(v[used], i[used], result.diode, fitted_A[used])
    thermal_V = thermal_voltage(curve.temperature_K or ASSUMED_TEMPERATURE_K, curve.cells_in_series)
    signs = voltage_sign, current_sign
    return FitView(result, *signs, lit, v, i, used, left_out, fitted_A, 100 * share, thermal_V)


def _signs(curve: Curve, result: FitResult) -> tuple[int, int]:
    """What the fit multiplied the voltage and the current by."""
    flips = set(result.flags)
    if {VOLTAGE_FLIPPED, CURRENT_FLIPPED} & set(curve.flags):
        # The result repeats the curve's own flags, which tell of an earlier change of sign.
        flips &= set(orient(curve.replace(flags=())).flags)
    return -1 if VOLTAGE_FLIPPED in flips else 1, -1 if CURRENT_FLIPPED in flips else 1


def stored_fit(curve: Curve, analysis: Mapping[str, Any]) -> FitResult:
    """The result in one of `Archive.analyses`, ready to be drawn with its curve.

    Release 0.1.0 flagged that points were left out, but did not store which. They are found again
    by repeating the fit with its stored settings. The stored numbers stay as they are.
    """
    stored = analysis["result"]
    values = {field.name: stored[field.name] for field in fields(FitResult) if field.name in stored}
    values |= {
        "params": Params(**stored["params"]),
        "stderr": Params(**stored["stderr"]),
        "figures": Figures(**stored["figures"]),
        "figures_stderr": Figures(**stored.get("figures_stderr", {})),
        "left_out": {why: tuple(points) for why, points in stored.get("left_out", {}).items()},
        "alternatives": tuple(Alternative(**other) for other in stored.get("alternatives", ())),
    }
    result = FitResult(**values)
    if "left_out" in stored or not result.ok:
        return result
    found = fit(curve, analysis["method"], **analysis["settings"]).left_out
    kept_then = {why for why, flag in _REASON_FLAGS.items() if flag not in result.flags}
    return replace(result, left_out={why: found[why] for why in found if why not in kept_then})


def left_out_label(reason: str) -> str:
    """What a legend says of the points that were left out for this reason."""
    return f"Left out: {_REASON_WORDS.get(reason, reason.replace('_', ' '))}"


def current_label(lit: bool) -> str:
    """The name of what `as_drawn` gives."""
    return "Delivered current" if lit else "|Current|"


def as_drawn(current_A: Array, lit: bool) -> Array:
    """The current that a lit cell delivers, or the size of a dark one's for a logarithmic axis."""
    return -current_A if lit else np.abs(current_A)


def residual_as_drawn(view: FitView, lit: bool) -> Array:
    """The residuals in percent, with the sign of the delivered current if `lit`."""
    return -view.residual_percent if lit else view.residual_percent


def shown_parameters(results: Iterable[FitResult]) -> list[Parameter]:
    """The columns of a table of results. Those of a lit curve appear only if a result has them."""
    params = [result.params for result in results]
    return [
        parameter
        for key, parameter in PARAMETERS.items()
        if not parameter.lit_only or any(getattr(each, key) for each in params)
    ]


def fit_panel(curve: Curve, result: FitResult) -> Panel:
    """The points under the fitted curve."""
    view = view_of(curve, result)
    grid_V, fitted_A = view.line()
    lines = _points(view, "Measured", as_drawn(view.current_A, view.lit))
    lines.append(Line("Fit", grid_V, as_drawn(fitted_A, view.lit), fitted=True))
    return Panel(VOLTAGE_LABEL, f"{current_label(view.lit)} (A)", tuple(lines), log_y=not view.lit)


def residual_panel(curve: Curve, result: FitResult) -> Panel:
    """Each point less the fit, as a share of the current, or of the noise floor near zero."""
    view = view_of(curve, result)
    lines = _points(view, "Measured less fit", residual_as_drawn(view, view.lit))
    grid_V, _ = view.line()
    lines.append(Line("Fit", grid_V, np.zeros(len(grid_V)), fitted=True))
    return Panel(VOLTAGE_LABEL, RESIDUAL_LABEL, tuple(lines))


def shares_panel(curve: Curve, result: FitResult) -> Panel:
    """What each part of the fitted circuit carries, as `FitView.shares` gives it."""
    grid_V, shares = view_of(curve, result).shares()
    lines = tuple(Line(name, grid_V, share, fitted=True) for name, share in shares.items())
    return Panel(VOLTAGE_LABEL, SHARE_LABEL, lines)


def ideality_panel(curve: Curve, result: FitResult) -> Panel:
    """The local ideality factor of the points and of the fit."""
    view = view_of(curve, result)
    lines = Line("Measured", *view.ideality()), Line("Fit", *view.fitted_ideality(), fitted=True)
    return Panel(VOLTAGE_LABEL, IDEALITY_LABEL, lines)


def ideality_axis_top(n: Array) -> float:
    """Where an axis ends that shows these finite local ideality factors."""
    return float(1.15 * min(n.max(), MAX_IDEALITY_RATIO * max(n.min(), 1)))


def _points(view: FitView, label: str, y: Array) -> list[Line]:
    v = view.voltage_V
    lines = [Line(label, v[view.used], y[view.used])]
    for reason, points in view.left_out.items():
        lines.append(LeftOutPoints(left_out_label(reason), v[points], y[points]))
    return lines
