"""Correcting an archive as a user asks: checked values, and analyses that follow."""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import TypedDict, Unpack

import numpy as np

from ivcore.messages import NAME_RULE, is_name
from ivstation.archive import Archive, ArchiveError, Recipe, Selection
from ivstation.archive.edits import Edited, NoSuchCurve
from ivstation.archive.imports import Original
from ivstation.archive.reanalysis.analyses import analyse_series, fit_batch
from ivstation.archive.records import MAX_TIME_S
from ivstation.archive.results import BATCH_CURVES, SEARCH
from ivstation.archive.rows import BandGapHeadline, EditRecord, JsonObject
from ivstation.archive.selection import storable
from ivstation.errors import ReadError, UsageError
from ivstation.formats.files.loading import Conditions, Reading, read_curves

MAX_TEXT = 2000
MAX_CELLS = 10**6
DOUBTFUL_TEMPERATURE_K = 500

Db = str | os.PathLike[str]
Progress = Callable[[int, str], AbstractContextManager[Callable[[int], None]]]


class Changes(TypedDict, total=False):
    """New values for curves. None or an empty text clears one, and a key left out keeps it."""

    sample: str | None
    series: str | None
    notes: str | None
    temperature_K: float | None
    area_cm2: float | None
    cells_in_series: int
    irradiance_W_m2: float | None
    time_s: float | None
    excluded: bool


@dataclass(frozen=True)
class EditResult:
    """What an edit or an undo did. `edit` is its number, or None if nothing had to change.

    `series` has each temperature series that it touched, with the new band gap once that is known.
    """

    edit: int | None
    undoes: int | None
    selected: int
    changed: list[str]
    series: dict[str, BandGapHeadline | None]
    warnings: list[str]

    def to_dict(self) -> JsonObject:
        return {"ok": True, **asdict(self)}

    def __str__(self) -> str:
        if self.edit is None:
            return f"Nothing changed: the {self.selected} curve(s) already stand so."
        did = f"undid edit {self.undoes} on" if self.undoes else "changed"
        lines = [f"Edit {self.edit} {did} {len(self.changed)} curve(s)."]
        lines += [band_gap_line(name, gap) for name, gap in self.series.items()]
        return "\n".join(lines)


def edit(
    db: Db,
    curves: Selection | str | Iterable[str],
    *,
    analyse: bool = True,
    **changes: Unpack[Changes],
) -> EditResult:
    """Correct the curves with these ids, or of a `Selection`, all or none.

    With `analyse` false, the analyses that this voids are left to `serve` or `reanalyze`.
    """
    values = checked(changes)
    with Archive(db, create=False) as archive:
        selection = _selection(archive, curves)
        densities = _densities(archive, selection) if "area_cm2" in values else set()
        result = _result(archive.add_edit(selection, values, densities), _doubts(values))
    return renew_analyses(db, result) if analyse else result


def undo(
    db: Db,
    curves: Selection | str | Iterable[str],
    *,
    number: int | None = None,
    analyse: bool = True,
) -> EditResult:
    """Take back, for these curves, the edit `number` or else the latest that is in force."""
    with Archive(db, create=False) as archive:
        result = _result(archive.undo_edit(_selection(archive, curves), number), [])
    return renew_analyses(db, result) if analyse else result


def _quietly(total: int, what: str) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda done: None)


def renew_analyses(db: Db, result: EditResult, progress: Progress = _quietly) -> EditResult:
    """Make the analyses that an edit voided. A running service may too, which does no harm."""
    with Archive(db, create=False) as archive:
        with progress(len(result.changed), "curves fitted") as show:
            for start in range(0, len(result.changed), BATCH_CURVES):
                while numbers := archive.unfitted_among(result.changed[start:][:BATCH_CURVES]):
                    archive.add_fits(Recipe(), fit_batch(archive, numbers, Recipe()).fits)
                show(start + BATCH_CURVES)
        with progress(len(result.series), "series analysed") as show:
            for done, name in enumerate(result.series, 1):
                if archive.band_gap_headline(name) is None:
                    analyse_series(archive, name)
                show(done)
        searches = archive.outdated_searches(result.changed)
        with progress(len(searches), "circuits found") as show:
            for done, number in enumerate(searches, 1):
                archive.add_fits(SEARCH, fit_batch(archive, [number], SEARCH).fits)
                show(done)
        gaps = {name: archive.band_gap_headline(name) for name in result.series}
    return replace(result, series=gaps)


def renew_replaced(
    db: Db, old: Sequence[str], new: Sequence[str], progress: Progress = _quietly
) -> dict[str, BandGapHeadline | None]:
    """Fit the curves that replaced others, and give the new band gap of each series of either."""
    with Archive(db, readonly=True) as archive:
        names = {curve.meta["series"] for curve in archive.curves([*old, *new])}
        due = [name for name in sorted(filter(None, names)) if archive.summaries(series=name)]
    voided = EditResult(None, None, len(new), [*new], dict.fromkeys(due), [])
    return renew_analyses(db, voided, progress).series


def band_gap_line(series: str, gap: BandGapHeadline | None) -> str:
    """A series' band gap, or why it has none."""
    if not (gap and gap["ok"]):
        return f"Series {series}: {gap['error'] if gap else 'to be analysed again'}"
    flags = f" ({', '.join(gap['flags'])})" if gap["flags"] else ""
    return f"Series {series}: E_G = {gap['e_g_eV']:.3f} eV at XTI = 0{flags}"


def history(
    db: Db, curves: Selection | str | Iterable[str] | None = None, limit: int | None = None
) -> list[EditRecord]:
    """Each change to these curves, or to any, newest first."""
    with Archive(db, readonly=True) as archive:
        return archive.history(
            _selection(archive, Selection() if curves is None else curves), limit
        )


def parse_time_s(text: str) -> float:
    """An ISO 8601 date and time as a Unix time. Without a zone, it is in this computer's."""
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        raise UsageError(
            f"{text!r:.60} is no time; write 2024-05-17 14:30, or 2024-05-17T12:30:00Z for UTC"
        ) from None


def checked(changes: Mapping[str, object]) -> JsonObject:
    """The changes as they are stored. Raises UsageError for any that cannot be meant."""
    if unknown := [key for key in changes if key not in _CHECKS]:
        raise UsageError(f"{unknown[0]!r:.60} cannot be edited; choose from {', '.join(_CHECKS)}")
    if not changes:
        raise UsageError("there is nothing to change; give at least one new value")
    return {key: _CHECKS[key](value) for key, value in changes.items()}


def _text(what: str) -> Callable[[object], str | None]:
    def check(value: object) -> str | None:
        if value is not None and not (isinstance(value, str) and len(value) <= MAX_TEXT):
            raise UsageError(f"{what} must be a text of at most {MAX_TEXT} characters")
        return storable(value or "").replace("\0", "").strip() or None

    return check


def _series(value: object) -> str | None:
    name = _text("the series")(value)
    if name and not is_name(name):
        raise UsageError(f"the series cannot be {name!r:.60}; use {NAME_RULE}")
    return name


def _number(rule: str, low: float, high: float = 1e12) -> Callable[[object], float | None]:
    def check(value: object) -> float | None:
        if value is None:
            return None
        if not isinstance(value, bool) and isinstance(
            value, int | float | np.integer | np.floating
        ):
            if low <= value <= high:
                return float(value)
        raise UsageError(f"{rule}, not {value!r:.60}")

    return check


def _cells(value: object) -> int:
    rule = "the cells in series must be a whole number from 1 up"
    count = _number(rule, 1, MAX_CELLS)(value)
    if count is None or not count.is_integer():
        raise UsageError(f"{rule}, not {value!r}")
    return int(count)


def _excluded(value: object) -> bool:
    if not isinstance(value, bool):
        raise UsageError(f"a curve is excluded or not, so give true or false, not {value!r:.60}")
    return value


_CHECKS: dict[str, Callable[[object], object]] = {
    "sample": _text("the sample"),
    "series": _series,
    "notes": _text("the notes"),
    "temperature_K": _number("the temperature must be a number above 0 K", math.ulp(0)),
    "area_cm2": _number("the area must be a number above 0 cm²", math.ulp(0)),
    "cells_in_series": _cells,
    "irradiance_W_m2": _number("the irradiance must be a number from 0 W/m² up", 0),
    "time_s": _number("the time must lie between 1970 and 2242", 0, MAX_TIME_S),
    "excluded": _excluded,
}


def _doubts(values: JsonObject) -> list[str]:
    if (kelvin := values.get("temperature_K") or 0) > DOUBTFUL_TEMPERATURE_K:
        return [f"the temperature is now {kelvin:g} K; if kelvin were taken for °C, undo this"]
    return []


def _selection(archive: Archive, curves: Selection | str | Iterable[str]) -> Selection:
    if not isinstance(curves, Selection):
        curves = Selection(ids=(curves,) if isinstance(curves, str) else tuple(curves))
    if missing := [each for each in curves.ids or () if storable(each) not in archive]:
        raise NoSuchCurve(
            f"{archive.path} has no curve {missing[0]!r}; `ivstation list` shows the ids"
        )
    return curves


def _densities(archive: Archive, selection: Selection) -> set[tuple[int, str]]:
    """The import and name of each curve that was read as a current density times its area."""
    return {
        (row["number"], name)
        for row in archive.imports_with_area(selection)
        if (file := archive.original(row["id"]))
        for name in _following_area(file, json.loads(row["options"]), row["area_cm2"])
    }


def _following_area(file: Original, options: JsonObject, area_cm2: float) -> list[str]:
    """Read a file again at two areas, too close for the reader to choose other units."""
    reading = Reading(**{key: options.get(key) for key in vars(Reading())})
    given = Conditions()
    if "temperature_K" in options:
        given["temperature_K"] = options["temperature_K"]
    try:
        first, second = (
            read_curves(file.data, file.name, given | {"area_cm2": area}, reading)
            for area in (area_cm2, area_cm2 * 1.000001)
        )
    except ReadError as error:
        raise ArchiveError(
            f"cannot tell whether {file.name} holds a current density ({error.cause});"
            " import it again with --area and --replace"
        ) from None
    return [
        storable(one.name)
        for one, other in zip(first, second)
        if not np.array_equal(one.current_A, other.current_A, equal_nan=True)
    ]


def _result(done: Edited, warnings: list[str]) -> EditResult:
    series = dict.fromkeys(done.series)
    return EditResult(done.number, done.undoes, done.selected, done.ids, series, warnings)
