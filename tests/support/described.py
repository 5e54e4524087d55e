"""Whether a fit describes a measured curve, by a rule that owes nothing to the fit's own checks.

The points judged are those in forward bias, without a plateau at the current limit, and on a dark
curve above the noise floor. The residual is ln(I_fit / I) in the dark, and
(I_fit - I) / (I_sc + max(I, 0)) in the light. A curve is described if the RMS residual is at most
3 % (dark) or 1 % (lit), or twice the points' own roughness.
"""

from typing import NamedTuple

import numpy as np

from ivstation.analysis.prepare.orientation import orient

DARK_LIMIT, LIT_LIMIT = 0.03, 0.01
LIT_SHARE = 0.02  # I_sc is at least this share of the largest current
PLATEAU = 0.002  # a plateau runs to the end from the first current this close to the largest
FLOOR_MULTIPLE = 20


class Miss(NamedTuple):
    """The RMS residual and its limit, both as shares."""

    rms: float
    limit: float

    @property
    def described(self):
        return self.rms <= self.limit


def miss(curve, result, lit=None):
    """How far a successful result is from its curve. `lit` is read from the points if not given."""
    curve = orient(curve).finite()
    order = np.argsort(curve.voltage_V, kind="stable")
    v, i = curve.voltage_V[order], curve.current_A[order]
    i_sc_A = -np.interp(0, v, i)
    if lit is None:
        lit = i_sc_A > LIT_SHARE * np.abs(i).max()
    at_limit = np.maximum.accumulate(i) >= (1 - PLATEAU) * i.max()
    use = (v > 0) & ~(at_limit & (at_limit.sum() > 1))
    if not lit:
        lowest_A = i[np.sort(np.argsort(np.abs(v))[:8])]
        floor_A = max(_roughness(lowest_A), -np.min(i[v > 0], initial=0) / 3)
        use &= i > FLOOR_MULTIPLE * floor_A
    v, i = v[use], i[use]
    fitted_A = result.current(v)
    if lit:
        residual = (fitted_A - i) / (i_sc_A + np.maximum(i, 0))
    else:
        residual = np.log(np.maximum(fitted_A / i, 1e-3))
    limit = max(LIT_LIMIT if lit else DARK_LIMIT, 2 * _roughness(residual))
    return Miss(float(np.sqrt(np.mean(residual**2))), limit)


def _roughness(values):
    """The standard deviation of white noise with these second differences."""
    return float(1.4826 * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))
