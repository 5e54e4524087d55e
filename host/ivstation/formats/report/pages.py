"""The reports on a temperature series and on the methods compared, and what all reports share.

A comparison has some eighty panels. Matplotlib would take longer to draw them than the methods
take to run, so the templates write the panels' SVG themselves, from `chart`.
"""

from collections.abc import Iterable, Sequence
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
    residual_panel,
    shown_parameters,
)
from ivstation.curve import Array, Curve
from ivstation.formats import plots
from ivstation.formats.plots.method_panels import Frame, Scale, frame
from ivstation.formatting import explain, plain_lines, quantity, term_rows
from ivstation.result import NO_PROOF, ONE_DIODE, FitResult, unique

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
                "charts": charts(
                    [*(result.panels or [fit_panel(curve, result)]), residual_panel(curve, result)]
                ),
            }
            for result, cells in zip(fitted, zip(*table.values()))
        ],
        "failed": [result for result in results if not result.ok],
    }


def charts(panels: Iterable[Panel]) -> list[Chart]:
    """Those of the panels that have something to draw."""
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
