"""`ivstation bandgap`."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis.batch import band_gap_of_entries
from ivstation.analysis.gap import DEFAULT_ESTIMATOR, ESTIMATORS, BandGapResult
from ivstation.analysis.gap.analysis import (
    TEMPERATURE_ERROR_K,
    TEMPERATURE_SCATTER_K,
    TEMPERATURE_SPAN_PERCENT,
)
from ivstation.analysis.gap.result import GapEstimate, GaussianBarrier, Richardson
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.formats.files.loading import each_once
from ivstation.formatting import explain, quantity

# These are shown beside the result that they concern.
_RICHARDSON_FLAGS = {"not_thermionic", "inhomogeneous_barrier", "no_barrier"}
_BARRIER_FLAGS = {*_RICHARDSON_FLAGS, "not_gaussian"}
_THERMOMETER = "The thermometer"
_TRY_A_CIRCUIT = ("next", "leakage or high injection may bias E_G; add --circuit best")

Estimator = Annotated[str, typer.Option(metavar="NAME", help=f"One of: {', '.join(ESTIMATORS)}.")]
Xti = Annotated[
    float | None,
    typer.Option(help="As in SPICE: I_S = A T^(XTI/n) exp(-E_G / nkT). 0 unless given."),
]
Delta = Annotated[float | None, typer.Option(help="For cataldo: the power of T itself, XTI/n.")]
TemperatureError = Annotated[
    float,
    typer.Option(
        metavar="K",
        help="The thermometer's error, common to all curves (1 σ). The curves' accuracy "
        "replaces the default.",
        rich_help_panel=_THERMOMETER,
    ),
]
TemperatureScatter = Annotated[
    float,
    typer.Option(
        metavar="K",
        help="The error of each curve's own temperature (1 σ).",
        rich_help_panel=_THERMOMETER,
    ),
]
SpanError = Annotated[
    float,
    typer.Option(
        metavar="PERCENT",
        help="The error of temperature differences (1 σ). The curves' accuracy may "
        "raise the default.",
        rich_help_panel=_THERMOMETER,
    ),
]
Schottky = Annotated[
    bool,
    typer.Option(
        "--schottky", help="Add the Richardson plot, and the barrier's mean and Gaussian spread."
    ),
]
Budget = Annotated[bool, typer.Option("--budget", help="List the parts of the total uncertainty.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw every estimator: .png, .svg or .pdf.")
]


@reads_files
def bandgap(
    files: options.Files = None,
    estimator: Estimator = DEFAULT_ESTIMATOR,
    xti: Xti = None,
    delta: Delta = None,
    temperature_error: TemperatureError = TEMPERATURE_ERROR_K,
    temperature_scatter: TemperatureScatter = TEMPERATURE_SCATTER_K,
    temperature_span_error: SpanError = TEMPERATURE_SPAN_PERCENT,
    schottky: Schottky = False,
    method: options.Method = DEFAULT_METHOD,
    plot: Plot = None,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
    accuracy: options.Accuracy = None,
    budget: Budget = False,
    richardson: options.Richardson = None,
    circuit: options.Circuit = options.ONE_DIODE,
) -> None:
    """Derive the band gap from the curves of one device at three or more temperatures."""
    if plot:
        from ivstation.formats import plots

        plots.check_path(plot)
    given = options.conditions(temperature, cells, area, None, accuracy)
    entries = options.load(each_once(files), archived, given, reading)
    together = "" if circuit == options.ONE_DIODE else " with one circuit"
    with output.working(f"Fitting {len(entries)} curves{together}"):
        gap = band_gap_of_entries(
            entries,
            method,
            circuit=circuit,
            estimator=estimator,
            xti=xti,
            delta=delta,
            temperature_error_K=temperature_error,
            temperature_scatter_K=temperature_scatter,
            temperature_span_percent=temperature_span_error,
            schottky=schottky,
            richardson=richardson,
        )
    output.print_warnings(entries)
    for fit, reason in zip(gap.fits, gap.left_out):
        if reason:
            output.print_warning(f"left out {fit.name}: {reason}")
    if as_json:
        output.print_json(gap.to_dict())
    elif gap.ok:
        could_gain = circuit == options.ONE_DIODE and "model_mismatch" in gap.flags
        output.print_block("Band gap", _rows(gap) + [_TRY_A_CIRCUIT] * could_gain)
        if budget:
            output.print_block("Uncertainty budget", gap.budget_rows)
        output.print_block("Estimators", [(k, _value(e)) for k, e in gap.estimates.items()])
    if gap.richardson and not as_json:
        doubts = [("flag", explain(flag)) for flag in gap.flags if flag in _RICHARDSON_FLAGS]
        output.print_block("Richardson plot", _richardson_rows(gap.richardson) + doubts)
        if gap.gaussian_barrier:
            _print_gaussian(gap.gaussian_barrier)
    if not gap.ok:
        output.print_error(str(gap.error))
    elif plot:
        plots.save(plots.band_gap_figure(gap), plot)
    raise typer.Exit(0 if gap.ok and "curves_skipped" not in gap.flags else 1)


def _rows(gap: BandGapResult) -> list[tuple[str, str]]:
    temperatures = [fit.temperature_K or 0 for fit in gap.used_fits]
    chosen = gap.estimates[gap.estimator]
    return [
        ("E_G", quantity(gap.e_g_eV, gap.uncertainty_eV, "eV")),
        ("±", gap.uncertainty_note),
        ("estimator", gap.estimator),
        *gap.circuit_rows,
        ("assumes", gap.law),
        ("n", quantity(gap.n)),
        ("A", quantity(gap.prefactor, unit=f"A/K^{gap.delta:.3g}" if gap.delta else "A")),
        ("curves", f"{len(temperatures)}, {min(temperatures):.1f} to {max(temperatures):.1f} K"),
        (
            "error",
            f"{chosen.scatter_eV:.2g} eV between curves (at least {gap.temperature_scatter_K:g} K "
            f"each), {chosen.offset_eV:.2g} eV from {gap.temperature_error_K:g} K in common "
            f"and {gap.temperature_span_percent:.3g} % of the span",
        ),
        *(
            ("flag", explain(flag, any(fit.circuit_chosen for fit in gap.fits)))
            for flag in gap.flags
            if flag not in _BARRIER_FLAGS
        ),
    ]


def _value(estimate: GapEstimate) -> str:
    text = estimate.error or quantity(estimate.e_g_eV, estimate.uncertainty_eV, "eV")
    where = f" at {estimate.current_A:.2g} A" if estimate.current_A else ""
    return ", ".join([text + where, *estimate.flags])


def _print_gaussian(found: GaussianBarrier) -> None:
    apparent = [
        (
            f"{each.temperature_K:.1f} K",
            f"{quantity(each.barrier_eV, each.uncertainty_eV, 'eV')}, "
            f"n = {quantity(each.n, each.n_uncertainty)}",
        )
        for each in found.apparent
    ]
    product = "as given, and taken as exact"
    if not found.a_star_given:
        product = "fitted too; --area and --richardson hold it fixed"
    model = [
        *found.rows,
        ("ρ2", quantity(found.rho2, found.rho2_uncertainty)),
        ("ρ3", quantity(found.rho3_V, found.rho3_uncertainty_V, "V")),
        ("area × A*", product),
        ("misfit", f"{found.misfit_eV:.2g} eV RMS"),
        *(("flag", explain(flag)) for flag in found.flags if flag not in _RICHARDSON_FLAGS),
    ]
    output.print_block("Apparent barrier", apparent)
    output.print_block("Gaussian barrier", model)
    if line := found.modified_richardson:
        rows = [*_richardson_rows(line), ("σ²", f"{line.variance_V2:.3g} V², from the bend alone")]
        output.print_block("Modified Richardson plot", rows)


def _richardson_rows(line: Richardson) -> list[tuple[str, str]]:
    factor = f", within a factor of {line.a_star_factor or float('inf'):.3g}"
    a_star = quantity(line.a_star_A_cm2_K2, unit="A/(cm² K²)") + factor
    return [
        ("barrier", quantity(line.barrier_eV, line.uncertainty_eV, "eV")),
        ("area × A*", quantity(line.area_a_star_A_K2, unit="A/K²") + factor),
        ("A*", a_star if line.a_star_A_cm2_K2 else "unknown; give the area with --area"),
    ]
