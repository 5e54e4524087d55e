"""`ivstation compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis import comparison
from ivstation.analysis.batch import compare_entry, points_of
from ivstation.analysis.comparison import Compared
from ivstation.analysis.view import fit_panel
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.curve import Curve
from ivstation.errors import IvstationError, UsageError
from ivstation.formatting import explain, figure_rows
from ivstation.result import unique

Methods = Annotated[
    list[str] | None, typer.Option("--method", metavar="NAME", help="Only this one. Repeatable.")
]
Report = Annotated[
    Path | None,
    typer.Option("--report", "--html", metavar="FILE", help="Write an .html page with the plots."),
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw each method's plot: .png, .svg or .pdf.")
]


@reads_files
def compare(
    files: options.Files = None,
    method: Methods = None,
    report: Report = None,
    plot: Plot = None,
    shunt: options.Shunt = "junction",
    richardson: options.Richardson = None,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    irradiance: options.Irradiance = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
    accuracy: options.Accuracy = None,
) -> None:
    """Run every method on each curve, and list first the one closest to the points."""
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"cannot write a report to {report}; end the name in .html")
    given = options.conditions(temperature, cells, area, irradiance, accuracy)
    entries = options.load(files, archived, given, reading)
    if plot:
        _check_plot(plot, len(entries))
    compared = []
    for entry in output.counted(entries, "curves compared"):
        results = compare_entry(entry, method, shunt=shunt, richardson=richardson)
        curve = points_of(entry)
        _show(curve, results, as_json)
        compared.append((curve, results))
    if as_json:
        output.print_json({"results": [r.to_dict() for _, results in compared for r in results]})
    if report:
        with output.working("Drawing the report"):
            _write_report(report, compared)
    if plot:
        _draw(plot, *compared[0])
    raise typer.Exit(0 if all(results[0].ok for _, results in compared) else 1)


def _show(curve: Curve, results: Sequence[Compared], as_json: bool) -> None:
    output.print_warnings([curve])
    fitted = [result for result in results if result.ok]
    if not fitted:
        output.print_error(f"{curve.name}: {results[0].error}")
    figures = figure_rows(results[0].figures, results[0].flags, results[0].figures_uncertainty)
    if as_json or len({result.error for result in results}) == 1 and not (fitted or figures):
        return
    shared = [flag for flag in results[0].flags if all(flag in r.flags for r in fitted)]
    rows = _table(fitted, shared) if fitted else []
    rows += [(r.method, f"does not apply: {r.error}") for r in results if not r.ok]
    rows += figures
    if any("±" in text for _, text in figures):
        rows.append(("±", results[0].uncertainty_note))
    for flag in unique(flag for result in fitted or results for flag in result.flags):
        rows.append(("flag on all" if flag in shared else "flag", explain(flag)))
    output.print_block(f"{curve.name} (shunt at the {results[0].shunt})", rows)


def _table(fitted: Sequence[Compared], shared: Sequence[str]) -> list[tuple[str, str]]:
    columns = [[heading, *cells] for heading, cells in comparison.columns(fitted).items()]
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    columns.append(["Flags", *(", ".join(f for f in r.flags if f not in shared) for r in fitted)])
    labels = ["Method", *(result.method for result in fitted)]
    return [(label, "  ".join(cells).rstrip()) for label, cells in zip(labels, zip(*columns))]


def _write_report(path: Path, compared: Sequence[tuple[Curve, Sequence[Compared]]]) -> None:
    from ivstation.formats.report.pages import comparison_report

    try:
        path.write_text(comparison_report(compared), encoding="utf-8", errors="replace")
    except OSError as error:
        raise IvstationError(f"cannot write {path}: {error.strerror}") from None


def _check_plot(path: Path, curves: int) -> None:
    options.check_plot(path)
    if curves > 1:
        raise UsageError(
            f"--plot draws one curve, and {curves} are selected; pick one, or use --report"
        )


def _draw(path: Path, curve: Curve, results: Sequence[Compared]) -> None:
    from ivstation.formats import plots
    from ivstation.formats.plots.method_panels import panels_figure

    if best := next((result for result in results if result.ok), None):
        panels = [(f"Closest: {best.method}", fit_panel(curve, best))]
        panels += [(result.method, panel) for result in results for panel in result.panels]
        plots.save(panels_figure(panels), path)
