"""A Schottky barrier whose height varies over the contact, as a Gaussian.

After Werner and Güttler, J. Appl. Phys. 69, 1522 (1991). Current prefers the low patches, the more
so when cold. With a mean of `mean + rho2 V` and a variance of `sigma² + rho3 V`, one curve shows

    apparent barrier = k T ln(area A* T² / I_S) = mean - sigma² / 2 k T
    1 / n - 1 = -rho2 + rho3 / 2 k T

where k T is in volts. This holds while sigma² / k T stays several sigma below the mean.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.gap.budget import Instrument
from ivstation.analysis.gap.result import ApparentBarrier, GaussianBarrier, ModifiedRichardson
from ivstation.analysis.gap.series import Z_95, Series, Thermometer, student_factor
from ivstation.curve import Array

MIN_TEMPERATURES_WITHOUT_A_STAR = 4
PLAIN_SIGMAS = 3.0  # An effect is plain when it exceeds so many of its errors.
PLAIN_SPREAD_V = 0.01  # A smaller sigma moves the Richardson barrier by under 4 meV at 300 K.
MISFIT_EV = 0.001  # Apparent barriers that keep this close to the line, in RMS, follow it.
_LEAST_LOG_ERROR = 1e-6  # of I_S and of B, so that exact curves keep finite weights
_STEP = 1e-5

# A calculation from each curve's ln I_S, B and temperature to some results.
_Formula = Callable[[Array, Array, Array], Array]


class _Value(NamedTuple):
    """A result, its error from scatter and the thermometer, and its total with the meters'."""

    value: float
    stderr: float
    uncertainty: float


class _Law:
    """A weighted least-squares fit of y = design @ coefficients. It keeps its weights."""

    def __init__(self, design: Array, y: Array, y_error: Array) -> None:
        self._weight = 1 / y_error
        self.residual = y - design @ self.solve(design, y)
        self.freedom = len(y) - design.shape[1]
        self.chi_squared = float(np.sum((self.residual / y_error) ** 2))

    def solve(self, design: Array, y: Array) -> Array:
        return np.asarray(np.linalg.pinv(design * self._weight[:, None]) @ (y * self._weight))

    @property
    def widening(self) -> float:
        """How far the scatter that the curves show exceeds what their errors predict."""
        return max(1.0, math.sqrt(self.chi_squared / self.freedom) * student_factor(self.freedom))


class _Errors:
    """Carries the errors of the fits, the thermometer and the meters through any formula."""

    def __init__(self, series: Series, thermometer: Thermometer) -> None:
        self.inputs = np.array([np.log(series.i_s_A), series.b_per_V, series.temperature_K])
        relative = np.array([member.relative_errors for member in series.members]).T
        log_i_s, log_b = np.maximum(relative, _LEAST_LOG_ERROR)
        scatter_K = np.full_like(log_b, thermometer.scatter_K)
        self._own = np.array([log_i_s, log_b * series.b_per_V, scatter_K])
        self._thermometer, self._instrument = thermometer, Instrument(series)

    def between_curves(self, formula: _Formula) -> Array:
        """The errors of a formula's results that differ from curve to curve."""
        return np.asarray(np.linalg.norm(self._derivatives(formula) * self._own, axis=(1, 2)))

    def results(self, formula: _Formula, widening: float = 1.0) -> list[_Value]:
        """A formula's results. None may need both I_S and B, whose errors are correlated."""
        pairs = zip(formula(*self.inputs), self._derivatives(formula))
        return [self._value(value, derivatives, widening) for value, derivatives in pairs]

    def _value(self, value: float, derivatives: Array, widening: float) -> _Value:
        by_log_i_s, by_b, per_K = derivatives
        scatter = widening * np.linalg.norm(derivatives * self._own)
        stderr = math.hypot(scatter, *self._thermometer.common(per_K, self.inputs[2]))
        meters = self._instrument.budget(
            lambda move: float(by_log_i_s @ move.log_i_s + by_b @ move.b_per_V)
        )
        return _Value(float(value), stderr, math.hypot(stderr, *meters.values()))

    def _derivatives(self, formula: _Formula) -> Array:
        """By result, kind of input and curve."""
        steps = _STEP * np.eye(self.inputs.size).reshape(-1, *self.inputs.shape)
        moved = np.array([formula(*(self.inputs + step)) for step in steps])
        return np.asarray((moved - formula(*self.inputs)).T / _STEP).reshape(-1, *self.inputs.shape)


def gaussian(
    series: Series, area_cm2: float | None, a_star: float | None, thermometer: Thermometer
) -> GaussianBarrier | None:
    """The distribution of the barrier. `a_star` is in A/(cm² K²).

    Without the area and A*, their product is fitted too, from the bend of the Richardson plot.
    That is far less certain, and with too few temperatures there is no result.
    """
    kelvin = series.temperature_K
    log_product = math.log(area_cm2 * a_star) if area_cm2 and a_star else None
    measures_a_star = len(np.unique(kelvin.round())) >= MIN_TEMPERATURES_WITHOUT_A_STAR
    if log_product is None and not measures_a_star:
        return None
    errors = _Errors(series, thermometer)
    heights = _Heights(errors, log_product)
    mean, variance, log_product_found = errors.results(heights.results, heights.law.widening)
    rho2, rho3 = _voltage_coefficients(errors)
    barriers = errors.results(
        heights.apparent_eV, heights.law.widening if log_product is None else 1
    )
    ideality = errors.results(lambda _, b, kelvin: 1 / (b * BOLTZMANN_V_PER_K * kelvin))
    return GaussianBarrier(
        *mean,
        *_square_root(variance),
        *variance,
        *rho2,
        *rho3,
        a_star_given=log_product is not None,
        area_a_star_A_K2=_exp(log_product_found.value),
        misfit_eV=heights.misfit_eV,
        apparent=[
            ApparentBarrier(float(kelvin[k]), *barriers[k], *ideality[k]) for k in kelvin.argsort()
        ],
        modified_richardson=_modified_richardson(errors, area_cm2) if measures_a_star else None,
        flags=_flags(heights, variance),
    )


class _Heights:
    """The law of the apparent barrier, with ln(area A*) as given or as a third unknown."""

    def __init__(self, errors: _Errors, log_product: float | None) -> None:
        self._log_product = log_product
        log_i_s, _, kelvin = errors.inputs
        design, y = self._equations(log_i_s, kelvin)
        rough = np.linalg.pinv(design) @ y

        def residual(log_i_s: Array, _: Array, kelvin: Array) -> Array:
            design, y = self._equations(log_i_s, kelvin)
            return np.asarray(y - design @ rough)

        self.law = _Law(design, y, errors.between_curves(residual))
        self.misfit_eV = float(np.sqrt(np.mean(self.law.residual**2)))

    def results(self, log_i_s: Array, _: Array, kelvin: Array) -> Array:
        """The mean, the variance and ln(area A*)."""
        found = self.law.solve(*self._equations(log_i_s, kelvin))
        return found if self._log_product is None else np.append(found, self._log_product)

    def apparent_eV(self, log_i_s: Array, b: Array, kelvin: Array) -> Array:
        log_product = self.results(log_i_s, b, kelvin)[2]
        return np.asarray(BOLTZMANN_V_PER_K * kelvin * (log_product + 2 * np.log(kelvin) - log_i_s))

    def _equations(self, log_i_s: Array, kelvin: Array) -> tuple[Array, Array]:
        thermal_V = BOLTZMANN_V_PER_K * kelvin
        y = thermal_V * ((self._log_product or 0) + 2 * np.log(kelvin) - log_i_s)
        columns = [np.ones_like(y), -1 / (2 * thermal_V)]
        if self._log_product is None:
            columns.append(-thermal_V)
        return np.column_stack(columns), y


def _voltage_coefficients(errors: _Errors) -> list[_Value]:
    """rho2 and rho3, from the line of 1 / n - 1 against 1 / 2 k T."""

    def equations(_: Array, b: Array, kelvin: Array) -> tuple[Array, Array]:
        thermal_V = BOLTZMANN_V_PER_K * kelvin
        return np.column_stack([-np.ones_like(b), 1 / (2 * thermal_V)]), b * thermal_V - 1

    y_error = errors.between_curves(lambda *curves: equations(*curves)[1])
    law = _Law(*equations(*errors.inputs), y_error)
    return errors.results(lambda *curves: law.solve(*equations(*curves)), law.widening)


def _square_root(variance: _Value) -> _Value:
    """sigma, with errors such that 1.96 of them span the root of the variance's 95 % interval.

    Far from 0 that is the usual error / 2 sigma, and at 0 it stays finite. Where the variance's
    interval reaches below 0, so does this one.
    """
    square = max(variance.value, 0.0)
    root = math.sqrt(square)

    def error(of_square: float) -> float:
        reach = Z_95 * of_square
        low = math.copysign(math.sqrt(abs(square - reach)), square - reach)
        high = math.sqrt(square + reach)
        return max(root - low, high - root) / Z_95

    return _Value(root, error(variance.stderr), error(variance.uncertainty))


def _modified_richardson(errors: _Errors, area_cm2: float | None) -> ModifiedRichardson:
    """The line ln(I_S / T²) - sigma² / 2 (k T)² = ln(area A*) - mean / k T.

    Its sigma is the one that makes it straight. One found with a given A* would return that A*.
    """
    heights = _Heights(errors, None)
    barrier, variance, log_product = errors.results(heights.results, heights.law.widening)
    product = _exp(log_product.value)
    a_star = product / area_cm2 if product and area_cm2 else None
    factor = _exp(log_product.uncertainty)
    return ModifiedRichardson(
        barrier.value,
        barrier.stderr,
        product,
        a_star,
        factor,
        uncertainty_eV=barrier.uncertainty,
        variance_V2=variance.value,
    )


def _flags(heights: _Heights, variance: _Value) -> tuple[str, ...]:
    from scipy.special import chdtri

    law = heights.law
    plain_V2 = max(PLAIN_SIGMAS * variance.uncertainty, PLAIN_SPREAD_V**2)
    off_line = heights.misfit_eV > MISFIT_EV and law.chi_squared > chdtri(law.freedom, 0.001)
    raised = {
        "inhomogeneous_barrier": variance.value > plain_V2,
        "not_gaussian": off_line or variance.value < -plain_V2,
    }
    return tuple(flag for flag, is_raised in raised.items() if is_raised)


def _exp(x: float) -> float | None:
    return math.exp(x) if abs(x) < 700 else None
