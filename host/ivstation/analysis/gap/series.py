"""A temperature series as the estimators see it, and what they hand back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ivstation.accuracy import Accuracy
from ivstation.analysis.circuits import SINGLE_DIODE, Circuit, OperatingPoints, thermal_voltage
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.prepare import prepare
from ivstation.analysis.rows import evenly_spread
from ivstation.curve import Array, Curve
from ivstation.result import FitResult

MAX_POINTS = 150  # errors between curves dominate long before this
MIN_FORWARD_POINTS = 5
Z_95 = 1.96  # So many standard errors to each side make a 95 % interval.
FLOOR_NOISES = 20  # below this many times its noise, a current is not known to 5 %


class _ForwardPoints(NamedTuple):
    voltage_V: Array
    current_A: Array
    floor_A: float
    temperature_K: float
    cells: int
    n: float
    diode: Diode


class Member(_ForwardPoints):
    """The forward points of one curve, with its own fit.

    It unpacks as the points and their diode alone. `of` adds the attributes below.
    """

    accuracy: Accuracy | None = None
    circuit: Circuit = SINGLE_DIODE
    fit: FitResult | None = None

    @classmethod
    def of(cls, curve: Curve, fit: FitResult) -> "Member | None":
        """None if too few points are in forward bias and out of compliance."""
        points = prepare(curve).curve
        order = np.argsort(points.voltage_V)
        v, i = points.voltage_V[order], points.current_A[order]
        keep = v > 0
        if keep.sum() < MIN_FORWARD_POINTS:
            return None
        chosen = evenly_spread(int(keep.sum()), MAX_POINTS)
        v, i = v[keep][chosen], i[keep][chosen]
        lowest = slice(max(3, len(v) // 10))
        noise_A = np.median(np.abs(fit.current(v[lowest]) - i[lowest]))
        floor_A = max(FLOOR_NOISES * noise_A, 1e-3 * fit.diode.i_s_A, 1e-6 * abs(fit.diode.i_l_A))
        kelvin, n = fit.temperature_K or 0.0, fit.params.n or 0.0
        member = cls(v, i, float(floor_A), kelvin, curve.cells_in_series, n, fit.diode)
        member.accuracy, member.fit = curve.accuracy, fit
        member.circuit = Circuit.named(fit.circuit)
        return member

    @property
    def dark(self) -> bool:
        """Whether the curve shows no photocurrent."""
        return self.fit is None or self.fit.figures.i_sc_A is None

    @property
    def relative_errors(self) -> tuple[float, float]:
        """The standard errors of I_S and of B, each over its value."""
        if self.fit is None:
            return 0.0, 0.0
        diode, stderr = self.diode, self.fit.stderr
        return (stderr.i_s_A or 0) / diode.i_s_A, (stderr.b_per_V or 0) / diode.b_per_V

    @property
    def theta(self) -> Array:
        """Its fit, as the circuit's solver takes it."""
        return self.circuit.pack(self.diode, self.fit.terms if self.fit else {})

    def solve(self, theta: Array) -> OperatingPoints:
        """Its circuit with these values, at its voltages."""
        thermal_V = thermal_voltage(self.temperature_K, self.cells)
        return self.circuit.solve(self.voltage_V, theta, thermal_V)

    def of_terms(self) -> tuple[Array, Array]:
        """The current that the circuit's terms add at each point, and the voltage they drop."""
        added_A, dropped_V = np.zeros((2, len(self.voltage_V)))
        if self.circuit.terms:
            points = self.solve(self.theta)
            shares_A, drops_V = points.shares_A(), points.drops_V()
            for term in self.circuit.terms:
                added_A += shares_A.get(term.name, 0)
                dropped_V += drops_V.get(term.name, 0)
        return added_A, dropped_V


class Series:
    """The members of a series, with their conditions and their main diodes as arrays."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = list(members)
        self.circuit = Circuit(tuple({term for m in members for term in m.circuit.terms}))
        self.temperature_K = np.array([m.temperature_K for m in members])
        self.cells = np.array([m.cells for m in members])
        self.n = np.array([m.n for m in members])
        self.i_s_A, b_per_V, self.r_s_ohm, self.g_S, self.i_l_A = np.array(
            [m.diode for m in members]
        ).T
        self.b_per_V = b_per_V * self.cells  # of one cell, so that a module gives its material's


class Move(NamedTuple):
    """What one error of the instrument does to a whole series, curve by curve."""

    current_A: list[Array]  # each point's shift, at its voltage
    voltage_V: list[Array]  # the same shift, seen at the point's current
    log_i_s: Array
    b_per_V: Array  # of one cell


@dataclass(frozen=True)
class GapFit:
    """An estimator's E_G, the error that its scatter shows, and dE_G/dT for each curve.

    `shift_eV` says how far a move of the series takes E_G, to first order.
    """

    e_g_eV: float
    scatter_eV: float
    eV_per_K: Array
    log_prefactor: float
    n: float
    curve_values: Array
    current_A: float | None = None
    flags: tuple[str, ...] = ()
    shift_eV: Callable[[Move], float] = field(default=lambda move: 0.0, kw_only=True)


class Thermometer(NamedTuple):
    """Standard deviations of the temperature: common to the series, of each curve, of its span."""

    error_K: float
    scatter_K: float
    span_percent: float

    def errors(self, seen: float, per_K: Array, kelvin: Array) -> tuple[float, float]:
        """The errors from scatter and from what is common, given each curve's derivative.

        The scatter seen between curves already holds the thermometer's, so the larger one counts.
        """
        expected = self.scatter_K * float(np.linalg.norm(per_K))
        return max(seen, expected), float(np.hypot(*self.common(per_K, kelvin)))

    def common(self, per_K: Array, kelvin: Array) -> tuple[float, float]:
        """The errors from the offset and from the span."""
        stretch = self.span_percent / 100 * per_K @ (kelvin - kelvin.mean())
        return abs(float(self.error_K * per_K.sum())), abs(float(stretch))


class Regression(NamedTuple):
    """A least-squares line. Each pair is for the intercept, then the slope.

    The errors are widened by Student's t, so that 1.96 of them make a 95 % interval.
    """

    coefficients: Array
    stderr: Array
    per_y: Array  # the derivatives of the coefficients by each y

    @classmethod
    def through(cls, x: Array, y: Array) -> "Regression":
        design = np.column_stack([np.ones_like(x), x])
        per_y = np.linalg.pinv(design)
        residual = y - design @ (per_y @ y)
        sigma = np.sqrt(residual @ residual / (len(x) - 2))
        sigma *= student_factor(len(x) - 2)
        return cls(per_y @ y, sigma * np.linalg.norm(per_y, axis=1), per_y)


def student_factor(freedom: int) -> float:
    """How far to widen an error that comes from the scatter of a few values."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975)) / Z_95
