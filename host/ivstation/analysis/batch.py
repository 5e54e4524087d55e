"""Analyse a batch in which some files could not be read. Each keeps its place, as a failure."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from ivstation.analysis.fitting import fit_many
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.curve import Curve, Entry, Unreadable, readable
from ivstation.result import ONE_DIODE, FitResult

if TYPE_CHECKING:  # loaded on use, so that a plain fit starts quickly
    from ivstation.analysis.comparison import Compared
    from ivstation.analysis.gap import BandGapResult

T = TypeVar("T")


def in_order(
    entries: Iterable[Entry], outcomes: Iterable[T], failure: Callable[[Unreadable], T]
) -> list[T]:
    """The outcomes of the readable entries, with a failure in the place of each other one."""
    rest = iter(outcomes)
    return [failure(entry) if isinstance(entry, Unreadable) else next(rest) for entry in entries]


def points_of(entry: Entry) -> Curve:
    """The curve to show beside an entry's result. An unreadable file has no points."""
    return Curve([], [], name=entry.name) if isinstance(entry, Unreadable) else entry


def fit_entries(
    entries: Sequence[Entry], method: str = DEFAULT_METHOD, shunt: str = "junction", **options: Any
) -> list[FitResult]:
    """As `fit_many`, with one result for each entry."""
    return in_order(
        entries,
        fit_many(readable(entries), method, shunt=shunt, **options),
        lambda file: FitResult.failed(points_of(file), method, file.error).with_shunt(shunt),
    )


def compare_entry(
    entry: Entry, methods: Iterable[str] | None = None, **options: Any
) -> "list[Compared]":
    """As `compare`. Every method fails on an unreadable file, with the file's reason."""
    from ivstation.analysis.comparison import compare

    results = compare(points_of(entry), methods, **options)
    if isinstance(entry, Unreadable):
        return [replace(result, error=entry.error) for result in results]
    return results


def band_gap_of_entries(
    entries: Sequence[Entry], method: str = DEFAULT_METHOD, circuit: str = ONE_DIODE, **options: Any
) -> "BandGapResult":
    """As `band_gap`. An unreadable file is left out with its reason, and flagged."""
    from ivstation.analysis.gap import band_gap_from_fits
    from ivstation.analysis.gap.choice import circuit_for, without_idle_terms

    fits = fit_entries(entries, method, circuit=circuit_for(readable(entries), circuit, method))
    curves = [*map(points_of, entries)]
    return band_gap_from_fits(curves, without_idle_terms(curves, fits), **options)
