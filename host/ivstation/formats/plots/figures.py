"""Figures of curves: as read, with their fits, and set for a journal; and the temperature loop.

Margins are fixed, because automatic layout draws twice.
"""

import io
import math
import re
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, LogFormatterMathtext, ScalarFormatter

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.view import (
    IDEALITY_LABEL,
    RESIDUAL_LABEL,
    SHARE_LABEL,
    VOLTAGE_LABEL,
    FitView,
    Mask,
    as_drawn,
    ideality_axis_top,
    left_out_label,
    residual_as_drawn,
    view_of,
)
from ivstation.curve import Array, Curve
from ivstation.errors import UsageError
from ivstation.formats.plots.axes import DENSITY_UNIT, Framing, fit_height
from ivstation.formats.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    curve_colours,
    distinct_colours,
    legend_beside,
    log_scale,
    markers,
    tidy,
)
from ivstation.formats.plots.method_panels import FITTED_COLOURS, within
from ivstation.formatting import figure_rows
from ivstation.result import FitResult

LEFT_OUT_MARKERS = "x+1234"  # one for each reason
MAX_DRAWN_POINTS = 2000
PART_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (1, 3)))

DPI = 600
WIDTHS_MM = (60, 300)
MAX_INSIDE_ENTRIES = 4
_MM_PER_INCH = 25.4
_KEY_MARK_MM, _KEY_LETTER_MM, _KEY_ROW_MM = 8, 1.5, 3.7
_STYLE: Any = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,  # embedded TrueType; journals refuse the default, Type 3
    "svg.fonttype": "path",
}


def fits_figure(
    curves: Sequence[Curve],
    results: Sequence[FitResult],
    *,
    shares: bool = False,
    ideality: bool = False,
    framing: Framing | None = None,
) -> Figure:
    """Points with their fitted curves, over the residuals. Lit curves show delivered current.

    `shares` adds a panel of each part's share of the current, and `ideality` one of the local n.
    """
    framing = (framing or Framing()).suiting(curves)
    more = [_draw_shares] * shares + [_draw_ideality] * ideality
    ratios = [3, 1.2, *[1.6] * len(more)]
    figure, (top, bottom, *lower) = _panels(6.0 + 2 * len(more), ratios, 0.76 if shares else 0.83)
    named = [each for each in zip(curves, results, framing.names(curves)) if len(each[0].finite())]
    named.sort(key=lambda each: each[0].temperature_K or 0)
    shown = [curve for curve, _, _ in named]
    views = [view_of(curve, result) for curve, result, _ in named]
    scales = [*map(framing.scale, shown)]
    lit = any(view.lit for view in views)
    colours = _colours(shown)
    for view, scale, colour, marker, (*_, label) in zip(
        views, scales, colours, markers(len(views)), named
    ):
        v, i = _drawn(view, view.used, scale * as_drawn(view.current_A, lit))
        top.plot(v, i, marker, ms=2.5, mew=0, color=colour, label=label)
        _mark_figures(top, view.result, scale, colour)
        if view.result.ok:
            grid_V, fitted_A = view.line()
            top.plot(grid_V, scale * as_drawn(fitted_A, lit), lw=0.8, color=colour)
            v, residual = _drawn(view, view.used, residual_as_drawn(view, lit))
            bottom.plot(v, residual, ".", ms=3, color=colour)
    if len(views) == 1:
        _list_figures(top, views[0].result, scales[0] if framing.density else None)
    bottom.axhline(0, color=GREY, lw=0.6)
    sizes = np.abs(np.concatenate([[], *(x * c.finite().current_A for x, c in zip(scales, shown))]))
    if lit:
        top.axhline(0, color=GREY, lw=0.6)
    elif sizes.any():
        log_scale(top, sizes[sizes > 0])
    framing.limit(top, shown, [view.result.figures for view in views])
    if framing.quadrant or framing.x_limits:
        fit_height(bottom)
    _mark_left_out(top, bottom, views, scales, colours, lit)
    if not framing.density:
        top.yaxis.set_major_formatter(EngFormatter("A"))
    top.set_ylabel(framing.current_label(lit))
    legend_beside(top, markerscale=2.5)
    bottom.set_ylabel(RESIDUAL_LABEL)
    for draw, axes in zip(more, lower):
        draw(axes, views, colours)
    figure.axes[-1].set_xlabel(VOLTAGE_LABEL)
    return figure


def _colours(curves: Sequence[Curve]) -> Array:
    """From cold to warm for a series of temperatures, and else as different as can be."""
    in_series = len({round(curve.temperature_K or 0) for curve in curves}) > len(curves) / 2
    return (curve_colours if in_series else distinct_colours)(len(curves))


def _draw_shares(axes: Axes, views: Sequence[FitView], colours: Array) -> None:
    """Each part has its own dashes. It has its own colour too, unless that tells curves apart."""
    found = [view.shares() for view in views]
    names = dict.fromkeys(name for _, shares in found for name in shares)
    keys = []
    for name, dashes, own in zip(names, cycle(PART_DASHES), cycle(FITTED_COLOURS)):
        style: Any = {"ls": dashes, "lw": 1.1, "color": own if len(views) == 1 else GREY}
        keys.append(Line2D([], [], label=name, **style))
        for (grid_V, shares), colour in zip(found, colours):
            if name in shares:
                axes.plot(grid_V, shares[name], **style | ({"color": colour} if views[1:] else {}))
    axes.set_ylabel(SHARE_LABEL)
    if keys:
        axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_ideality(axes: Axes, views: Sequence[FitView], colours: Array) -> None:
    """Points for the measured local ideality factor, and a line for the fitted one."""
    tops = []
    for view, colour in zip(views, colours):
        (v, measured), (grid_V, fitted) = view.ideality(), view.fitted_ideality()
        axes.plot(v, measured, "o", ms=2.5, mew=0, color=colour)
        axes.plot(grid_V, fitted, lw=0.8, color=colour)
        if len(n := measured if len(measured) else fitted[np.isfinite(fitted)]):
            tops.append(ideality_axis_top(n))
    axes.set(ylabel=IDEALITY_LABEL, ylim=(0, max(tops, default=2)))


def _drawn(view: FitView, points: Mask, y: Array) -> tuple[Array, Array]:
    """Some of a curve's points in the order of voltage, thinned if there are many."""
    v = view.voltage_V[points]
    order = np.argsort(v)[:: 1 + len(v) // MAX_DRAWN_POINTS]
    return v[order], y[points][order]


def _mark_left_out(
    top: Axes,
    bottom: Axes,
    views: Sequence[FitView],
    scales: Sequence[float],
    colours: Array,
    lit: bool,
) -> None:
    """Cross out the points that the fits did not use, and keep the residuals' scale as it is."""
    low_V, high_V = (-np.inf, np.inf) if top.get_autoscalex_on() else top.get_xlim()
    reasons = dict.fromkeys(
        reason
        for view in views
        for reason, points in view.left_out.items()
        if ((low_V <= view.voltage_V[points]) & (view.voltage_V[points] <= high_V)).any()
    )
    if not reasons:
        return
    crosses = dict(zip(reasons, cycle(LEFT_OUT_MARKERS)))
    limits = bottom.set_ylim(bottom.get_ylim())
    for view, scale, colour in zip(views, scales, colours):
        for reason, points in view.left_out.items():
            if reason not in reasons:
                continue
            v, i = _drawn(view, points, scale * as_drawn(view.current_A, lit))
            _, residual = _drawn(view, points, residual_as_drawn(view, lit))
            for axes, y in ((top, i), (bottom, within(residual, limits))):
                axes.plot(v, y, crosses[reason], ms=4, mew=0.6, color=colour)
    keys = [Line2D([], [], ls="", marker=marker, color=GREY) for marker in crosses.values()]
    labels = [left_out_label(reason) for reason in crosses]
    bottom.legend(keys, labels, loc="best", fontsize="small", edgecolor="none", handletextpad=0.1)


def trace_figure(trace: Sequence[Sequence[float | None]]) -> Figure:
    """The temperature loop, from rows of uptime_s, temperature_K, setpoint_K and duty."""
    figure, (top, bottom) = _panels(4.2, [3, 1.2])
    uptime_s, temperature_K, setpoint_K, duty = np.array(trace, dtype=np.float64).T[:4]
    minutes = (uptime_s - uptime_s[0]) / 60
    top.step(minutes, setpoint_K - ZERO_CELSIUS_K, "--", where="post", color=GREY, label="Setpoint")
    top.plot(minutes, temperature_K - ZERO_CELSIUS_K, color=BLUE, label="Measured")
    top.set_ylabel("Temperature (°C)")
    top.legend(frameon=False)
    bottom.plot(minutes, 100 * duty, color=ORANGE, lw=1)
    bottom.set(xlabel="Time (min)", ylabel="Drive (%)")
    return figure


def _mark_figures(axes: Axes, result: FitResult, scale: float, colour: Array) -> None:
    """Ring I_sc, the maximum power point and V_oc."""
    figures = result.figures
    for v, i in ((0, figures.i_sc_A), (figures.v_mp_V, figures.i_mp_A), (figures.v_oc_V, 0)):
        if v is not None and i is not None:
            axes.plot(v, scale * i, "o", ms=8, mfc="none", color=colour)


def _list_figures(axes: Axes, result: FitResult, density: float | None) -> None:
    """Write out the figures of merit. With a `density`, J_sc takes the place of the currents."""
    rows = figure_rows(result.figures, result.flags)
    if density and result.figures.i_sc_A:
        doubt = " (extrapolated)" * ("extrapolated:i_sc_A" in result.flags)
        j_sc = f"{density * result.figures.i_sc_A:.4g} {DENSITY_UNIT}{doubt}"
        rows = [("J_sc", j_sc), *(row for row in rows if row[0] not in ("I_sc", "I_mp", "P_mp"))]
    if rows:
        text = "\n".join(f"{label:<12}{value}" for label, value in rows)
        axes.text(0.04, 0.08, text, transform=axes.transAxes, family="monospace", size=9)


def _panels(
    height_in: float, ratios: list[float], right: float = 0.97
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height_in))
    figure.subplots_adjust(0.11, 0.55 / height_in, right, 0.98, hspace=0.08)
    panels = list(figure.subplots(len(ratios), sharex=True, height_ratios=ratios))
    for axes in panels:
        tidy(axes)
    return figure, panels


def points_figure(curves: Sequence[Curve]) -> Figure:
    """The current on a linear scale, which shows its sign, beside its size on a logarithmic one."""
    figure = Figure(figsize=(12, 4.6))
    figure.subplots_adjust(0.08, 0.12, 0.81, 0.97, wspace=0.27)
    linear, log = figure.subplots(1, 2)
    styles = zip(_colours(curves), markers(len(curves)), Framing().names(curves))
    for curve, (colour, marker, name) in zip(curves, styles):
        points, drawn = curve.finite(), slice(None, None, 1 + len(curve) // MAX_DRAWN_POINTS)
        v, i = points.voltage_V[drawn], points.current_A[drawn]
        linear.plot(v, i, marker, ms=2.5, mew=0, color=colour)
        log.plot(v[i != 0], np.abs(i[i != 0]), marker, ms=2.5, mew=0, color=colour, label=name)
    if any(np.size(line.get_xdata()) for line in log.lines):
        log.set_yscale("log")
    per_area = " per cm²" * all(curve.per_cm2 for curve in curves)
    for axes, label in ((linear, "Current"), (log, "|Current|")):
        axes.set(xlabel=VOLTAGE_LABEL, ylabel=label + per_area)
        axes.yaxis.set_major_formatter(EngFormatter("A"))
        tidy(axes)
    legend_beside(log, markerscale=3)
    return figure


def for_journal(
    curves: Sequence[Curve],
    results: Sequence[FitResult],
    form: str,
    width_mm: float,
    *,
    shares: bool = False,
    ideality: bool = False,
    framing: Framing | None = None,
) -> bytes:
    """A png, svg or pdf file of exactly this width, with 8-point labels."""
    if not WIDTHS_MM[0] <= width_mm <= WIDTHS_MM[1]:
        raise UsageError(f"a figure is {WIDTHS_MM[0]} to {WIDTHS_MM[1]} mm wide, not {width_mm:g}")
    framing = (framing or Framing()).suiting(curves)
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure = fits_figure(curves, results, shares=shares, ideality=ideality, framing=framing)
        for axes in figure.axes:
            axes.grid(False)
            axes.spines[:].set_visible(True)
            axes.tick_params(which="both", top=True, right=True)
        keys = _restyle(figure.axes[0], in_amperes=not framing.density)
        if shares and (legend := figure.axes[2].get_legend()):
            keys += legend.get_lines()
            legend.remove()
        key_mm = _key_below(figure, keys, width_mm)
        height_mm = (35 + 0.55 * width_mm) * (1 + 0.4 * (shares + ideality)) + key_mm
        figure.set_size_inches(width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH)
        figure.align_ylabels()
        figure.tight_layout(pad=0.4, h_pad=0.3, rect=(0, key_mm / height_mm, 1, 1))
        figure.savefig(buffer, format=form, dpi=DPI)
    return buffer.getvalue()


def _key_below(figure: Figure, keys: Sequence[Line2D], width_mm: float) -> float:
    """Put a legend under the figure, as a column has no room beside it, and give its height."""
    if not keys:
        return 0
    longest = max(len(str(key.get_label())) for key in keys)
    columns = max(1, int(width_mm // (_KEY_MARK_MM + _KEY_LETTER_MM * longest)))
    figure.legend(
        handles=keys,
        loc="lower center",
        ncols=columns,
        frameon=False,
        fontsize=7,
        borderaxespad=0,
        columnspacing=0.8,
        handletextpad=0.3,
    )
    return 1 + _KEY_ROW_MM * math.ceil(len(keys) / columns)


def _restyle(axes: Axes, in_amperes: bool) -> list[Line2D]:
    """Put the unit in the label, open the markers so that the fit shows, and place the legend.

    Returns the legend's entries if they are too many to stand inside the axes.
    """
    log = axes.get_yscale() == "log"
    linear = ScalarFormatter(useMathText=True)
    linear.set_powerlimits((-3, 4))
    axes.yaxis.set_major_formatter(LogFormatterMathtext() if log else linear)
    axes.set_ylabel(axes.get_ylabel() + " (A)" * in_amperes)
    keys = [line for line in axes.lines if not line.get_markeredgewidth()]
    for line in keys:
        line.set(markerfacecolor="none", markeredgewidth=0.4, markersize=2.8)
    for text in axes.texts:
        _typeset(axes, text)
    if not (legend := axes.get_legend()):
        return []
    legend.remove()
    if len(keys) > MAX_INSIDE_ENTRIES:
        return keys
    if len(keys) > 1:  # The caption names a single curve.
        axes.legend(loc="best", frameon=False, fontsize=7, handletextpad=0.1, labelspacing=0.2)
    return []


def _typeset(axes: Axes, figures: Text) -> None:
    """Give the figures of merit their subscripts, and lift them clear of the zero line."""
    text = re.sub(r"(?m)^(\w)_(\w+) +", r"$\1_\\mathrm{\2}$ = ", figures.get_text())
    low, high = axes.get_ylim()
    zero = min(max(-low / (high - low), 0), 0.4)
    figures.set(text=re.sub(r"(?m)^([A-Za-z ]+?) +(?=\d)", r"\1 = ", text), y=zero + 0.03, x=0.08)
    figures.set(fontsize=7, family="sans-serif", verticalalignment="bottom")
