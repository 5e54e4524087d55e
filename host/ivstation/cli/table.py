"""`ivstation table`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.analysis.pv import summary
from ivstation.analysis.pv.summary_text import as_text
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.curve import readable
from ivstation.formats.export import saving
from ivstation.formats.files import expand
from ivstation.formats.files.loading import each_once

_YIELD = "Cells and yield"

By = Annotated[
    str,
    typer.Option(
        metavar="sample|folder", help="The groups. With no sample, a file takes its folder."
    ),
]
Out = Annotated[
    Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write .csv, .xlsx or .json.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace --out if it exists.")]
Boxes = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw box plots: .png, .svg or .pdf.")
]
Curves = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curves together.")]
MinFillFactor = Annotated[
    float,
    typer.Option(help="The least fill factor of a working cell, in %.", rich_help_panel=_YIELD),
]
MinEfficiency = Annotated[
    float | None,
    typer.Option(
        help="Its least efficiency, in %. Half the group's best if not given.",
        rich_help_panel=_YIELD,
    ),
]
CellPattern = Annotated[
    str | None,
    typer.Option(
        metavar="REGEX",
        help="The part of a file's name that names the cell, as in 'px\\d+'.",
        rich_help_panel=_YIELD,
    ),
]


@reads_files
def table(
    files: options.Files = None,
    by: By = "sample",
    out: Out = None,
    overwrite: Overwrite = False,
    plot: Boxes = None,
    plot_curves: Curves = None,
    frame: options.Frame = options.UNFRAMED,
    min_fill_factor: MinFillFactor = summary.MIN_FILL_FACTOR_PERCENT,
    min_efficiency: MinEfficiency = None,
    cell_pattern: CellPattern = None,
    method: options.Method = DEFAULT_METHOD,
    circuit: options.Circuit = options.ONE_DIODE,
    constraints: options.Constraints = options.UNCONSTRAINED,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    irradiance: options.Irradiance = None,
    accuracy: options.Accuracy = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
) -> None:
    """One row a curve in mA/cm², Ω cm² and %, with groups, hysteresis and R_s from lit and dark."""
    framing = frame.checked(plot_curves, "add --plot-curves FILE")
    options.check_plot(plot)
    options.check_plot(plot_curves)
    if out:
        inputs = [*expand(files or []), *filter(None, [archived.db])]
        saving.check_target(out, "results", overwrite, inputs)
    given = options.conditions(temperature, cells, area, irradiance, accuracy)
    entries = options.load(each_once(files), archived, given, reading)
    with output.progress(len(readable(entries))) as progress:
        found = summary.table(
            entries,
            by,
            min_fill_factor_percent=min_fill_factor,
            min_efficiency_percent=min_efficiency,
            cell_pattern=cell_pattern,
            here=Path.cwd().name,
            method=method,
            circuit=circuit,
            progress=progress,
            **options.fit_settings(*constraints),
        )
    output.print_warnings(entries)
    if as_json:
        output.print_json(found.to_dict())
    else:
        print(as_text(found, shutil.get_terminal_size((100, 24)).columns))
    for row in found.rows:
        if row.empty:
            output.print_error(f"{row.name}: {row.error}")
        elif row.error:
            output.print_warning(f"{row.name}: figures of merit, but no fit: {row.error}")
    if out:
        saving.save_table(found, out, overwrite=True)
    if plot or plot_curves:
        from ivstation.formats import plots

        if plot:
            plots.save(plots.table_figure(found), plot)
        if plot_curves:
            plots.save(plots.curves_figure(found.curves, framing), plot_curves)
    raise typer.Exit(1 if any(row.empty for row in found.rows) else 0)
