"""`ivstation list`, `runs`, `original` and `backup`, and the options that search an archive."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis.circuits import SINGLE_DIODE
from ivstation.analysis.stability import StabilityRun
from ivstation.archive import Archive
from ivstation.archive.backup import back_up
from ivstation.archive.rows import FoundCurve
from ivstation.cli.output import Json, plain, print_json, print_warning, working
from ivstation.cli.station.view import celsius
from ivstation.errors import IvstationError
from ivstation.formatting import local_time, quantity
from ivstation.stations.faults import duration, explain, in_words

Db = Annotated[Path, typer.Option(help="The archive.")]
Text = Annotated[
    str | None,
    typer.Option(
        "--text",
        "--search",
        metavar="WORDS",
        help="Words that all occur in the id, labels, calibration, notes, file or scan.",
    ),
]
Station = Annotated[str | None, typer.Option(help="Only this station's curves.")]
Series = Annotated[str | None, typer.Option(help="Only the curves of this series id.")]
Sample = Annotated[str | None, typer.Option(help="Only this sample's curves.")]
Calibration = Annotated[str | None, typer.Option(help="Only curves with this calibration id.")]
Flag = Annotated[
    str | None, typer.Option(help="Only curves with this flag, such as station_disagrees.")
]

HEADINGS = (
    "id",
    "station",
    "series",
    "measured",
    "received",
    "temperature",
    "points",
    "sample",
    "flags",
    "notes",
    "file",
)
CIRCUIT_HEADINGS = ("circuit", "terms", "circuit flags")
RUN_HEADINGS = "id station started mode elapsed rows curves outcome sample flags".split()


def list_curves(
    db: Db,
    text: Text = None,
    station: Station = None,
    series: Series = None,
    sample: Sample = None,
    calibration: Calibration = None,
    flag: Flag = None,
    limit: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
    as_json: Json = False,
    circuit: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Also show the stored fit of this circuit, or of best."),
    ] = None,
    excluded: Annotated[
        bool, typer.Option("--excluded", help="List the excluded curves in place of the others.")
    ] = False,
) -> None:
    """List the archived curves, oldest first. Safe while `ivstation serve` runs."""
    with Archive(db, readonly=True) as archive:
        curves, total = archive.search(
            text,
            station,
            sample,
            series,
            calibration,
            flag,
            limit,
            circuit=circuit,
            excluded=excluded,
        )
    curves.reverse()
    if as_json:
        print_json({"curves": curves, "total": total})
    elif not curves:
        print("No curves.")
        if flag:
            print_warning(
                "a fit's flags are found only once `ivstation reanalyze` or the service has run"
            )
    elif circuit:
        print_table((*HEADINGS, *CIRCUIT_HEADINGS), (_row(c) + _circuit_row(c) for c in curves))
        if missing := sum(not curve["circuit_fit"] for curve in curves):
            print_warning(
                f"{missing} curve(s) have no such fit; `ivstation reanalyze --circuit` adds it"
            )
    else:
        print_table(HEADINGS, map(_row, curves))


def print_table(headings: Sequence[str], body: Iterable[Sequence[str]]) -> None:
    rows = [headings, *([*map(plain, row)] for row in body)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _row(curve: FoundCurve) -> tuple[str, ...]:
    return (
        curve["id"],
        curve["station"] or "-",
        curve["series"] or "-",
        _measured(curve),
        local_time(curve["received_s"]),
        celsius(curve["temperature_K"]),
        str(curve["points"]),
        curve["sample"] or "-",
        " ".join(curve["flags"]),
        curve["notes"] or "",
        f"{curve['file']} [{curve['scan']}]" if curve["scan"] else curve["file"] or "",
    )


def _measured(curve: FoundCurve) -> str:
    if curve["time_s"] is None and curve["elapsed_s"] is not None:
        return f"after {curve['elapsed_s'] / 3600:.4g} h"
    return local_time(curve["time_s"])


def _circuit_row(curve: FoundCurve) -> tuple[str, ...]:
    fit = curve["circuit_fit"]
    if not fit:
        return "-", "-", ""
    if not fit["ok"]:
        return "-", f"failed: {fit['error']}", " ".join(fit["flags"])
    errors = fit.get("terms_uncertainty", {})
    terms = [f"{key} = {quantity(x, errors.get(key))}" for key, x in fit.get("terms", {}).items()]
    return fit.get("circuit", SINGLE_DIODE.name), ", ".join(terms) or "-", " ".join(fit["flags"])


def runs(
    db: Db,
    station: Annotated[str | None, typer.Option(help="Only this station's runs.")] = None,
    sample: Annotated[str | None, typer.Option(help="Only this sample's runs.")] = None,
    as_json: Json = False,
) -> None:
    """List the archived stability runs, oldest first. `export --run ID` writes a run's log."""
    with Archive(db, readonly=True) as archive:
        found = archive.stability_runs(station, sample)[::-1]
    if as_json:
        print_json({"runs": [asdict(run) for run in found]})
    elif not found:
        print("No stability runs.")
    else:
        print_table(RUN_HEADINGS, map(_run_row, found))
        for run in found:
            if run.error:
                print(plain(f"{run.id}: {in_words(explain, run.error)}"))
            if run.missing_parts:
                print(plain(f"{run.id}: {run.missing_parts} part(s) of its log have not arrived"))


def _run_row(run: StabilityRun) -> tuple[str, ...]:
    return (
        run.id,
        run.station,
        local_time(run.started_s),
        str(run.settings.get("mode", "-")),
        duration(run.elapsed_s),
        str(run.rows),
        str(run.curves),
        run.outcome or "unfinished",
        run.sample or "-",
        " ".join(run.flags),
    )


def original(
    curve: Annotated[str, typer.Argument(metavar="ID", help="A curve that came from the file.")],
    db: Db,
    out: Annotated[
        Path, typer.Option(help="A new file, or a folder to hold it under its own name.")
    ] = Path(),
) -> None:
    """Write the file that a curve was imported from, byte for byte. Nothing is overwritten."""
    with Archive(db, readonly=True) as archive:
        archive.require((curve,))
        found = archive.original(curve)
    if found is None:
        raise IvstationError(f"{curve} was not imported from a file; use `ivstation export`")
    path = out / Path(found.name).name if out.is_dir() else out
    try:
        with path.open("xb") as file:
            file.write(found.data)
    except OSError as error:
        raise IvstationError(
            f"cannot write {path}: {error.strerror}; choose another --out"
        ) from None
    print(plain(f"Wrote {path}"))


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy; must not exist.")],
    db: Db,
    as_json: Json = False,
) -> None:
    """Copy an archive to one new file, and check the copy. Safe while `ivstation serve` runs."""
    with working("Copying and checking the archive"):
        curves = back_up(db, target)
    if as_json:
        print_json({"ok": True, "path": str(target), "curves": curves})
    else:
        print(f"Copied {curves} curve(s) to {plain(target)} and checked the copy.")
