"""What an instrument's errors add to the uncertainty of a fit, after JCGM 100:2008, section 5.1.

Each error moves the points, and so each result by its sensitivity coefficient times that error.
docs/reference/uncertainty.md derives the coefficients.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivstation.accuracy import SOURCES, Accuracy
from ivstation.analysis.circuits import SINGLE_DIODE, Circuit, model
from ivstation.curve import Array, Curve
from ivstation.result import ASSUMED_TEMPERATURE_K, FitResult

# A source, and how far one standard uncertainty of it moves each result.
Shift = tuple[str, dict[str, float]]

_STEP = 1e-6  # relative, of a numerical derivative
_JUNCTION_V_PER_K = 2e-3  # how far a junction's voltage falls as it warms, at a constant current
_OFFSET_SIGMAS = 2  # Limits that are taken as rectangular end at 1.73.
_FLOOR_SIGMAS = 1000  # Below so many times the noise floor, a dark curve's points weigh less.


class Error(NamedTuple):
    """One independent error of an instrument: a source, and the range if it is one range's own."""

    source: str
    range: int | None = None


def with_budget(
    result: FitResult, curve: Curve, accuracy: Accuracy, held: Collection[str] = ()
) -> FitResult:
    """The result with its budget. `curve` has our signs, and `held` names the fixed parameters."""
    if "self_heating_corrected" in result.flags:
        accuracy = replace(accuracy, heating_K=None)
    shifts = [*_figure_shifts(result, accuracy)]
    if result.ok:
        used = np.isfinite(curve.voltage_V) & np.isfinite(curve.current_A)
        for indices in result.left_out.values():
            used[list(indices)] = False
        v, i = curve.voltage_V[used], curve.current_A[used]
        with np.errstate(all="ignore"):
            shifts += _parameter_shifts(result, v, i, accuracy, held)
    budget: dict[str, dict[str, float]] = {
        source: {} for source in SOURCES if getattr(accuracy, source) is not None
    }
    for source, moved in shifts:
        for key, shift in moved.items():
            if shift and math.isfinite(shift):
                entry = budget.setdefault(source, {})
                entry[key] = math.hypot(entry.get(key, 0.0), shift)
    return _without_expected_offset(replace(result, budget=budget))


def _without_expected_offset(result: FitResult) -> FitResult:
    """A constant current that the instrument's stated offsets explain calls for no flag."""
    if "offset" not in result.flags:
        return result
    explained_A = math.hypot(*(part.get("i_l_A", 0) for part in result.budget.values()))
    if abs(result.params.i_l_A or 0) > _OFFSET_SIGMAS * explained_A:
        return result
    return replace(result, flags=[flag for flag in result.flags if flag != "offset"])


class Response:
    """How a circuit's points, and its fit to them, follow small errors of the instrument.

    `whole` is the result that the diode is part of, if that has terms.
    """

    def __init__(
        self, diode: model.Diode, v: Array, measured_A: Array, whole: FitResult | None = None
    ) -> None:
        circuit, terms = (
            (Circuit.named(whole.circuit), whole.terms) if whole else (SINGLE_DIODE, {})
        )
        theta = circuit.pack(diode, terms)
        points = circuit.solve(v, theta, whole.thermal_V if whole else 1.0)
        self.diode, self.v, i_l = diode, v, diode.i_l_A
        self.i = i = points.current_A
        self.slope_S = points.slope_S()
        per_theta = circuit.errors(theta, np.ones(len(theta)))
        self.keys = list(per_theta)
        self.jacobian = (points.jacobian() / [*per_theta.values()]).T  # in plain units
        self.residual_A = measured_A - i
        self.weights = _weights(i, self.residual_A, i_l)

    def moves_A(self, accuracy: Accuracy, dark: bool) -> dict[Error, Array]:
        """How far one standard uncertainty of each error moves each point's current."""
        v, i, slope_S = self.v, self.i, self.slope_S
        moves = {
            Error("voltage_gain"): -slope_S * v * (accuracy.voltage_gain or 0),
            Error("voltage_offset_V"): -slope_S * (accuracy.voltage_offset_V or 0),
            Error("current_gain"): i * (accuracy.current_gain or 0),
            Error("current_offset_A"): np.full(len(i), accuracy.current_offset_A or 0),
        }
        if accuracy.heating_K and dark:
            rise_K = accuracy.heating_K * v * i / np.max(v * i)
            moves[Error("heating_K")] = slope_S * _JUNCTION_V_PER_K * rise_K
        on_range = np.searchsorted([each.top_A for each in accuracy.ranges], np.abs(i))
        for number, each in enumerate(accuracy.ranges):
            moves[Error("current_gain", number)] = (on_range == number) * i * each.gain
            moves[Error("current_offset_A", number)] = (on_range == number) * each.offset_A
        return moves

    def steps(self, moves_A: Iterable[Array], held: Collection[str] = ()) -> Array:
        """The diode's shift for each move, by one linear step of least squares."""
        fixed = {*held, *["b_per_V"] * ("n" in held), *["i_l_A"] * (self.diode.i_l_A == 0)}
        free = [k for k, key in enumerate(self.keys) if key not in fixed]
        targets = np.array([*moves_A]) * self.weights
        steps = np.zeros((len(targets), len(self.keys)))
        steps[:, free] = _solve(self.jacobian[free] * self.weights, targets)
        return steps

    def revealed(self, moves_A: list[Array], held: Collection[str]) -> tuple[Array, Array]:
        """What the residuals say of these errors: their likeliest sizes, and their covariance.

        Both are in standard uncertainties. Points that say nothing give 0 and the identity.
        """
        moves = np.array([*moves_A, self.residual_A])
        left = (moves - self.steps(moves, held) @ self.jacobian) * self.weights
        noise = np.std(np.diff(left[-1, np.argsort(self.v)])) / math.sqrt(2)
        marks, residual = left[:-1] / noise, left[-1] / noise
        identity = np.eye(len(marks))
        if not np.isfinite(marks @ marks.T).all():
            return np.zeros(len(marks)), identity
        covariance = np.linalg.pinv(identity + marks @ marks.T)
        return covariance @ marks @ residual, covariance


def _parameter_shifts(
    result: FitResult, v: Array, measured_A: Array, accuracy: Accuracy, held: Collection[str]
) -> Iterator[Shift]:
    diode = result.diode
    response = Response(diode, v, measured_A, result if result.terms else None)
    keys = response.keys
    kelvin = result.temperature_K or ASSUMED_TEMPERATURE_K
    warmer = (accuracy.temperature_K or 0) / kelvin
    moves = response.moves_A(accuracy, dark=result.figures.i_sc_A is None)
    # A held n ties B to T.
    moves[Error("temperature_K")] = response.jacobian[1] * diode.b_per_V * warmer * ("n" in held)
    if result.terms:  # So do the terms that hold kT/q.
        args = (v, diode, result.terms, result.thermal_V * (1 + _STEP))
        by_heat_A = (Circuit.named(result.circuit).current(*args) - response.i) / _STEP
        moves[Error("temperature_K")] -= by_heat_A * warmer
    steps = response.steps(moves.values(), held)

    shown = vars(result.params) | dict(result.terms)
    values = [*diode, *(result.terms[key] for key in keys[len(diode) :])]
    # In the terminal form the shifts keep their relative size, as the standard errors do.
    steps *= [shown[key] / value if value else 1 for key, value in zip(keys, values)]
    if ranged := [k for k, error in enumerate(moves) if error.range is not None]:
        own_A = [move for error, move in moves.items() if error.range is not None]
        stderr = vars(result.stderr) | dict(result.terms_stderr)
        scatter = np.array([stderr[key] or 0 for key in keys])
        steps[ranged] *= _share_beyond(scatter, steps[ranged], *response.revealed(own_A, held))
    thermal_V = model.BOLTZMANN_V_PER_K * kelvin
    for (source, _), step in zip(moves, steps.tolist()):
        moved = dict(zip(keys, step))
        heat = warmer if source == "temperature_K" else 0
        if "n" in held:
            moved["b_per_V"] = -shown["b_per_V"] * heat
        else:
            moved["n"] = -shown["n"] * (moved["b_per_V"] / shown["b_per_V"] + heat)
        if result.barrier_eV is not None:
            by_heat = (result.barrier_eV + 2 * thermal_V) * heat
            moved["barrier_eV"] = by_heat - thermal_V * moved["i_s_A"] / shown["i_s_A"]
        yield source, moved
    if result.barrier_eV is not None:
        yield "area", {"barrier_eV": thermal_V * (accuracy.area or 0)}


def _share_beyond(scatter: Array, steps: Array, sizes: Array, covariance: Array) -> Array:
    """For each parameter, the share of the ranges' errors that its scatter does not hold already.

    A step between two ranges shows in the residuals, and so widens the scatter. What stays hidden
    counts whole, and what shows counts as far as it exceeds the scatter.
    """
    hidden = np.einsum("ep,ef,fp->p", steps, covariance, steps)
    shown = np.maximum((sizes @ steps) ** 2 - scatter**2, 0)
    return np.asarray(np.sqrt(np.fmin((hidden + shown) / (steps**2).sum(0), 1)))


def _weights(fitted_A: Array, residual_A: Array, i_l_A: float) -> Array:
    """Nearly a fit's own: even for a lit curve, and relative above a dark one's noise floor."""
    size_A = np.abs(fitted_A)
    lowest = residual_A[np.argsort(size_A)[: max(len(size_A) // 10, 4)]]
    floor_A = _FLOOR_SIGMAS * np.std(np.diff(lowest)) / math.sqrt(2)
    return 1 / np.hypot(size_A, max(abs(i_l_A), floor_A, 1e-15 * size_A.max()))


def _solve(basis: Array, targets: Array) -> Array:
    """For each row of `targets`, the multiples of the rows of `basis` whose sum is nearest."""
    scale = np.linalg.norm(basis, axis=1)
    if not (np.isfinite(scale).all() and scale.all() and np.isfinite(targets).all()):
        return np.full((len(targets), len(basis)), np.nan)
    return np.asarray(np.linalg.lstsq(basis.T / scale, targets.T, rcond=None)[0].T / scale)


def _figure_shifts(result: FitResult, accuracy: Accuracy) -> Iterator[Shift]:
    """The figures lie on the points: gains scale them, and offsets slide them along the curve."""
    figures = {key: value for key, value in vars(result.figures).items() if value}
    if not figures:
        return
    i_sc, v_oc, i_mp, v_mp = (
        figures.get(key, math.inf) for key in ("i_sc_A", "v_oc_V", "i_mp_A", "v_mp_V")
    )
    short_S, open_ohm, share = _slopes(result)

    def shift(source: str, size: float, **relative: float) -> Shift:
        power = relative["p_mp_W"] = relative.get("i_mp_A", 0) + relative.get("v_mp_V", 0)
        relative["fill_factor"] = power - relative.get("i_sc_A", 0) - relative.get("v_oc_V", 0)
        relative.setdefault("efficiency", power)
        return source, {key: size * x * relative.get(key, 0) for key, x in figures.items()}

    def range_of(current_A: float) -> int:
        return sum(each.top_A < current_A for each in accuracy.ranges)

    yield shift("voltage_gain", accuracy.voltage_gain or 0, v_oc_V=1, v_mp_V=1)
    yield shift(
        "voltage_offset_V",
        accuracy.voltage_offset_V or 0,
        i_sc_A=short_S / i_sc,
        v_oc_V=1 / v_oc,
        v_mp_V=(1 - share) / v_mp,
        i_mp_A=share / v_mp,
    )
    # The errors that all currents share, then each range's: at I_sc, at the peak and at V_oc.
    currents = [(accuracy.current_gain or 0, accuracy.current_offset_A or 0, [True] * 3)]
    for number, each in enumerate(accuracy.ranges):
        reads = [range_of(current_A) == number for current_A in (i_sc, i_mp, 0)]
        currents.append((each.gain, each.offset_A, reads))
    for gain, offset_A, (short, peak, open_) in currents:
        yield shift("current_gain", gain, i_sc_A=short, i_mp_A=peak)
        yield shift(
            "current_offset_A",
            offset_A,
            i_sc_A=short / i_sc,
            v_oc_V=open_ * open_ohm / v_oc,
            v_mp_V=peak * share / i_mp,
            i_mp_A=peak * (1 - share) / i_mp,
        )
    yield shift("area", accuracy.area or 0, efficiency=-1)
    yield shift("irradiance", accuracy.irradiance or 0, efficiency=-1)


def _slopes(result: FitResult) -> tuple[float, float, float]:
    """dI/dV at short circuit, dV/dI at open circuit, and I' / (2 I' + V I'') at the peak.

    Without a fit, the chords to the peak stand in, which overstate the first two.
    """
    f = result.figures
    if not (f.i_sc_A and f.v_oc_V and f.i_mp_A and f.v_mp_V):
        return 0.0, 0.0, 0.0
    if not result.ok:
        return (f.i_sc_A - f.i_mp_A) / f.v_mp_V, (f.v_oc_V - f.v_mp_V) / f.i_mp_A, 0.0
    step_V = 1e-3 * f.v_oc_V
    with np.errstate(all="ignore"):
        below, at, above = result.current(
            np.add.outer([-step_V, 0, step_V], [0, f.v_oc_V, f.v_mp_V])
        )
        slope_S, bend = (above - below) / (2 * step_V), (above - 2 * at + below) / step_V**2
        return slope_S[0], 1 / slope_S[1], slope_S[2] / (2 * slope_S[2] + f.v_mp_V * bend[2])
