"""`ivstation translate`."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis.circuits import PARAMETERS
from ivstation.analysis.pv.checkup import COMPARED
from ivstation.analysis.pv.device import translate_device
from ivstation.analysis.pv.translate import Coefficients, Translation
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.formatting import explain, quantity

ToIrradiance = Annotated[float, typer.Option(help="The target, in W/m².")]
ToTemperature = Annotated[str, typer.Option(metavar="T", help="The target, in °C or as 300K.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the translated curves here.")]
_COEFFICIENTS = {
    "alpha_A_K": ("α", "A/K"),
    "beta_V_K": ("β", "V/K"),
    "r_s_ohm": (PARAMETERS["r_s_ohm"].symbol, PARAMETERS["r_s_ohm"].unit),
    "kappa_ohm_K": ("κ", "Ω/K"),
}


@reads_files
def translate(
    files: options.Files = None,
    to_irradiance: ToIrradiance = 1000.0,
    to_temperature: ToTemperature = "25",
    alpha: options.Alpha = None,
    beta: options.Beta = None,
    rs: options.Rs = None,
    kappa: options.Kappa = None,
    out: Out = None,
    plot: options.Plot = None,
    temperature: options.Temperature = None,
    irradiance: options.Irradiance = None,
    area: options.Area = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
    frame: options.Frame = options.UNFRAMED,
) -> None:
    """Translate one device's lit curves by IEC 60891 procedure 1, deriving what is not given."""
    options.check_plot(plot)
    framing = frame.checked(plot, "add --plot FILE")
    given = Coefficients(alpha, beta, rs, kappa)
    target_K = options.parse_temperature_K(to_temperature)
    conditions = options.conditions(temperature, None, area, irradiance)
    entries = options.load(files, archived, conditions, reading)
    output.print_warnings(entries)
    with output.working(f"Translating {len(entries)} curves"):
        translation = translate_device(entries, given, to_irradiance, target_K)
    for result in translation.results:
        if result.error:
            output.print_error(f"{result.curve.name}: {result.error}")
    if out:
        from ivstation.formats.export.batch import save_translated

        save_translated(translation, out)
    if plot and not all(result.error for result in translation.results):
        from ivstation.formats.plots import save, studies

        save(studies.translation_figure(translation, framing), plot)
    if as_json:
        output.print_json(translation.to_dict())
    else:
        _print(translation, f"At {to_irradiance:g} W/m² and {target_K:g} K")
    raise typer.Exit(1 if any(result.error for result in translation.results) else 0)


def _print(translation: Translation, title: str) -> None:
    for result in translation.results:
        if not result.error:
            rows = [
                (symbol, quantity(result.figures[key], unit=unit))
                for key, (symbol, unit) in COMPARED.items()
            ]
            output.print_block(
                result.curve.name, rows + [("flag", explain(f)) for f in result.flags]
            )
    rows = []
    for key, (symbol, unit) in _COEFFICIENTS.items():
        origin = " (derived)" if key in translation.derived else ""
        rows.append((symbol, quantity(getattr(translation.coefficients, key), unit=unit) + origin))
    if (spread := translation.p_mp_spread_percent) is not None:
        rows.append(("P_mp range", f"{spread:.2f} % of the mean"))
    output.print_block(title, rows)
