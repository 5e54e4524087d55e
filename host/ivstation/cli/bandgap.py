"""`ivstation bandgap`."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.cli import options, output
from ivstation.cli.fit import fit_loaded
from ivstation.formatting import explain, quantity
from ivstation.gap import DEFAULT_ESTIMATOR, ESTIMATORS, band_gap_from_fits
from ivstation.methods import DEFAULT_METHOD
from ivstation.result import BandGapResult

Estimator = Annotated[str, typer.Option(metavar="NAME", help=f"One of: {', '.join(ESTIMATORS)}.")]
Delta = Annotated[float, typer.Option(help="The power of T in I_S = A T^delta exp(-B E_G).")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw I_S against B: .png, .svg or .pdf.")
]


def bandgap(
    files: options.Files = None,
    estimator: Estimator = DEFAULT_ESTIMATOR,
    delta: Delta = 0.0,
    method: options.Method = DEFAULT_METHOD,
    plot: Plot = None,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    db: options.Db = None,
    curve: options.CurveIds = None,
    series: options.Series = None,
    station: options.Station = None,
    as_json: options.Json = False,
) -> None:
    """Derive the band gap from the curves of one device at three or more temperatures."""
    if plot:
        from ivstation import plots

        plots.check_path(plot)
    given = options.conditions(temperature, cells, area)
    curves = options.load_curves(files, given, db, curve, series, station)
    gap = band_gap_from_fits(fit_loaded(curves, method), estimator, delta=delta)
    if len({(c.meta["station"], c.meta.get("series")) for c in curves if "station" in c.meta}) > 1:
        gap.flags.append("mixed_series")
    for fit, used in zip(gap.fits, gap.used):
        if not used:
            output.print_warning(f"left out {fit.name}: {fit.error or 'it states no temperature'}")
    if as_json:
        output.print_json(gap.to_dict())
    elif gap.ok:
        output.print_block("Band gap", _rows(gap))
    if not gap.ok:
        output.print_error(str(gap.error))
    elif plot:
        plots.save(plots.band_gap_figure(gap), plot)
    raise typer.Exit(0 if gap.ok and all(gap.used) else 1)


def _rows(gap: BandGapResult) -> list[tuple[str, str]]:
    temperatures = [fit.temperature_K or 0 for fit, used in zip(gap.fits, gap.used) if used]
    return [
        ("E_G", quantity(gap.e_g_eV, gap.stderr_eV, "eV")),
        ("estimator", f"{gap.estimator}, I_S = A T^{gap.delta:g} exp(-B E_G)"),
        ("A", quantity(gap.prefactor, unit=f"A/K^{gap.delta:g}" if gap.delta else "A")),
        ("curves", f"{len(temperatures)}, {min(temperatures):.1f} to {max(temperatures):.1f} K"),
        *(("flag", explain(flag)) for flag in gap.flags),
    ]
