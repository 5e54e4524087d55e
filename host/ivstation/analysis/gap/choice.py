"""One circuit for a whole series, so that I_S means the same at every temperature.

Left to itself, each curve would pick its own: a leak that shows when cold is buried when warm. So
the curves only nominate terms. Circuits of those terms are then fitted to all of them, and the
simplest wins that misses the points about as little as any. A circuit whose main diode changes its
n along the series has given that diode different parts to play, and cannot win.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ivstation.accuracy import Accuracy
from ivstation.analysis.circuits import SINGLE_DIODE, Circuit
from ivstation.analysis.fit_options import BEST
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.gap.series import Member
from ivstation.analysis.rows import evenly_spread
from ivstation.curve import Array, Curve
from ivstation.result import FitResult

MAX_CURVES = 8  # So many, spread over the temperatures, choose for a longer series.
MIN_VOTES = 2  # One curve alone may ask for a term by chance.
MAX_PAIRS = 2  # Circuits of two terms take most of the time.
AS_GOOD = 1.1  # the ratio of two circuits' misfits within which the simpler one wins
FAILED = 10.0  # One curve counts against a circuit by at most this ratio, as a failed fit does.
STEADY_N = 0.02  # the mean share by which n may stray, or more if the single diode's n does
SAME_I_S = 0.1  # in its logarithm; a term that moves it less has left the main diode its part
_LEAST_MISFIT = 1e-6


def circuit_for(curves: Sequence[Curve], circuit: str, method: str) -> str:
    """The circuit as named, or for `best` the one that suits the series."""
    if circuit.strip().lower() != BEST:
        return circuit
    curves = _sample(curves)
    own_fits = fit_many(curves, method, circuit=BEST)
    judges = [
        (curve, fit, member)
        for curve, fit in zip(curves, own_fits)
        if fit.ok and (member := Member.of(curve, fit))
    ]
    candidates = _candidates([fit for _, fit, _ in judges])
    if len(candidates) == 1:
        return candidates[0].name
    curves, members = [curve for curve, _, _ in judges], [member for _, _, member in judges]
    trials = [without_idle_terms(curves, fit_many(curves, circuit=c.name)) for c in candidates]
    limit = max(STEADY_N, _n_spread(trials[0]))
    steady = [k for k, fits in enumerate(trials) if k == 0 or _n_spread(fits) <= limit]
    candidates = [candidates[k] for k in steady]
    misfits = np.array([_misfits(members, trials[k]) for k in steady])
    ratios = np.fmin(misfits / np.fmin.reduce(misfits), FAILED)
    typical = np.exp(np.log(ratios).mean(axis=1))
    good = np.flatnonzero(typical <= AS_GOOD * typical.min())
    return candidates[min(good, key=lambda k: (len(candidates[k].terms), typical[k]))].name


def without_idle_terms(
    curves: Sequence[Curve], fits: Sequence[FitResult], accuracy: Accuracy | None = None
) -> list[FitResult]:
    """The fits, but without a term that a curve does not need, where it displaces the main diode.

    Such a term is free to take the main diode's part: high injection from a very low knee is a
    diode of twice the n. The term stays if its loss takes n away from that of the other curves.
    """
    leaner = list(fits)
    for k, (curve, fit) in enumerate(zip(curves, fits)):
        terms = _terms(fit.circuit)
        needed = [name for name in terms if f"unneeded:{name}" not in fit.flags]
        if needed != terms:
            circuit = "+".join(needed) or SINGLE_DIODE.name
            leaner[k] = fit_many([curve], circuit=circuit, accuracy=accuracy)[0]
    # The curves that need every term say what n is, if there are several.
    settled = _log_n([fit for fit, other in zip(fits, leaner) if fit is other])
    known = settled if len(settled) >= MIN_VOTES else _log_n(leaner)
    if not len(known):
        return list(fits)
    usual = np.median(known)

    def off(fit: FitResult) -> float:
        return float(abs(np.log(fit.params.n) - usual)) if fit.ok and fit.params.n else np.inf

    def is_better(lean: FitResult, full: FitResult) -> bool:
        if lean is full or not off(lean) < off(full) + STEADY_N:
            return False
        return bool(abs(np.log(lean.diode.i_s_A / full.diode.i_s_A)) > SAME_I_S)

    return [lean if is_better(lean, full) else full for lean, full in zip(leaner, fits)]


def _log_n(fits: Sequence[FitResult]) -> Array:
    return np.log([fit.params.n for fit in fits if fit.ok and fit.params.n])


def _n_spread(fits: Sequence[FitResult]) -> float:
    log_n = _log_n(fits)
    return float(np.abs(log_n - np.median(log_n)).mean()) if len(log_n) else np.inf


def _sample(curves: Sequence[Curve]) -> list[Curve]:
    stated = [curve for curve in curves if curve.temperature_K and len(curve.voltage_V)]
    stated.sort(key=lambda curve: curve.temperature_K or 0)
    return [stated[place] for place in evenly_spread(len(stated), MAX_CURVES)]


def _candidates(fits: Sequence[FitResult]) -> list[Circuit]:
    """One diode, each term that several curves name, and the pairs of them that are chosen most."""
    named: Counter[str] = Counter()
    chosen: Counter[str] = Counter()
    for fit in fits:
        if own := _terms(fit.circuit):
            chosen.update(own)
            named.update(set(own).union(*(_terms(other.circuit) for other in fit.alternatives)))
    terms = sorted(name for name, count in named.items() if count >= MIN_VOTES)
    pairs = [pair for pair in combinations(terms, 2) if all(chosen[name] for name in pair)]
    pairs.sort(key=lambda pair: -chosen[pair[0]] * chosen[pair[1]])
    return [SINGLE_DIODE, *map(Circuit.named, [*terms, *map("+".join, pairs[:MAX_PAIRS])])]


def _terms(circuit: str) -> list[str]:
    return [term.name for term in Circuit.named(circuit).terms]


def _misfits(members: Sequence[Member], fits: Sequence[FitResult]) -> Array:
    """Each fit's mean miss in ln I, which turns linear below the noise floor. NaN if it failed."""
    misfits = np.full(len(fits), np.nan)
    for k, (member, fit) in enumerate(zip(members, fits)):
        if fit.ok:
            currents_A = np.array([fit.current(member.voltage_V), member.current_A])
            fitted, measured = np.arcsinh((currents_A + member.diode.i_l_A) / member.floor_A)
            misfits[k] = np.abs(fitted - measured).mean() + _LEAST_MISFIT
    return misfits
