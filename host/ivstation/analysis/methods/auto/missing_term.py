"""Test whether a fit lacks a term of the circuit, and say which term the residuals look like.

A slight misfit is smooth, so it passes for correlated noise, and yet it can move n by many errors.
This is Rao's score test (Proc. Camb. Phil. Soc. 44, 50, 1948): the residuals are regressed on the
Jacobian and on the current that a little of each term would add. No refit is needed.

The fall of chi² is judged against what the term leaves over. The right term leaves white noise,
as large as the points' roughness. Flicker stays correlated, which takes the evidence away. A
misfit over white noise can pass for flicker, so curves that were fitted as such are tested too.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import single_diode
from ivstation.analysis.circuits.single_diode import I_L, R_S, B, G
from ivstation.analysis.methods.auto import noise, uncertainty
from ivstation.analysis.methods.auto.descent import Fit
from ivstation.analysis.rows import TINY, Index, Mask, Rows, count, dot, highest, pick
from ivstation.curve import Array
from ivstation.estimates import Estimates

MIN_POINTS = 12
SUSPECT_SIGMAS_SMOOTH = 2.7
SUSPECT_SIGMAS_BENT = (2.0, 2.2)  # for a knee bent as by a second diode, and the other way
# Evidence is the square of a t statistic. The rarer terms are many, and each needs more of it.
NEEDED_EVIDENCE, NEEDED_EVIDENCE_RARE = 8.0, 16.0
LESS_IF_WHITE = 0.75  # times as much, if a common term does best and leaves no correlation
MORE_IN_FLICKER = 6.0  # times as much, since slow flicker takes the shape of a term now and then
SUSPECT_GAIN_IN_FLICKER = 0.3  # of chi²
NEEDED_GAIN = 0.02  # of chi²; very many points would otherwise prove a converter's own bends
NEEDED_SHIFT = 0.01  # of n; a term that moves it less, such as a meter's range error, is let pass
NEEDED_ERRORS = 3.0  # and so is one whose shift the stated error of n nearly covers
RESEMBLANCE = 0.8  # the share of the misfit that a term must explain to be named
SECOND_SLOPES = (0.35, 0.5, 0.7)  # n over n2
SHUNT_POWERS = (2, 3)
CLIP_ENDS = (0.3, 0.45, 0.6, 0.7, 0.76, 0.82)  # shares of the highest junction voltage
LEVEL_ERRORS = 3  # a clipped curve starts level, so its G is within this many errors of zero
COMMON = ("second-diode", "clipping")
ALSO_ESTIMATED = 5  # the term's amount, the correlation and the three levels of noise
RHO_BIAS = (4, 8)  # a fit to N points lowers the correlation rho by about (4 + 8 rho) / N
BUILT_IN = 1.2  # V_bi over the highest junction voltage


class Finding(NamedTuple):
    """For each curve, whether it lacks a term, and the term that it looks like, or ""."""

    lacks_term: Mask
    looks_like: list[str]

    def applied_to(self, outcomes: Estimates) -> Estimates:
        """Flag the curves' outcomes. Only a curve that departs gets a resemblance."""
        outcomes.flag("model_mismatch", self.lacks_term)
        if terms := set(self.looks_like) - {""}:
            departs, looks_like = outcomes.flagged("model_mismatch"), np.array(self.looks_like)
            for term in terms:
                outcomes.flag(f"looks_like:{term}", departs & (looks_like == term))
        return outcomes


class _Scores(NamedTuple):
    """Each trial term's regression, indexed by curve and trial."""

    names: list[str]
    evidence: Array
    gain: Array  # the share of chi² that it removes
    shift: Array  # of B, as a share of B
    remainder: Array  # the residuals that the best term leaves, in the units given


def find(batch: Rows, order: Index, fit: Fit, free: Mask) -> Finding:
    """Test each curve. `order` holds its columns as measured; `free` is what was not fixed."""
    finding = Finding(np.zeros(len(order), bool), [""] * len(order))
    testable = count(fit.weight > 0.5) >= MIN_POINTS
    if not len(rows := np.flatnonzero(testable & _suspects(batch, fit, free))):
        return finding
    batch, fit = batch.take(rows), fit.take(rows)
    scale = np.sqrt(fit.weight / _white_variance(batch, fit))
    scores = _scores(batch, order[rows], fit, free[rows], scale)
    best = scores.gain.argmax(axis=1)
    explained = pick(scores.gain, best)
    is_common = np.isin(scores.names, COMMON)
    rho_left = uncertainty.correlation(scores.remainder)
    is_white = is_common[best] & (rho_left < 0)
    caution = np.select([fit.flickers, is_white], [MORE_IN_FLICKER, LESS_IF_WHITE], 1)[:, None]
    enough = caution * np.where(is_common, NEEDED_EVIDENCE, NEEDED_EVIDENCE_RARE)
    proven = (scores.evidence > enough).any(axis=1) & (explained > NEEDED_GAIN)
    # Terms that describe a curve almost equally well may move n by very different amounts.
    least = np.minimum(caution, 1) * NEEDED_EVIDENCE
    rivals = scores.evidence > np.maximum(least, pick(scores.evidence, best)[:, None] / 2)
    needed = np.fmax(NEEDED_SHIFT, NEEDED_ERRORS * fit.stderr[:, B] / fit.theta[:, B])
    matters = (rivals & (scores.shift > needed[:, None])).any(axis=1)
    smooth_rest = (1 - explained) * np.maximum(rho_left, 0)
    resembles = proven & (explained > RESEMBLANCE * (explained + smooth_rest))
    hides_i_sc = resembles & (np.array(scores.names)[best] == "clipping")  # whatever it does to n
    finding.lacks_term[rows] = proven & matters | hides_i_sc
    for k in np.flatnonzero(resembles):
        finding.looks_like[rows[k]] = scores.names[best[k]]
    return finding


def _suspects(batch: Rows, fit: Fit, free: Mask) -> Mask:
    """The curves that earn the whole test, by a quick one against the fit's own noise."""
    scale = np.sqrt(fit.weight / fit.variance)
    second_diode = _second_diode(_junction_V(batch, fit), fit.theta[:, B, None], 0.5)
    trials, residual, _ = _beyond_the_diode(_vectors(batch, fit, scale, [second_diode]), free)
    # Other terms bend the knee much as a second diode does, though perhaps the other way.
    gains = _regress(np.concatenate([trials, -trials], axis=1), residual)[1]
    smooth = uncertainty.correlation(residual) * np.sqrt(batch.size) > SUSPECT_SIGMAS_SMOOTH
    bent = (gains * batch.size[:, None] > np.square(SUSPECT_SIGMAS_BENT)).any(axis=1)
    return np.where(fit.flickers, gains[:, 0] > SUSPECT_GAIN_IN_FLICKER, smooth | bent)


def _junction_V(batch: Rows, fit: Fit) -> Array:
    return batch.v - fit.theta[:, R_S, None] * fit.solution.current_A


def _second_diode(u: Array, b: Array, slope: float) -> Array:
    top_V = highest(u)[:, None]
    return np.exp(slope * b * (u - top_V)) - np.exp(-slope * b * top_V)


def _vectors(batch: Rows, fit: Fit, scale: Array, added: Sequence[Array]) -> Array:
    """The Jacobian, the effect of each added current, and the residuals, all times `scale`."""
    vectors = single_diode.jacobian(batch.v, fit.theta, fit.solution, scale, spare=len(added) + 1)
    for place, current in enumerate(added, fit.theta.shape[1]):
        vectors[:, place] = -vectors[:, I_L] * current  # As I_L does, it acts through R_s.
    vectors[:, -1] = (batch.i - fit.solution.current_A) * scale
    return vectors


def _white_variance(batch: Rows, fit: Fit) -> Array:
    """Each point's variance, by the roughness of the residuals."""
    residual_A = (batch.i - fit.solution.current_A) * np.sqrt(fit.weight)
    shape, least = noise.shapes(fit.theta, fit.solution), noise.least_variance(batch, fit.theta)
    start = noise.first_levels(batch, fit.theta, fit.solution)
    levels = noise.white_levels(start, shape, least, residual_A, batch.real)
    return noise.variance(levels, shape, least)


def _trial_terms(batch: Rows, fit: Fit) -> Iterator[tuple[str, Array]]:
    """The current that a little of each term adds at the junction, up to a positive factor."""
    current_A, junction_A = fit.solution
    u = _junction_V(batch, fit)
    for slope in SECOND_SLOPES:
        yield "second-diode", _second_diode(u, fit.theta[:, B, None], slope)
    for power in SHUNT_POWERS:
        yield "power-shunt", u * np.abs(u) ** (power - 1)
    yield "high-injection", -(junction_A**2)
    # An opposed diode drops a voltage that grows faster than the forward current.
    yield "back-contact", -single_diode.conductance_S(fit.theta, fit.solution) * current_A**2
    yield "collection", fit.lit(batch)[:, None] / (BUILT_IN * highest(u)[:, None] - u)
    # A limit on the photocurrent hides the slope of the shunt, up to a corner.
    is_level = fit.lit(batch) & ~fit.flickers & (fit.theta[:, G] < LEVEL_ERRORS * fit.stderr[:, G])
    for end in CLIP_ENDS:
        yield "clipping", np.maximum(end * highest(u)[:, None] - u, 0) * is_level[:, None]


def _scores(batch: Rows, order: Index, fit: Fit, free: Mask, scale: Array) -> _Scores:
    """Regress the residuals on the Jacobian and each trial term, with `scale` as 1 / sigma."""
    names, added = zip(*_trial_terms(batch, fit))
    vectors = np.take_along_axis(_vectors(batch, fit, scale, added), order[:, None], axis=2)
    trials, residual, b_per_unit = _beyond_the_diode(vectors, free)
    amount, gain = _regress(trials, residual)
    best, curves = gain.argmax(axis=1), np.arange(len(gain))
    remainder = residual - amount[curves, best, None] * trials[curves, best]
    shift = np.abs(amount * b_per_unit) / fit.theta[:, B, None]

    # Take out the correlation that is left (Cochrane and Orcutt, J. Am. Stat. Assoc. 44, 32, 1949).
    spare = np.maximum(fit.weight.sum(axis=1) - count(free) - ALSO_ESTIMATED, 1)
    rho = uncertainty.correlation(remainder)
    rho = np.clip(rho + (RHO_BIAS[0] + RHO_BIAS[1] * rho) / batch.size, 0, 1)
    steps = vectors[..., 1:] - rho[:, None, None] * vectors[..., :-1]
    trials, residual, _ = _beyond_the_diode(steps, free)
    white_gain = _regress(trials, residual)[1]
    evidence = spare[:, None] * white_gain / (1 - white_gain + TINY)
    evidence /= 1 + NEEDED_EVIDENCE / 2 / spare[:, None]  # the tails of Student's t
    return _Scores(list(names), np.nan_to_num(evidence), gain, shift, remainder)


def _beyond_the_diode(vectors: Array, free: Mask) -> tuple[Array, Array, Array]:
    """The trials and residuals less what the diode absorbs, and how far each trial moves B."""
    jacobian, rest = vectors[:, : free.shape[1]], vectors[:, free.shape[1] :]
    covariance = uncertainty.inverse(uncertainty.normal_matrix(jacobian), free)
    absorbed = rest @ jacobian.swapaxes(1, 2) @ covariance
    rest = rest - absorbed @ jacobian
    return rest[:, :-1], rest[:, -1], absorbed[:, :-1, B]


def _regress(trials: Array, residual: Array) -> tuple[Array, Array]:
    """The amount of each trial, which cannot be negative, and the share of chi² that it removes."""
    overlap = np.maximum(dot(trials, residual[:, None]), 0)
    amount = overlap / (dot(trials, trials) + TINY)
    return amount, np.nan_to_num(amount * overlap / dot(residual, residual)[:, None])
