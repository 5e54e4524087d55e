"""A second attempt where the likelihood follows a circuit in part only, as `auto.rescue` makes.

An even fit is least squares on each residual as a share of its current. It cannot take the part of
a curve that it misses for noise.
"""

from dataclasses import replace

import numpy as np

from ivstation.analysis.methods import checks
from ivstation.analysis.methods.auto import rescue
from ivstation.analysis.methods.richer.fit import (
    EVALUATIONS,
    FINALISTS,
    CircuitFit,
    Problem,
    rough_ends,
)
from ivstation.analysis.rows import TINY, Mask
from ivstation.curve import Array

SETTLED_GAIN = 1e-5


def miss(problem: Problem, fit: CircuitFit, side: Mask) -> float:
    """The RMS share by which a fit misses these points, in limits or twice their roughness."""
    share = (fit.residual_A / _size_A(problem))[side & ~_strays(problem, fit)]
    if not len(share):
        return 0.0
    rough = np.sqrt(np.mean(np.diff(share, 2) ** 2) / 6) if len(share) > 2 else 0
    limit = rescue.LIT_LIMIT if problem.light_A else rescue.DARK_LIMIT
    return float(np.nan_to_num(np.sqrt(np.mean(share**2)) / max(limit, 2 * rough), nan=np.inf))


def evened(problem: Problem, fit: CircuitFit, thetas: list[Array]) -> CircuitFit:
    """The likelihood's fit, unless it misses forward bias and the even fit does much better."""
    forward = problem.v > 0
    if (first := miss(problem, fit, forward)) <= 1:
        return fit
    space, weight, size_A = (
        problem.space(fit.circuit),
        np.where(_strays(problem, fit), 0.0, 1.0),
        _size_A(problem),
    )
    measure = problem.weighed(weight / size_A)
    thetas = [fit.theta, *rough_ends(problem, fit.circuit, thetas)[:FINALISTS]]
    ends = [space.descend(theta, measure, EVALUATIONS // 2, SETTLED_GAIN) for theta in thetas]
    end = min(ends, key=lambda each: each.cost)
    relative = end.cost / max(weight.sum() - space.free.sum(), 1) + TINY
    even = CircuitFit(
        fit.circuit,
        end.theta,
        space.free,
        end.solution,
        problem.i - end.solution.current_A,
        relative * np.array([size_A.min() ** 2, 1, TINY]),
        relative * size_A**2,
        weight,
        end.settled,
    )
    second = miss(problem, even, forward)
    return replace(even, is_even=True) if second <= max(1, rescue.BETTER * first) else fit


def has_both_sides(problem: Problem) -> bool:
    """Whether there is reverse bias to leave out, and enough forward bias to fit."""
    reverse, forward = np.sum(problem.v < 0), np.sum(problem.v > 0)
    return bool(reverse >= rescue.MIN_REVERSE_POINTS and forward >= rescue.MIN_FORWARD_POINTS)


def _size_A(problem: Problem) -> Array:
    """I_sc + max(I, 0) in the light, and |I| above the noise floor in the dark."""
    if problem.light_A:
        return problem.light_A + np.maximum(problem.i, 0)
    return np.abs(problem.i) + checks.FLOOR_MULTIPLE * problem.floor_A


def _strays(problem: Problem, fit: CircuitFit) -> Mask:
    """The points far from both the fit and their neighbours."""
    return checks.strays(fit.residual_A / _size_A(problem))
