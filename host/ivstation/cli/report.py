"""`ivstation report`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis.survey import on_day
from ivstation.cli import health, options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.curve import readable
from ivstation.errors import UsageError
from ivstation.formats.report import devices

Out = Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The page to write.")]
Title = Annotated[str, typer.Option(metavar="TEXT", help="The page's heading.")]
Day = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="Only the curves of this day: 2025-06-21, or today."),
]


@reads_files
def report(
    files: options.Files = None,
    out: Out = Path("report.html"),
    title: Title = devices.DEFAULT_TITLE,
    day: Day = None,
    module: health.ModuleName = None,
    tolerance: health.Tolerance = None,
    values: health.Values = health.NO_VALUES,
    gamma: health.Gamma = None,
    circuit: options.Circuit = options.ONE_DIODE,
    temperature: options.Temperature = None,
    irradiance: options.Irradiance = None,
    cells: options.Cells = None,
    area: options.Area = None,
    accuracy: options.Accuracy = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
) -> None:
    """Write one self-contained page with verdicts, plots, conditions and uncertainty."""
    chosen_day = None if day is None else _parse_day(day)
    sheet, coefficients = health.reference(module, values, gamma)
    given = options.conditions(temperature, cells, area, irradiance, accuracy)
    entries = options.load(files, archived, given, reading)
    if chosen_day:
        undated = sum(curve.time_s is None for curve in readable(entries))
        entries = on_day(entries, chosen_day)
        if undated:
            output.print_warning(f"curves left out because their time is unknown: {undated}")
    output.print_warnings(entries)
    with output.progress(len(readable(entries))) as progress:
        found = devices.report(
            entries,
            out,
            sheet,
            tolerance,
            title=title,
            coefficients=coefficients,
            circuit=circuit,
            progress=progress,
        )
    unreadable = [finding for finding in found.results if finding.unreadable]
    for finding in unreadable:
        output.print_error(f"{finding.curve.name}: {finding.reason}")
    if as_json:
        output.print_json({"report": str(out), **found.to_dict()})
    else:
        print(f"{found}\nWrote {output.plain(out)}")
    raise typer.Exit(1 if unreadable else health.EXIT_STATUS[found.checkup.verdict or "pass"])


def _parse_day(text: str) -> date:
    try:
        return date.today() if text == "today" else date.fromisoformat(text)
    except ValueError:
        raise UsageError(f"--day takes a date such as 2025-06-21, or today, not {text!r}") from None
