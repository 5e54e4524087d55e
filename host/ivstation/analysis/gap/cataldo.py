"""The band-gap estimator of Cataldo et al. 2017, Sec. 3.2."""

import numpy as np

from ivstation.analysis.gap.series import GapFit, Move, Regression, Series
from ivstation.errors import FitError


def estimate(series: Series, xti: float) -> GapFit:
    """E_G from the line ln(I_S / T^delta) = ln A - B E_G, with delta = XTI / n.

    B = q / n k T is measured, so the thermometer enters through T^delta alone. The error leaves
    out the bias that a drift of n with temperature causes, which can be far larger.
    """
    b, kelvin, n = series.b_per_V, series.temperature_K, float(np.median(series.n))
    if np.ptp(b) < 1e-6 * b.mean():
        raise FitError("B is the same in every curve; check that their temperatures really differ")
    delta = xti / n
    line = Regression.through(-b, np.log(series.i_s_A) - delta * np.log(kelvin))
    log_prefactor, e_g_eV = line.coefficients
    per_K = -line.per_y[1] * delta / kelvin

    def shift_eV(move: Move) -> float:
        delta_shift = delta * np.median(move.b_per_V / b)
        y_shift = move.log_i_s - delta_shift * np.log(kelvin)
        return float(line.per_y[1] @ (y_shift + e_g_eV * move.b_per_V))

    return GapFit(e_g_eV, line.stderr[1], per_K, log_prefactor, n, series.i_s_A, shift_eV=shift_eV)
