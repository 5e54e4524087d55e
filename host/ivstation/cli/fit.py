"""`ivstation fit`."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis.batch import fit_entries, points_of
from ivstation.analysis.fit_options import OBJECTIVES
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.curve import readable
from ivstation.errors import UsageError
from ivstation.result import Figures, FitResult, budget_rows, result_rows

Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw fits and residuals: .png, .svg or .pdf.")
]
Budget = Annotated[bool, typer.Option("--budget", help="List the parts of each uncertainty.")]
ThermalResistance = Annotated[
    float | None,
    typer.Option(
        help="Junction to thermometer, in K/W. Corrects for self-heating.",
        rich_help_panel=options.FIT,
    ),
]
BandGap = Annotated[
    float | None,
    typer.Option(
        help="In eV, for --thermal-resistance. Silicon's if not given.", rich_help_panel=options.FIT
    ),
]


@reads_files
def fit(
    files: options.Files = None,
    method: options.Method = DEFAULT_METHOD,
    objective: options.Objective = OBJECTIVES[0],
    constraints: options.Constraints = options.UNCONSTRAINED,
    shunt: options.Shunt = "junction",
    plot: Plot = None,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    irradiance: options.Irradiance = None,
    richardson: options.Richardson = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
    accuracy: options.Accuracy = None,
    budget: Budget = False,
    thermal_resistance: ThermalResistance = None,
    band_gap: BandGap = None,
    circuit: options.Circuit = options.ONE_DIODE,
    shares: options.Shares = False,
    ideality: options.Ideality = False,
    frame: options.Frame = options.UNFRAMED,
) -> None:
    """Fit one diode, or a richer --circuit, to every curve. Each ± is a standard uncertainty."""
    if (shares or ideality) and not plot:
        raise UsageError("--shares and --ideality add panels to a plot; add --plot FILE")
    options.check_plot(plot)
    framing = frame.checked(plot, "add --plot FILE")
    given = options.conditions(temperature, cells, area, irradiance, accuracy)
    entries = options.load(files, archived, given, reading)
    with output.progress(len(readable(entries))) as progress:
        results = fit_entries(
            entries,
            method,
            shunt,
            circuit=circuit,
            progress=progress,
            objective=objective,
            richardson=richardson,
            thermal_resistance_K_W=thermal_resistance,
            band_gap_eV=band_gap,
            **options.fit_settings(*constraints),
        )
    output.print_warnings(entries)
    if as_json:
        output.print_json({"results": [result.to_dict() for result in results]})
    for result in results:
        if not result.ok:
            output.print_error(f"{result.name}: {result.error}")
        if not as_json and _has_values(result):
            output.print_block(result.name, result_rows(result))
            if budget:
                output.print_block("Uncertainty budget", budget_rows(result))
    if plot and any(map(_has_values, results)):
        from ivstation.formats import plots

        curves = [*map(points_of, entries)]
        figure = plots.fits_figure(
            curves, results, shares=shares, ideality=ideality, framing=framing
        )
        plots.save(figure, plot)
    raise typer.Exit(0 if all(result.ok for result in results) else 1)


def _has_values(result: FitResult) -> bool:
    return result.ok or result.figures != Figures()
