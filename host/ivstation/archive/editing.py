"""Correcting an archive as a user asks: checked values, and analyses that follow."""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import TypedDict, Unpack, cast

import numpy as np

from ivcore.messages import NAME_RULE, is_name
from ivstation.archive import Archive, ArchiveError, Recipe, Selection
from ivstation.archive.edits import Edited, NoSuchCurve
from ivstation.archive.imports import Original
from ivstation.archive.reanalysis.analyses import analyse_series, fit_batch
from ivstation.archive.records import MAX_TIME_S
from ivstation.archive.results import SEARCH, to_json
from ivstation.archive.rows import BandGapHeadline, EditRecord, JsonObject
from ivstation.archive.selection import storable
from ivstation.errors import ReadError, UsageError
from ivstation.formats.files.loading import Conditions, Reading, read_curves

MAX_TEXT = 2000
MAX_CELLS = 10**6
DOUBTFUL_TEMPERATURE_K = 500

Db = str | os.PathLike[str]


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
        for name, gap in self.series.items():
            if gap and gap["ok"]:
                flags = f" ({', '.join(gap['flags'])})" if gap["flags"] else ""
                lines.append(f"Series {name}: E_G = {gap['e_g_eV']:.3f} eV at XTI = 0{flags}")
            else:
                lines.append(f"Series {name}: {gap['error'] if gap else 'to be analysed again'}")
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
        done = archive.add_edit(selection, values, densities)
        return _result(archive, done, analyse, _doubts(values))


def undo(
    db: Db,
    curves: Selection | str | Iterable[str],
    *,
    number: int | None = None,
    analyse: bool = True,
) -> EditResult:
    """Take back, for these curves, the edit `number` or else the latest that is in force."""
    with Archive(db, create=False) as archive:
        return _result(archive, archive.undo_edit(_selection(archive, curves), number), analyse, [])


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


def _densities(archive: Archive, selection: Selection) -> set[int]:
    """The imports of a current density, which are those whose currents follow the area."""
    return {
        row["number"]
        for row in archive.imports_of(selection)
        if (file := archive.original(row["id"])) and _is_density(file, json.loads(row["options"]))
    }


def _is_density(file: Original, options: JsonObject) -> bool:
    reading = Reading(**{key: options.get(key) for key in vars(Reading())})
    given = {key: options[key] for key in ("temperature_K",) if key in options}
    try:
        one, two = (
            read_curves(file.data, file.name, cast(Conditions, given | {"area_cm2": a}), reading)[0]
            for a in (1.0, 2.0)
        )
    except ReadError as error:
        raise ArchiveError(
            f"cannot tell whether {file.name} holds a current density ({error.cause});"
            " import it again with --area and --replace"
        ) from None
    return not np.array_equal(one.current_A, two.current_A, equal_nan=True)


def _result(archive: Archive, done: Edited, analyse: bool, warnings: list[str]) -> EditResult:
    if analyse:
        _analyse(archive, done)
    gaps = {name: archive.band_gap_headline(name) for name in done.series}
    return EditResult(done.number, done.undoes, done.selected, done.ids, gaps, warnings)


def _analyse(archive: Archive, done: Edited) -> None:
    """Renew what the edit voided. A running service may do the same, which does no harm."""
    while numbers := archive.unfitted_among(done.ids):
        archive.add_fits(Recipe(), fit_batch(archive, numbers, Recipe()).fits)
    for name in done.series:
        if archive.band_gap_headline(name) is None:
            analyse_series(archive, name)
    for number in archive.outdated_searches(done.ids, to_json(SEARCH.settings)):
        archive.add_fits(SEARCH, fit_batch(archive, [number], SEARCH).fits)
