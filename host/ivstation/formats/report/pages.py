"""The reports on a temperature series, on a day's solar-cell curves and on the methods compared.

A comparison has some eighty panels. Matplotlib would take longer to draw them than the methods
take to run, so the templates write the panels' SVG themselves, from `chart`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from ivcore import __version__
from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.comparison import Compared, columns, compare
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.gap import BandGapResult, band_gap_from_fits
from ivstation.analysis.panels import Line, Panel
from ivstation.analysis.station_fit import station_result
from ivstation.analysis.view import (
    LeftOutPoints,
    fit_panel,
    ideality_panel,
    residual_panel,
    shares_panel,
    shown_parameters,
)
from ivstation.curve import Array, Curve
from ivstation.flags import doubts
from ivstation.formats import plots
from ivstation.formats.plots.method_panels import Frame, Scale, frame
from ivstation.formatting import explain, figure_rows, local_time, plain_lines, quantity, term_rows
from ivstation.result import NO_PROOF, ONE_DIODE, Figures, FitResult, unique

PAPER_DELTA = 1.5  # the power of T that Cataldo 2017 tries beside 0

WIDTH, HEIGHT = 240, 160  # of the plotting area


class Chart(TypedDict):
    """A panel in the coordinates of the `chart` macro. A line comes with its colour and path."""

    x_label: str
    y_label: str
    x_ticks: list[tuple[str, str]]
    y_ticks: list[tuple[str, str]]
    lines: list[tuple[Line, str, str]]


class MethodRow(TypedDict):
    """One method that gave a result."""

    method: str
    cells: tuple[str, ...]
    flags: list[str]
    charts: list[Chart]


class ComparisonView(TypedDict):
    """What the `comparison` macro shows of one curve."""

    name: str
    points: int
    temperature: str
    warnings: Sequence[str]
    shunt: str
    headings: list[str]
    fitted: list[MethodRow]
    failed: list[Compared]


@dataclass(frozen=True)
class _FieldRow:
    """One curve of the field report. It is `good` unless its measurement is in doubt."""

    curve: Curve
    fit: FitResult
    sample: str | None
    time: str
    celsius: float | None
    good: bool
    charts: list[Chart]


def series_report(
    curves: Iterable[Curve],
    *,
    title: str,
    trace: Sequence[Sequence[float | None]] | None = None,
    simulated: bool = False,
    true_e_g_eV: float | None = None,
    interpreter: str | None = None,
    compared: Curve | None = None,
    events: Sequence[str] = (),
    circuit: str = ONE_DIODE,
) -> tuple[str, BandGapResult]:
    """The page, and the band gap at delta = 0.

    `trace` has rows of uptime_s, temperature_K, setpoint_K and duty. A curve's
    `meta["station_fit"]` is shown beside the host's fit. Every method is run on `compared`.
    `events` tell what was done. The host fits `circuit`.
    """
    curves = sorted(curves, key=lambda curve: curve.temperature_K or 0)
    gap = band_gap_from_fits(curves, fit_many(curves, circuit=circuit))
    richer = any(fit.terms for fit in gap.fits)
    rows = [(curve, _fits(curve, host)) for curve, host in zip(curves, gap.fits)]
    flags = unique([*gap.flags, *(f for _, fits in rows for _, fit in fits for f in fit.flags)])
    html = render(
        "series.html",
        events=events,
        comparison=comparison_view(compared, compare(compared)) if compared else None,
        title=title,
        simulated=simulated,
        true_e_g_eV=true_e_g_eV,
        interpreter=interpreter,
        gaps=[gap, band_gap_from_fits(curves, gap.fits, "cataldo", delta=PAPER_DELTA)],
        rows=rows,
        celsius=[c.temperature_K - ZERO_CELSIUS_K for c in curves if c.temperature_K],
        zero_celsius_K=ZERO_CELSIUS_K,
        parameters=shown_parameters(gap.fits),
        uncertainty_notes=unique(fit.uncertainty_note for fit in gap.fits if fit.ok),
        flags=[explain(flag, any(fit.circuit_chosen for fit in gap.fits)) for flag in flags],
        richer=richer,
        term_rows=term_rows,
        no_proof=NO_PROOF,
        quantity=quantity,
        fits_svg=plots.to_svg(plots.fits_figure(curves, gap.fits, ideality=richer)),
        gap_svg=plots.to_svg(plots.band_gap_figure(gap)) if gap.ok else None,
        trace_svg=plots.to_svg(plots.trace_figure(trace)) if trace else None,
    )
    return html, gap


def _fits(curve: Curve, host: FitResult) -> list[tuple[str, FitResult]]:
    sent = curve.meta.get("station_fit")
    station = [("station", station_result(curve, sent))] if sent else []
    return [*station, ("host", host)]


def field_report(
    curves: Iterable[Curve],
    *,
    title: str,
    events: Sequence[str] = (),
    simulated: bool = False,
    interpreter: str | None = None,
    circuit: str = ONE_DIODE,
) -> str:
    """The page: each curve's conditions, figures of merit and fit. `events` tell of the day."""
    curves = list(curves)
    fits = fit_many(curves, circuit=circuit)
    rows = [_field_row(curve, fit) for curve, fit in zip(curves, fits)]
    chosen = any(fit.circuit_chosen for fit in fits)
    good = [row for row in rows if row.good]
    return render(
        "field.html",
        title=title,
        events=events,
        simulated=simulated,
        interpreter=interpreter,
        rows=rows,
        good=good,
        no_figures=Figures(),
        best=max(good, key=lambda row: row.fit.figures.p_mp_W or 0, default=None),
        trends=_trends(good),
        flags=[
            explain(flag, chosen) for flag in unique(flag for fit in fits for flag in fit.flags)
        ],
        term_rows=term_rows,
        no_proof=NO_PROOF,
        parameters=shown_parameters(row.fit for row in rows),
        figure_rows=figure_rows,
        quantity=quantity,
    )


def _field_row(curve: Curve, fit: FitResult) -> _FieldRow:
    panels = [_with_maximum_power(fit_panel(curve, fit), fit)]
    if fit.ok:
        panels.append(residual_panel(curve, fit))
    if fit.terms:
        panels += [shares_panel(curve, fit), ideality_panel(curve, fit)]
    return _FieldRow(
        curve,
        fit,
        sample=curve.meta.get("sample"),
        time=local_time(curve.meta.get("time_s")),
        celsius=curve.temperature_K and curve.temperature_K - ZERO_CELSIUS_K,
        good=bool(fit.figures.fill_factor and not doubts(curve.flags)),
        charts=_charts(panels),
    )


def _with_maximum_power(panel: Panel, fit: FitResult) -> Panel:
    v_mp, i_mp = fit.figures.v_mp_V, fit.figures.i_mp_A
    if not (v_mp and i_mp):
        return panel
    corner = np.array([0, v_mp, v_mp]), np.array([i_mp, i_mp, 0])
    return replace(panel, lines=(*panel.lines, Line("Maximum power", *corner, fitted=True)))


def _trends(rows: list[_FieldRow]) -> list[Chart]:
    """The figures of merit against light and temperature, with a colour for each sample."""
    samples = np.array([row.sample or "unnamed" for row in rows])
    light = np.array([row.curve.irradiance_W_m2 for row in rows], dtype=float)
    celsius = np.array([row.celsius for row in rows], dtype=float)
    panels = []
    for x_label, x, y_label, key in (
        ("Irradiance (W/m²)", light, "I_sc (A)", "i_sc_A"),
        ("Irradiance (W/m²)", light, "P_mp (W)", "p_mp_W"),
        ("T (°C)", celsius, "V_oc (V)", "v_oc_V"),
    ):
        y = np.array([getattr(row.fit.figures, key) for row in rows], dtype=float)
        names = unique(samples.tolist())
        lines = tuple(Line(name, x[samples == name], y[samples == name]) for name in names)
        panels.append(Panel(x_label, y_label, lines))
    return _charts(panels)


def comparison_report(comparisons: Iterable[tuple[Curve, Sequence[Compared]]]) -> str:
    """The page for one or more curves, each with what `compare` gave."""
    views = [comparison_view(curve, results) for curve, results in comparisons]
    return render("comparison.html", title="Methods compared", comparisons=views)


def comparison_view(curve: Curve, results: Sequence[Compared]) -> ComparisonView:
    """What the `comparison` macro shows of one curve."""
    fitted = [result for result in results if result.ok]
    table = columns(fitted)
    return {
        "name": curve.name,
        "points": len(curve),
        "temperature": quantity(curve.temperature_K, unit="K"),
        "warnings": curve.warnings,
        "shunt": results[0].shunt,
        "headings": list(table),
        "fitted": [
            {
                "method": result.method,
                "cells": cells,
                "flags": [explain(flag) for flag in result.flags],
                "charts": _charts(
                    [*(result.panels or [fit_panel(curve, result)]), residual_panel(curve, result)]
                ),
            }
            for result, cells in zip(fitted, zip(*table.values()))
        ],
        "failed": [result for result in results if not result.ok],
    }


def _charts(panels: Iterable[Panel]) -> list[Chart]:
    return [drawn for drawn in map(chart, panels) if drawn]


def chart(panel: Panel) -> Chart | None:
    """The panel's labels, ticks and SVG paths, or None if it has nothing to draw."""
    framed = frame(panel)
    if framed is None:
        return None
    return {
        "x_label": panel.x_label,
        "y_label": panel.y_label,
        "x_ticks": [(f"{WIDTH * _share(at, framed.x):.1f}", text) for at, text in framed.x.ticks],
        "y_ticks": [
            (f"{HEIGHT * (1 - _share(at, framed.y)):.1f}", text) for at, text in framed.y.ticks
        ],
        "lines": [
            (line, colour, _path(line, framed))
            for line, colour in zip(framed.lines, framed.colours)
        ],
    }


def _share(values: ArrayLike, scale: Scale) -> Array:
    low, high = scale.limits
    return np.clip((np.asarray(values) - low) / (high - low), -1e3, 1e3)


def _path(line: Line, framed: Frame) -> str:
    """A polyline, crosses, or for each point a stroke of no length, whose round caps make a dot."""
    xs, ys = WIDTH * _share(line.x, framed.x), HEIGHT * (1 - _share(line.y, framed.y))
    places = [f"{x:.1f} {y:.1f}" for x, y in zip(xs.tolist(), ys.tolist())]
    if isinstance(line, LeftOutPoints):
        return "".join(f"M{place}m-2-2l4 4m0-4l-4 4" for place in places)
    return "M" + ("L".join(places) if line.fitted else "h0M".join(places) + "h0")


def render(template: str, **values: Any) -> str:
    """The page that a template in `templates/` makes of the values."""
    environment = Environment(
        loader=PackageLoader("ivstation.formats.report"),
        autoescape=True,
        finalize=_shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["left_out"] = lambda line: isinstance(line, LeftOutPoints)
    return environment.get_template(template).render(version=__version__, **values)


def _shown(value: Any) -> Any:
    """Markup, such as a figure or a macro's output, is ours. Any other value may be a user's."""
    return value if hasattr(value, "__html__") else plain_lines(value)
