"""The fit that a station sent with a curve, as a result like the host's own."""

from collections.abc import Mapping
from typing import Any

from ivstation.analysis.budget import with_budget
from ivstation.analysis.prepare import prepare
from ivstation.analysis.prepare.orientation import orient
from ivstation.analysis.pv.crosscheck import against_fit
from ivstation.analysis.pv.figures import merit
from ivstation.curve import Curve
from ivstation.errors import FitError
from ivstation.result import STATION_METHOD, Estimate, FitResult


def station_result(curve: Curve, sent: Mapping[str, Any] | None) -> FitResult:
    """The station's parameters, with the host's figures of merit. A bad message is a failed fit.

    The RMSE is over the points that `prepare` keeps, so that it compares with the host's.
    """
    points = prepare(curve)
    try:
        estimate = points.account_in(Estimate.from_station(sent))
        result = FitResult.from_estimate(points.curve, STATION_METHOD, estimate)
    except FitError as error:
        result = FitResult.failed(curve, STATION_METHOD, str(error))
    found = merit(curve)
    result = against_fit(result.with_figures(found.figures, found.flags, found.stderr))
    return with_budget(result, orient(curve), curve.accuracy) if curve.accuracy else result
