"""From measurements to a trend: choose the condition, part the series, and analyse each."""

from collections.abc import Callable, Iterable
from typing import cast, get_args

import numpy as np

from ivstation.analysis.pv.measured import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_K
from ivstation.analysis.pv.scans import FORWARD
from ivstation.analysis.rows import Index
from ivstation.analysis.trends.ageing import against_time, clock
from ivstation.analysis.trends.heat import against_temperature
from ivstation.analysis.trends.light import SAME_TEMPERATURE_K, against_irradiance
from ivstation.analysis.trends.lines import levels
from ivstation.analysis.trends.readings import (
    DIRECTIONS,
    MIN_POINTS,
    LeftOut,
    Readings,
    Source,
    gather,
)
from ivstation.analysis.trends.result import Against, Series, Trend
from ivstation.curve import Array, Curve, sample_names
from ivstation.errors import FitError, UsageError
from ivstation.formatting import quantity

AGAINST: tuple[Against, ...] = get_args(Against)

VARIED_K = 5.0  # A temperature was varied on purpose from this range on,
VARIED_LIGHT = 1.2  # and the light from this ratio.
VARIED_CURRENT = 1.5  # I_sc alone must vary more, since age and heat move it too.
LONG_S = 2 * 86_400.0  # Any series takes time; a longer one may be meant to show ageing.
SAME_LIGHT = 0.1  # in ln(light)
IN_LEVELS = 0.8  # the share of the rows that must fall into levels, for a series at each

MIXED_SCANS = (
    "forward and reverse scans are pooled, so any hysteresis is in the trend; "
    f"give one direction, or {MIN_POINTS} or more scans of each"
)

_ANALYSES = {
    "time": against_time,
    "irradiance": against_irradiance,
    "temperature": against_temperature,
}
_MISSING = {
    "time": "it states no time, or none of the kind that the others state",
    "irradiance": "it lacks I_sc or V_oc",
    "temperature": "it states no temperature",
}


def trend(
    curves: Iterable[Source] | Source,
    against: str | None = None,
    *,
    progress: Callable[[int], None] | None = None,
) -> Trend:
    """How the figures of lit curves, of a table of figures or of a stability log move.

    `against` is "time", "irradiance" or "temperature"; without it, the one that varies is taken.
    Each sample gets a series of its own. `progress` is called with the number of curves measured.
    Raises UsageError if the choice is open, and FitError if no trend can be drawn.
    """
    if against is not None and against not in AGAINST:
        raise UsageError(f"a trend is against one of {', '.join(AGAINST)}, not {against!r}")
    sources = [curves] if isinstance(curves, Source | str) else list(curves)
    rows = gather(sources, progress)
    _need_points(rows)
    subject = cast(Against, against) if against else _the_one_that_varies(rows)
    rows = rows.only(np.isfinite(_abscissa(rows, subject)), _MISSING[subject])
    _need_points(rows)
    found = Trend(subject, [], list(rows.warnings), list(rows.left_out))
    found.per_cm2 = any(isinstance(source, Curve) and source.per_cm2 for source in sources)
    failures = []
    for sample, own in _by_sample(rows, found.warnings):
        done = []
        for level, part in _parts(own, subject, found.warnings):
            try:
                series = _analysed(part, subject)
            except FitError as error:
                failures.append(error)
                found.left_out += [LeftOut(name, str(error)) for name in dict.fromkeys(part.names)]
                continue
            series.sample, series.level = sample, level
            done.append(series)
        first = [each for each in done if not _all_forward(each.readings)] or done
        for series in done:
            series.main = series is min(first, key=lambda each: _from_standard(each, subject))
        found.series += done
    if not found.series:
        raise failures[0]
    found.warnings += _warnings_of(found.series)
    return found


def _need_points(rows: Readings) -> None:
    if len(rows) >= MIN_POINTS:
        return
    problem = f"a trend takes {MIN_POINTS} or more lit curves or rows, and {len(rows)} can be used"
    if rows.left_out:
        name, reason = rows.left_out[-1]
        others = f" and {len(rows.left_out) - 1} more" * (len(rows.left_out) > 1)
        problem += f"; left out {name}{others}: {reason}"
    raise FitError(problem)


def _abscissa(rows: Readings, against: Against) -> Array:
    if against == "irradiance":
        return np.where(np.isnan(rows["v_oc_V"]), np.nan, rows[rows.photocurrent_key])
    return clock(rows) if against == "time" else rows["temperature_K"]


def _ratio(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.max() / known.min()) if len(known) else 1.0


def _the_one_that_varies(rows: Readings) -> Against:
    if rows.is_log:
        return "time"
    varied: set[Against] = set()
    for sample in set(rows.samples) if _can_part(rows) else [None]:
        varied |= _varied(rows if sample is None else rows.take(rows.samples == sample))
    if len(varied) == 1:
        return varied.pop()
    if varied == {"irradiance", "temperature"} and _is_suns_voc(rows):
        return "irradiance"
    if not varied:
        raise FitError(
            "neither time, irradiance nor temperature varies; state them in the files, as in "
            "'# elapsed_h: 24', or import the curves and edit them"
        )
    names = [name for name in AGAINST if name in varied]
    raise UsageError(f"{' and '.join(names)} vary; choose one with --against {'|'.join(names)}")


def _is_suns_voc(rows: Readings) -> bool:
    """Whether the rows hold only the photocurrent and V_oc, at several lights a temperature."""
    has_power = any(rows.median(key) for key in ("p_mp_W", "fill_factor", "efficiency"))
    return not has_power and len(_by_level(rows, "irradiance")) > 1


def _varied(rows: Readings) -> set[Against]:
    varied: set[Against] = set()
    span_s = max(rows.span("time_s"), rows.span("elapsed_s"))
    is_stated = rows.knows("irradiance_W_m2")
    if rows.span("temperature_K") >= VARIED_K:
        varied.add("temperature")
    if _ratio(rows.light) >= (
        VARIED_CURRENT if not is_stated and (varied or span_s) else VARIED_LIGHT
    ):
        varied.add("irradiance")
    may_be_ageing = span_s > LONG_S or (not is_stated and rows.span("elapsed_s"))
    if span_s and (not varied or may_be_ageing):
        varied.add("time")
    return varied


def _can_part(rows: Readings) -> bool:
    """Whether some named sample has enough rows for a series."""
    names, counts = np.unique(rows.samples, return_counts=True)
    return len(names) > 1 and bool(counts.max() >= MIN_POINTS)


def _by_sample(rows: Readings, warnings: list[str]) -> list[tuple[str | None, Readings]]:
    names = list(dict.fromkeys(rows.samples))
    if len(names) == 1:
        return [(names[0] or None, rows)]
    several = f"the curves are of several samples ({sample_names(names)})"
    if _can_part(rows):
        warnings.append(f"{several}, and each has a trend of its own")
        return [(name or None, rows.take(rows.samples == name)) for name in names]
    warnings.append(f"{several}; the trend holds only if these are names of one device")
    return [(None, rows)]


def _parts(rows: Readings, against: Against, warnings: list[str]) -> list[tuple[str, Readings]]:
    """The series of one sample, each with the words that tell it from the others."""
    return [
        (", ".join(filter(None, [level, direction])), part)
        for direction, scans in _by_direction(rows, against, warnings)
        for level, part in _by_level(scans, against)
    ]


def _by_direction(
    rows: Readings, against: Against, warnings: list[str]
) -> list[tuple[str, Readings]]:
    """Forward and reverse scans apart, since hysteresis would pass for scatter or for a change."""
    parts = [(f"{way} scans", rows.take(rows["direction"] == x)) for way, x in DIRECTIONS.items()]
    if not all(len(part) for _, part in parts):
        return [("", rows)]
    if rows.knows("direction") and all(_spreads(part, against) for _, part in parts):
        return parts
    if MIXED_SCANS not in warnings:
        warnings.append(MIXED_SCANS)
    return [("", rows)]


def _by_level(rows: Readings, against: Against) -> list[tuple[str, Readings]]:
    """A series for each level of the other condition, if the rows were measured as such a grid."""
    if against == "irradiance":
        other, gap = rows["temperature_K"], SAME_TEMPERATURE_K
    else:
        other, gap = np.log(rows.light), SAME_LIGHT
    if against == "time" or not np.isfinite(other).all():
        return [("", rows)]
    groups = levels(other, gap)

    def is_series(group: Index) -> bool:
        return bool(np.ptp(other[group]) <= 2 * gap) and _spreads(rows.take(group), against)

    if len(groups) < 2 or sum(map(len, filter(is_series, groups))) < IN_LEVELS * len(rows):
        return [("", rows)]
    return [(_level(part, against), part) for part in map(rows.take, groups)]


def _level(rows: Readings, against: Against) -> str:
    if against == "irradiance":
        return f"{rows.median('temperature_K'):.0f} K"
    light = float(f"{np.median(rows.light):.3g}")
    if rows.knows("irradiance_W_m2"):
        return f"{light:g} W/m²"
    is_density = rows.photocurrent_key == "j_sc_A_cm2"
    return f"{1000 * light:g} mA/cm²" if is_density else quantity(light, unit="A")


def _spreads(rows: Readings, against: Against) -> bool:
    """Whether the rows can carry a line."""
    if len(rows) < MIN_POINTS:
        return False
    x = _abscissa(rows, against)
    if against == "irradiance":
        return _ratio(x) >= VARIED_LIGHT
    return bool(np.ptp(x) > (SAME_TEMPERATURE_K if against == "temperature" else 0))


def _analysed(rows: Readings, against: Against) -> Series:
    if len(rows) < MIN_POINTS:
        raise FitError(f"its sample or level has fewer than {MIN_POINTS} points")
    if not _spreads(rows, against):
        raise FitError(f"the {against} hardly varies; choose another condition, or more curves")
    series = _ANALYSES[against](rows)
    if not series.lines:
        raise FitError(f"no figure is known at {MIN_POINTS} points; sweep from 0 V to V_oc")
    if _ratio(rows["area_cm2"]) > 1.01 or rows.span("cells_in_series"):
        series.warnings.append("the areas or the cells in series differ, as if devices were mixed")
    return series


def _all_forward(rows: Readings) -> bool:
    return bool((rows["direction"] == DIRECTIONS[FORWARD]).all())


def _from_standard(series: Series, against: Against) -> float:
    if against == "irradiance":
        return abs((series.temperature_K or 0) - STC_TEMPERATURE_K)
    if series.irradiance_W_m2:
        return abs(series.irradiance_W_m2 - STC_IRRADIANCE_W_M2)
    return -float(np.median(np.nan_to_num(series.readings.light)))


def _warnings_of(all_series: list[Series]) -> list[str]:
    """Each warning once, with the series that it is about unless it is about all."""
    about: dict[str, list[str]] = {}
    for series in all_series:
        for warning in series.warnings:
            about.setdefault(warning, []).append(series.label or "unnamed")
    return [
        warning if len(labels) == len(all_series) else f"{'; '.join(labels)}: {warning}"
        for warning, labels in about.items()
    ]
