"""Levenberg-Marquardt descent of one circuit on one curve, within bounds.

A parameter can rest exactly on its bound, as R_s and G often must. A step that fails is first bent
back into the valley (Transtrum and Sethna, arXiv:1201.5885), which precise data make very narrow.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits import Circuit, OperatingPoints
from ivstation.analysis.circuits.single_diode import I_L, LOG_I_S, R_S, B
from ivstation.analysis.rows import TINY, Mask
from ivstation.curve import Array

# From the circuit's currents: the residuals, and how fast each falls as its current rises.
Measure = Callable[[Array], tuple[Array, Array]]

# Makes correlated residuals independent. It takes and gives vectors as rows.
Whiten = Callable[[Array], Array]

LEAST_N, LEAST_B_PER_V = 0.1, 1e-4  # A diode beyond these is a clamp or a resistor.
LOG_I_S_RANGE = (-300.0, 10.0)
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.1, 1e-9, 1e8
OWN_SCALE = 1e-6  # the share of its own curvature that damps each parameter
LONGEST_STRIDE = 5.0
# The solver's. It leaves 5e-7 of the current, and far less after the short last steps of a fit.
TOLERANCE = 1e-3


class Descent(NamedTuple):
    """Where a descent ended, and its sum of squares."""

    theta: Array
    solution: OperatingPoints
    cost: float
    settled: bool
    evaluations: int


class Space(NamedTuple):
    """A circuit at a curve's voltages, with the bounds of theta and which of it is fitted."""

    circuit: Circuit
    v: Array
    thermal_V: float
    low: Array
    high: Array
    free: Mask

    @classmethod
    def of(cls, circuit: Circuit, v: Array, thermal_V: float, held: Array) -> "Space":
        """`held` has the theta of each fixed parameter, and NaN for the others."""
        low, high = circuit.bounds()
        low[LOG_I_S], high[LOG_I_S] = LOG_I_S_RANGE
        low[B], high[B] = LEAST_B_PER_V, 1 / (LEAST_N * thermal_V)
        if circuit.needs_light:
            low[I_L] = 0  # A negative one would fall with the voltage, and leave no single root.
        free = np.isnan(held)
        return cls(
            circuit, v, thermal_V, np.where(free, low, held), np.where(free, high, held), free
        )

    def holding(self, index: int, value: float) -> "Space":
        """The same space with one more number of theta fixed."""
        low, high, free = self.low.copy(), self.high.copy(), self.free.copy()
        low[index], high[index], free[index] = value, value, False
        return self._replace(low=low, high=high, free=free)

    def descend(
        self,
        theta: Array,
        measure: Measure,
        evaluations: int,
        gain: float,
        whiten: Whiten = np.asarray,
    ) -> Descent:
        """Lower the sum of squares, until steps gain less than the share `gain` of it."""
        at = self._visit(theta, measure, whiten, None)
        used, damping, slight, strides = 1, FIRST_DAMPING, 0, self._strides()
        while used < evaluations and slight < 2 and np.isfinite(at.cost):
            jacobian = whiten(at.solution.jacobian().T * at.scale).T
            downhill = at.residual @ jacobian
            pinned = np.where(downhill < 0, at.theta <= self.low, at.theta >= self.high)
            strides[B] = at.theta[B] / 4
            normal = jacobian.T @ jacobian
            stiffness = at.cost / strides**2 + OWN_SCALE * normal.diagonal()
            while True:
                damped = normal + np.diag(damping * stiffness)
                step = self._step(damped, downhill, at.theta, self.free & ~pinned)
                promised = step @ (2 * downhill - normal @ step)
                trial = self._visit(at.theta + step, measure, whiten, at)
                used += 1
                if at.cost - trial.cost < promised / 2 and np.isfinite(trial.cost):
                    bend = (trial.residual - at.residual + jacobian @ step) @ jacobian
                    back = self._step(damped, bend, trial.theta, self.free & ~pinned)
                    bent = self._visit(trial.theta + back, measure, whiten, trial)
                    trial, used = bent if bent.cost < trial.cost else trial, used + 1
                if trial.cost < at.cost:
                    slight = slight + 1 if at.cost - trial.cost < gain * at.cost else 0
                    trusted = at.cost - trial.cost > promised / 2
                    at, damping = trial, max(damping / (8 if trusted else 1), LEAST_DAMPING)
                    break
                damping = max(10 * damping, 1e-4)
                if damping > MOST_DAMPING or 0 <= promised <= gain * at.cost / 10:
                    slight = 2
                if slight == 2 or used >= evaluations:
                    break
        return Descent(at.theta, at.solution, at.cost, slight == 2, used)

    def _visit(
        self, theta: Array, measure: Measure, whiten: Whiten, near: "_Place | None"
    ) -> "_Place":
        theta = np.clip(theta, self.low, self.high)
        near_V = None
        if near and self.circuit.terms:
            near_V = near.solution.junction_after_V(theta - near.theta)
        solution = self.circuit.solve(self.v, theta, self.thermal_V, near_V, TOLERANCE)
        residual, scale = measure(solution.current_A)
        residual = whiten(residual[None])[0]
        cost = float(residual @ residual)
        is_sound = solution.solved and np.isfinite(cost)
        return _Place(theta, solution, residual, scale, cost if is_sound else np.inf)

    def _strides(self) -> Array:
        """A long step of each parameter. Without it, one that matters little would leap away."""
        strides = np.minimum((self.high - self.low) / 20, LONGEST_STRIDE) + ~self.free
        strides[R_S : I_L + 1] = np.inf
        return np.asarray(strides)

    def _step(self, normal: Array, downhill: Array, theta: Array, moving: Mask) -> Array:
        """The Gauss-Newton step, with each parameter that would cross a bound stopped there."""
        step = np.zeros(len(theta))
        if not (np.isfinite(normal).all() and np.isfinite(downhill).all()):
            return step
        for _ in theta:
            scale = moving / np.sqrt(normal.diagonal() + TINY)
            scaled = normal * scale * scale[:, None]
            np.fill_diagonal(scaled, 1 + 1e-14)
            ahead = (
                theta + step + scale * np.linalg.solve(scaled, scale * (downhill - normal @ step))
            )
            within = np.clip(ahead, self.low, self.high)
            if not (crossed := moving & (within != ahead)).any():
                return np.asarray(within - theta)
            step, moving = np.where(crossed, within - theta, step), moving & ~crossed
        return step


class _Place(NamedTuple):
    theta: Array
    solution: OperatingPoints
    residual: Array
    scale: Array
    cost: float
