"""One robust fit of a whole series: E_G, n and A in common; R_s, G, I_L and terms for each curve.

The residual is that of ln I, turning linear below a curve's noise floor, under a Cauchy loss.
Every curve weighs the same. Each curve's own parameters are eliminated from the normal equations
(Schur complement), so the cost grows linearly with the number of curves.
"""

from functools import partial

import numpy as np

from ivstation.analysis.circuits import FITTED, single_diode
from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.gap import vt
from ivstation.analysis.gap.series import GapFit, Move, Series, student_factor
from ivstation.curve import Array

LOSS_SCALES = (0.5, 0.15, 0.05)  # wide first, to find the basin; 5 % is about 1 K in silicon
MAX_STEPS = 80
TOLERANCE = 1e-6
MIN_R_S_OHM = 1e-9  # the bound on R_s, far below what any curve shows
MISFIT = 0.05  # a median residual beyond this says that one law does not describe the series
# A gap that narrows with heat, or another XTI, moves the slope of ln I_S by less than BEND_EV.
BEND_EV, BEND_SIGMAS, MIN_TEMPERATURES_FOR_BEND = 0.1, 3, 5
TERM_RIDGE = 1e-2  # damps a term that a curve hardly shows, whose steps would else be huge
# The columns of the Jacobian: E_G, ln n, ln I_S at the middle temperature; R_s, G, I_L; T. Then
# come the parameters of the circuit's terms, which are each curve's own too.
COMMON, OWN, TEMPERATURE = slice(0, 3), slice(3, 6), 6


def estimate(series: Series, xti: float) -> GapFit:
    """E_G in SPICE's law, I_S = A T^(XTI / n) exp(-E_G / n k T)."""
    problem = _Problem(series, xti)
    common, own = problem.start()
    for scale in LOSS_SCALES:
        common, own, settled = _descend(problem, common, own, scale)
    residual, jacobian = problem.evaluate(common, own)
    scatter_eV, per_K = _errors(problem, own, residual, jacobian)
    flags = [] if settled else ["not_converged"]
    if np.median(np.abs(residual[problem.weight > 0])) > MISFIT:
        flags.append("series_mismatch")
    e_g_eV, n, middle_K = common[0], np.exp(common[1]), problem.middle_K
    log_prefactor = (
        common[2] + (e_g_eV / (BOLTZMANN_V_PER_K * middle_K) - xti * np.log(middle_K)) / n
    )
    # Each curve's I_S at the common n: the law's, moved by that curve's residuals.
    weight = problem.weight * _cauchy_weight(residual, LOSS_SCALES[-1]) * jacobian[..., 2]
    shift = -(weight * residual).sum(1) / (weight * jacobian[..., 2]).sum(1)
    i_s_A = np.exp(problem.log_i_s(common)[:, 0] + np.clip(np.nan_to_num(shift), -20, 20))
    kelvin = series.temperature_K
    if _is_curved(kelvin, n * np.log(series.i_s_A) - xti * np.log(kelvin)):
        flags.append("curved_arrhenius")
    shift_eV = partial(_shift_eV, problem, own, residual, jacobian)
    return GapFit(
        e_g_eV, scatter_eV, per_K, log_prefactor, n, i_s_A, flags=tuple(flags), shift_eV=shift_eV
    )


def _is_curved(kelvin: Array, y: Array) -> bool:
    """Whether the slope of y against 1 / k T, an energy, plainly differs between the two ends."""
    if len(np.unique(kelvin.round())) < MIN_TEMPERATURES_FOR_BEND or not np.isfinite(y).all():
        return False
    x = 1 / (BOLTZMANN_V_PER_K * kelvin)
    parabola, covariance = np.polyfit(x - x.mean(), y, 2, cov=True)
    bend, error = abs(parabola[0]), np.sqrt(covariance[0, 0]) * student_factor(len(x) - 3)
    return bool(2 * bend * np.ptp(x) > BEND_EV and bend > BEND_SIGMAS * error)


class _Problem:
    """The points, one row a curve, padded with points of no weight."""

    def __init__(self, series: Series, xti: float) -> None:
        members = series.members
        counts = np.array([len(m.voltage_V) for m in members])[:, None]
        width = int(counts.max())
        self.series, self.xti = series, xti
        self.kelvin = series.temperature_K[:, None]
        self.middle_K = float(series.temperature_K.mean())
        self.weight = (np.arange(width) < counts) / counts
        self.floor_A = np.array([m.floor_A for m in members])[:, None]
        self.voltage_V = np.array([np.resize(m.voltage_V, width) for m in members])
        low, high = (bounds[len(FITTED) :] for bounds in series.circuit.bounds())
        self.low, self.high = (
            np.append([MIN_R_S_OHM, 0, -np.inf], low),
            np.append([np.inf] * 3, high),
        )
        # A curve may lack some of the series' terms. These are the columns that it has.
        shared = series.circuit.parameters
        self.places = [[shared.index(p) for p in m.circuit.parameters] for m in members]
        self.measured = np.arcsinh(
            self._scaled(np.array([np.resize(m.current_A, width) for m in members]))
        )

    def start(self) -> tuple[Array, Array]:
        """From the line of V(T), which needs no iteration, and each curve's own fit."""
        series, line = self.series, vt.estimate(self.series, self.xti)
        exponent = (
            self.xti * np.log(self.middle_K) - line.e_g_eV / BOLTZMANN_V_PER_K / self.middle_K
        )
        common = np.array([line.e_g_eV, np.log(line.n), line.log_prefactor + exponent / line.n])
        theta = np.zeros((len(series.members), len(series.circuit.parameters)))
        for row, member, places in zip(theta, series.members, self.places):
            row[places] = member.theta
        return common, np.clip(theta[:, single_diode.R_S :], self.low, self.high)

    def log_i_s(self, common: Array) -> Array:
        power = self.xti * np.log(self.kelvin / self.middle_K)
        return np.asarray(common[2] + (power - common[0] * self._coldness()) / np.exp(common[1]))

    def evaluate(self, common: Array, own: Array) -> tuple[Array, Array]:
        """The residuals and their derivatives."""
        n, kelvin = np.exp(common[1]), self.kelvin
        b = 1 / (n * self.series.cells[:, None] * BOLTZMANN_V_PER_K * kelvin)
        log_i_s = self.log_i_s(common)
        current_A, derivatives = self._solve(np.hstack([log_i_s, b, own]))
        scaled = self._scaled(current_A)
        residual_per_A = 1 / (self.floor_A * np.hypot(1, scaled))
        by_log_i_s, by_b, by_r_s, by_g, by_i_l, *by_terms = derivatives * residual_per_A
        by_log_b = b * by_b
        log_i_s_per_K = (self.xti + common[0] / (BOLTZMANN_V_PER_K * kelvin)) / (n * kelvin)
        columns = [
            -by_log_i_s * self._coldness() / n,
            -by_log_i_s * (log_i_s - common[2]) - by_log_b,
            by_log_i_s,
            by_r_s,
            by_g,
            by_i_l * (self.series.i_l_A[:, None] != 0),  # only where its fit has one
            by_log_i_s * log_i_s_per_K - by_log_b / kelvin,
            *by_terms,
        ]
        return np.arcsinh(scaled) - self.measured, np.stack(columns, -1)

    def cost(self, residual: Array, scale: float) -> float:
        return float((self.weight * np.log1p((residual / scale) ** 2)).sum())

    def _solve(self, theta: Array) -> tuple[Array, Array]:
        """The currents, and their derivatives by each parameter in turn."""
        v = self.voltage_V
        if not self.series.circuit.terms:
            solution = single_diode.solve(v, theta)
            derivatives = single_diode.jacobian(v, theta, solution, np.ones_like(v))
            return solution.current_A, derivatives.swapaxes(0, 1)
        current_A, derivatives = np.empty_like(v), np.zeros((theta.shape[1], *v.shape))
        for k, (member, places) in enumerate(zip(self.series.members, self.places)):
            points = member.solve(theta[k, places])
            padded = np.arange(v.shape[1]) % len(member.voltage_V)
            current_A[k] = points.current_A[padded]
            derivatives[places, k] = points.jacobian()[padded].T
        return current_A, derivatives

    def _coldness(self) -> Array:
        return (1 / self.kelvin - 1 / self.middle_K) / BOLTZMANN_V_PER_K

    def _scaled(self, current_A: Array) -> Array:
        return np.asarray((current_A + self.series.i_l_A[:, None]) / self.floor_A)


def _descend(
    problem: _Problem, common: Array, own: Array, scale: float
) -> tuple[Array, Array, bool]:
    """Levenberg-Marquardt steps on reweighted least squares, and whether they settled."""
    residual, jacobian = problem.evaluate(common, own)
    cost, damping = problem.cost(residual, scale), 1e-4
    for _ in range(MAX_STEPS):
        weight = problem.weight * _cauchy_weight(residual, scale)
        normal, gradient, own_step = _reduce(
            problem, jacobian, weight, weight * residual, own, damping
        )
        total = normal[:, :, COMMON].sum(0)
        step = -np.linalg.solve(total + damping * np.diag(np.diag(total)), gradient.sum(0))
        moved = own - own_step @ np.append(step, [0, 1])
        trial = common + step, np.clip(moved, problem.low, problem.high)
        evaluated = problem.evaluate(*trial)
        gain = cost - problem.cost(evaluated[0], scale)
        if gain > 0:
            (common, own), (residual, jacobian) = trial, evaluated
            cost, damping = cost - gain, damping / 5
        else:
            damping = max(damping * 10, 1e-4)
        if abs(gain) < TOLERANCE * cost + 1e-14 or damping > 1e6:
            return common, own, True
    return common, own, False


def _reduce(
    problem: _Problem, jacobian: Array, weight: Array, force: Array, own: Array, damping: float
) -> tuple[Array, Array, Array]:
    """Each curve's normal equations with its own parameters eliminated.

    Returns the rows of the common parameters (columns: common, then T), their gradient, and the
    matrix that gives minus the own parameters' step from (common step, T step, 1).
    """
    transposed = jacobian.transpose(0, 2, 1)
    full = np.concatenate(
        [transposed * weight[:, None] @ jacobian, transposed @ force[..., None]], 2
    )
    mine, others = np.r_[OWN, TEMPERATURE + 1 : jacobian.shape[2]], [0, 1, 2, TEMPERATURE, -1]
    own_block = full[:, mine][..., mine]
    held = np.where(full[:, mine, -1] > 0, own <= problem.low, own >= problem.high)  # on a bound
    square = np.einsum("cii->ci", own_block).copy()
    square[:, mine > TEMPERATURE] += TERM_RIDGE
    size = np.sqrt(square)
    unit = np.divide(1, size, out=np.zeros_like(size), where=(size > 0) & ~held)[..., None]
    block = unit * own_block * unit.transpose(0, 2, 1) + (damping + 1e-10) * np.eye(len(mine))
    own_step = unit * np.linalg.solve(block, unit * full[:, mine][..., others])
    reduced = full[:, COMMON][..., others] - full[:, COMMON, mine] @ own_step
    return reduced[..., :-1], reduced[..., -1], own_step


def _errors(problem: _Problem, own: Array, residual: Array, jacobian: Array) -> tuple[float, Array]:
    """The jackknife error over curves, by one Newton step for each, and dE_G/dT by curve.

    Whole curves are left out, because the points of a curve share its errors.
    """
    weight = _cauchy_weight(residual, LOSS_SCALES[-1])
    curvature = _curvature(residual)
    normal, gradient, _ = _reduce(
        problem, jacobian, problem.weight * curvature, problem.weight * weight * residual, own, 0.0
    )
    total = normal[:, :, COMMON].sum(0)
    moves = np.linalg.solve(total - normal[:, :, COMMON], gradient[..., None])[:, 0, 0]
    scatter_eV = np.sqrt((len(moves) - 1) * moves.var()) * student_factor(len(moves) - 1)
    return float(scatter_eV), -np.linalg.solve(total, normal[:, :, -1].T)[0]


def _shift_eV(problem: _Problem, own: Array, residual: Array, jacobian: Array, move: Move) -> float:
    """How far E_G follows a move of the points, by one Newton step.

    Every curve may gain a constant current here, as its own fit would under an offset that matters.
    """
    moved_A = np.array([np.resize(each, residual.shape[1]) for each in move.current_A])
    weight = problem.weight * _curvature(residual)
    residual_per_A = 1 / (problem.floor_A * np.cosh(problem.measured))
    jacobian = jacobian.copy()
    jacobian[..., OWN.stop - 1] = -residual_per_A
    force = weight * moved_A * residual_per_A
    normal, gradient, _ = _reduce(problem, jacobian, weight, force, own, 0.0)
    return float(np.linalg.solve(normal[:, :, COMMON].sum(0), gradient.sum(0))[0])


def _curvature(residual: Array) -> Array:
    """The loss's own, kept positive."""
    weight = _cauchy_weight(residual, LOSS_SCALES[-1])
    return np.asarray(weight * np.maximum(2 * weight - 1, 0.1))


def _cauchy_weight(residual: Array, scale: float) -> Array:
    return 1 / (1 + (residual / scale) ** 2)
