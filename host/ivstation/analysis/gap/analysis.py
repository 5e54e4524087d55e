"""Choose the curves, run every estimator and judge the outcome."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, TypedDict, Unpack

import numpy as np

from ivstation.accuracy import Accuracy, checked_accuracy
from ivstation.analysis.circuits import PARAMETERS, SINGLE_DIODE
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.gap import barrier, cataldo, joint, vt
from ivstation.analysis.gap import richardson as richardson_plot
from ivstation.analysis.gap.budget import Instrument, stated_thermometer
from ivstation.analysis.gap.choice import circuit_for, without_idle_terms
from ivstation.analysis.gap.result import BandGapResult, GapEstimate
from ivstation.analysis.gap.series import GapFit, Member, Series, Thermometer
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.curve import PER_CM2, Curve
from ivstation.errors import FitError, UsageError
from ivstation.result import FitResult, unique

DEFAULT_ESTIMATOR = "joint"
ESTIMATORS: dict[str, Callable[[Series, float], GapFit]] = {
    "joint": joint.estimate,
    "cataldo": cataldo.estimate,
    "vt": vt.estimate,
}
TEMPERATURE_ERROR_K = 0.5
TEMPERATURE_SCATTER_K = 0.1
TEMPERATURE_SPAN_PERCENT = 0.5
MIN_TEMPERATURES = 3
NARROW_SPAN_K = 30.0
PLAUSIBLE_E_G_EV = (0.1, 6.5)  # from InSb to AlN
N_DRIFT = 0.02  # a spread of n beyond this share and beyond its errors strains every estimator
N_JUMP = 0.15  # Beside terms, a main diode whose n is so far off may be another junction.
CLOSE_EV, FAR_EV = 0.02, 0.05  # between these, estimators disagree if 3 errors apart
# E_G comes from I_S and n, so it inherits no doubt about the other parameters.
_INHERITED = {"i_s_A", "b_per_V", "n"}


class GapOptions(TypedDict, total=False):
    """The options of `band_gap_from_fits`."""

    xti: float | None
    delta: float | None
    temperature_error_K: float
    temperature_scatter_K: float
    temperature_span_percent: float
    schottky: bool
    richardson: float | None
    accuracy: Accuracy | None


class _Omission(NamedTuple):
    """Why a curve does not count, and the flag that this gives the band gap."""

    reason: str
    flag: str = "curves_skipped"


def band_gap(
    curves: Iterable[Curve],
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    method: str = DEFAULT_METHOD,
    circuit: str = SINGLE_DIODE.name,
    **options: Unpack[GapOptions],
) -> BandGapResult:
    """Fit each curve by `method`, then E_G. The options are those of `band_gap_from_fits`.

    E_G is that of the main diode of `circuit`. Here "best" chooses one circuit for all the curves.
    """
    curves = list(curves)
    circuit = circuit_for(curves, circuit, method)
    fits = fit_many(curves, method, accuracy=options.get("accuracy"), circuit=circuit)
    fits = without_idle_terms(curves, fits, options.get("accuracy"))
    return band_gap_from_fits(curves, fits, estimator, **options)


def band_gap_from_fits(
    curves: Sequence[Curve],
    fits: Sequence[FitResult],
    estimator: str = DEFAULT_ESTIMATOR,
    *,
    xti: float | None = None,
    delta: float | None = None,
    temperature_error_K: float = TEMPERATURE_ERROR_K,
    temperature_scatter_K: float = TEMPERATURE_SCATTER_K,
    temperature_span_percent: float = TEMPERATURE_SPAN_PERCENT,
    schottky: bool = False,
    richardson: float | None = None,
    accuracy: Accuracy | None = None,
) -> BandGapResult:
    """E_G in I_S = A T^(xti / n) exp(-E_G / n k T), from curves and their fits.

    `cataldo` also takes the power of T itself, `delta`. With neither, the power is 0. The
    temperature's error is common to all curves, its scatter is each curve's own, and the span's
    error stretches the series about its mean. At their defaults, these common errors follow the
    curves' accuracy, over which `accuracy` goes as in `fit`. `schottky` adds the Richardson plot's
    line and the Gaussian barrier. So does `richardson`, which is A* in A/(cm² K²), and sharpens the
    latter if the curves state their area. Curves that cannot be used are left out, and flagged.
    """
    if stated := checked_accuracy(accuracy):
        curves = [curve.replace(accuracy=stated.over(curve.accuracy)) for curve in curves]
    given = Thermometer(temperature_error_K, temperature_scatter_K, temperature_span_percent)
    _check(estimator, xti, delta, given)
    if richardson is not None and not 0 < richardson < math.inf:
        raise UsageError(f"the Richardson constant must be above 0 A/(cm² K²), not {richardson}")
    with np.errstate(all="ignore"):
        members, omissions = _select(curves, fits)
        thermometer = _thermometer(members, given)
        result = BandGapResult(
            estimator,
            ok=False,
            xti=xti,
            delta=delta,
            temperature_error_K=thermometer.error_K,
            temperature_scatter_K=temperature_scatter_K,
            temperature_span_percent=thermometer.span_percent,
            fits=list(fits),
            flags=_curve_flags(curves, fits, omissions),
            used=[omission is None for omission in omissions],
            left_out=[omission.reason if omission else None for omission in omissions],
        )
        if (count := len({round(m.temperature_K) for m in members})) < MIN_TEMPERATURES:
            return replace(
                result,
                error=f"a band gap needs fitted curves at {MIN_TEMPERATURES} or more temperatures, "
                f"and these have {count}; {_more_temperatures(curves)}",
            )
        series = Series(members)
        result = _estimate_all(replace(result, circuit=series.circuit.name), series, thermometer)
        if schottky or richardson:
            areas = {c.area_cm2 for c, used in zip(curves, result.used) if used and c.area_cm2}
            area_cm2 = areas.pop() if len(areas) == 1 else None
            result = _with_barrier(result, series, area_cm2, richardson, thermometer)
    return replace(result, flags=unique([*result.flags, *_series_flags(result, series)]))


def _check(estimator: str, xti: float | None, delta: float | None, errors: Thermometer) -> None:
    if estimator not in ESTIMATORS:
        raise UsageError(f"unknown estimator {estimator!r}; choose from {', '.join(ESTIMATORS)}")
    for name, power, usual in (("xti", xti, 3), ("delta", delta, 1.5)):
        if not abs(power or 0) <= 20:
            raise UsageError(f"{name} lies between -20 and 20, such as {usual}, not {power}")
    if delta is not None and xti is not None:
        raise UsageError("xti and delta both set the power of T (delta = xti / n); give one")
    if delta and estimator != "cataldo":
        raise UsageError(f"delta needs the estimator cataldo; {estimator} takes xti = n delta")
    if not all(0 <= error <= 100 for error in errors):
        raise UsageError("the temperature's errors lie between 0 and 100 (K or %), such as 0.5")


def _thermometer(members: Sequence[Member], given: Thermometer) -> Thermometer:
    """The errors as given, but a default gives way to what the curves state."""
    error_K, scatter_K, span_percent = given
    if stated := stated_thermometer(members):
        if error_K == TEMPERATURE_ERROR_K:
            error_K = stated[0]
        # No sensor's accuracy covers a gradient between it and the device, so this only grows.
        if span_percent == TEMPERATURE_SPAN_PERCENT:
            span_percent = max(span_percent, stated[1])
    return Thermometer(error_K, scatter_K, span_percent)


def _more_temperatures(curves: Sequence[Curve]) -> str:
    """How to come by more temperatures, which depends on where the curves are from."""
    if all(curve.temperature_K is not None for curve in curves):
        return "add curves at other temperatures"
    if any(curve.is_archived for curve in curves):
        return "edit the curves that have no temperature, to give each its own"
    return "each file states its own in a '# temperature_K:' line"


def _select(
    curves: Sequence[Curve], fits: Sequence[FitResult]
) -> tuple[list[Member], list[_Omission | None]]:
    """The curves that count, and for every curve the reason why it does not."""
    members: dict[int, Member] = {}
    omissions: list[_Omission | None] = [None] * len(fits)
    for index, (curve, fit) in enumerate(zip(curves, fits, strict=True)):
        if not fit.ok or fit.temperature_K is None:
            omissions[index] = _Omission(fit.error or "it states no temperature")
        elif member := Member.of(curve, fit):
            members[index] = member
        else:
            omissions[index] = _Omission("it has too few points in forward bias")
    if members:
        for index, off_K in zip(list(members), vt.strays_K(Series(list(members.values())))):
            if off_K:
                del members[index]
                omissions[index] = _Omission(
                    f"its voltage is {off_K:.0f} K off the trend of the others: "
                    "a wrong temperature, another device, or another law",
                    "stray_curves",
                )
    return list(members.values()), omissions


def _estimate_all(result: BandGapResult, series: Series, errors: Thermometer) -> BandGapResult:
    xti = result.delta * float(np.median(series.n)) if result.delta else result.xti or 0.0
    instrument = Instrument(series)
    estimates = {name: _estimate(name, series, xti, errors, instrument) for name in ESTIMATORS}
    chosen = estimates[result.estimator]
    return replace(
        result,
        ok=chosen.error is None,
        error=chosen.error,
        e_g_eV=chosen.e_g_eV,
        stderr_eV=chosen.stderr_eV,
        uncertainty_eV=chosen.uncertainty_eV,
        budget=chosen.budget,
        xti=xti,
        delta=result.delta or (xti / chosen.n if chosen.n else None),
        prefactor=chosen.prefactor,
        n=chosen.n,
        flags=[*result.flags, *chosen.flags],
        estimates=estimates,
    )


def _estimate(
    name: str, series: Series, xti: float, thermometer: Thermometer, instrument: Instrument
) -> GapEstimate:
    failed = GapEstimate(error=f"{name} finds no E_G; check that the curves are of one device")
    try:
        found = ESTIMATORS[name](series, xti)
        electrical = instrument.budget(found.shift_eV)
    except FitError as error:
        return GapEstimate(error=str(error))
    except np.linalg.LinAlgError:
        return failed
    scatter_eV, offset_eV = thermometer.errors(
        float(found.scatter_eV), found.eV_per_K, series.temperature_K
    )
    if not np.isfinite([found.e_g_eV, scatter_eV, offset_eV, found.n, *found.curve_values]).all():
        return failed
    budget = {"scatter": scatter_eV, **electrical}
    budget["temperature_K"], budget["temperature_span"] = thermometer.common(
        found.eV_per_K, series.temperature_K
    )
    return GapEstimate(
        e_g_eV=float(found.e_g_eV),
        stderr_eV=math.hypot(scatter_eV, offset_eV),
        uncertainty_eV=math.hypot(*budget.values()),
        budget=budget,
        scatter_eV=scatter_eV,
        offset_eV=offset_eV,
        prefactor=math.exp(found.log_prefactor) if abs(found.log_prefactor) < 700 else None,
        n=float(found.n),
        current_A=found.current_A,
        curve_values=found.curve_values.tolist(),
        flags=found.flags,
    )


def _with_barrier(
    result: BandGapResult,
    series: Series,
    area_cm2: float | None,
    a_star: float | None,
    thermometer: Thermometer,
) -> BandGapResult:
    line = richardson_plot.regress(series, area_cm2, thermometer)
    spread = barrier.gaussian(series, area_cm2, a_star, thermometer)
    flags = [*result.flags, *(spread.flags if spread else ())]
    if a_star and not area_cm2:
        flags.append("no_barrier")
    return replace(result, richardson=line, gaussian_barrier=spread, flags=flags)


def _curve_flags(
    curves: Sequence[Curve], fits: Sequence[FitResult], omissions: Sequence[_Omission | None]
) -> list[str]:
    """The flags of the fits that count, and those of the choice of curves."""
    used = [fit for fit, omission in zip(fits, omissions) if omission is None]
    flags = [flag for fit in used for flag in fit.flags if _is_inherited(flag, used)]
    flags += [omission.flag for omission in omissions if omission]
    sources = {(c.meta["station"], c.meta.get("series")) for c in curves if "station" in c.meta}
    if len(sources) > 1:
        flags.append("mixed_series")
    if len({PER_CM2 in fit.flags for fit in used}) > 1:
        flags.append("mixed_areas")
    return unique(flags)


def _is_inherited(flag: str, fits: Sequence[FitResult]) -> bool:
    kind, _, key = flag.partition(":")
    if kind in ("unneeded", "switched_off"):  # Most terms show at one end of a series alone.
        return all(flag in fit.flags for fit in fits)
    if kind == "at_bound":
        return key in PARAMETERS
    return kind != "undetermined" or key in _INHERITED


def _series_flags(result: BandGapResult, series: Series) -> list[str]:
    n = np.median(series.n)
    n_error = np.array([fit.stderr.n or 0 for fit in result.used_fits])
    n_spread = (series.n - 2 * n_error).max() - (series.n + 2 * n_error).min()
    lowest, highest = PLAUSIBLE_E_G_EV
    raised = {
        "narrow_span": np.ptp(series.temperature_K) < NARROW_SPAN_K - 0.5,
        "ideality_varies": n_spread > N_DRIFT * n,
        "main_diode_changes": bool(series.circuit.terms)
        and any(abs((fit.params.n or n) / n - 1) > N_JUMP for fit in result.fits),
        "implausible": result.e_g_eV is not None and not lowest < result.e_g_eV < highest,
        "estimators_disagree": any(
            _disagree(*pair) for pair in combinations(result.estimates.values(), 2)
        ),
        "not_thermionic": result.richardson is not None and n > richardson_plot.THERMIONIC_N,
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def _disagree(one: GapEstimate, other: GapEstimate) -> bool:
    if one.e_g_eV is None or other.e_g_eV is None:
        return one.e_g_eV != other.e_g_eV
    error_eV = math.hypot(one.stderr_eV or 0, other.stderr_eV or 0)
    return abs(one.e_g_eV - other.e_g_eV) > min(max(3 * error_eV, CLOSE_EV), FAR_EV)
