"""What is stored about archived curves: each one's fit, and each series' band gap.

Every curve and series gets a result, whatever is wrong with it.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

from ivstation.analysis.circuits import FITTED
from ivstation.analysis.comparison import compare
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.gap import DEFAULT_ESTIMATOR, BandGapResult, band_gap
from ivstation.analysis.gap.result import BandGapRecord
from ivstation.archive import Archive, ArchiveError, Recipe
from ivstation.archive.results import FitOfRevision, StoredFit, to_json
from ivstation.archive.rows import JsonObject
from ivstation.curve import Curve
from ivstation.result import FitRecord, FitResult

FAILED_FLAG = "fit_failed"

DISAGREES_FLAG = "station_disagrees"
SIGMAS = 5.0
# Shares of the larger value. The two fits weigh points differently, so small gaps mean nothing.
TOLERANCES = {parameter.key: parameter.tolerance for parameter in FITTED}

SERIES_XTI = 0.0
SERIES_SETTINGS = {"estimator": DEFAULT_ESTIMATOR, "xti": SERIES_XTI}


class FittedCurves(NamedTuple):
    """Fits to store, the (id, reason) of each failure, and the (station, id) of each dispute."""

    fits: list[StoredFit]
    failed: list[tuple[str, str]]
    disputed: list[tuple[str, str]]


class SeriesOutcome(TypedDict):
    """A series' band gap, and every method's result on its middle curve, `compared`."""

    curve_ids: list[str]
    compared: str | None
    comparison: list[FitRecord]  # each also has the fields that `Compared` adds
    error: str | None
    band_gap: BandGapRecord


def fit_batch(archive: Archive, numbers: Sequence[int], recipe: Recipe) -> FittedCurves:
    """Fit the curves with these ascending numbers."""
    return _batch(numbers, _fit(archive, numbers, recipe), recipe)


def fail_curve(
    archive: Archive, number: int, reason: str, recipe: Recipe | None = None
) -> FittedCurves:
    """A failed fit of one curve, by default the host's, made without reading its points."""
    curve, recipe = archive.without_points(number), recipe or Recipe()
    return _batch([number], [(curve, FitResult.failed(curve, recipe.method, reason))], recipe)


def _batch(
    numbers: Sequence[int], fitted: list[tuple[Curve, FitResult]], recipe: Recipe
) -> FittedCurves:
    batch = FittedCurves([], [], [])
    for number, (curve, result) in zip(numbers, fitted, strict=True):
        if not result.ok:
            result = replace(result, flags=[*result.flags, FAILED_FLAG])
            batch.failed.append((curve.name, str(result.error)))
        elif recipe.is_standard:
            result = checked_against_station(curve, result)
        if DISAGREES_FLAG in result.flags:
            batch.disputed.append((curve.meta.get("station", ""), curve.name))
        stored = (json.dumps(result.flags), to_json(_values(result)), curve.meta["revision"])
        batch.fits.append(FitOfRevision.of(number, *stored))
    return batch


def _fit(archive: Archive, numbers: Sequence[int], recipe: Recipe) -> list[tuple[Curve, FitResult]]:
    try:
        curves = archive.numbered(numbers)
        return list(zip(curves, fit_many(curves, recipe.method, **recipe.settings)))
    except (ArchiveError, ImportError, MemoryError):  # no fault of a curve
        raise
    except Exception as error:
        if half := len(numbers) // 2:  # narrow it down to the curve at fault
            return _fit(archive, numbers[:half], recipe) + _fit(archive, numbers[half:], recipe)
        curve = archive.without_points(numbers[0])
        reason = f"the analysis broke down ({type(error).__name__}: {error}); check the curve"
        return [(curve, FitResult.failed(curve, recipe.method, reason))]


def _values(result: FitResult) -> JsonObject:
    """`FitResult.to_dict` without its deep copy, which would cost as much as a quick fit."""
    records = ("params", "stderr", "figures", "figures_stderr")
    nested = {key: vars(getattr(result, key)) for key in records}
    values = {**vars(result), **nested, **result.uncertainties()}
    values["alternatives"] = [vars(other) for other in result.alternatives]
    return {key: value for key, value in values.items() if key != "panels"}


def checked_against_station(curve: Curve, result: FitResult) -> FitResult:
    """The host's fit, flagged if the station's own fit of the curve disagrees."""
    if disagrees(curve.meta.get("station_fit"), result):
        return replace(result, flags=[*result.flags, DISAGREES_FLAG])
    return result


def disagrees(station_fit: Any, host: FitResult) -> bool:
    """True if a parameter differs beyond both its tolerance and the joint standard error.

    Only two fits that both succeeded can disagree, and only on what both could determine.
    """
    if not (host.ok and isinstance(station_fit, Mapping) and station_fit.get("ok")):
        return False
    errors, flags = station_fit.get("stderr"), station_fit.get("flags")
    errors = errors if isinstance(errors, Mapping) else {}
    flags = [*host.flags, *(flags if isinstance(flags, list) else ())]
    for key, tolerance in TOLERANCES.items():
        if f"undetermined:{key}" in flags or (key == "i_l_A" and not host.figures.i_sc_A):
            continue
        ours, theirs = getattr(host.params, key), _number(station_fit.get(key))
        if theirs is None:
            return True
        error = math.hypot(getattr(host.stderr, key) or 0, _number(errors.get(key)) or 0)
        if abs(ours - theirs) > max(tolerance * max(abs(ours), abs(theirs)), SIGMAS * error):
            return True
    return False


def _number(value: Any) -> float | None:
    return float(value) if type(value) in (int, float) and abs(value) < 1e300 else None


def analyse_series(archive: Archive, series_id: str) -> SeriesOutcome:
    """Analyse a series and store the outcome, which is returned. A failure is an outcome too."""
    revisions = _revisions(archive, series_id)
    result = _blank(revisions)
    ids = result["curve_ids"]
    try:
        curves = archive.curves(ids)
        result["band_gap"] = series_band_gap(curves).to_dict()
        middle = sorted(curves, key=lambda curve: curve.temperature_K or 0)[(len(ids) - 1) // 2]
        result["comparison"] = [each.to_dict() for each in compare(middle)]
        result["compared"] = middle.name
    except (ArchiveError, ImportError, MemoryError):  # no fault of the series
        raise
    except Exception as error:
        result["error"] = f"{type(error).__name__}: {error}; check the curves of this series"
    archive.add_series_analysis(
        series_id, len(ids), SERIES_SETTINGS, dict(result), revisions=revisions
    )
    return result


def fail_series(archive: Archive, series_id: str, reason: str) -> None:
    """Store a failure without reading the series' points."""
    revisions = _revisions(archive, series_id)
    result = {**_blank(revisions), "error": reason}
    archive.add_series_analysis(
        series_id, len(revisions), SERIES_SETTINGS, result, revisions=revisions
    )


def _revisions(archive: Archive, series_id: str) -> dict[str, int]:
    """Taken before the points are read, so that storing the result notices any later change."""
    return {curve["id"]: curve["revision"] for curve in archive.summaries(series=series_id)}


def _blank(revisions: Mapping[str, int]) -> SeriesOutcome:
    ids = list(revisions)
    gap = _no_gap("the analysis broke down").to_dict()
    return {"curve_ids": ids, "compared": None, "comparison": [], "error": None, "band_gap": gap}


def series_band_gap(
    curves: Sequence[Curve],
    xti: float = SERIES_XTI,
    schottky: bool = False,
    richardson: float | None = None,
) -> BandGapResult:
    """The band gap of an archived series, which must be of one station and one sample."""
    # A curve that a user has moved here belongs here, wherever it was measured.
    stations = {
        curve.meta.get("station") for curve in curves if "series" not in curve.meta["edited"]
    }
    samples = {curve.meta["sample"] for curve in curves if not _named_by_header(curve)}
    if None not in stations:
        samples.discard(None)  # a sweep that joins a named series need not repeat its sample
    if len(stations) > 1 or len(samples) > 1:
        return _no_gap(
            "several stations or samples share this series id; "
            "choose one with `ivstation bandgap --db` and --station or --sample, "
            "or correct the curves with `ivstation edit`"
        )
    gap = band_gap(curves, DEFAULT_ESTIMATOR, xti=xti, schottky=schottky, richardson=richardson)
    if gap.ok and len({curve.sample for curve in curves} - {None}) > 1:
        return replace(gap, flags=[*gap.flags, "several_samples"])
    return gap


def _named_by_header(curve: Curve) -> bool:
    """Instruments often put the scan's name there, so such names may differ within a series."""
    imported = {} if curve.meta.get("station") else curve.meta.get("file", {})
    return bool(imported.get("sample_from_header")) and "sample" not in curve.meta["edited"]


def _no_gap(error: str) -> BandGapResult:
    return BandGapResult(DEFAULT_ESTIMATOR, ok=False, error=error)
