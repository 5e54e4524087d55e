"""Corrections of archived curves: an append-only record of changes to labels and conditions.

`edits` and `changes` are the record. The table `curves` is the one view of each curve as it now
stands, and is brought up to date in the same transaction, so that searches keep their indexes.
A change raises its curve's `revision` and voids the analyses that depended on it.
"""

import json
import sqlite3
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import cast

from ivstation.archive.errors import ArchiveError
from ivstation.archive.records import conditions
from ivstation.archive.results import SEARCH, Results, to_json
from ivstation.archive.rows import EditRecord, JsonObject
from ivstation.archive.selection import Selection, search_words, storable
from ivstation.curve import PER_CM2
from ivstation.errors import UsageError

FITTED_WITH = frozenset(
    {"temperature_K", "area_cm2", "cells_in_series", "irradiance_W_m2", "flags"}
)
SERIES_MADE_WITH = FITTED_WITH | {"sample", "series", "excluded"}
DERIVED = ("flags", "current_factor")  # they follow the irradiance and the area

_COLUMNS = ("sample", "series", "notes", "temperature_K", "time_s", "excluded", "flags")
_AMONG = "IN (SELECT value FROM json_each(?))"
_STANDING = "NOT EXISTS (SELECT 1 FROM changes AS later WHERE later.undoes = changes.number)"


class NoSuchCurve(ArchiveError):
    """An edit that finds nothing to work on."""


@dataclass(frozen=True)
class Edited:
    """What an edit did. `number` is None if every curve already stood as asked."""

    number: int | None
    ids: list[str]  # the curves that changed
    selected: int
    series: list[str]  # those whose analysis is now due again
    undoes: int | None = None


@dataclass(frozen=True)
class _Change:
    curve: sqlite3.Row
    values: JsonObject
    undoes: int | None = None


class Edits(Results):
    """The part of `Archive` that corrects curves. `archive.editing` checks what users give."""

    def add_edit(
        self, selection: Selection, values: JsonObject, densities: Collection[tuple[int, str]] = ()
    ) -> Edited:
        """Give every selected curve these values, all or none. Excluded curves are selected too.

        `densities` has the import and name of each curve that is a current density times its area.
        """
        with self.transaction():
            curves = self._editable(*_with_excluded(selection).sql())
            if not curves:
                raise NoSuchCurve(f"no curve in {self.path} matches; `ivstation list` shows them")
            changes = [_Change(c, values | _derived(c, values, densities)) for c in curves]
            return self._record(changes)

    def undo_edit(self, selection: Selection, number: int | None = None) -> Edited:
        """Take back, for the selected curves, the edit `number` or else the latest in force."""
        test, values = _touching(selection)
        standing = (
            "FROM changes CROSS JOIN curves ON curves.number = curve"
            f" WHERE undoes IS NULL AND {_STANDING} AND NOT replaced AND {test}"
        )
        with self.transaction():
            if number is None:
                number = self._query(f"SELECT max(edit) {standing}", values)[0][0]
            rows = self._query(f"SELECT changes.* {standing} AND edit = ?", [*values, number])
            if not rows:
                raise NoSuchCurve("there is no such edit to undo on these curves; see the history")
            changes = [self._reversal(row) for row in rows]
            return replace(self._record(changes), undoes=number)

    def history(self, selection: Selection, limit: int | None = None) -> list[EditRecord]:
        """The changes to the selected curves, newest first."""
        if not self._has_table("changes"):
            return []
        test, values = _touching(selection)
        rows = self._query(
            "SELECT edit, edits.time_s, id, changes.revision, before, after,"
            " (SELECT edit FROM changes AS first WHERE first.number = changes.undoes) AS undoes,"
            f" NOT {_STANDING} AS undone FROM changes CROSS JOIN curves ON curves.number = curve"
            f" JOIN edits ON edits.number = edit WHERE {test} ORDER BY changes.number DESC LIMIT ?",
            [*values, -1 if limit is None else limit],
        )
        return [_edit_record(row) for row in rows]

    def imports_with_area(self, selection: Selection) -> list[sqlite3.Row]:
        """The selection's imports that had an area: `number`, `options`, `area_cm2` and an `id`."""
        test, values = _with_excluded(selection).sql()
        return self._query(
            "SELECT import AS number, options, id, json_extract(message, '$.area_cm2') AS area_cm2"
            " FROM curves JOIN raw USING (number) JOIN imports ON import = imports.number"
            f" WHERE {test} AND area_cm2 IS NOT NULL GROUP BY import",
            values,
        )

    def unfitted_among(self, ids: Sequence[str]) -> list[int]:
        """The numbers of the next batch of these curves that lack the host's fit."""
        return self._batch(f"fit IS NULL AND id {_AMONG}", [json.dumps([*ids])])

    def outdated_searches(self, ids: Sequence[str]) -> list[int]:
        """The numbers of those curves that had a search for a circuit, and await another."""
        rows = self._query(
            "SELECT number FROM curves JOIN searches_due ON number = searches_due.curve"
            f" WHERE id {_AMONG} AND NOT excluded AND EXISTS (SELECT 1 FROM analyses"
            " WHERE analyses.curve = curves.number AND settings = ?) ORDER BY number",
            [json.dumps([*ids]), to_json(SEARCH.settings)],
        )
        return [row["number"] for row in rows]

    def _editable(self, test: str, values: Sequence[object]) -> list[sqlite3.Row]:
        curves = self._query(
            "SELECT curves.*, message"
            f" FROM curves JOIN raw USING (number) WHERE {test} ORDER BY number",
            values,
        )
        if gone := [curve["id"] for curve in curves if curve["replaced"]]:
            raise UsageError(f"a later import replaced {gone[0]}; edit that import's curve")
        return curves

    def _reversal(self, change: sqlite3.Row) -> _Change:
        (curve,) = self._editable("number = ?", [change["curve"]])
        before = json.loads(change["before"])
        for later in self._query(
            "SELECT edit, after FROM changes"
            f" WHERE curve = ? AND number > ? AND undoes IS NULL AND {_STANDING}",
            [change["curve"], change["number"]],
        ):
            if before.keys() & json.loads(later["after"]).keys():
                raise UsageError(
                    f"edit {later['edit']} changed {curve['id']} again; undo that one first"
                )
        return _Change(curve, before, change["number"])

    def _record(self, changes: list[_Change]) -> Edited:
        number, ids = None, []
        series: set[str | None] = set()
        for change in changes:
            now = _state(change.curve)
            after = {key: value for key, value in change.values.items() if value != now[key]}
            if not after:
                continue
            if number is None:
                query = "INSERT INTO edits VALUES (NULL, ?)"
                number = self._db.execute(query, [time.time()]).lastrowid
            curve, before = change.curve, {key: now[key] for key in after}
            made = (number, curve["number"], curve["revision"] + 1, change.undoes)
            self._db.execute(
                "INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                (*made, json.dumps(before), json.dumps(after)),
            )
            self._apply(curve, now, after)
            ids.append(curve["id"])
            if after.keys() & SERIES_MADE_WITH:
                series |= {now["series"], after.get("series")}
        due = [name for name in sorted(filter(None, series)) if self._recount(name)]
        return Edited(number, ids, len(changes), due)

    def _apply(self, curve: sqlite3.Row, now: JsonObject, after: JsonObject) -> None:
        """Bring the curve's row up to date. `edited` keeps each first value beside the present."""
        edited = json.loads(curve["edited"] or "{}")
        for key, value in after.items():
            first = edited.pop(key)["first"] if key in edited else now[key]
            if value != first:
                edited[key] = {"first": first, "now": value}
        if "series" in edited and after.get("series"):
            self._open_series(after["series"])
        row = now | after
        labels = (row["series"], row["sample"], curve["calibration"], row["notes"])
        row["words"] = search_words(curve["id"], curve["station"], *labels)
        row |= {"edited": json.dumps(edited) if edited else None, "number": curve["number"]}
        columns = ", ".join(f"{key} = :{key}" for key in (*_COLUMNS, "words", "edited"))
        self._db.execute(
            f"UPDATE curves SET {columns}, revision = revision + 1 WHERE number = :number", row
        )
        if after.keys() & FITTED_WITH:
            self._db.execute(
                "UPDATE curves SET fit = NULL, fit_flags = NULL, fits_from = revision"
                " WHERE number = :number",
                row,
            )
            self._db.execute("DELETE FROM searches_due WHERE curve = :number", row)

    def _open_series(self, series: str) -> None:
        """The id that a curve is moved to is a temperature series, unless it is a stability run."""
        self._db.execute(
            "INSERT OR IGNORE INTO series (id, curves, expected, started_s, received_s)"
            " SELECT :id, 0, 0, :now_s, :now_s WHERE NOT EXISTS"
            " (SELECT 1 FROM stability_runs WHERE job = :id)",
            {"id": series, "now_s": time.time()},
        )


def _with_excluded(selection: Selection) -> Selection:
    return replace(selection, excluded=None) if selection.excluded is False else selection


def _touching(selection: Selection) -> tuple[str, list[object]]:
    """A condition on a change and its curve. A sample or series also means the curves it lost."""
    selection = _with_excluded(selection)
    test, values = selection.sql()
    if selection.sample is not None:
        rest, more = replace(selection, sample=None).sql()
        test += f" OR {rest} AND sample_key(json_extract(before, '$.sample')) = sample_key(?)"
        values += [*more, storable(selection.sample)]
    if selection.series is not None:
        rest, more = replace(selection, series=None).sql()
        test += f" OR {rest} AND json_extract(before, '$.series') = ?"
        values += [*more, storable(selection.series)]
    return f"({test})", values


def _state(curve: sqlite3.Row) -> JsonObject:
    """Every value that an edit can change, as it now stands."""
    sent, _ = conditions(json.loads(curve["message"]))
    unstated = {"area_cm2": None, "irradiance_W_m2": None, "current_factor": 1.0}
    state = {**unstated, **sent, "cells_in_series": int(sent.get("cells_in_series", 1))}
    state |= {key: curve[key] for key in _COLUMNS} | {"excluded": bool(curve["excluded"])}
    return state | edited_values(curve["edited"], "now")


def _derived(
    curve: sqlite3.Row, values: JsonObject, densities: Collection[tuple[int, str]]
) -> JsonObject:
    derived: JsonObject = {}
    key = "irradiance_W_m2"
    if key in values and curve["station"] and values[key] != _state(curve)[key]:
        flags = json.loads(curve["flags"])
        said = "no_irradiance" if values[key] is None else "irradiance_typed"
        if said not in flags:
            kept = [flag for flag in flags if flag not in ("no_irradiance", "irradiance_typed")]
            derived["flags"] = json.dumps([*kept, said])
    sent = json.loads(curve["message"]) if densities and curve["import"] else None
    if sent and (curve["import"], sent["file"]["curve"]) in densities:
        if values["area_cm2"] is None:
            raise UsageError(f"{curve['id']} is a current density, and so must keep an area")
        derived["current_factor"] = values["area_cm2"] / sent["area_cm2"]
        if PER_CM2 in (flags := json.loads(curve["flags"])):
            derived["flags"] = json.dumps([flag for flag in flags if flag != PER_CM2])
    return derived


def edited_values(edited: str | None, which: str) -> JsonObject:
    """The "first" or the "now" value of each field that stands edited."""
    return {key: values[which] for key, values in json.loads(edited or "{}").items()}


def _edit_record(row: sqlite3.Row) -> EditRecord:
    before, after = (
        {key: value for key, value in json.loads(row[side]).items() if key not in DERIVED}
        for side in ("before", "after")
    )
    return cast(
        EditRecord, {**row, "before": before, "after": after, "undone": bool(row["undone"])}
    )
