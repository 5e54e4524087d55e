"""Fit the equations to all sweeps at once, and add only the terms that the points call for.

The residual is the difference in asinh(I / s): a ratio well above a sweep's noise, and a plain
difference within it. The loss grows only linearly beyond a few percent.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.rows import Index
from ivstation.analysis.spice_model.equations import PARAMETERS, Device, Values
from ivstation.analysis.spice_model.sweeps import FLOOR_NOISES, Sweep
from ivstation.curve import Array

_MAX_POINTS, _MAX_ALL_POINTS, _MIN_POINTS = 100, 1000, 20  # of a sweep, and of all together
_ROBUST_FROM = 0.03
_POOR = 0.05
_GOOD_ENOUGH = 5e-4  # ngspice's default tolerance is twice this
# A term must lower ln(cost) by this over the number of independent points.
_EVIDENCE = 12
_LEAST_GAIN, _AMPLE_GAIN = 0.04, 0.2  # of ln(cost), whatever that number is
_STEP = 1e-6
_TRIAL_STEPS, _FINAL_STEPS = 25, 200
_SPICE_IBV_A = 1e-3


class Fit(NamedTuple):
    """Parameters with their cost and residuals. `terms` are names from `TERMS`."""

    values: Values
    terms: tuple[str, ...]
    cost: float
    residual: Array


class Problem:
    """The thinned points of all sweeps, and the parameters that are held."""

    def __init__(
        self, sweeps: Sequence[Sweep], nominal_K: float, cells: int, held: Iterable[str]
    ) -> None:
        self.sweeps, self.nominal_K, self.cells = sweeps, nominal_K, cells
        self.held = {*held, "IBV"}
        most = max(_MIN_POINTS, min(_MAX_POINTS, _MAX_ALL_POINTS // len(sweeps)))
        picks = [_thinned(sweep, most) for sweep in sweeps]
        sizes = [len(pick) for pick in picks]
        self.v = np.concatenate([s.voltage_V[pick] for s, pick in zip(sweeps, picks)])
        self.i = np.concatenate([s.current_A[pick] for s, pick in zip(sweeps, picks)])
        self.clear = np.concatenate([s.clear[pick] for s, pick in zip(sweeps, picks)])
        self.kelvin = np.repeat([s.temperature_K for s in sweeps], sizes)
        self.scale_A = np.repeat([2 * FLOOR_NOISES * s.noise_A for s in sweeps], sizes)
        self.temperatures = count_temperatures(sweeps)
        self._near_V: Array | None = None

    def free(self, values: Values) -> list[str]:
        """The keys to fit."""
        return [key for key in values if key not in self.held]

    def residual(self, values: Values, warmer_K: float = 0.0) -> Array:
        """The model less the points."""
        device, kelvin = Device(values, self.nominal_K), self.kelvin + warmer_K
        self._near_V = device.junction_V(self.v, kelvin, self._near_V)
        model_A = device.junction_A(self._near_V, kelvin)
        return np.arcsinh(model_A / self.scale_A) - np.arcsinh(self.i / self.scale_A)

    def jacobian(self, values: Values) -> Array:
        """The residual's derivatives by the packed parameters, from one solution of the circuit."""
        device, kelvin = Device(values, self.nominal_K), self.kelvin
        u = device.junction_V(self.v, kelvin, self._near_V)
        i, slope_S = device.with_slope(u, kelvin)
        r_ohm, columns = device.resistance_ohm(kelvin), []
        for key in self.free(values):
            nudged = _unpack(key, _pack(key, values[key]) + _STEP)
            moved = Device({**values, key: nudged}, self.nominal_K)
            drop_V = i * (moved.resistance_ohm(kelvin) - r_ohm)
            columns.append(moved.junction_A(u, kelvin) - i - slope_S * drop_V)
        per_A = 1 / ((1 + r_ohm * np.maximum(slope_S, 0)) * np.hypot(i, self.scale_A))
        return np.column_stack(columns) * per_A[:, None] / _STEP

    def bounds(self, key: str) -> tuple[float, float]:
        """The least and the greatest value of a parameter."""
        each = PARAMETERS[key]
        if key == "TRS1":  # RS stays above 0 over the series.
            rise_K = self.kelvin - self.nominal_K
            return -0.99 / max(rise_K.max(), 50), 0.99 / max(-rise_K.min(), 50)
        cells = self.cells if each.per_cell else 1
        return each.low * (cells if each.low < 0 else 1), each.high * cells

    def fit(self, start: Values, terms: tuple[str, ...], steps: int = _TRIAL_STEPS) -> Fit:
        """Descend from `start`."""
        from scipy.optimize import least_squares

        keys = self.free(start)
        low, high = np.array([[_pack(key, end) for end in self.bounds(key)] for key in keys]).T
        first = np.array(
            [_pack(key, float(np.clip(start[key], *self.bounds(key)))) for key in keys]
        )

        def values(packed: Array) -> Values:
            return {**start, **{key: _unpack(key, x) for key, x in zip(keys, packed)}}

        # The unknowns are the moves from the start, plus 1, which makes the first step about 1.
        found = least_squares(
            lambda x: self.residual(values(first + x - 1)),
            np.ones(len(keys)),
            lambda x: self.jacobian(values(first + x - 1)),
            (low - first + 1 - 1e-9, high - first + 1 + 1e-9),
            loss="soft_l1",
            f_scale=_ROBUST_FROM,
            ftol=0.01 / steps**1.5,
            max_nfev=steps,
        )
        cost = 2 * found.cost / len(self.v) + _GOOD_ENOUGH**2
        return Fit(values(first + found.x - 1), terms, cost, found.fun)

    def polished(self, fit: Fit) -> Fit:
        """Carry a trial on to its end."""
        return self.fit(fit.values, fit.terms, _FINAL_STEPS)


def count_temperatures(sweeps: Iterable[Sweep]) -> int:
    """How many temperatures the sweeps have, counting those within 2 K as one."""
    count, last_K = 0, -math.inf
    for kelvin in sorted(sweep.temperature_K for sweep in sweeps):
        if kelvin > last_K + 2:
            count, last_K = count + 1, kelvin
    return count


def independent_share(residual: Array) -> float:
    """The share of the points that count as independent, given the likeness of neighbours."""
    likeness = np.clip(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300), 0, 0.95)
    return float((1 - likeness) / (1 + likeness))


def unit_step(key: str, value: float) -> float:
    """How far a parameter moves when its packed form moves by 1."""
    return PARAMETERS[key].scale or value


def _pack(key: str, value: float) -> float:
    scale = PARAMETERS[key].scale
    return value / scale if scale else math.log(value)


def _unpack(key: str, packed: float) -> float:
    scale = PARAMETERS[key].scale
    return float(packed * scale) if scale else math.exp(packed)


def _thinned(sweep: Sweep, most: int) -> Index:
    """The places of points evenly spaced along the sweep as a logarithmic plot shows it."""
    size = len(sweep.voltage_V)
    if size <= most:
        return np.arange(size)
    height = np.maximum.accumulate(np.arcsinh(np.abs(sweep.current_A) / sweep.noise_A))
    along = np.linspace(0, 1, size) + (height - height[0]) / (np.ptp(height) or 1)
    return np.unique(np.searchsorted(along, np.linspace(0, along[-1], most)).clip(max=size - 1))


# The terms, and where each starts. A term with no start does not suit the series.

Starts = Callable[[Problem, Values], list[Values]]


@dataclass(frozen=True)
class Term:
    """Parameters that join the model together.

    A plain `.model` card takes a term that is `on_card`, and does without one that is a `leak`.
    Without any other, the card must be fitted again.
    """

    keys: tuple[str, ...]
    starts: Starts
    on_card: bool = False
    needs: str | None = None
    temperatures: int = 1
    leak: bool = False


def _at(**start: float) -> Starts:
    return lambda problem, values: [start]


def _knee(problem: Problem, values: Values) -> list[Values]:
    return [{"IKF": 3 * problem.i.max()}]


def _low_saturation_A(problem: Problem, values: Values, n: float) -> float:
    """The saturation current of a diode that carries half of the lowest forward currents."""
    use = problem.clear & (problem.v > 0)
    v, i, kelvin = problem.v[use], problem.i[use], problem.kelvin[use]
    growth = Device(values, problem.nominal_K).log_saturation(1, n, values["EG"], kelvin)
    x = v / (n * BOLTZMANN_V_PER_K * kelvin)
    low = v <= np.quantile(v, 0.2)
    return math.exp(np.median((np.log(-i / np.expm1(-x) / 2) - x - growth)[low]))


def _recombination(problem: Problem, values: Values) -> list[Values]:
    n = 2 * values["N"]
    return [{"ISR": _low_saturation_A(problem, values, n), "NR": n}]


def _second_diode(problem: Problem, values: Values) -> list[Values]:
    n = 2 * values["N"]
    return [{"IS2": _low_saturation_A(problem, values, n), "N2": n, "EG2": values["EG"]}]


def _shunt(problem: Problem, values: Values) -> list[Values]:
    resistance_ohm = np.abs(problem.v / np.hypot(problem.i, problem.scale_A))
    return [{"RSH": float(np.quantile(resistance_ohm, 0.95))}]


def _power_shunt(problem: Problem, values: Values) -> list[Values]:
    """Only where the shunt shows in forward bias. The two start equal at the largest voltage."""
    use = problem.clear & (problem.v > 0)
    if np.mean(problem.v[use] / values["RSH"] > problem.i[use] / 4) < 0.1:
        return []
    i_A = 1 / (values["RSH"] * problem.v.max() ** 2)
    return [{"IPS": i_A, "MPS": 3, "EPS": values.get("ESH", 0)}]


def _resistance_bend(problem: Problem, values: Values) -> list[Values]:
    return [{"TRS2": 0}] if "TRS1" in values else []


def _leak(problem: Problem, values: Values) -> list[Values]:
    use = problem.clear & (problem.v < 0)
    if not use.any():
        return []
    e_eV = values["EG"] / values["N"] / 2 if problem.temperatures > 1 else 0
    warmth = (1 / problem.nominal_K - 1 / problem.kelvin[use]) / BOLTZMANN_V_PER_K
    at_nominal_S = problem.i[use] / problem.v[use] * np.exp(-e_eV * warmth)
    return [{"ILK": float(np.median(at_nominal_S)) / 2, "MLK": 1, "ELK": e_eV}]


def _leak_bend(problem: Problem, values: Values) -> list[Values]:
    return [{"VLK": -2 * problem.v.min()}]


def _breakdown(problem: Problem, values: Values) -> list[Values]:
    """From the reverse sweep nearest TNOM whose current rises tenfold in its last third."""
    for sweep in sorted(problem.sweeps, key=lambda s: abs(s.temperature_K - problem.nominal_K)):
        v, i = -sweep.voltage_V[sweep.clear], -sweep.current_A[sweep.clear]
        if sweep.forward or len(v) < 2:
            continue
        before_A = np.interp(2 / 3 * v[-1], -sweep.voltage_V, -sweep.current_A)
        if i[-1] > 10 * max(before_A, FLOOR_NOISES * sweep.noise_A):
            i_bv_A = min(_SPICE_IBV_A, float(f"{i[-1]:.0e}"))
            knee_V = float(np.interp(math.log(i_bv_A), np.log(np.maximum.accumulate(i)), v))
            return [{"BV": knee_V, "IBV": i_bv_A, "NBV": n} for n in (1.5, 2 * knee_V)]
    return []


TERMS = {
    "curved RS against temperature": Term(("TRS2",), _resistance_bend, True, temperatures=4),
    "high injection": Term(("IKF",), _knee, True),
    "sharper knee": Term(("PKF",), _at(PKF=1.5), needs="high injection"),
    "knee against temperature": Term(("XKF",), _at(XKF=0), needs="high injection", temperatures=2),
    "recombination": Term(("ISR", "NR"), _recombination, True),
    "breakdown": Term(("BV", "IBV", "NBV"), _breakdown, True),
    "breakdown against temperature": Term(("TCV",), _at(TCV=0), True, "breakdown", temperatures=2),
    "shunt": Term(("RSH",), _shunt, leak=True),
    "shunt against temperature": Term(
        ("ESH",), _at(ESH=0.05), needs="shunt", temperatures=2, leak=True
    ),
    "power shunt": Term(("IPS", "MPS", "EPS"), _power_shunt, needs="shunt", leak=True),
    "second diode": Term(("IS2", "N2", "EG2"), _second_diode),
    "reverse leak": Term(("ILK", "MLK", "ELK"), _leak, leak=True),
    "steepening reverse leak": Term(("VLK",), _leak_bend, needs="reverse leak", leak=True),
}


def choose_terms(problem: Problem, start: Values, offered: Sequence[str]) -> Fit:
    """Add the term that helps most until none does, then drop those that do not earn their place.

    Adding asks for less than keeping, because one misfit hides the gain from mending another.
    A last round lets a small term take the place of a larger one that was dropped.
    """
    grown = _grow(problem, problem.fit(start, ()), start, offered, lambda residual: _LEAST_GAIN)
    best = _prune(problem, grown)
    if best.terms != grown.terms:
        best = _grow(problem, best, start, offered, _price)
    return problem.polished(best)


def _grow(
    problem: Problem,
    best: Fit,
    start: Values,
    offered: Sequence[str],
    price: Callable[[Array], float],
) -> Fit:
    while True:
        trials = [fit for name in offered if (fit := _with(problem, best, name, start))]
        if best.cost > _POOR**2:  # A term may be of no use until it is refined.
            pairs = [(f, t) for f in trials for t in offered if TERMS[t].needs == f.terms[-1]]
            trials += [fit for pair in pairs if (fit := _with(problem, *pair, start))]
        richer = max(trials, key=lambda fit: _gain(problem, best, fit), default=None)
        if richer is None or _gain(problem, best, richer) < price(richer.residual):
            return best
        best = problem.polished(richer)


def _prune(problem: Problem, best: Fit) -> Fit:
    while True:
        needed = {TERMS[name].needs for name in best.terms}
        trials = [problem.polished(_without(best, t)) for t in best.terms if t not in needed]
        simpler = min(trials, key=lambda fit: _gain(problem, fit, best), default=None)
        if simpler is None or _gain(problem, simpler, best) > _price(best.residual):
            return best
        best = simpler


def _with(problem: Problem, fit: Fit, name: str, first: Values) -> Fit | None:
    """The best trial with one more term, if that term suits the series."""
    term = TERMS[name]
    if name in fit.terms or problem.temperatures < term.temperatures:
        return None
    if term.needs not in (None, *fit.terms) or fit.cost < 1.1 * _GOOD_ENOUGH**2:
        return None
    starts = [{**fit.values, **start} for start in term.starts(problem, fit.values)]
    if fit.cost > _POOR**2 and not term.needs:
        # A poor fit has bent the main diode to stand in for what it lacks.
        starts += [{**fit.values, **first, **start} for start in term.starts(problem, first)]
    trials = [problem.fit(start, (*fit.terms, name)) for start in starts]
    return min(trials, key=lambda trial: trial.cost, default=None)


def _without(fit: Fit, name: str) -> Fit:
    values = {key: value for key, value in fit.values.items() if key not in TERMS[name].keys}
    return fit._replace(values=values, terms=tuple(term for term in fit.terms if term != name))


def _gain(problem: Problem, simpler: Fit, richer: Fit) -> float:
    """The fall in ln(cost), over the root of the number of further parameters."""
    further = len(problem.free(richer.values)) - len(problem.free(simpler.values))
    return math.log(simpler.cost / richer.cost) / math.sqrt(further)


def _price(residual: Array) -> float:
    """The gain that a term must show. It is higher where few points carry most of the cost."""
    evenness = min(1, 3 * np.mean(residual**2) ** 2 / (np.mean(residual**4) + 1e-300))
    points = len(residual) * independent_share(residual) * evenness
    return float(np.clip(_EVIDENCE / (points or 1), _LEAST_GAIN, _AMPLE_GAIN))
