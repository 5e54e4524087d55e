"""One circuit for a whole series, so that I_S means the same at every temperature.

Left to itself, each curve would pick its own: a leak that shows when cold is buried when warm. So
the curves only nominate terms. Every circuit of those terms is then fitted to all of them, and the
simplest wins that misses the points about as little as any.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ivstation.analysis.circuits import SINGLE_DIODE, Circuit
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.gap.series import Member
from ivstation.curve import Array, Curve
from ivstation.result import FitResult

BEST = "best"
MAX_CURVES = 8  # So many, spread over the temperatures, choose for a longer series.
MIN_VOTES = 2  # One curve alone may ask for a term by chance.
MAX_TERMS = 2
AS_GOOD = 1.1  # the ratio of two circuits' misfits within which the simpler one wins
FAILED = 10.0  # One curve counts against a circuit by at most this ratio, as a failed fit does.
_LEAST_MISFIT = 1e-6


def circuit_for(curves: Sequence[Curve], circuit: str, method: str) -> str:
    """The circuit as named, or for `best` the one that suits the series."""
    if circuit.strip().lower() != BEST:
        return circuit
    curves = _spread(curves)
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
    misfits = np.array(
        [_misfits(members, fit_many(curves, circuit=each.name)) for each in candidates]
    )
    ratios = np.fmin(misfits / np.fmin.reduce(misfits), FAILED)
    typical = np.exp(np.log(ratios).mean(axis=1))
    good = np.flatnonzero(typical <= AS_GOOD * typical.min())
    return candidates[min(good, key=lambda k: (len(candidates[k].terms), typical[k]))].name


def _spread(curves: Sequence[Curve]) -> list[Curve]:
    stated = [curve for curve in curves if curve.temperature_K and len(curve.voltage_V)]
    stated.sort(key=lambda curve: curve.temperature_K or 0)
    places = np.linspace(0, len(stated) - 1, min(len(stated), MAX_CURVES))
    return [stated[round(place)] for place in places]


def _candidates(fits: Sequence[FitResult]) -> list[Circuit]:
    """One diode, and each circuit of the terms that several curves choose or find as good."""
    votes: Counter[str] = Counter()
    for fit in fits:
        if fit.circuit != SINGLE_DIODE.name:
            names = [fit.circuit, *(other.circuit for other in fit.alternatives)]
            votes.update({term.name for name in names for term in Circuit.named(name).terms})
    terms = sorted(name for name, count in votes.items() if count >= MIN_VOTES)
    richer = [each for size in range(MAX_TERMS) for each in combinations(terms, size + 1)]
    return [SINGLE_DIODE, *(Circuit.named("+".join(each)) for each in richer)]


def _misfits(members: Sequence[Member], fits: Sequence[FitResult]) -> Array:
    """Each fit's mean miss in ln I, which turns linear below the noise floor. NaN if it failed."""
    misfits = np.full(len(fits), np.nan)
    for k, (member, fit) in enumerate(zip(members, fits)):
        if fit.ok:
            currents_A = np.array([fit.current(member.voltage_V), member.current_A])
            fitted, measured = np.arcsinh((currents_A + member.diode.i_l_A) / member.floor_A)
            misfits[k] = np.abs(fitted - measured).mean() + _LEAST_MISFIT
    return misfits
