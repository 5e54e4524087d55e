"""`ivstation read`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.curve import Curve, Unreadable, readable
from ivstation.formatting import explain, per_area, quantity

Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the points as read: .png, .svg or .pdf.")
]


@reads_files
def read(
    files: options.Files = None,
    plot: Plot = None,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
    frame: options.Frame = options.UNFRAMED,
) -> None:
    """Show how a file was understood: its points and conditions, what was chosen and assumed."""
    options.check_plot(plot)
    framing = frame.checked(plot, "add --plot FILE")
    given = options.conditions(temperature, cells, area)
    entries = options.load(files, archived, given, reading)
    curves = readable(entries)
    errors = [asdict(entry) for entry in entries if isinstance(entry, Unreadable)]
    if as_json:
        shown = [{**c.to_dict(), "reading": c.reading} for c in curves]
        output.print_json({"curves": shown, "errors": errors})
    else:
        for each in curves:
            output.print_block(each.name, _rows(each))
    for error in errors:
        output.print_error(f"{error['name']}: {error['error']}")
    if plot and curves:
        from ivstation.formats.plots import curves_figure, figures, save

        save(curves_figure(curves, framing) if framing else figures.points_figure(curves), plot)
    raise typer.Exit(1 if errors else 0)


def _rows(curve: Curve) -> list[tuple[str, str]]:
    rows = [("points", str(len(curve)))]
    points = curve.finite()
    for label, values, unit in (
        ("voltage", points.voltage_V, "V"),
        ("current", points.current_A, "A"),
    ):
        if len(values):
            lowest, highest = (
                quantity(x, unit=unit) + per_area(unit, curve.flags)
                for x in (values.min(), values.max())
            )
            rows.append((label, f"{lowest} to {highest}"))
    rows += [
        ("temperature", quantity(curve.temperature_K, unit="K")),
        ("cells in series", str(curve.cells_in_series)),
        ("area", quantity(None if curve.per_cm2 else curve.area_cm2, unit="cm²")),
        ("irradiance", quantity(curve.irradiance_W_m2, unit="W/m²")),
    ]
    rows += [("chosen", choice) for choice in curve.reading]
    rows += [("flag", explain(flag)) for flag in curve.flags]
    return rows + [("warning", warning) for warning in curve.warnings]
