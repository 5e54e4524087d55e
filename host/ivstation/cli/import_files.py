"""`ivstation import`: files into an archive."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ivstation.archive.editing import band_gap_line, renew_replaced
from ivstation.archive.importing import Again, Labels, Outcome, import_paths
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.errors import UsageError

Db = Annotated[Path | None, typer.Option(help="The archive. It is created if need be.")]
Sample = Annotated[str | None, typer.Option(metavar="NAME", help="What was measured.")]
Series = Annotated[
    str | None,
    typer.Option(metavar="ID", help="Join this temperature series, which gets a band gap."),
]
Notes = Annotated[str | None, typer.Option(metavar="TEXT", help="Kept with each curve.")]
Replace = Annotated[
    bool, typer.Option("--replace", help="Correct an earlier import of the same file.")
]
Add = Annotated[
    bool, typer.Option("--add", help="Keep an earlier import too, as for another sheet or column.")
]


@reads_files
def import_files(
    files: options.Files = None,
    db: Db = None,
    sample: Sample = None,
    series: Series = None,
    notes: Notes = None,
    replace: Replace = False,
    add: Add = False,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    irradiance: options.Irradiance = None,
    reading: Reading = AUTOMATIC,
    as_json: options.Json = False,
    accuracy: options.Accuracy = None,
) -> None:
    """Store the curves of files in an archive, and the files themselves. A repeat adds nothing."""
    if not files or db is None:
        raise UsageError("name the files and the archive: ivstation import FILE... --db PATH")
    if replace and add:
        raise UsageError("--replace and --add exclude each other; give one")
    given = options.conditions(temperature, cells, area, irradiance, accuracy)
    labels = Labels(sample, series, notes)
    again: Again = "replace" if replace else "add" if add else "refuse"
    outcomes = []
    for path, outcome in import_paths(
        db, files, given, reading, labels, again, track=output.counted
    ):
        _show(str(path), outcome, as_json)
        outcomes.append((str(path), outcome))
    _renew(db, [outcome for _, outcome in outcomes if outcome.replaced], as_json)
    _sum_up(outcomes, as_json)
    raise typer.Exit(1 if any(outcome.error for _, outcome in outcomes) else 0)


def _show(name: str, outcome: Outcome, quiet: bool) -> None:
    if outcome.error:
        output.print_error(f"{name}: {outcome.error}")
    elif not quiet:
        ids = outcome.ids
        curves = ids[0] if len(ids) == 1 else f"{len(ids)} curves, {ids[0]} to {ids[-1]}"
        verb = {"unchanged": "already imported as", "replaced": "replaced by"}
        print(output.plain(f"{name}: {verb.get(outcome.status, 'imported as')} {curves}"))
    for warning in outcome.warnings:
        output.print_warning(f"{name}: {warning}")


def _renew(db: Path, corrections: list[Outcome], quiet: bool) -> None:
    """A correction is analysed at once, as an edit is."""
    if not corrections:
        return
    old = [curve_id for outcome in corrections for curve_id in outcome.replaced]
    new = [curve_id for outcome in corrections for curve_id in outcome.ids]
    for series, gap in renew_replaced(db, old, new, output.progress).items():
        if not quiet:
            print(output.plain(band_gap_line(series, gap)))


def _sum_up(outcomes: list[tuple[str, Outcome]], as_json: bool) -> None:
    files = Counter(outcome.status for _, outcome in outcomes)
    added = sum(len(outcome.ids) for _, outcome in outcomes if outcome.status != "unchanged")
    if as_json:
        shown = [{"name": name, **asdict(outcome)} for name, outcome in outcomes]
        output.print_json({"ok": not files["failed"], "added": added, "files": shown})
        return
    print(f"Added {added} curve(s). Files:", ", ".join(f"{n} {s}" for s, n in files.items()) or 0)
    if files["imported"]:
        print("`ivstation reanalyze` or a running `ivstation serve` fits them.")
