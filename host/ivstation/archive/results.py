"""Analyses in the archive: fits of curves, results of series, and the progress of reanalyses."""

import json
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, cast

from ivcore import __version__
from ivstation.analysis.circuits import SINGLE_DIODE
from ivstation.analysis.fit_options import BEST, circuit_named
from ivstation.archive.database import Database
from ivstation.archive.errors import ArchiveError
from ivstation.archive.rows import (
    BandGapHeadline,
    CurveAnalysis,
    JsonObject,
    SeriesAnalysis,
    SeriesSummary,
)
from ivstation.archive.selection import Selection, storable

HOST_METHOD = "auto"
MISMATCH_FLAG = "model_mismatch"
BATCH_CURVES = 500
BATCH_POINTS = 60_000  # bounds the memory of a fit, however long the curves


@dataclass(frozen=True)
class Recipe:
    """How a fit is made. `settings` are the options of `fit_many` that differ from its defaults."""

    method: str = HOST_METHOD
    settings: JsonObject = field(default_factory=dict)

    @property
    def is_standard(self) -> bool:
        """Whether this makes the host's own fit, which searches show."""
        return self == Recipe()

    def with_circuit(self, circuit: str) -> "Recipe":
        """The same for this circuit. The single diode is the default, and so is no setting."""
        settings = {**self.settings, "circuit": circuit_name(circuit)}
        if settings["circuit"] == SINGLE_DIODE.name:
            del settings["circuit"]
        return Recipe(self.method, settings)


SEARCH = Recipe(settings={"circuit": BEST})  # what the service adds where one diode does not fit


def circuit_name(circuit: str) -> str:
    """The one spelling under which the fits of a circuit are stored."""
    named = circuit_named(circuit)
    return BEST if named is None else named.name


class StoredFit(NamedTuple):
    """A fit of the curve with this number, with its flags and result as JSON."""

    curve: int
    flags: str
    result: str


class FitOfRevision(StoredFit):
    """A fit that knows its curve's revision when that was read. Any other is of the present one."""

    revision: int | None

    @classmethod
    def of(cls, curve: int, flags: str, result: str, revision: int | None) -> Self:
        """The revision is no field, so that the fit unpacks as any `StoredFit` does."""
        fit = cls(curve, flags, result)
        fit.revision = revision
        return fit


def revision_of(fit: StoredFit) -> int | None:
    """The revision that was fitted. None stands for the present one."""
    return fit.revision if isinstance(fit, FitOfRevision) else None


@dataclass(frozen=True)
class Run:
    """A reanalysis, which is done up to the curve `reached` and ends with the curve `last`."""

    number: int
    reached: int
    last: int


class Results(Database):
    """The part of `Archive` that holds analyses. They are only ever added."""

    def add_fits(self, recipe: Recipe, fits: Sequence[StoredFit]) -> None:
        """Store fits. One that an edit has overtaken is kept, but never counts as current."""
        made = (recipe.method, to_json(recipe.settings), __version__, time.time())
        with self.transaction():
            for fit in fits:
                revision = revision_of(fit)
                number = self._db.execute(
                    "INSERT INTO analyses VALUES (NULL, ?, ?, ?, ?, ?, ?,"
                    " coalesce(?, (SELECT revision FROM curves WHERE number = ?)))",
                    (fit.curve, *made, fit.result, revision, fit.curve),
                ).lastrowid
                if recipe.is_standard:
                    self._db.execute(
                        "UPDATE curves SET fit = ?, fit_flags = ?"
                        " WHERE number = ? AND fits_from <= coalesce(?, revision)",
                        (number, fit.flags, fit.curve, revision),
                    )
            if recipe.is_standard or recipe == SEARCH:
                self._review_searches([fit.curve for fit in fits])

    def _review_searches(self, numbers: list[int]) -> None:
        """A search is due where the host's fit misses, until this version has stored one."""
        among = "IN (SELECT value FROM json_each(?))"
        self._db.execute(f"DELETE FROM searches_due WHERE curve {among}", [json.dumps(numbers)])
        self._db.execute(
            f"INSERT INTO searches_due SELECT number FROM curves WHERE number {among}"
            " AND instr(fit_flags, ?) AND NOT EXISTS (SELECT 1 FROM analyses"
            " WHERE curve = curves.number AND settings = ? AND version = ?"
            " AND analyses.revision >= fits_from)",
            [json.dumps(numbers), json.dumps(MISMATCH_FLAG), to_json(SEARCH.settings), __version__],
        )

    def next_search(self) -> int | None:
        """The number of the newest curve that awaits the search for its circuit."""
        if not self._has_table("searches_due"):
            return None
        rows = self._query(
            "SELECT curve FROM searches_due CROSS JOIN curves ON number = curve"
            " WHERE NOT replaced AND NOT excluded ORDER BY curve DESC LIMIT 1"
        )
        return rows[0]["curve"] if rows else None

    def awaits_search(self, curve_id: str) -> bool:
        """Whether the service has yet to search for this curve's circuit."""
        query = "SELECT 1 FROM curves JOIN searches_due ON number = curve WHERE id = ?"
        return self._has_table("searches_due") and bool(
            self._query(f"{query} AND NOT replaced AND NOT excluded", [storable(curve_id)])
        )

    def circuit_fit(self, curve_id: str, circuit: str | None = None) -> CurveAnalysis | None:
        """A curve's newest fit that was asked for with this circuit, or with any richer one.

        That of `single-diode` is the host's fit. No fit from before an edit of its conditions is.
        """
        name = circuit and circuit_name(circuit)
        for analysis in self.analyses(curve_id):
            if analysis["outdated"]:
                continue
            asked = (
                SINGLE_DIODE.name if analysis["standard"] else analysis["settings"].get("circuit")
            )
            if asked == name if name else asked not in (None, SINGLE_DIODE.name):
                return analysis
        return None

    def analyses(self, curve_id: str) -> list[CurveAnalysis]:
        """A curve's fits, newest first."""
        rows = self._query(
            "SELECT method, settings, version, created_s, result,"
            " analyses.number IS fit AS standard, analyses.revision,"
            " analyses.revision < fits_from AS outdated"
            " FROM curves JOIN analyses ON curve = curves.number"
            " WHERE id = ? ORDER BY analyses.number DESC",
            [storable(curve_id)],
        )
        return [_curve_analysis(row) for row in rows]

    def unfitted(self) -> list[int]:
        """The numbers of the oldest batch of curves that the host has not fitted."""
        return self._batch("fit IS NULL", [])

    def add_series_analysis(
        self,
        series_id: str,
        curves: int,
        settings: JsonObject,
        result: JsonObject,
        *,
        revisions: Mapping[str, int] | None = None,
    ) -> None:
        """Store what was derived from a series when it had this many curves.

        `revisions` names those curves by id. If an edit or an import has changed the series
        since they were read, the result is kept but is not the series' own, which stays due.
        """
        if revisions is not None:
            result = {**result, "revisions": revisions}
        made = (HOST_METHOD, to_json(settings), __version__, time.time())
        with self.transaction():
            number = self._db.execute(
                "INSERT INTO series_analyses VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                (series_id, curves, *made, to_json(result)),
            ).lastrowid
            if revisions is None or self._stands_as(series_id, revisions):
                self._db.execute(
                    "UPDATE series SET analysis = ?, analysed = ?, band_gap = ?, voided = 0"
                    " WHERE id = ?",
                    (number, curves, to_json(_headline(result["band_gap"])), series_id),
                )

    def _stands_as(self, series_id: str, revisions: Mapping[str, int]) -> bool:
        """Whether a series has just these curves, but for those that its station has sent since."""
        test, values = Selection(series=series_id).sql()
        rows = self._query(f"SELECT id, revision, station FROM curves WHERE {test}", values)
        return revisions == {
            row["id"]: row["revision"]
            for row in rows
            if row["id"] in revisions or row["revision"] or not row["station"]
        }

    def _recount(self, series: str | None) -> bool:
        """Void a series' analysis, as its curves have changed. True if there is one to make anew.

        A series of files is always complete. A station's keeps the length that was planned.
        """
        test, values = Selection(series=series or "").sql()
        count, station, sample = self._query(
            f"SELECT count(*), min(station), min(sample) FROM curves WHERE {test}", values
        )[0]
        found = self._db.execute(
            """UPDATE series SET curves = :count, sample = :sample,
                station = CASE WHEN :count THEN :station ELSE station END,
                expected = CASE WHEN :of_files THEN :count ELSE expected END,
                moved = CASE WHEN :of_files THEN 0 ELSE moved + :count - curves END,
                voided = 1, analysed = 0, analysis = NULL, band_gap = NULL WHERE id = :id""",
            {"id": series, "count": count, "station": station, "sample": sample}
            | {"of_files": bool(count) and station is None},
        ).rowcount
        return bool(found and count)

    def band_gap_headline(self, series_id: str) -> BandGapHeadline | None:
        """The main figures of a series' band gap, or None if it has no analysis."""
        rows = self._query("SELECT band_gap FROM series WHERE id = ?", [storable(series_id)])
        return json.loads(rows[0]["band_gap"] or "null") if rows else None

    def series_analysis(self, series_id: str) -> SeriesAnalysis | None:
        """A series' newest analysis, or None if it has none yet."""
        rows = self._query(
            "SELECT series, series_analyses.curves, method, settings, version, created_s, result"
            " FROM series JOIN series_analyses ON analysis = series_analyses.number WHERE id = ?",
            [storable(series_id)],
        )
        if not rows:
            return None
        found = _decoded(rows[0], "settings", "result")
        return cast(SeriesAnalysis, {**found.pop("result"), **found})

    def series_list(self, limit: int | None = None, offset: int = 0) -> list[SeriesSummary]:
        """The temperature series, newest first. `band_gap` is a headline, or None until known."""
        rows = self._query(
            "SELECT id, station, sample, curves, expected + moved AS expected, started_s,"
            " received_s, band_gap, analysed FROM series WHERE curves > 0"
            " ORDER BY received_s DESC LIMIT ? OFFSET ?",
            [-1 if limit is None else limit, offset],
        )
        return [
            cast(
                SeriesSummary,
                _decoded(row, "band_gap", complete=row["curves"] >= (row["expected"] or 0)),
            )
            for row in rows
        ]

    def series_due(self, ended: Iterable[str], quiet_since_s: float) -> list[str]:
        """Series with unanalysed curves that are complete, edited, `ended` or quiet."""
        rows = self._query(
            "SELECT id FROM series WHERE analysed < curves AND (curves >= expected + moved"
            " OR voided OR received_s < ? OR id IN (SELECT value FROM json_each(?)))"
            " ORDER BY received_s",
            [quiet_since_s, json.dumps(list(ended))],
        )
        return [row["id"] for row in rows]

    def start_run(self, recipe: Recipe, selection: Selection, restart: bool = False) -> Run:
        """The unfinished run of this very call and software version, or else a new one."""
        call = to_json([vars(recipe), vars(selection), __version__])
        with self.transaction():
            if restart:
                self._db.execute("DELETE FROM runs WHERE call = ?", [call])
            self._db.execute(
                "INSERT OR IGNORE INTO runs (call, started_s, reached, last)"
                " VALUES (?, ?, 0, (SELECT coalesce(max(number), 0) FROM curves))",
                (call, time.time()),
            )
            query = "SELECT number, reached, last FROM runs WHERE call = ?"
            return Run(*self._query(query, [call])[0])

    def remaining(self, run: Run, selection: Selection) -> int:
        """How many curves the run has yet to fit."""
        test, values = selection.sql()
        query = f"SELECT count(*) FROM curves WHERE number > ? AND number <= ? AND {test}"
        return int(self._query(query, [run.reached, run.last, *values])[0][0])

    def next_batch(self, run: Run, selection: Selection, after: int) -> list[int]:
        """The numbers of the run's next curves."""
        test, values = selection.sql()
        return self._batch(f"number > ? AND number <= ? AND {test}", [after, run.last, *values])

    def advance(self, run: Run, recipe: Recipe, fits: Sequence[StoredFit]) -> Run:
        """Store a batch together with the run's progress, so no curve is skipped or doubled."""
        moved = Run(run.number, fits[-1].curve, run.last)
        with self.transaction():
            query = "UPDATE runs SET reached = ? WHERE number = ? AND reached = ?"
            if not self._db.execute(query, (moved.reached, run.number, run.reached)).rowcount:
                raise ArchiveError("another process runs the same reanalysis; let that one finish")
            self.add_fits(recipe, fits)
        return moved

    def series_to_redo(self, run: Run, selection: Selection, every: bool = False) -> list[str]:
        """The series with a selected curve whose analysis is missing, partial or broke down.

        With `every`, all those that have not been analysed since the run began.
        """
        return self._selected_series(
            "coalesce(created_s, 0) < (SELECT started_s FROM runs WHERE number = ?) AND (?"
            " OR analysed < series.curves OR (NOT json_extract(band_gap, '$.ok')"
            " AND json_extract(result, '$.error') IS NOT NULL))",
            [run.number, every],
            selection,
        )

    def outdated_series(self, selection: Selection) -> list[str]:
        """The series with a selected curve that another version of the software analysed."""
        return self._selected_series("version != ?", [__version__], selection)

    def _selected_series(self, test: str, values: list[Any], selection: Selection) -> list[str]:
        selected, more = selection.sql()
        rows = self._query(
            "SELECT id FROM series LEFT JOIN series_analyses ON analysis = series_analyses.number"
            f" WHERE {test} AND id IN (SELECT curves.series FROM curves WHERE {selected})",
            [*values, *more],
        )
        return [row["id"] for row in rows]

    def finish_run(self, run: Run) -> None:
        with self.transaction():
            self._db.execute("DELETE FROM runs WHERE number = ?", [run.number])

    def _batch(self, test: str, values: list[Any]) -> list[int]:
        query = f"SELECT number, points FROM curves WHERE {test} ORDER BY number LIMIT ?"
        numbers, total = [], 0
        for number, points in self._query(query, [*values, BATCH_CURVES]):
            numbers.append(number)
            if (total := total + points) >= BATCH_POINTS:
                break
        return numbers


def to_json(value: Any) -> str:
    """Strict JSON, with null for a number that is not finite."""
    try:
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    except ValueError:
        return json.dumps(_finite(value), separators=(",", ":"))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _curve_analysis(row: Any) -> CurveAnalysis:
    marks = {key: bool(row[key]) for key in ("standard", "outdated")}
    return cast(CurveAnalysis, _decoded(row, "settings", "result", **marks))


def _headline(gap: JsonObject) -> JsonObject:
    return {key: gap.get(key) for key in BandGapHeadline.__annotations__}


def _decoded(row: Any, *keys: str, **more: object) -> JsonObject:
    """A row as a dict, with the JSON under `keys` decoded and `more` added."""
    return {**row, **{key: json.loads(row[key] or "null") for key in keys}, **more}
