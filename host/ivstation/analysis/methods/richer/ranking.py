"""Which of the fitted circuits the points support, and which others fit as well.

A term must do more than drifting noise would by chance. On a precise curve any term does that, so
it must also matter: see `_earns`.
"""

from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import SINGLE_DIODE, Circuit
from ivstation.analysis.methods.richer import yardstick
from ivstation.analysis.methods.richer.search import Candidate, Search

# The fall in deviance that proves a term: so much for the term, and so much for each parameter.
TERM_PRICE, PARAMETER_PRICE = 10.0, 2.0
ALSO_ESTIMATED = 8  # The main diode and the noise use up this many points.
AT_NOISE = 1.25  # A fit that misses by at most this many times the roughness is down to noise.
BETTER = 0.8  # Until a curve is described, a term must cut the miss to this share.
FAR_BETTER = 0.5  # Once it is described, to this share, and
SLIGHT_MISS = (0.1, 0.5)  # the first term and the second are not added below these misses.
DECISIVE = 0.25  # A second term that cuts a slight miss to this share, and to noise, is added.
LARGEST_FLICKER = 3.0  # as a miss
AS_WELL = 1.25  # times the chosen fit's RMS residual


class Score(NamedTuple):
    """How well a candidate fits, by each measure."""

    candidate: Candidate
    miss: float  # as `Sample.miss`
    scatter: float  # the RMS of the weighted residuals
    deviance: float  # with the price of its terms
    smoothness: float  # the scatter over the roughness, which is 1 for white noise
    may_flicker: bool  # The miss is no larger than unsteady light could make it.

    @property
    def circuit(self) -> Circuit:
        return self.candidate.circuit

    @property
    def described(self) -> bool:
        return self.miss <= 1

    @property
    def at_noise(self) -> bool:
        return self.smoothness <= AT_NOISE

    @property
    def leaves_nothing(self) -> bool:
        """Whether no further term is worth a try."""
        return self.described and self.at_noise


def scores(search: Search) -> list[Score]:
    """The score of each circuit that could be solved."""
    return [_score(search, each) for each in search.found.values() if np.isfinite(each.cost)]


def simplest(scored: list[Score]) -> Score:
    """Go from the single diode to more terms, for as long as they earn their place."""
    (chosen,) = (score for score in scored if score.circuit == SINGLE_DIODE)
    for terms in sorted({len(score.circuit.terms) for score in scored} - {0}):
        earning = [s for s in scored if len(s.circuit.terms) == terms and _earns(s, chosen)]
        chosen = min(earning, key=_merit, default=chosen)
    return chosen


def as_good(chosen: Score, scored: list[Score]) -> list[Score]:
    """The other circuits that fit as well, the simplest and closest first.

    Adding a term never fits worse, so a circuit is listed only if it improves on its listed parts.
    """
    listed = [chosen]
    for score in sorted(scored, key=lambda score: (len(score.circuit.terms), score.scatter)):
        parts = [s for s in listed if set(s.circuit.terms) <= set(score.circuit.terms)]
        if chosen.at_noise:
            rivals = score.deviance <= chosen.deviance + TERM_PRICE
        else:
            rivals = score.scatter <= AS_WELL * chosen.scatter
        if rivals and all(_proven(score, part) and _cuts(score, part) for part in parts):
            listed.append(score)
    return listed[1:]


def _cuts(richer: Score, simpler: Score) -> bool:
    return richer.at_noise or AS_WELL * richer.scatter < simpler.scatter


def _earns(richer: Score, simpler: Score) -> bool:
    """Whether a circuit is worth its further terms."""
    if not simpler.described and (_proven(richer, simpler) or not simpler.may_flicker):
        return richer.described or richer.miss < BETTER * simpler.miss
    if not (_proven(richer, simpler) and _is_closer(richer, simpler)):
        return False
    is_second = len(richer.circuit.terms) > 1
    if richer.at_noise and (not is_second or richer.scatter < DECISIVE * simpler.scatter):
        return True
    matters = simpler.miss > SLIGHT_MISS[is_second]
    return richer.described and matters and richer.scatter < FAR_BETTER * simpler.scatter


def _proven(richer: Score, simpler: Score) -> bool:
    return richer.deviance < simpler.deviance


def _is_closer(richer: Score, simpler: Score) -> bool:
    """Whether the fit itself gains a term's price. The deviance may promise what no fit reaches."""
    points = len(richer.candidate.solution.current_A)
    return points * (simpler.scatter**2 - richer.scatter**2) > TERM_PRICE * richer.scatter**2


def _merit(score: Score) -> tuple[bool, bool, float]:
    """The order among circuits of as many terms. Where a misfit is left, its size decides."""
    return (
        not score.described,
        not score.at_noise,
        score.deviance if score.at_noise else score.scatter if score.described else score.miss,
    )


def _score(search: Search, candidate: Candidate) -> Score:
    sample, circuit, solution = search.sample, candidate.circuit, candidate.solution
    z = (sample.i - solution.current_A) / search.sigma_A
    # A value on its bound must not move, or a negative shunt would stand in for a term.
    space = search.space(circuit)
    jacobian = solution.jacobian()[
        :, (space.low < candidate.theta) & (candidate.theta < space.high)
    ]
    exact = yardstick.EXACT * sample.scale_A / search.sigma_A
    least = float(np.mean(exact**2))
    deviance = search.drift.deviance(z * search.sigma_A, jacobian)
    deviance *= 1 - ALSO_ESTIMATED / (len(z) + 1)
    price = TERM_PRICE * len(circuit.terms) + PARAMETER_PRICE * len(circuit.term_parameters)
    scatter = float(np.sqrt(np.mean(z**2)))
    rough = float(np.sqrt(np.mean(np.diff(z, 2) ** 2) / 6 + least))
    miss = sample.miss(solution.current_A)
    may_flicker = sample.lit and miss <= LARGEST_FLICKER
    return Score(candidate, miss, scatter, deviance + price, scatter / rough, may_flicker)
