"""Fit curves by any method. A curve that cannot be fitted gives a reason, never an exception."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ivstation.accuracy import Accuracy, checked_accuracy
from ivstation.analysis.budget import with_budget
from ivstation.analysis.circuits import SINGLE_DIODE
from ivstation.analysis.fit_options import OBJECTIVES, FitOptions, Range, circuit_named
from ivstation.analysis.methods import (
    DEFAULT_METHOD,
    Method,
    auto,
    checks,
    darken,
    describe,
    get_method,
)
from ivstation.analysis.prepare import Points, prepare_many
from ivstation.analysis.prepare.orientation import oriented_batches
from ivstation.analysis.pv import crosscheck
from ivstation.analysis.pv.figures import Merit, Merits, merit_columns
from ivstation.analysis.rows import Batch, count
from ivstation.analysis.self_heating import SelfHeating
from ivstation.curve import Curve
from ivstation.errors import FitError, UsageError
from ivstation.estimates import Estimates, Outcome
from ivstation.result import ONE_DIODE, FitResult

MIN_POINTS = 8
STEPPED = "the curve has steps, which one diode cannot describe; measure again in even light"
Progress = Callable[[int], object] | None


def fit(curve: Curve, method: str = DEFAULT_METHOD, **options: Any) -> FitResult:
    """Fit one curve, by default with one diode. The options are those of `fit_many`."""
    return fit_many([curve], method, **options)[0]


def fit_many(
    curves: Iterable[Curve],
    method: str = DEFAULT_METHOD,
    *,
    objective: str = OBJECTIVES[0],
    fix: Mapping[str, float] | None = None,
    v_range_V: Range | None = None,
    i_range_A: Range | None = None,
    sigma_v_V: float | None = None,
    sigma_i_rel: float | None = None,
    sigma_i_A: float | None = None,
    shunt: str = "junction",
    richardson: float | None = None,
    accuracy: Accuracy | None = None,
    thermal_resistance_K_W: float | None = None,
    band_gap_eV: float | None = None,
    circuit: str = ONE_DIODE,
    progress: Progress = None,
) -> list[FitResult]:
    """Fit each curve, and return the results in the same order.

    A curve in another sign convention is turned into ours first, and flagged. A lit curve gets
    its figures of merit from all its points, whatever the ranges and even if the fit fails.
    The points in a result's `left_out` count in neither its RMSE nor its `model_mismatch`.

    For any method: the ranges are (low, high), with None for an open end; `shunt="terminal"`
    reports the form of Cataldo 2017; `richardson`, in A/(cm² K²), adds the barrier height.
    `accuracy` states the instrument's uncertainties, over those that a curve carries.
    `thermal_resistance_K_W` corrects for self-heating, with silicon's `band_gap_eV` by default.
    For `auto` alone: `objective="current"` is plain least squares; `fix` holds parameters, as in
    {"n": 1}; a sigma that is given is not estimated; `circuit` is terms joined by `+`, as in
    "second-diode+power-shunt", or "best" for the simplest circuit that the points support.
    `progress` is called now and then with the number of curves that are done.
    """
    function, accuracy = get_method(method), checked_accuracy(accuracy)
    settings = FitOptions(
        objective,
        fix or {},
        v_range_V,
        i_range_A,
        sigma_v_V,
        sigma_i_rel,
        sigma_i_A,
        circuit=circuit_named(circuit),
    )
    _check_call(method, settings, shunt, richardson)
    heating = SelfHeating.given(thermal_resistance_K_W, band_gap_eV)
    if heating and settings.circuit != SINGLE_DIODE:
        raise UsageError(
            "the correction for self-heating holds for one diode; leave out the circuit"
        )
    whole = list(map(_checked, curves))
    packed = list(oriented_batches(whole))
    merits, complete = merit_columns(whole, packed), _all_complete(whole, packed)
    # The objective `current` promises the least RMSE over all the points, so it judges none.
    chosen = prepare_many(
        whole,
        v_range_V,
        i_range_A,
        keep_artefacts=objective == "current",
        packed=packed if complete else None,
    )
    # Where no point is left out or changed, the rows still hold what is to be fitted.
    intact = complete and not heating and not any(points.left_out for points in chosen)
    refusals = [None if intact else _too_few(points, settings) for points in chosen]
    if heating:
        chosen, refusals = heating.applied(chosen, refusals, settings)
    usable = [k for k, refusal in enumerate(refusals) if refusal is None]
    if function is auto.estimate:
        prepared = [chosen[k].curve for k in usable]
        found = _by_auto(prepared, settings, packed if intact else None, progress)
    else:
        outcomes = (_estimate(chosen[k], merits.at(k), method, function) for k in usable)
        found = Estimates.of(_counted(outcomes, progress))
    results = _results(chosen, method, _among(refusals, found), merits)
    if progress and results:
        progress(len(results))
    if settings.circuit is None:
        results = [replace(result, circuit_chosen=True) for result in results]
    elif settings.circuit.terms:
        results = [replace(result, circuit=settings.circuit.name) for result in results]
    if function is auto.estimate and not (settings.needs_auto or v_range_V or i_range_A):
        results = [crosscheck.against_fit(result) for result in results]
    if shunt != "junction":
        results = [result.with_shunt(shunt) for result in results]
    if richardson is not None:
        results = [result.with_barrier(c.area_cm2, richardson) for result, c in zip(results, whole)]
    for k, curve in enumerate(whole):
        if stated := accuracy.over(curve.accuracy) if accuracy else curve.accuracy:
            results[k] = with_budget(results[k], curve, stated, settings.fix)
    return results


def _by_auto(
    curves: Sequence[Curve],
    settings: FitOptions,
    packed: Iterable[Batch] | None,
    progress: Progress,
) -> Estimates:
    """Fit one diode to all the curves at once, and go on from there to any other circuit."""
    if settings.circuit == SINGLE_DIODE:
        return auto.estimate_columns(curves, settings, packed, progress)
    from ivstation.analysis.methods import richer  # A plain fit starts sooner without it.

    singles = auto.estimate_columns(curves, settings.for_one_diode(), packed)
    outcomes = (richer.estimate(c, settings.circuit, settings, x) for c, x in zip(curves, singles))
    return Estimates.of(_counted(outcomes, progress))


def _counted(outcomes: Iterable[Outcome], progress: Progress) -> Iterator[Outcome]:
    for done, outcome in enumerate(outcomes, 1):
        if progress:
            progress(done)
        yield outcome


def _among(refusals: Sequence[FitError | None], found: Estimates) -> Estimates:
    """The outcomes of all the curves, given those of the curves that were not refused."""
    if len(found) == len(refusals):
        return found
    outcomes, tried = Estimates.blank(len(refusals)), np.array([x is None for x in refusals])
    outcomes.put(tried, found)
    outcomes.put(~tried, Estimates.of(filter(None, refusals)))
    return outcomes


def _check_call(method: str, settings: FitOptions, shunt: str, richardson: float | None) -> None:
    if settings.circuit != SINGLE_DIODE and method != "auto":
        raise UsageError(f"{method} fits one diode alone; use the method auto for other circuits")
    if settings.circuit != SINGLE_DIODE and shunt == "terminal":
        raise UsageError("only one diode has a terminal form; leave the shunt at the junction")
    if settings.needs_auto and method != "auto":
        raise UsageError(
            f"{method} takes no objective, fixed parameter or noise; use the method auto for these"
        )
    if shunt == "terminal" and any(settings.fix.values()):
        raise UsageError("fixed values other than 0 are in junction form; leave the shunt there")
    if richardson is not None and not 0 < richardson < math.inf:
        raise UsageError(f"the Richardson constant must be above 0 A/(cm² K²), not {richardson}")


def _checked(curve: Curve) -> Curve:
    if not isinstance(curve, Curve):
        raise UsageError(
            f"expected a Curve, not a {type(curve).__name__}; "
            "ivstation.read returns a list of curves, which fit_many takes"
        )
    return curve


def _all_complete(curves: Sequence[Curve], packed: Iterable[Batch]) -> bool:
    """Whether every curve has enough voltages for a fit and no gap, which its rows show at once."""
    sizes = [len(curve.voltage_V) for curve in curves]
    points = 0
    for _, rows in packed:
        voltages = 1 + count(rows.v[:, 1:] > rows.v[:, :-1])
        points += int(rows.size[voltages >= MIN_POINTS].sum())
    return all(sizes) and points == sum(sizes)


def _too_few(points: Points, settings: FitOptions) -> FitError | None:
    v = points.curve.voltage_V
    if len(set(v[:MIN_POINTS].tolist())) == MIN_POINTS:  # Most curves need no closer look.
        return None
    artefacts = sum(len(points.left_out.get(reason, ())) for reason in ("compliance", "outlier"))
    voltages = len(set(v.tolist())) + artefacts
    if voltages >= MIN_POINTS:
        return None
    where = " in the chosen range" if settings.v_range_V or settings.i_range_A else ""
    return FitError(
        f"a fit needs at least {MIN_POINTS} different voltages, and this has {voltages}{where}"
    )


def _estimate(points: Points, merit: Merit, name: str, function: Method) -> Outcome:
    """Run a method of one curve, and check its residuals."""
    try:
        with np.errstate(all="ignore"):
            if merit.lit and not describe(name).takes_light:
                estimate = darken.estimate(points.for_method(), merit, name, function)
            else:
                estimate = function(points.for_method())
            if not estimate.diode.is_physical:
                return estimate
            used = points.without(estimate.left_out).curve
            flags = checks.misfit_flags(used.voltage_V, used.current_A, estimate.diode)
    except FitError as error:
        return error
    except (ArithmeticError, ValueError) as error:  # LinAlgError is a ValueError
        return FitError(
            f"the points do not fix a diode ({error}); check the units and the sweep's range"
        )
    return replace(estimate, flags=(*estimate.flags, *flags))


def _results(
    chosen: Sequence[Points], method: str, outcomes: Estimates, merits: Merits
) -> list[FitResult]:
    """The results for the curves as they were given, from the outcomes for their chosen points."""
    for flag, marked in checks.undetermined(outcomes).items():
        outcomes.flag(flag, marked)
    used = [points.curve for points in chosen]
    for row in {*outcomes.detailed(), *(k for k, points in enumerate(chosen) if points.left_out)}:
        points, outcome = chosen[row], outcomes[row]
        if not isinstance(outcome, FitError):
            used[row] = points.without(outcome.left_out).curve if outcome.left_out else points.curve
            outcomes[row] = points.account_in(outcome)
        elif "steps" in merits.flags[row] and describe(method).takes_light:
            outcomes[row] = FitError(STEPPED)
    figures, flags, stderr = merits.figures.tolist(), merits.flags.tolist(), merits.stderr.tolist()
    results = FitResult.from_estimates(used, method, outcomes, figures, flags, stderr)
    for row in np.flatnonzero(outcomes.refused).tolist():
        results[row] = replace(results[row], left_out=chosen[row].left_out)
    return results
