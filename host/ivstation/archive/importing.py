"""Importing a file into an archive: once, unless it is read in another way on purpose."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

from ivcore.messages import NAME_RULE, is_name
from ivstation.archive import Archive
from ivstation.archive.imports import (
    CONDITIONS,
    LABELS,
    TIMES,
    Import,
    Original,
    labels_of,
    named_by_header,
)
from ivstation.archive.selection import storable
from ivstation.curve import Curve
from ivstation.errors import ReadError, UsageError
from ivstation.formats.files.grid_limits import Quota
from ivstation.formats.files.loading import Batch, Conditions, Reading, Track, read_curves

Again = Literal["refuse", "replace", "add"]


@dataclass(frozen=True)
class Outcome:
    """`ids` are the curves added, or for "unchanged" those that the file already has."""

    status: Literal["imported", "unchanged", "replaced", "failed"]
    ids: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


@dataclass(frozen=True)
class Labels:
    """What a user says about the curves of an import."""

    sample: str | None = None
    series: str | None = None
    notes: str | None = None


def import_paths(
    db: Path,
    paths: Iterable[Path],
    given: Conditions,
    reading: Reading,
    labels: Labels,
    again: Again = "refuse",
    *,
    track: Track = iter,
) -> Iterator[tuple[Path, Outcome]]:
    """Import files, folders and wildcards, file by file. A bad file does not stop the others."""
    _options(given, reading, labels)  # refuses bad labels before the archive is created
    batch = Batch.of(paths, given, reading)
    own = {Path(f"{db.resolve()}{end}") for end in ("", "-wal", "-shm")}
    with Archive(db) as archive:
        _require_series_of_files(archive, labels.series)

        def store(name: str, data: bytes, conditions: Conditions) -> Outcome:
            read = partial(read_curves, data, name, conditions, reading)
            options = _options(conditions, reading, labels)
            return import_file(archive, Original(name, data), read, options, again)

        for path in track(batch.paths):
            if path.resolve() in own:  # the archive may lie in the folder
                continue
            try:
                outcome, warnings = batch.read(path, partial(store, path.name))
                outcome.warnings.extend(warnings)
            except ReadError as error:
                outcome = Outcome("failed", error=error.cause)
            yield path, outcome


def import_bytes(
    db: str | os.PathLike[str],
    file: Original,
    given: Conditions,
    reading: Reading,
    labels: Labels,
    again: Again = "refuse",
    quota: Quota | None = None,
) -> Outcome:
    """Import a file's content, as from an upload. Raises ReadError where `import_paths` goes on."""
    options = _options(given, reading, labels)
    file = Original(PureWindowsPath(file.name).name or "upload", file.data)  # takes either slash
    with Archive(db) as archive:
        _require_series_of_files(archive, labels.series)
        read = partial(read_curves, file.data, file.name, given, reading, quota)
        return import_file(archive, file, read, options, again)


def _options(given: Conditions, reading: Reading, labels: Labels) -> dict[str, object]:
    if labels.series and not is_name(labels.series):
        raise UsageError(f"--series cannot be {labels.series!r}; use {NAME_RULE}")
    return {**reading.chosen(), **given, **{key: x for key, x in vars(labels).items() if x}}


def _require_series_of_files(archive: Archive, series: str | None) -> None:
    if series and any(curve["station"] for curve in archive.summaries(series=series)):
        raise UsageError(f"series {series} was measured by a station; choose another --series")


def import_file(
    archive: Archive,
    file: Original,
    read: Callable[[], list[Curve]],
    options: Mapping[str, Any],
    again: Again = "refuse",
) -> Outcome:
    """Store the curves that `read` finds under `options`, all or none.

    `again` says what to do if the same content was imported before with another result.
    """
    if again == "refuse":
        for earlier in archive.imports(file.data):
            if earlier.name == storable(file.name) and options.items() <= earlier.options.items():
                return Outcome("unchanged", earlier.ids, warnings=_still_in_force(earlier, options))
    curves = read()  # before the write lock is taken: a service may be storing curves
    with archive.transaction():
        known = [curve_id for earlier in archive.imports(file.data) for curve_id in earlier.ids]
        # A repeat is told by how the curves were imported, and a correction by how they stand.
        correcting = again == "replace"
        olds = archive.curves(known, as_received=not correcting)
        stored = [_facts(curve, curve.meta, correcting) for curve in olds]
        fresh = [_facts(curve, _labels(curve, options, correcting), correcting) for curve in curves]
        if correcting:
            new = [] if fresh == stored else curves
        else:
            new = [curve for curve, facts in zip(curves, fresh) if _changes(facts, stored)]
        if not new:
            return Outcome("unchanged", known)
        if known and again == "refuse":
            changes = {key for facts in fresh for key in _changes(facts, stored)}
            raise ReadError(
                f"already imported as {known[0]}, which differs in {', '.join(sorted(changes))}; "
                "repeat with --replace to correct that import, or with --add to keep both"
            )
        replaced = known if correcting else []
        archive.set_replaced(replaced)
        ids = archive.add_import(file, new, options)
    warnings = list(dict.fromkeys(warning for curve in new for warning in curve.warnings))
    if dropped := [key for key in stored[0] if key not in fresh[0]] if replaced else []:
        warnings.append(f"the new import lacks the earlier one's {', '.join(dropped)}")
    if replaced and any(curve.meta["edited"] for curve in olds):
        warnings.append("the earlier import's edits and exclusions do not pass to the new curves")
    return Outcome("replaced" if replaced else "imported", ids, replaced, warnings)


def _still_in_force(earlier: Import, options: Mapping[str, Any]) -> list[str]:
    extra = [
        f"{key} = {value}"
        for key, value in earlier.options.items()
        if key not in options and key not in LABELS
    ]
    return [f"it stays as read with {', '.join(extra)}; --replace reads it anew"] if extra else []


def _labels(curve: Curve, options: Mapping[str, Any], correcting: bool) -> Mapping[str, Any]:
    """Earlier versions dropped the sample in a file's header, so it tells no repeat apart."""
    labels = labels_of(curve, options)
    if named_by_header(curve, options) and not correcting:
        del labels["sample"]
    return labels


def _facts(curve: Curve, labels: Mapping[str, Any], timed: bool) -> dict[str, object]:
    """What is known of a curve, and would make it another curve if it differed.

    Earlier versions dropped a file's times, so those count only if `timed`.
    """
    points = curve.finite()
    facts = {
        "points": (points.voltage_V.tobytes(), points.current_A.tobytes()),
        **{key: getattr(curve, key) for key in ("temperature_K", *CONDITIONS)},
        **{key: getattr(curve, key) for key in TIMES if timed},
        **{key: storable(labels[key]) for key in LABELS if labels.get(key)},
    }
    return {key: value for key, value in facts.items() if value is not None}


def _changes(facts: Mapping[str, object], stored: Sequence[Mapping[str, object]]) -> list[str]:
    """In what a curve differs from the most similar stored one."""
    differences = ([key for key in facts if facts[key] != other.get(key)] for other in stored)
    return min(differences, key=lambda keys: ("points" in keys, len(keys)), default=["points"])
