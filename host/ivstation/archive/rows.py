"""The rows that an archive gives back. Times are Unix times."""

from typing import Any, Literal, NotRequired, TypedDict

JsonObject = dict[str, Any]  # as it was decoded: nothing has checked its keys


class CurveSummary(TypedDict):
    """What is known of a curve without reading its points."""

    id: str
    station: str | None  # None for a curve from a file
    series: str | None
    sample: str | None
    calibration: str | None
    notes: str | None
    temperature_K: float | None
    points: int
    flags: list[str]
    time_s: float | None
    time_source: Literal["station", "recovered", "file", "edited", "unknown"]
    received_s: float
    name: str  # as `Curve.short_name`: the file and its scan, or else the id
    file: str | None
    scan: str | None  # which curve of its file
    elapsed_s: float | None  # since the start of its experiment, if its file says so
    revision: int  # how often it has been edited
    edited: list[str]  # the fields that differ from what first arrived
    excluded: bool
    replaced: bool


class KnownSample(TypedDict):
    name: str
    curves: int  # that are neither excluded nor replaced


class EditRecord(TypedDict):
    """What one edit did to one curve."""

    edit: int
    time_s: float
    id: str
    revision: int  # of the curve after it
    before: JsonObject
    after: JsonObject
    undoes: int | None  # the edit that this takes back
    undone: bool


class FoundCurve(CurveSummary):
    """A row of a search. Its `flags` include the fit's."""

    fit: JsonObject | None  # the host's fit, as `FitResult.to_dict()`
    circuit_fit: NotRequired[JsonObject | None]  # the same of the circuit that a search names


class _Made(TypedDict):
    """How and when an analysis was made."""

    method: str
    settings: JsonObject
    version: str
    created_s: float


class CurveAnalysis(_Made):
    result: JsonObject  # `FitResult.to_dict()`
    standard: bool  # whether this is the host's current fit
    revision: int  # of the curve when it was fitted
    outdated: bool  # whether a condition of the curve has been edited since


class SeriesAnalysis(_Made):
    series: str
    curves: int  # how many the series had at the time
    band_gap: JsonObject  # `BandGapResult.to_dict()`, for the curves `curve_ids`
    curve_ids: list[str]
    revisions: NotRequired[dict[str, int]]  # of those curves; all 0 where it is missing
    comparison: list[JsonObject]  # every method's result for the curve `compared`
    compared: str | None
    error: str | None  # why the analysis failed


class BandGapHeadline(TypedDict):
    ok: bool
    error: str | None
    e_g_eV: float | None
    stderr_eV: float | None
    uncertainty_eV: float | None  # the total; None until an earlier version's result is redone
    xti: float | None
    flags: list[str]


class SeriesSummary(TypedDict):
    """A temperature series."""

    id: str
    station: str | None
    sample: str | None
    curves: int
    expected: int | None
    complete: bool
    started_s: float
    received_s: float
    analysed: int  # how many of its curves the latest analysis had
    band_gap: BandGapHeadline | None


class CalibrationEntries(TypedDict, total=False):
    """The corrections that a station applies. Each step of a calibration finds a few."""

    voltage_offset_V: float
    voltage_gain: float
    divided_offset_V: float
    divided_gain: float
    current_gain_0: float
    current_gain_1: float
    current_gain_2: float
    current_gain_3: float
    fine_gain: float
    block_a: float
    block_b: float
    block_c: float
    heatsink_a: float
    heatsink_b: float
    heatsink_c: float
    reference_cell_V: float
    reference_cell_gain: float


class CalibrationRecord(CalibrationEntries):
    """A whole calibration, as the station keeps it and the `calibrate` command takes it."""

    format: int
    id: str
    time_s: int
    build: NotRequired[str]  # the reference build's records leave it out
    notes: NotRequired[str]
