"""The Richardson plot of a Schottky series."""

import math

import numpy as np

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.gap.budget import Instrument
from ivstation.analysis.gap.result import Richardson
from ivstation.analysis.gap.series import Regression, Series, Thermometer

THERMIONIC_N = 1.1  # above it, the plot's barrier and A* are apparent values only


def regress(series: Series, area_cm2: float | None, thermometer: Thermometer) -> Richardson:
    """The line ln(I_S / T²) = ln(area A*) - barrier / k T. Unlike E_G's law, it has no n."""
    kelvin = series.temperature_K
    x = -1 / (BOLTZMANN_V_PER_K * kelvin)
    line = Regression.through(x, np.log(series.i_s_A / kelvin**2))
    intercept, barrier_eV = line.coefficients
    per_K = line.per_y * (barrier_eV * x - 2) / kelvin
    log_error, stderr_eV = (
        np.hypot(*thermometer.errors(*each, kelvin)) for each in zip(line.stderr, per_K)
    )
    product, factor = (float(y) if y < np.inf else None for y in np.exp([intercept, log_error]))
    a_star = product / area_cm2 if product and area_cm2 else None
    parts = Instrument(series).budget(lambda move: float(line.per_y[1] @ move.log_i_s))
    total_eV = math.hypot(stderr_eV, *parts.values())
    return Richardson(
        float(barrier_eV), float(stderr_eV), product, a_star, factor, uncertainty_eV=total_eV
    )
