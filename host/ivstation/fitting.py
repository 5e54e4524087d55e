"""Fit curves by any method. A curve that cannot be fitted gives a reason, never an exception."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ivstation.curve import Curve
from ivstation.errors import FitError, UsageError
from ivstation.methods import DEFAULT_METHOD, Method, checks, get_method
from ivstation.result import FitResult, unique

MIN_POINTS = 8


def fit(
    curve: Curve,
    method: str = DEFAULT_METHOD,
    *,
    shunt: str = "junction",
    richardson: float | None = None,
) -> FitResult:
    """Fit the single-diode model. `shunt="terminal"` reports the form of Cataldo 2017."""
    return fit_many([curve], method, shunt=shunt, richardson=richardson)[0]


def fit_many(
    curves: Iterable[Curve],
    method: str = DEFAULT_METHOD,
    *,
    shunt: str = "junction",
    richardson: float | None = None,
) -> list[FitResult]:
    """Fit each curve, and return the results in the same order."""
    function = get_method(method)
    curves = list(curves)
    results = [_fit_one(curve, method, function).with_shunt(shunt) for curve in curves]
    if richardson is None:
        return results
    return [r.with_barrier(c.area_cm2, richardson) for r, c in zip(results, curves)]


def _fit_one(curve: Curve, method: str, function: Method) -> FitResult:
    if not isinstance(curve, Curve):
        raise UsageError(
            f"expected a Curve, not a {type(curve).__name__}; "
            "ivstation.read returns a list of curves, which fit_many takes"
        )
    points = curve.finite()
    voltages = len(np.unique(points.voltage_V))
    if voltages < MIN_POINTS:
        reason = f"a fit needs at least {MIN_POINTS} different voltages, and this has {voltages}"
        return FitResult.failed(curve, method, reason)
    try:
        with np.errstate(all="ignore"):
            estimate = function(points)
            result = FitResult.from_estimate(curve, method, estimate)
            if not result.ok:
                return result
            flags = checks.quality_flags(points.voltage_V, points.current_A, estimate)
    except FitError as error:
        return FitResult.failed(curve, method, str(error))
    except (ArithmeticError, ValueError) as error:  # LinAlgError is a ValueError
        reason = f"the points do not fix a diode ({error}); check the units and the sweep's range"
        return FitResult.failed(curve, method, reason)
    return replace(result, flags=unique([*result.flags, *flags]))
