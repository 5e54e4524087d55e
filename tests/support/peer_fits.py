"""Fits by SciPy and pvlib alone, to hold the default method against."""

import numpy as np
from scipy.optimize import least_squares

from ivstation.model import Diode
from tests.support.twin_curves import pvlib_current


def told_the_noise(curve, truth, sigma_v_V, sigma_i_rel):
    """Maximum likelihood for I_S, B and R_s, with the true noise, from the true values."""
    v, i = curve.voltage_V, curve.current_A
    slope_ohm = truth.r_s_ohm + 1 / (truth.b_per_V * (i + truth.i_s_A))
    sigma_V = np.hypot(sigma_v_V, sigma_i_rel * i * slope_ohm)

    def residual(x):
        return (np.log1p(i / np.exp(x[0])) / x[1] + x[2] * i - v) / sigma_V

    x = least_squares(residual, [np.log(truth.i_s_A), *truth[1:3]], method="lm").x
    return Diode(np.exp(x[0]), x[1], x[2])


def rmse_A(curve, diode):
    return np.sqrt(np.mean((pvlib_current(curve.voltage_V, *diode) - curve.current_A) ** 2))
