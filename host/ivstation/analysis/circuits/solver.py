"""One curve of a diode with any terms: its current, and the derivatives of that.

    I = f(U) = d(I_d) + G U - I_L c(U) + the currents across,    V = U + R_s I + the drops in series

d and c stand for the terms that change the diode's current and the photocurrent. Both lines are
explicit in the junction voltage U, and V rises at least as fast as U, so one root gives the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import single_diode
from ivstation.analysis.circuits.parameters import FITTED
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, R_S, B, G
from ivstation.analysis.circuits.terms import Effect, Place, Term, Values
from ivstation.curve import Array

# The miss of the terminal voltage, in thermal voltages, from which one linear step finishes. That
# leaves about its square in the current, and the miss itself in the derivatives.
TOLERANCE = 1e-6
MAX_STEPS = 200
_ROUNDING = 4 * np.finfo(float).eps


class Network(NamedTuple):
    """A circuit with its values."""

    main: Array  # as a row of `single_diode`'s theta
    terms: Sequence[tuple[Term, Values]]
    thermal_V: float


class _Trial(NamedTuple):
    """The circuit at given junction voltages."""

    u: Array
    exponential_A: Array
    junction_A: Array  # all but the shunt's current and the photocurrent
    junction_S: Array
    current_A: Array
    conductance_S: Array  # df/dU
    drop_V: Array  # across all that is in series
    resistance_ohm: Array | float  # its derivative by the current
    effects: dict[Term, Effect]


@dataclass(frozen=True)
class OperatingPoints:
    """A circuit solved at each voltage. What only some callers need is worked out on request."""

    current_A: Array
    junction_V: Array
    solved: bool  # False if values out of bounds left a point with no solution
    _network: Network
    _trial: _Trial

    def slope_S(self) -> Array:
        """dI/dV at the terminals."""
        inner_S = self._trial.conductance_S
        return inner_S / (1 + inner_S * self._trial.resistance_ohm)

    def jacobian(self) -> Array:
        """The current's derivatives by theta at fixed V, with a row for each point."""
        return self._jacobian.copy(order="K")

    @cached_property
    def _jacobian(self) -> Array:
        trial, main = self._trial, self._network.main
        inner_S, effects = trial.conductance_S, trial.effects
        diode = [term for term in effects if term.place is Place.DIODE]
        light = [term for term in effects if term.place is Place.LIGHT]

        def passed_on(later: list[Term]) -> Array | float:
            return math.prod(effects[term].slope for term in later)

        def collected(but: Term | None = None) -> Array | float:
            return math.prod(effects[term].y for term in light if term is not but)

        # First come the derivatives at a fixed U. A drop in series lowers U, and f with it.
        count = len(FITTED) + sum(len(term.parameters) for term in effects)
        table = np.empty((count, len(trial.u)))
        table[LOG_I_S] = passed_on(diode) * (trial.exponential_A - _saturation_A(main))
        table[B] = passed_on(diode) * trial.exponential_A * trial.u
        table[R_S] = -inner_S * self.current_A
        table[G] = trial.u
        table[I_L] = -collected()
        row = len(FITTED)
        for term, _ in self._network.terms:
            factor: Array | float = 1.0
            if term.place is Place.DIODE:
                factor = passed_on(diode[diode.index(term) + 1 :])
            elif term.place is Place.LIGHT:
                factor = -main[I_L] * collected(but=term)
            elif term.place is Place.SERIES:
                factor = -inner_S
            for partial in effects[term].partials:
                table[row] = factor * partial
                row += 1
        table /= 1 + inner_S * trial.resistance_ohm
        return table.T

    def junction_after_V(self, step: Array) -> Array:
        """The junction voltages after a step of theta, to first order: a start for its solve."""
        trial, row = self._trial, len(FITTED)
        drop_V = trial.resistance_ohm * (self._jacobian @ step) + self.current_A * step[R_S]
        for term, values in self._network.terms:
            if term.place is Place.SERIES:
                drop_V += step[row : row + len(values)] @ trial.effects[term].partials
            row += len(values)
        return np.asarray(self.junction_V - drop_V)

    def shares_A(self) -> dict[str, Array]:
        """The currents of `diode`, `shunt`, `photocurrent` and each term, which sum to the whole.

        A term that changes a current has that change as its share. For those in series, which
        carry all of the current, see `drops_V`.
        """
        u, main = self.junction_V, self._network.main
        trial = _try(u, self._network)
        diode_A = trial.exponential_A - _saturation_A(main)
        light_A = np.full_like(u, -main[I_L])
        shares = {"diode": diode_A, "shunt": main[G] * u, "photocurrent": light_A}
        for term, effect in trial.effects.items():
            if term.place is Place.ACROSS:
                shares[term.name] = effect.y
            elif term.place is Place.DIODE:
                shares[term.name], diode_A = effect.y - diode_A, effect.y
            elif term.place is Place.LIGHT:
                shares[term.name], light_A = light_A * (effect.y - 1), light_A * effect.y
        return shares

    def drops_V(self) -> dict[str, Array]:
        """The voltages across `junction`, `series-resistance` and each term in series."""
        main, terms, thermal_V = self._network
        drops = {"junction": self.junction_V, "series-resistance": main[R_S] * self.current_A}
        for term, values in terms:
            if term.place is Place.SERIES:
                drops[term.name] = term.act(self.current_A, values, thermal_V).y
        return drops


def solve(
    v: Array, network: Network, near_V: Array | None = None, tolerance: float = TOLERANCE
) -> OperatingPoints:
    """The circuit at terminal voltages. The search starts from `near_V`, or from the main diode."""
    if near_V is None or not network.terms or not np.isfinite(near_V).all():
        alone = single_diode.solve(v[None], network.main[None])
        current_A = alone.current_A[0]
        near_V = v - network.main[R_S] * current_A
        if not network.terms:
            solved = bool(np.isfinite(current_A).all())
            return OperatingPoints(current_A, near_V, solved, network, _try(near_V, network))
    trial, step_V, solved = _search(v, network, near_V, tolerance * network.thermal_V)
    current_A = trial.current_A + trial.conductance_S * step_V
    return OperatingPoints(current_A, trial.u + step_V, solved, network, trial)


def _search(v: Array, network: Network, u: Array, tolerance_V: float) -> tuple[_Trial, Array, bool]:
    """The last trial, the small step that remains, and whether every point has its root.

    Newton's method runs within a bracket, which is halved where a step would leave it, or is not
    half as long as the last but one. Short steps that quarter the miss need no such care.
    """
    low: Array | float = -np.inf
    high: Array | float = np.inf
    last_V = before_V = high
    closest_V = np.inf
    for _ in range(MAX_STEPS):
        trial = _try(u, network)
        miss_V = v - u - trial.drop_V
        step_V = miss_V / (1 + trial.conductance_S * trial.resistance_ohm)
        close, worst_V = np.abs(miss_V) <= tolerance_V, np.abs(miss_V).max(initial=0)
        if worst_V <= tolerance_V:
            return trial, step_V, True
        is_short = np.abs(step_V).max() <= network.thermal_V / 2
        if is_short and worst_V < closest_V / 4:
            u, closest_V = u + step_V, worst_V
            continue
        # The root lies within the miss of U. Twice that allows for a slightly negative G or I_L.
        far = u + 2 * miss_V
        low, high = np.maximum(low, np.minimum(u, far)), np.minimum(high, np.maximum(u, far))
        # Where V is very steep in U, rounding closes the bracket before the miss is small.
        least_V = _ROUNDING * np.abs(u)
        moving = ~close & (high - low > 2 * least_V)
        if not moving.any():
            break
        length_V = np.abs(step_V if is_short else _curved_step_V(trial, step_V))
        length_V = np.maximum(length_V, least_V)
        ahead = u + np.copysign(length_V, miss_V)
        stray = moving & ~((low < ahead) & (ahead < high) & (2 * length_V <= before_V))
        if stray.any():
            ahead = np.where(stray, _middle(low, high), ahead)
        ahead = np.where(moving, ahead, u)
        u, before_V, last_V = ahead, last_V, np.abs(ahead - u)
    solved = bool((close | (np.abs(step_V) <= tolerance_V)).all())
    return trial, np.where(close, step_V, np.clip(step_V, -2 * least_V, 2 * least_V)), solved


def _curved_step_V(trial: _Trial, step_V: Array) -> Array:
    """Newton's step, corrected for a junction whose current is one exponential.

    A straight step overshoots from below, and from above it gains one thermal voltage at most.
    """
    with np.errstate(all="ignore"):
        e_fold_V, ohm = trial.junction_A / trial.junction_S, trial.resistance_ohm
        load = trial.junction_S * ohm / (1 + (trial.conductance_S - trial.junction_S) * ohm)
        # In e-folds, the step t solves t + load (exp(t) - 1) = (1 + load) step.
        argument = (1 + load) * step_V / e_fold_V + load
        omega = single_diode.omega(argument + np.log(load))
        curved_V = e_fold_V * np.where(omega < 1, argument - omega, np.log(omega / load))
        return np.where((e_fold_V > 0) & (load > 0) & (curved_V * step_V > 0), curved_V, step_V)


def _middle(low: Array, high: Array) -> Array:
    """The middle of a bracket. A wide one may span many decades, so it is cut at 0 V or by them."""
    by_logarithm = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
    return np.where(high - low > 1, by_logarithm * (low * high >= 0), (low + high) / 2)


def _saturation_A(main: Array) -> Array:
    return np.exp(min(main[LOG_I_S], single_diode.MAX_EXPONENT))


def _try(u: Array, network: Network) -> _Trial:
    main, terms, thermal_V = network
    log_i_s, b, r_s, g, i_l = main.tolist()
    exponential_A = single_diode.exponential_A(u, log_i_s, b)
    diode_A, diode_S = exponential_A - _saturation_A(main), b * exponential_A
    across_A: Array | float = 0.0
    across_S: Array | float = 0.0
    light_A, light_S = i_l, 0.0
    effects = {}
    for term, values in terms:
        if term.place is Place.DIODE:
            diode_A, slope, _ = effects[term] = term.act(diode_A, values, thermal_V)
            diode_S = diode_S * slope
        elif term.place is Place.ACROSS:
            y, slope, _ = effects[term] = term.act(u, values, thermal_V)
            across_A, across_S = across_A + y, across_S + slope
        elif term.place is Place.LIGHT:
            y, slope, _ = effects[term] = term.act(u, values, thermal_V)
            light_A, light_S = light_A * y, light_S * y + light_A * slope
    junction_A, junction_S = diode_A + across_A, diode_S + across_S
    current_A = junction_A + g * u - light_A
    drop_V, ohm = r_s * current_A, r_s
    for term, values in terms:
        if term.place is Place.SERIES:
            y, slope, _ = effects[term] = term.act(current_A, values, thermal_V)
            drop_V, ohm = drop_V + y, ohm + slope
    inner_S = junction_S + (g - light_S)
    return _Trial(
        u, exponential_A, junction_A, junction_S, current_A, inner_S, drop_V, ohm, effects
    )
