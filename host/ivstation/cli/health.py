"""`ivstation health`, and the options that it shares with `report`."""

from typing import Annotated, NamedTuple

import typer

from ivstation.analysis.pv import checkup
from ivstation.analysis.pv.datasheet import Datasheet
from ivstation.analysis.pv.translate import Coefficients
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files

EXIT_STATUS = {"pass": 0, "fail": 1, "retest": 3}

_PANEL = "Datasheet, at 1000 W/m² and 25 °C"
Isc = Annotated[float | None, typer.Option(help="I_sc in A.", rich_help_panel=_PANEL)]
Voc = Annotated[float | None, typer.Option(help="V_oc in V.", rich_help_panel=_PANEL)]
Imp = Annotated[float | None, typer.Option(help="I_mp in A.", rich_help_panel=_PANEL)]
Vmp = Annotated[float | None, typer.Option(help="V_mp in V.", rich_help_panel=_PANEL)]
Gamma = Annotated[
    float | None,
    typer.Option(help="The power coefficient in %/K, such as -0.41.", rich_help_panel=_PANEL),
]
ModuleName = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A module of the CEC database, in place of a datasheet."),
]
Tolerance = Annotated[
    float | None,
    typer.Option(
        metavar="PERCENT",
        help="The shortfall allowed. Gives verdicts and the exit status: 0 pass, 1 fail, 3 retest.",
    ),
]


class Values(NamedTuple):
    """A datasheet and the coefficients of a device, as typed."""

    isc: Isc = None
    voc: Voc = None
    imp: Imp = None
    vmp: Vmp = None
    alpha: options.Alpha = None
    beta: options.Beta = None
    rs: options.Rs = None
    kappa: options.Kappa = None


NO_VALUES = Values()


@reads_files
def health(
    files: options.Files = None,
    values: Values = NO_VALUES,
    plot: options.Plot = None,
    temperature: options.Temperature = None,
    irradiance: options.Irradiance = None,
    area: options.Area = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
    module: ModuleName = None,
    tolerance: Tolerance = None,
    gamma: Gamma = None,
    accuracy: options.Accuracy = None,
    frame: options.Frame = options.UNFRAMED,
) -> None:
    """Compare each curve with a module or datasheet, or else the last with those before it."""
    options.check_plot(plot)
    framing = frame.checked(plot, "add --plot FILE")
    sheet, coefficients = reference(module, values, gamma)
    given = options.conditions(temperature, None, area, irradiance, accuracy)
    entries = options.load(files, archived, given, reading)
    output.print_warnings(entries)
    with output.progress(len(entries), "curves checked") as progress:
        found = checkup.health(
            entries, sheet, tolerance, coefficients=coefficients, progress=progress
        )
    for result in found.results:
        for earlier in result.references:
            if earlier.error:
                output.print_warning(f"left out {checkup.heading(earlier.curve)}: {earlier.error}")
        if result.error:
            output.print_error(f"{checkup.heading(result.measured.curve)}: {result.error}")
    compared = [result for result in found.results if not result.error]
    if not as_json and (compared or found.verdict):
        print(found)
    if plot and compared:
        from ivstation.formats.plots import save, studies

        save(studies.health_figure(compared, framing), plot)
    if as_json:
        output.print_json(found.to_dict())
    if found.verdict:
        raise typer.Exit(EXIT_STATUS[found.verdict])
    raise typer.Exit(1 if any(r.error or "curves_skipped" in r.flags for r in found.results) else 0)


def reference(
    module: str | None, values: Values, gamma: float | None
) -> tuple[Datasheet | None, Coefficients | None]:
    """The datasheet that the options name or, for a history, the coefficients."""
    return checkup.typed_reference(module, values._asdict() | {"gamma": gamma})
