"""The band-gap estimator of Cataldo et al. 2017, Sec. 3.2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ivstation.curve import Array
from ivstation.errors import FitError
from ivstation.model import BOLTZMANN_V_PER_K
from ivstation.result import FitResult


class Series(NamedTuple):
    """The fitted parameters of a temperature series, one element a curve."""

    temperature_K: Array
    i_s_A: Array
    n: Array

    @classmethod
    def of(cls, fits: Sequence[FitResult]) -> "Series":
        rows = [(fit.temperature_K, fit.params.i_s_A, fit.params.n) for fit in fits]
        return cls(*np.array(rows, dtype=np.float64).T)

    @property
    def b_per_V(self) -> Array:
        """B of one cell, so that a module gives the gap of its material."""
        return 1 / (self.n * BOLTZMANN_V_PER_K * self.temperature_K)


def regress(series: Series, delta: float) -> tuple[float, float, float]:
    """E_G in eV, its standard error and A, from ln(I_S / T^delta) = ln A - B E_G.

    B = q / n k T keeps n in the exponent. The error comes from the scatter about the line. It
    leaves out the bias that a drift of n with temperature causes, which can be far larger.
    """
    b = series.b_per_V
    y = np.log(series.i_s_A) - delta * np.log(series.temperature_K)
    x = b - b.mean()
    if np.ptp(b) < 1e-6 * b.mean():
        raise FitError("B is the same in every curve; check that their temperatures really differ")
    slope = x @ y / (x @ x)
    residual = y - y.mean() - slope * x
    stderr = np.sqrt(residual @ residual / (len(b) - 2) / (x @ x))
    with np.errstate(over="ignore"):
        return float(-slope), float(stderr), float(np.exp(y.mean() - slope * b.mean()))
