"""The junction voltage at one current, extrapolated to 0 K."""

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.gap.series import GapFit, Member, Move, Regression, Series
from ivstation.analysis.methods.checks import robust_sigma
from ivstation.curve import Array

LEVELS = 60
NEAREST_POINTS = 5
WINDOW = 1.0  # in ln I; wide enough that a step between two ranges does not decide the median
MIN_CURVES_TO_JUDGE = 5
STRAY_K = 5.0
STRAY_SIGMAS = 8.0


def estimate(series: Series, xti: float) -> GapFit:
    """E_G from U + XTI k T ln T = E_G + n k T ln(I / A), a line in T at a fixed current I."""
    kelvin, n = series.temperature_K, float(np.median(series.n))
    current_A, junction_V = junction_voltages(series)
    line = Regression.through(
        kelvin, junction_V + xti * BOLTZMANN_V_PER_K * kelvin * np.log(kelvin)
    )
    e_g_eV, slope = line.coefficients
    per_K = line.per_y[0] * (xti * BOLTZMANN_V_PER_K * (np.log(kelvin) + 1) - slope)
    log_prefactor = np.log(current_A) - slope / (n * BOLTZMANN_V_PER_K)
    nearest = [_around(member, current_A)[0] for member in series.members]

    def shift_eV(move: Move) -> float:
        shifts_V = [np.median(each[at]) for each, at in zip(move.voltage_V, nearest)]
        return float(line.per_y[0] @ (shifts_V / series.cells))

    scatter_eV = line.stderr[0]
    return GapFit(
        e_g_eV, scatter_eV, per_K, log_prefactor, n, junction_V, current_A, shift_eV=shift_eV
    )


def junction_voltages(series: Series) -> tuple[float, Array]:
    """The current at which the junction dominates most, and a cell's voltage there by curve."""
    top_A = max(np.abs(m.current_A + m.diode.i_l_A).max() for m in series.members)
    levels_A = np.geomspace(min(m.floor_A for m in series.members), top_A, LEVELS)
    doubt = np.mean([np.minimum(_doubt(m, levels_A), 1) for m in series.members], axis=0)
    current_A = float(levels_A[np.argmin(doubt)])
    return current_A, np.array([_voltage_at(m, current_A) for m in series.members])


def strays_K(series: Series) -> Array:
    """How far each stray curve lies from the others' V(T), in kelvin; 0 for those that belong.

    The line is Siegel's repeated median, which a wrong temperature or another device cannot pull.
    """
    kelvin = series.temperature_K
    if len(np.unique(kelvin.round())) < MIN_CURVES_TO_JUDGE:
        return np.zeros_like(kelvin)
    _, volts = junction_voltages(series)
    apart_K = kelvin[:, None] - kelvin
    slopes = (volts[:, None] - volts) / np.where(np.abs(apart_K) > 0.5, apart_K, np.nan)
    slope = np.median(np.nanmedian(slopes, axis=1))
    off_K = volts / slope - kelvin
    off_K = np.abs(off_K - np.median(off_K))
    limit_K = max(STRAY_K, 0.05 * np.ptp(kelvin), STRAY_SIGMAS * robust_sigma(off_K))
    return np.where(off_K > limit_K, off_K, 0.0)


def _doubt(member: Member, level_A: Array) -> Array:
    """What is not the main diode at each level, as a share of the current."""
    i_s, b, r_s, g, i_l = member.diode
    leak_A = abs(g) * np.log1p(level_A / i_s) / b + i_s + member.floor_A
    beyond = level_A > member.current_A.max() + i_l
    added_A, dropped_V = member.of_terms()
    u = member.voltage_V - r_s * member.current_A - dropped_V
    log_diode_A = np.maximum.accumulate(np.log(i_s) + b * u)
    added, dropped = (np.interp(np.log(level_A), log_diode_A, x) for x in (added_A, dropped_V))
    leak_A += np.abs(added)
    return np.asarray(leak_A / level_A + b * r_s * level_A + b * np.abs(dropped) + 0.5 * beyond)


def _voltage_at(member: Member, level_A: float) -> float:
    return float(np.median(_around(member, level_A)[1])) / member.cells


def _around(member: Member, level_A: float) -> tuple[NDArray[np.intp], Array]:
    """The nearest points, and their junction voltages slid along the fitted slope to the level."""
    i_s, b, r_s, g, i_l = member.diode
    added_A, dropped_V = member.of_terms()
    u = member.voltage_V - r_s * member.current_A - dropped_V
    junction_A = np.maximum(member.current_A + i_l + i_s - g * u - added_A, 1e-300)
    distance = np.log(junction_A / level_A)
    nearest = np.argsort(np.abs(distance))[: max(NEAREST_POINTS, (np.abs(distance) < WINDOW).sum())]
    return nearest, (u - distance / b)[nearest]
