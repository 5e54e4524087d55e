"""`ivstation trend`."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis import trends
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.curve import Curve, Unreadable
from ivstation.errors import UsageError
from ivstation.formats.export import saving
from ivstation.formats.files import expand
from ivstation.formats.files.figure_tables import read_sources
from ivstation.formats.files.loading import Conditions, each_once

Against = Annotated[
    str | None,
    typer.Option(metavar="|".join(trends.AGAINST), help="Without it, the one that varies."),
]
Run = Annotated[
    str | None, typer.Option(metavar="ID", help="The log of this stability run, with --db.")
]
Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="FILE", help="Write the results to .csv, .xlsx or .json."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file of -o.")]


@reads_files
def trend(
    files: options.Files = None,
    against: Against = None,
    run: Run = None,
    out: Out = None,
    overwrite: Overwrite = False,
    plot: options.Plot = None,
    temperature: options.Temperature = None,
    irradiance: options.Irradiance = None,
    cells: options.Cells = None,
    area: options.Area = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
) -> None:
    """Show how a cell's figures move with time, irradiance or temperature.

    Takes lit curves, a table of figures such as J_sc and V_oc, or the log of a stability run.
    """
    options.check_plot(plot)
    paths = each_once([Path(path) for path in expand(files or ())])
    if out:
        saving.check_target(out, "results", overwrite, [*paths, *filter(None, [archived.db])])
    given = options.conditions(temperature, cells, area, irradiance)
    sources = _log(run, paths, archived, given) if run else _load(paths, archived, given, reading)
    # The files of a series tend to share their warnings.
    output.print_warnings((each for each in sources if isinstance(each, Curve)), max_repeats=1)
    with output.progress(len(sources), "curves measured") as show:
        found = trends.trend(sources, against, progress=show)
    for name, reason in found.left_out:
        output.print_warning(f"left out {name}: {reason}")
    for warning in found.warnings:
        output.print_warning(warning)
    if out:
        saving.save_trend(found, out, overwrite=True)
    if plot:
        from ivstation.formats.plots import save
        from ivstation.formats.plots.trends import trend_figure

        save(trend_figure(found), plot)
    if as_json:
        output.print_json(found.to_dict())
    else:
        print(found.results_text())
    raise typer.Exit(1 if any(isinstance(source, Unreadable) for source in sources) else 0)


def _load(
    paths: list[Path], archived: options.Archived, given: Conditions, reading: Reading
) -> list[trends.Source]:
    sources = read_sources(paths, given, reading, track=output.counted)
    if not paths or archived != options.NO_ARCHIVE:
        sources += options.load(None, archived, given, AUTOMATIC if paths else reading)
    return sources


def _log(
    run: str, paths: list[Path], archived: options.Archived, given: Conditions
) -> list[trends.Source]:
    from ivstation.archive import Archive  # a trend of files does without it

    if archived.db is None:
        raise UsageError("--run names a run in an archive; add --db PATH")
    if paths or given or any(archived[1:]):
        raise UsageError("--run takes one log as it is; leave out files, conditions and selections")
    with Archive(archived.db, readonly=True) as archive:
        return [archive.stability_log(run)]
