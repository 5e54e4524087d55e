"""Straight lines through a figure, with their errors, and with other conditions taken out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ivstation.analysis.pv.measured import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_K
from ivstation.analysis.rows import Index, Mask
from ivstation.analysis.trends.readings import MIN_POINTS, Readings
from ivstation.curve import Array

STEADY_LIGHT = 0.005  # A condition counts as steady within this share,
STEADY_K = 0.5  # or within this range.
WIDE_LIGHT = 1.5  # Over this ratio of light, the loss in R_s needs a term of its own.
MAX_CORRELATION = 0.98  # of two conditions, to tell their effects apart
SPARE_POINTS = 2  # beyond the unknowns, for a correction to be fitted
BLOCKS = 30  # A longer series is judged by the means of this many stretches.
MIN_SERIAL_POINTS = 10  # to estimate how one residual follows from the last
MAX_SERIAL_CORRELATION = 0.9
MIN_SERIAL_FREEDOM = 4
BEND_CHANCE = 0.01  # that scatter alone is taken for a bend
ROUNDING = 1e-7  # No figure is known to a smaller share than this.
PROPORTIONAL = ("p_mp_W", "i_sc_A", "j_sc_A_cm2", "i_mp_A", "power_W", "current_A")  # to the light


class Value(NamedTuple):
    """An estimate and its standard error."""

    value: float
    stderr: float


@dataclass(frozen=True, eq=False)
class Line:
    """y = intercept + slope x. `y` holds the points without the effect of the other conditions."""

    x: Array
    y: Array
    intercept: float
    slope: float
    covariance: Array  # of the intercept and the slope
    degrees_of_freedom: int

    @property
    def slope_stderr(self) -> float:
        """The standard error of the slope."""
        return float(np.sqrt(self.covariance[1, 1]))

    @property
    def residuals(self) -> Array:
        """The points less the line."""
        return self.y - self.intercept - self.slope * self.x

    def at(self, x: float) -> Value:
        """The line's value at x."""
        return self._propagated(self.intercept + self.slope * x, [1, x])

    def relative_slope(self, x: float = 0.0) -> Value:
        """The slope over the line's value at x."""
        value = self.intercept + self.slope * x
        share = self.slope / value
        return self._propagated(share, [-share / value, (1 - share * x) / value])

    def slopes(self, chance: float = 0.05) -> bool:
        """Whether scatter alone gives such a slope, up or down, less often than `chance`."""
        return bool(
            abs(self.slope) > stdtrit(self.degrees_of_freedom, 1 - chance / 2) * self.slope_stderr
        )

    def _propagated(self, value: float, gradient: list[float]) -> Value:
        variance = float(np.array(gradient) @ self.covariance @ np.array(gradient))
        return Value(value, float(np.sqrt(max(variance, 0))))


def fit_line(x: Array, y: Array, others: Sequence[Array] = (), serial: bool = False) -> Line:
    """Least squares of y on x and on `others`, each of which is 0 at its reference condition.

    With `serial` the points are in the order of time, and the errors allow for slow noise.
    """
    design = np.column_stack([np.ones(len(x)), x, *others])
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    inverse = np.linalg.pinv(design / sizes) / sizes[:, None]
    terms = inverse @ y
    residuals = y - design @ terms
    freedom = max(len(x) - len(terms), 1)
    variance = float(residuals @ residuals) / freedom
    if serial and variance and len(x) >= MIN_SERIAL_POINTS:
        factor, independent = _slow_noise(residuals)
        variance *= factor
        freedom = min(freedom, max(independent - 2, MIN_SERIAL_FREEDOM))
    variance = max(variance, (ROUNDING * np.abs(y).max()) ** 2)
    covariance = variance * inverse[:2] @ inverse[:2].T
    corrected = y - design[:, 2:] @ terms[2:]
    return Line(x, corrected, float(terms[0]), float(terms[1]), covariance, freedom)


def block_means(values: Array, blocks: int) -> Array:
    """The means of at most `blocks` stretches of equal length."""
    return np.array([part.mean() for part in np.array_split(values, min(blocks, len(values)))])


def _slow_noise(residuals: Array) -> tuple[float, int]:
    """How much slow noise widens a variance, and how many independent points it leaves.

    Block means take in what is quicker than a block. What is slower counts as a first-order
    autoregression, by (1 + r) / (1 - r) (Weatherhead et al., J. Geophys. Res. 103, 17149, 1998).
    Fitting a line lowers r by about (2 + 4 r) / N, which is put back.
    """
    means = block_means(residuals, BLOCKS)
    within = len(residuals) * np.mean(means**2) / np.sum(residuals**2) * len(residuals) / len(means)
    r = means[1:] @ means[:-1] / (means @ means or 1)
    r = np.clip(r + (2 + 4 * r) / len(means), 0, MAX_SERIAL_CORRELATION)
    widening = float((1 + r) / (1 - r))
    return float(max(within * widening, 1)), round(len(means) / widening)


def bends(
    line: Line,
    least: float,
    shapes: Sequence[Array] = (),
    serial: bool = False,
    chance: float = BEND_CHANCE,
) -> bool:
    """Whether a parabola, or one of `shapes`, leaves the line beyond the scatter and by `least`."""
    if len(np.unique(line.x)) < MIN_POINTS or line.degrees_of_freedom < 2:
        return False
    shapes = [(line.x - line.x.mean()) ** 2, *shapes]
    for shape in shapes:
        curved = fit_line(shape, line.y, [line.x], serial)
        departure = np.abs(curved.slope * fit_line(line.x, shape).residuals).max()
        if departure > least and curved.slopes(chance / len(shapes)):
            return True
    return False


@dataclass
class Corrections:
    """Takes the conditions that move beside `x` out of the figures, or warns that it cannot."""

    rows: Readings
    x: Array
    warnings: list[str] = field(default_factory=list)
    corrected_for: list[str] = field(default_factory=list)
    temperature_K: float | None = field(init=False)  # at which the corrected figures hold
    irradiance_W_m2: float | None = field(init=False)
    others: list[Array] = field(default_factory=list)
    _light_share: Array | float = 1.0

    def __post_init__(self) -> None:
        self.temperature_K = self.rows.median("temperature_K")
        self.irradiance_W_m2 = self.rows.median("irradiance_W_m2")

    def for_temperature(self, steady_K: float = STEADY_K) -> None:
        """Fit a temperature coefficient beside the line."""
        kelvin, span_K = self.rows["temperature_K"], self.rows.span("temperature_K")
        if span_K <= steady_K:
            return
        reference_K = _standard_or_median(kelvin, STC_TEMPERATURE_K)
        if self._add(kelvin - reference_K):
            self.temperature_K = reference_K
            self.corrected_for.append("temperature")
        else:
            self._warn(f"the temperature moves by {span_K:.3g} K", "its effect")

    def for_light(self, light: Array) -> None:
        """Scale currents and power with the light, and fit the rest as T ln(light) and light."""
        known = light[np.isfinite(light)]
        if not len(known) or (ratio := known.max() / known.min()) <= 1 + STEADY_LIGHT:
            return
        moves = f"the light moves by {100 * (1 - 1 / ratio):.3g} %"
        if len(known) < len(light):
            return self._warn(moves, "its effect")
        if self.rows.knows("irradiance_W_m2"):
            self.irradiance_W_m2 = _standard_or_median(light, STC_IRRADIANCE_W_M2)
            self._light_share = share = light / self.irradiance_W_m2
        else:
            self._light_share = share = light / np.median(light)
        self.corrected_for.append("irradiance")
        kelvin = self.rows["temperature_K"] if self.rows.knows("temperature_K") else 1.0
        if not self._add(kelvin * np.log(share)):
            self._warn(moves, "its effect on the voltages and the fill factor")
        elif ratio > WIDE_LIGHT and len(levels(np.log(share), np.log(1.1))) > 2:
            self._add(share - 1)

    def line(self, key: str, rows: Mask | bool = True, serial: bool = False) -> Line | None:
        """The line through one figure, or None if too few of the rows have it."""
        y = self.rows[key] / (self._light_share if key in PROPORTIONAL else 1.0)
        known = np.isfinite(y) & rows
        if known.sum() < MIN_POINTS + len(self.others) or not np.ptp(self.x[known]):
            return None
        others = [other[known] for other in self.others]
        line = fit_line(self.x[known], y[known], others, serial)
        return line if line.intercept else None

    def _add(self, other: Array) -> bool:
        """Use a further term, if the points can tell it from `x`."""
        if len(other) < 3 + len(self.others) + SPARE_POINTS or not np.isfinite(other).all():
            return False
        unexplained = fit_line(other, self.x, self.others).residuals.var() / self.x.var()
        if unexplained < 1 - MAX_CORRELATION**2:
            return False
        self.others.append(other)
        return True

    def _warn(self, moves: str, effect: str) -> None:
        self.warnings.append(
            f"{moves}, and these points cannot separate {effect} from the trend; "
            "hold it steady, or vary it independently"
        )


def levels(values: Array, gap: float) -> list[Index]:
    """The indices of the values in rising groups, which are more than `gap` apart."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order]) > gap) + 1)


def _standard_or_median(values: Array, standard: float) -> float:
    """The standard condition, if the values about reach it."""
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.25 * (high - low)
    return standard if low - margin <= standard <= high + margin else float(np.nanmedian(values))
