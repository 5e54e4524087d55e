"""The band gap from a temperature series."""

import math
from collections.abc import Iterable, Sequence

from ivstation.curve import Curve
from ivstation.errors import FitError, UsageError
from ivstation.fitting import fit_many
from ivstation.gap import cataldo
from ivstation.methods import DEFAULT_METHOD
from ivstation.result import BandGapResult, FitResult, unique

DEFAULT_ESTIMATOR = "cataldo"
ESTIMATORS = {"cataldo": cataldo.regress}
MIN_TEMPERATURES = 3
NARROW_SPAN_K = 20.0
PLAUSIBLE_E_G_EV = (0.1, 6.5)  # from InSb to AlN
N_DRIFT = 0.01  # a spread of n beyond this share biases a regression on B


def band_gap(
    curves: Iterable[Curve],
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    delta: float = 0.0,
    method: str = DEFAULT_METHOD,
) -> BandGapResult:
    """Fit each curve, then E_G in I_S = A T^delta exp(-E_G / n k T).

    Curves that cannot be fitted or have no temperature are left out, and flagged.
    """
    curves = list(curves)
    return band_gap_from_fits(fit_many(curves, method), estimator, delta=delta)


def band_gap_from_fits(
    fits: Sequence[FitResult], estimator: str = DEFAULT_ESTIMATOR, *, delta: float = 0.0
) -> BandGapResult:
    """As `band_gap`, for curves that are already fitted."""
    if estimator not in ESTIMATORS:
        raise UsageError(f"unknown estimator {estimator!r}; choose from {', '.join(ESTIMATORS)}")
    if not abs(delta) <= 20:
        raise UsageError(f"delta is a power of T between -20 and 20, such as 1.5, not {delta}")
    used = [fit.ok and fit.temperature_K is not None for fit in fits]
    good = [fit for fit, use in zip(fits, used) if use]
    flags = unique(flag for fit in good for flag in fit.flags if not _about_resistors(flag))
    if not all(used):
        flags.append("curves_skipped")
    try:
        series = _series(good)
        e_g_eV, stderr_eV, prefactor = ESTIMATORS[estimator](series, delta)
    except FitError as error:
        return BandGapResult(
            estimator, delta, False, str(error), flags=flags, fits=[*fits], used=used
        )
    if series.temperature_K.max() - series.temperature_K.min() < NARROW_SPAN_K:
        flags.append("narrow_span")
    if series.n.max() - series.n.min() > N_DRIFT * series.n.mean():
        flags.append("ideality_varies")
    if not PLAUSIBLE_E_G_EV[0] < e_g_eV < PLAUSIBLE_E_G_EV[1]:
        flags.append("implausible")
    finite_prefactor = prefactor if math.isfinite(prefactor) else None
    return BandGapResult(
        estimator, delta, True, None, e_g_eV, stderr_eV, finite_prefactor, flags, [*fits], used
    )


def _about_resistors(flag: str) -> bool:
    return flag in ("undetermined:g_S", "undetermined:r_s_ohm")


def _series(fits: Sequence[FitResult]) -> cataldo.Series:
    temperatures = {round(fit.temperature_K or 0) for fit in fits}
    if len(temperatures) < MIN_TEMPERATURES:
        raise FitError(
            f"a band gap needs fitted curves at {MIN_TEMPERATURES} or more temperatures, and "
            f"these have {len(temperatures)}; each file states its own in a '# temperature_K:' line"
        )
    return cataldo.Series.of(fits)
