"""The measures by which circuits are compared on one curve: its weights, miss and deviance.

A likelihood that estimates its own noise suits a circuit that is right. Given a wrong one, it takes
the misfit for noise, or ignores the part that it cannot follow. So a search holds every circuit to
the same weights: the points' own roughness, and a share of the current for what no circuit follows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ivstation.analysis.circuits.single_diode import I_L
from ivstation.analysis.circuits.solver import OperatingPoints
from ivstation.analysis.methods import checks
from ivstation.analysis.methods.auto import noise, rescue
from ivstation.analysis.methods.checks import roughness
from ivstation.analysis.rows import TINY, Index, Mask, Rows, evenly_spread
from ivstation.curve import Array, Curve

FLOOR_POINTS = 8  # Those nearest 0 V show the noise floor.
EXACT = 1e-5  # A smaller share of the current is no misfit, even on a computed curve.
STRAY_SIGMAS = 6
MOST_PASSES = 8  # over the voltages, beyond which the points are in no order
LEAST_WHITE = 0.5  # of the variance that the roughness shows
SHORT_MEMORY, LONG_MEMORY = 0.04, 0.4  # of a drift, as shares of the sweep
DRIFT_POWERS = np.array([0, *2.0 ** np.arange(-4, 24)])  # over that of the white noise


@dataclass(frozen=True)
class Sample:
    """Points in the order of the sweep, and the current of which each one's miss is a share."""

    v: Array
    i: Array
    places: Index  # in the sweep
    scale_A: Array
    clear: Mask  # of the noise floor
    lit: bool
    step_A: float  # of the meter, if it shows

    @classmethod
    def of(cls, curve: Curve) -> "Sample":
        """All points. The scale is I_sc + max(I, 0) in the light, and |I| in the dark."""
        batch = Rows.of([curve])
        v, i = batch.v[0], batch.i[0]
        step_A, i_sc_A = noise.meter_step_A(batch).item(), -float(np.interp(0, v, i))
        if lit := checks.is_lit(i_sc_A, i):
            scale_A, clear = i_sc_A + np.maximum(i, 0), np.ones(len(v), bool)
        else:
            lowest_A = i[np.sort(np.argsort(np.abs(v))[:FLOOR_POINTS])]
            # Current that flows backwards in forward bias is noise too, or an offset that drifts.
            backwards_A = -float(np.min(i[v > 0], initial=0))
            floor_A = max(roughness(lowest_A), backwards_A / 3, step_A / 12**0.5, TINY)
            scale_A = np.hypot(i, checks.FLOOR_MULTIPLE * floor_A)
            clear = np.abs(i) > checks.FLOOR_MULTIPLE * floor_A
        places = np.argsort(curve.voltage_V, kind="stable")
        if np.abs(np.diff(curve.voltage_V)).sum() > min(MOST_PASSES, len(v) / 6) * np.ptp(v):
            places = np.arange(len(v))  # Points in no order would hide a misfit from neighbours.
        by_voltage = cls(v, i, places, scale_A, clear, lit, step_A)
        return by_voltage.take(np.argsort(places))

    @property
    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.v, self.i, self.places, self.scale_A, self.clear

    def take(self, some: Index | Mask) -> "Sample":
        """Some of the points."""
        v, i, places, scale_A, clear = (column[some] for column in self._columns)
        return Sample(v, i, places, scale_A, clear, self.lit, self.step_A)

    def joined(self, reverse: "Sample") -> "Sample":
        """These points and those of reverse bias, as they were measured."""
        pairs = zip(self._columns, reverse._columns)
        v, i, places, scale_A, clear = (np.concatenate(pair) for pair in pairs)
        both = Sample(v, i, places, scale_A, clear, self.lit, self.step_A)
        return both.take(np.argsort(places))

    def thinned(self, points: int) -> "Sample":
        """At most that many points, evenly spread by their rank in voltage."""
        ranks = evenly_spread(len(self.v), points)
        return self.take(np.sort(np.argsort(self.v, kind="stable")[ranks]))

    def miss(self, current_A: Array, side: int = 1) -> float:
        """The RMS miss in forward bias, or with -1 in reverse. Up to 1, a fit describes that side.

        Its unit is 3 % in the dark and 1 % in the light, or twice the roughness if that is more.
        """
        judged = self.clear & (side * self.v > 0)
        if not judged.any():
            return 0.0
        share = ((current_A - self.i) / self.scale_A)[judged][np.argsort(self.v[judged])]
        limit = max(rescue.LIT_LIMIT if self.lit else rescue.DARK_LIMIT, 2 * roughness(share))
        return float(np.nan_to_num(np.sqrt(np.mean(share**2)) / limit, nan=np.inf))

    def white_A(self, solution: OperatingPoints) -> Array:
        """Each point's noise, by the roughness of a fit's residuals."""
        residual_A, slope_S = self.i - solution.current_A, solution.slope_S()
        shape = np.array([[np.ones_like(self.i), solution.current_A**2, slope_S**2]])
        least = (self.step_A**2 / 12 + (EXACT * self.scale_A) ** 2)[None]
        # Each level starts as if it made up all of the roughness where it counts most.
        start = roughness(residual_A / self.scale_A) ** 2 + EXACT**2
        levels = start / (np.max(shape / self.scale_A**2, axis=2) + TINY)
        levels = noise.white_levels(levels, shape, least, residual_A[None], np.isfinite(least))
        return np.asarray(np.sqrt(noise.variance(levels, shape, least)[0]))

    def sigma_A(self, solution: OperatingPoints) -> Array:
        """Each point's noise, widened by the share of the current that a fit misses forward."""
        white_A = self.white_A(solution)
        share = ((self.i - solution.current_A) / self.scale_A)[self.clear & (self.v > 0)]
        # Noise cancels in the product of neighbours, and what the circuit missed does not.
        smooth = max(float(share[1:] @ share[:-1]), 0) / max(len(share), 1)
        return np.asarray(np.sqrt(white_A**2 + smooth * self.scale_A**2))

    def strays(self, solution: OperatingPoints) -> Mask:
        """The points far from a fit that follows their neighbours, which a misfit never does."""
        share = np.abs(self.i - solution.current_A) / self.scale_A
        around = np.median(sliding_window_view(np.pad(share, 2, mode="reflect"), 5), axis=1)
        typical = np.maximum(checks.MAD_TO_SIGMA * around, np.median(share))
        sigma = np.maximum(self.white_A(solution) / self.scale_A, typical)
        return np.asarray(share > STRAY_SIGMAS * sigma)


class Drift:
    """White noise, and a drift of unknown size: of the light, or as a share of the current.

    A drift is smooth, so any term takes up some of it. By this likelihood, a term gains only for
    what a drift would hardly do by chance.
    """

    def __init__(self, sample: Sample, solution: OperatingPoints) -> None:
        self.white_A = sample.white_A(solution)
        self.least = float(np.mean((EXACT * sample.scale_A / self.white_A) ** 2))
        if not sample.lit:
            # Else a fit through the point at 0 A could claim that there is no white noise at all.
            self.least = max(self.least, LEAST_WHITE)
        envelope = solution.jacobian()[:, I_L] if sample.lit else sample.scale_A
        drifts = [(envelope, SHORT_MEMORY), (envelope, LONG_MEMORY)]
        if sample.lit:
            drifts.append((sample.scale_A, LONG_MEMORY))
        steps = np.arange(len(sample.v))
        apart = np.abs(steps - steps[:, None]) / len(steps)
        # Along the eigenvectors of a drift's covariance, all of the noise is independent.
        self.modes = []
        for envelope, length in drifts:
            size, memory = envelope / self.white_A, np.exp(-apart / length)
            powers, vectors = np.linalg.eigh(memory * np.outer(size, size) / np.mean(size**2))
            self.modes.append((vectors, 1 + np.outer(DRIFT_POWERS, np.maximum(powers, 0))))

    def deviance(self, residual_A: Array, jacobian: Array) -> float:
        """-2 ln of the likelihood with the likeliest drift, after a refit to first order."""
        jacobian = jacobian / self.white_A[:, None]
        jacobian /= np.linalg.norm(jacobian, axis=0) + TINY
        directions, strengths, _ = np.linalg.svd(jacobian, full_matrices=False)
        found = []
        for vectors, variances in self.modes:
            z = (residual_A / self.white_A) @ vectors
            free = vectors.T @ directions[:, strengths > 1e-6]
            weighted = free.T / variances[:, None]
            overlap = weighted @ z
            shift = np.linalg.solve(weighted @ free, overlap[..., None])[..., 0]
            left = (z**2 / variances).sum(axis=1) - (overlap * shift).sum(axis=1)
            level = np.maximum(left / len(z), self.least)
            found.append(len(z) * np.log(level) + left / level + np.log(variances).sum(axis=1))
        return float(np.min(found))
