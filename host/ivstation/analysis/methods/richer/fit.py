"""Fit one circuit to one curve's prepared points, with the noise estimated as `auto` does it.

Each start first descends on a nearly logarithmic scale, which needs no knowledge of the noise. The
best few go on to robust maximum likelihood, where noise and parameters are fitted in turn.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ivstation.analysis.circuits import FITTED, Circuit, OperatingPoints, guess, thermal_voltage
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, R_S, B
from ivstation.analysis.fit_options import FitOptions
from ivstation.analysis.methods import checks
from ivstation.analysis.methods.auto import flicker, misfit, noise, uncertainty
from ivstation.analysis.methods.richer.descent import Descent, Measure, Space, Whiten
from ivstation.analysis.methods.richer.yardstick import Sample
from ivstation.analysis.rows import TINY, Index, Mask, Rows
from ivstation.curve import Array, Curve
from ivstation.errors import FitError
from ivstation.result import ASSUMED_TEMPERATURE_K, PLAUSIBLE_N

EVALUATIONS = 600  # of the circuit, for each start that is followed to its end
ROUGH_EVALUATIONS, ROUGH_GAIN = 60, 1e-3
ROUGH_FLOORS = 100  # The rough scale is linear within this many noise floors of zero.
FINALISTS = 3
SAME_COST, HOPELESS_COST = 1.02, 30  # ratios between the rough costs of two starts
ODD_COST = 8  # the chi² that an odd main diode must gain over a usual one
ROUND_EVALUATIONS = 40
STUDENT_ROUNDS, CUTOFF_ROUNDS = 12, 30
STUDENT_GAIN, CUTOFF_GAIN = 0.5, 0.02  # fall of chi² in a round at which a fit has settled
SETTLED_VARIANCE = 0.03  # mean relative change of the variances in a round
PLAIN_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """A curve's prepared points, in order of voltage, and what the user asked of the fit."""

    curve: Curve
    options: FitOptions
    rows: Rows  # a batch of one, for the pieces of `auto`
    thermal_V: float
    diode: Diode | None  # the fit of one diode, if there is one

    @classmethod
    def of(cls, curve: Curve, options: FitOptions, diode: Diode | None = None) -> "Problem":
        """The problem of a prepared curve."""
        kelvin = curve.temperature_K or ASSUMED_TEMPERATURE_K
        thermal_V = thermal_voltage(kelvin, curve.cells_in_series)
        return cls(curve, options, Rows.of([curve]), thermal_V, diode)

    @property
    def v(self) -> Array:
        """The voltages, rising."""
        return np.asarray(self.rows.v[0])

    @property
    def i(self) -> Array:
        """The currents that go with them."""
        return np.asarray(self.rows.i[0])

    @cached_property
    def measured(self) -> Index:
        """The places of the points in the order measured."""
        return np.argsort(np.argsort(self.curve.voltage_V, kind="stable"))

    @cached_property
    def sample(self) -> Sample:
        """The points in order of voltage, with the scale on which a miss is measured."""
        sample = Sample.of(self.curve)
        return sample.take(np.lexsort((sample.places, sample.v)))

    def strays(self, current_A: Array) -> Mask:
        """The points far from both these fitted currents and their neighbours."""
        return checks.strays((self.i - current_A) / self.sample.scale_A)

    def miss(self, current_A: Array, side: int = 1) -> float:
        """As `Sample.miss`, without strays. Up to 1, the currents describe that side."""
        kept = ~self.strays(current_A)
        return self.sample.take(kept).miss(current_A[kept], side)

    @cached_property
    def smooth_A(self) -> Array:
        """The currents without strays: a running median leaves a rising curve as it is."""
        return np.asarray(np.median(sliding_window_view(np.pad(self.i, 2, "edge"), 5), axis=1))

    @cached_property
    def light_A(self) -> float:
        """The current delivered nearest to short circuit, or 0 for a dark curve."""
        delivered_A = -float(self.smooth_A[min(int(np.sum(self.v < 0)), len(self.v) - 1)])
        return delivered_A if checks.is_lit(delivered_A, self.i) else 0.0

    @cached_property
    def floor_A(self) -> float:
        """The noise of the smallest currents."""
        rough_A = guess.noise_floor_A(self.rows).item()
        return max(rough_A, noise.meter_step_A(self.rows).item() / 2, 1e-16 * np.ptp(self.i), TINY)

    def space(self, circuit: Circuit) -> Space:
        """Where a fit of this circuit may search."""
        fix = self.options.fix
        values = self.options.fixed_for(self.curve)
        values += [fix.get(parameter.key, math.nan) for parameter in circuit.term_parameters]
        held = np.array([p.searched(x) for p, x in zip(circuit.parameters, values)])
        # A dark sweep that starts far from 0 V cannot tell an offset from a missing current.
        is_late = self.v[0] > misfit.LATE_START * self.v[-1] and self.smooth_A[0] > 0
        if is_late and np.isnan(held[I_L]) and self.smooth_A[0] > ROUGH_FLOORS * self.floor_A:
            held[I_L] = 0
        return Space.of(circuit, self.v, self.thermal_V, held)

    def weighed(self, scale: Array) -> Measure:
        """The residuals, each times its scale."""
        return lambda current_A: ((self.i - current_A) * scale, scale)

    def whitening(self, covariance: flicker.Covariance) -> Whiten:
        """What makes residuals with this covariance along the sweep independent."""
        return lambda vectors: covariance.whitened(vectors[None][..., self.measured])[0]

    def roughly(self) -> Measure:
        """The residuals as shares of the current, or of the photocurrent or the noise floor."""
        unit_A = max(self.light_A, ROUGH_FLOORS * self.floor_A)
        target = np.arcsinh(self.smooth_A / unit_A)
        return lambda i: (target - np.arcsinh(i / unit_A), 1 / np.hypot(i, unit_A))


@dataclass(frozen=True, eq=False)
class CircuitFit:
    """A circuit's values and the noise around it. The arrays follow the problem's points."""

    circuit: Circuit
    theta: Array
    free: Mask
    solution: OperatingPoints
    residual_A: Array
    levels: Array  # as a row of `noise`
    variance: Array
    weight: Array  # 1 for a point that counts in full, and 0 for a stray
    settled: bool = False
    excess: float = 1.0  # variance found over variance given
    is_even: bool = False  # weighed by the currents, since the noise does not explain the residuals
    correlated: flicker.Around | None = None  # the noise, where it is not white

    @property
    def scale(self) -> Array:
        """What turns a current into units of each point's noise."""
        return np.sqrt(self.weight / self.variance)

    def whitening(self, problem: Problem) -> Whiten:
        """What turns rows of currents into independent units of noise, in the order measured."""
        if self.correlated:
            return problem.whitening(self.correlated.covariance)
        scale = self.scale
        return lambda vectors: (vectors * scale)[:, problem.measured]

    @property
    def cost(self) -> float:
        """Minus twice the log likelihood, less a constant. A stray costs a bounded amount."""
        z2 = np.minimum(self.residual_A**2 / self.variance, noise.CUTOFF_SIGMAS**2)
        return float(np.nan_to_num(np.sum(z2 + np.log(self.variance)), nan=np.inf))


def starts(
    problem: Problem,
    circuit: Circuit,
    diode: Diode | None,
    known: Mapping[str, float] | None = None,
) -> list[Array]:
    """As `Circuit.starts`. A fixed B turns each start's diode about the top of the curve."""
    found = circuit.starts(problem.v, problem.i, diode, problem.thermal_V, known)
    space = problem.space(circuit)
    for theta in found:
        if not space.free[B]:
            top_V = max(problem.v[-1] - theta[R_S] * problem.i[-1], 0)
            theta[LOG_I_S] += (theta[B] - space.low[B]) * top_V
    return found


def fit_circuit(
    problem: Problem,
    circuit: Circuit,
    thetas: Iterable[Array],
    evaluations: int = EVALUATIONS,
    finalists: int = FINALISTS,
) -> CircuitFit:
    """The best fit from any of these starts, of which `finalists` get the full `evaluations`."""
    if circuit.needs_light and not problem.light_A:
        raise FitError(
            f"the circuit {circuit.name} describes a photocurrent, and this curve is dark; "
            "choose another circuit"
        )
    ends = rough_ends(problem, circuit, thetas, min(ROUGH_EVALUATIONS, evaluations))
    fits = [refine(problem, circuit, theta, evaluations) for theta in ends[:finalists]]
    if not fits:
        raise FitError(f"the points do not fix the circuit {circuit.name}; check units and range")
    if problem.options.objective == "current":
        return min(fits, key=lambda fit: fit.residual_A @ fit.residual_A)
    return min(fits, key=lambda fit: fit.cost + ODD_COST * _is_odd(problem, circuit, fit.theta))


def rough_ends(
    problem: Problem,
    circuit: Circuit,
    thetas: Iterable[Array],
    evaluations: int = ROUGH_EVALUATIONS,
) -> list[Array]:
    """The different places to which the starts descend that are worth following, the best first."""
    space, measure = problem.space(circuit), problem.roughly()
    ends = [space.descend(theta, measure, evaluations, ROUGH_GAIN) for theta in thetas]
    ends = sorted((end for end in ends if np.isfinite(end.cost)), key=lambda end: end.cost)
    kept: list[tuple[Descent, bool]] = []
    for end in ends:
        odd = _is_odd(problem, circuit, end.theta)
        is_new = all(end.cost > SAME_COST * other.cost or odd != its for other, its in kept)
        if is_new and end.cost <= HOPELESS_COST * ends[0].cost:
            kept.append((end, odd))
    return [end.theta for end, _ in kept]


def _is_odd(problem: Problem, circuit: Circuit, theta: Array) -> bool:
    """Whether the main diode is too steep to be real, or has given its place to a term."""
    theta = circuit.ordered(theta, problem.thermal_V)
    is_steep = theta[B] * problem.thermal_V > 1 / PLAUSIBLE_N[0]
    return bool(is_steep) or circuit.exchanged(theta, problem.thermal_V) is not None


def refine(
    problem: Problem,
    circuit: Circuit,
    theta: Array,
    evaluations: int = EVALUATIONS,
    levels: Array | None = None,
    space: Space | None = None,
) -> CircuitFit:
    """The fit from one start that is close. With the noise `levels`, it is taken to be closer."""
    space = space or problem.space(circuit)
    if problem.options.objective == "current":
        return _least_squares(problem, space, theta, evaluations)
    search = _Search(problem, space, theta, levels)
    if levels is None:
        evaluations -= search.settle(STUDENT_ROUNDS, STUDENT_GAIN, evaluations // 2, robust=True)
    search.settle(CUTOFF_ROUNDS, CUTOFF_GAIN, evaluations, robust=False)
    return search.fit


def _least_squares(problem: Problem, space: Space, theta: Array, evaluations: int) -> CircuitFit:
    ones = np.ones(len(problem.v))
    end = space.descend(theta, problem.weighed(ones / np.ptp(problem.i)), evaluations, PLAIN_GAIN)
    residual_A = problem.i - end.solution.current_A
    levels = np.array([np.mean(residual_A**2) + TINY, 0, 0])
    state = (end.theta, space.free, end.solution, residual_A)
    return CircuitFit(space.circuit, *state, levels, levels[0] * ones, ones, end.settled)


def shapes(solution: OperatingPoints) -> Array:
    """What each noise level multiplies, as `noise.shapes` gives it for a batch of one."""
    current_A = solution.current_A
    return np.array([[np.ones(len(current_A)), current_A**2, solution.slope_S() ** 2]])


class _Search:
    """A fit whose noise levels and parameters are improved in turn."""

    def __init__(self, problem: Problem, space: Space, theta: Array, levels: Array | None) -> None:
        self.problem, self.space, rows = problem, space, problem.rows
        theta = np.clip(theta, space.low, space.high)
        solution = space.circuit.solve(problem.v, theta, problem.thermal_V)
        residual_A = problem.i - solution.current_A
        self.given = np.array([[math.nan if x is None else x**2 for x in problem.options.sigmas]])
        self.least = noise.least_variance(rows, theta[None, : len(FITTED)])
        self.largest_floor = noise.largest_floor(rows).item()
        if levels is None:
            floor_A = problem.floor_A
            relative = np.median(np.abs(residual_A) / (np.abs(solution.current_A) + floor_A)) + 1e-6
            levels = np.array([floor_A, relative, relative / theta[B]]) ** 2
        levels = np.where(np.isnan(self.given[0]), levels, self.given[0])
        ones = np.ones(len(residual_A))
        self.fit = CircuitFit(
            space.circuit, theta, space.free, solution, residual_A, levels, ones, ones
        )

    def settle(self, rounds: int, gain: float, evaluations: int, robust: bool) -> int:
        """Run rounds until the fit stops moving, and return the evaluations that they took."""
        used = 0
        for _ in range(rounds):
            used += self._round(gain, min(ROUND_EVALUATIONS, evaluations - used), robust)
            if self.fit.settled or used >= evaluations:
                break
        return used

    def _round(self, gain: float, evaluations: int, robust: bool) -> int:
        """Weigh the points, move the parameters, and update the noise levels."""
        problem, fit, given = self.problem, self.fit, self.given
        levels, shape, excess = fit.levels[None].copy(), shapes(fit.solution), 1.0
        if np.isnan(given[0, 0]):
            levels[0, 0] = min(levels[0, 0], self.largest_floor)
        variance = noise.variance(levels, shape, self.least)[0]
        if problem.options.has_noise:
            excess = noise.excess(fit.residual_A[None] ** 2 / variance, problem.rows).item()
            variance = variance * excess
        z2 = fit.residual_A**2 / variance
        weight = noise.student_weight(z2) if robust else noise.cutoff_weight(z2)
        scale = np.sqrt(weight / variance)
        gain *= max(len(z2) / 100, 1)
        end = self.space.descend(fit.theta, problem.weighed(scale), evaluations, gain / len(z2))

        residual_A, jacobian = problem.i - end.solution.current_A, end.solution.jacobian().T * scale
        covariance = uncertainty.inverse(jacobian @ jacobian.T, fit.free)
        share = (1 if robust else weight) * (
            1 - uncertainty.leverage(jacobian, covariance @ jacobian)
        )
        square = weight * residual_A**2
        levels = noise.updated(levels, given, shape, self.least, square[None], share[None], 6)
        drift = np.mean(np.abs(1 - fit.variance / variance))
        self.fit = replace(
            fit,
            theta=end.theta,
            solution=end.solution,
            residual_A=residual_A,
            levels=levels[0],
            variance=variance,
            weight=weight,
            settled=bool(weight @ z2 - end.cost < 3 * gain and drift < SETTLED_VARIANCE),
            excess=excess,
        )
        return end.evaluations
