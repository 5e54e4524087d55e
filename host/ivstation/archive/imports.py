"""Curves that came from files, and those files' own bytes."""

import hashlib
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

from ivstation.archive.errors import ArchiveError
from ivstation.archive.records import POINT_TYPE, CurveRecord
from ivstation.archive.results import Results
from ivstation.archive.rows import JsonObject
from ivstation.archive.selection import search_words, storable
from ivstation.curve import AreaDoubt, Curve
from ivstation.formats.files.options import TemperatureDoubt

LABELS = ("sample", "series", "notes")
MAX_STEM = 40  # leaves room in an id for the digest and the curve's position
CONDITIONS = ("cells_in_series", "area_cm2", "irradiance_W_m2")
TIMES = ("time_s", "elapsed_s")


class Original(NamedTuple):
    """A file as it was imported. `name` has no folder."""

    name: str
    data: bytes


@dataclass(frozen=True)
class Import:
    """One reading of a file: its name then, the options given, and the curves that it added."""

    name: str
    options: JsonObject
    ids: list[str]


class Imports(Results, ABC):
    """The part of `Archive` that holds imported files. A file is known by its content."""

    @abstractmethod
    def add_curve(self, record: CurveRecord) -> str:
        """Store one curve."""

    def imports(self, data: bytes) -> list[Import]:
        """The imports of this content that have not been replaced, oldest first."""
        rows = self._query(
            "SELECT name, options, json_group_array(id) AS ids FROM imports"
            " JOIN curves ON import = imports.number WHERE digest = ? AND NOT replaced"
            " GROUP BY imports.number ORDER BY imports.number",
            [_digest(data)],
        )
        return [Import(r["name"], json.loads(r["options"]), json.loads(r["ids"])) for r in rows]

    def add_import(
        self, file: Original, curves: Sequence[Curve], options: Mapping[str, Any]
    ) -> list[str]:
        """Store a file and curves read from it, and return their ids. `options` has the labels."""
        digest = _digest(file.data)
        with self.transaction():
            self._db.execute("INSERT OR IGNORE INTO originals VALUES (?, ?)", (digest, file.data))
            earlier = self._query("SELECT count(*) FROM imports WHERE digest = ?", [digest])[0][0]
            number = self._db.execute(
                "INSERT INTO imports VALUES (NULL, ?, ?, ?)",
                (digest, storable(file.name), json.dumps(options)),
            ).lastrowid
            ids = _ids(file.name, _digest(f"{digest} {earlier}".encode()), len(curves))
            for curve_id, curve in zip(ids, curves):
                if self.add_curve(_record(curve_id, curve, file.name, options)) != "new":
                    raise ArchiveError(f"the id {curve_id} is taken; rename the file")
                self._db.execute(
                    "UPDATE curves SET import = ?, file_words = ? WHERE id = ?",
                    (number, storable(search_words(file.name, curve.name)), curve_id),
                )
            self._recount(options.get("series"))
        return ids

    def set_replaced(self, ids: Sequence[str]) -> None:
        """Take curves out of searches and series. Their ids still give them."""
        with self.transaction():
            rows = self._query(
                "UPDATE curves SET replaced = 1 WHERE id IN (SELECT value FROM json_each(?))"
                " RETURNING series",
                [json.dumps([*ids])],
            )
            for series in {row["series"] for row in rows}:
                self._recount(series)

    def original(self, curve_id: str) -> Original | None:
        """The file that a curve was imported from, or None if it came from none."""
        rows = self._query(
            "SELECT name, data FROM curves JOIN imports ON import = imports.number"
            " JOIN originals USING (digest) WHERE id = ?",
            [storable(curve_id)],
        )
        return Original(*rows[0]) if rows else None


def labels_of(curve: Curve, options: Mapping[str, Any]) -> JsonObject:
    """The labels given on import. An exported curve keeps its own sample and notes otherwise."""
    own = {key: curve.meta.get(key) for key in ("sample", "notes")}
    return {key: str(text) for key in LABELS if (text := options.get(key) or own.get(key))}


def named_by_header(curve: Curve, options: Mapping[str, Any]) -> bool:
    """Whether only an instrument's header names the sample, which may then be the scan's name."""
    return bool(curve.sample) and not options.get("sample") and "id" not in curve.meta


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _ids(name: str, digest: str, count: int) -> list[str]:
    stem = re.sub(r"\W+", "-", PurePath(name).stem)[:MAX_STEM].strip("-") or "file"
    first = f"{stem}-{digest[:10]}"
    return [first] if count == 1 else [f"{first}-{index + 1}" for index in range(count)]


def _record(curve_id: str, curve: Curve, name: str, options: Mapping[str, Any]) -> CurveRecord:
    labels = labels_of(curve, options)
    sample, series, notes = (storable(labels.get(key) or "") or None for key in LABELS)
    source: JsonObject = {"name": name, "curve": storable(curve.name), "options": options}
    if doubts := [text for text in curve.warnings if isinstance(text, TemperatureDoubt)]:
        source["temperature_doubts"] = doubts  # an edit of the temperature settles them
    if named_by_header(curve, options):
        source["sample_from_header"] = True
    if of_area := [text for text in curve.warnings if isinstance(text, AreaDoubt)]:
        source["area_doubts"] = of_area
    marks: JsonObject = {k: v for k, v in curve.meta.items() if k in ("compliance", "direction")}
    message: JsonObject = {
        "id": curve_id,
        "station": None,
        "notes": notes,
        **{key: getattr(curve, key) for key in CONDITIONS},
        **marks,
        **{key: x for key in TIMES if (x := getattr(curve, key)) is not None},
        **({"accuracy": str(curve.accuracy)} if curve.accuracy else {}),
        "file": {**source, "reading": curve.reading, "warnings": curve.warnings},
    }
    return CurveRecord(
        id=curve_id,
        station=None,
        series=series,
        sample=sample,
        temperature_K=curve.temperature_K,
        points=len(curve),
        flags=json.dumps(curve.flags),
        time_s=curve.time_s,
        boot=None,
        clock_s=None,
        voltage_V=curve.voltage_V.astype(POINT_TYPE).tobytes(),
        current_A=curve.current_A.astype(POINT_TYPE).tobytes(),
        message=json.dumps(message, separators=(",", ":")),
        notes=notes,
        series_length=1 if series else None,
    )
