"""Figures of curves: as read, with their fits, and set for a journal; and the temperature loop.

Margins are fixed, because automatic layout draws twice.
"""

import io
import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from pathlib import PurePath
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, LogFormatterMathtext, NullLocator, ScalarFormatter

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.view import (
    IDEALITY_LABEL,
    RESIDUAL_LABEL,
    SHARE_LABEL,
    VOLTAGE_LABEL,
    FitView,
    Mask,
    as_drawn,
    current_label,
    ideality_axis_top,
    left_out_label,
    residual_as_drawn,
    view_of,
)
from ivstation.curve import Array, Curve
from ivstation.errors import UsageError
from ivstation.formats.plots.canvas import BLUE, GREY, ORANGE, curve_colours, tidy
from ivstation.formats.plots.method_panels import FITTED_COLOURS, within
from ivstation.formatting import figure_rows, plain
from ivstation.result import FitResult

LEFT_OUT_MARKERS = "x+1234"  # one for each reason
MAX_LEGEND_ENTRIES = 16
MAX_LABEL_CHARACTERS = 12
MAX_DRAWN_POINTS = 2000
PART_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (1, 3)))

LABEL_CHARACTERS = 24

DPI = 600
WIDTHS_MM = (60, 300)
MAX_INSIDE_ENTRIES = 4
_MM_PER_INCH = 25.4
_KEY_WIDTH_MM, _KEY_ROW_MM = 40, 3.7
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
) -> Figure:
    """Points with their fitted curves, over the residuals. Lit curves show delivered current.

    `shares` adds a panel of each part's share of the current, and `ideality` one of the local n.
    """
    more = [_draw_shares] * shares + [_draw_ideality] * ideality
    ratios = [3, 1.2, *[1.6] * len(more)]
    figure, (top, bottom, *lower) = _panels(6.0 + 2 * len(more), ratios, 0.76 if shares else 0.83)
    pairs = [(curve, result) for curve, result in zip(curves, results) if len(curve.finite())]
    pairs.sort(key=lambda pair: pair[0].temperature_K or 0)
    views = [view_of(curve, result) for curve, result in pairs]
    lit = any(view.lit for view in views)
    colours = curve_colours(len(views))
    for view, colour, label in zip(views, colours, _labels([curve for curve, _ in pairs])):
        v, i = _drawn(view, view.used, as_drawn(view.current_A, lit))
        top.plot(v, i, "o", ms=2.5, mew=0, color=colour, label=label)
        _mark_figures(top, view.result, colour, named=len(views) == 1)
        if view.result.ok:
            grid_V, fitted_A = view.line()
            top.plot(grid_V, as_drawn(fitted_A, lit), lw=0.8, color=colour)
            v, residual = _drawn(view, view.used, residual_as_drawn(view, lit))
            bottom.plot(v, residual, ".", ms=3, color=colour)
    bottom.axhline(0, color=GREY, lw=0.6)
    _mark_left_out(top, bottom, views, colours, lit)
    sizes_A = np.abs(np.concatenate([[], *(curve.finite().current_A for curve, _ in pairs)]))
    if lit:
        top.axhline(0, color=GREY, lw=0.6)
    elif sizes_A.any():
        _log_scale(top, sizes_A[sizes_A > 0])
    top.yaxis.set_major_formatter(EngFormatter("A"))
    top.set_ylabel(current_label(lit))
    if 0 < len(views) <= MAX_LEGEND_ENTRIES:
        top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2.5)
    bottom.set_ylabel(RESIDUAL_LABEL)
    for draw, axes in zip(more, lower):
        draw(axes, views, colours)
    figure.axes[-1].set_xlabel(VOLTAGE_LABEL)
    return figure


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
    top: Axes, bottom: Axes, views: Sequence[FitView], colours: Array, lit: bool
) -> None:
    """Cross out the points that the fits did not use, and keep the residuals' scale as it is."""
    reasons = dict.fromkeys(reason for view in views for reason in view.left_out)
    if not reasons:
        return
    markers = dict(zip(reasons, cycle(LEFT_OUT_MARKERS)))
    limits = bottom.set_ylim(bottom.get_ylim())
    for view, colour in zip(views, colours):
        for reason, points in view.left_out.items():
            v, i = _drawn(view, points, as_drawn(view.current_A, lit))
            _, residual = _drawn(view, points, residual_as_drawn(view, lit))
            for axes, y in ((top, i), (bottom, within(residual, limits))):
                axes.plot(v, y, markers[reason], ms=4, mew=0.6, color=colour)
    keys = [Line2D([], [], ls="", marker=marker, color=GREY) for marker in markers.values()]
    labels = [left_out_label(reason) for reason in markers]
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


def _labels(curves: Sequence[Curve]) -> list[str]:
    """Each curve's conditions, or the end of its name where they do not tell it from the rest."""
    conditions = [_conditions(curve) for curve in curves]
    counts = Counter(conditions)
    labels = []
    for number, (curve, text) in enumerate(zip(curves, conditions), 1):
        name = plain(PurePath(curve.name).name.removesuffix(".csv"))
        if len(name) > MAX_LABEL_CHARACTERS:
            name = "…" + name[1 - MAX_LABEL_CHARACTERS :]
        name = name.lstrip("_").replace("$", r"\$")  # both are markup to matplotlib
        labels.append(text if text and counts[text] == 1 else name or text or f"curve {number}")
    return labels


def _conditions(curve: Curve) -> str:
    kelvin, light = curve.temperature_K, curve.irradiance_W_m2
    parts = [f"{kelvin - ZERO_CELSIUS_K:.1f} °C"] if kelvin else []
    parts += [f"{light:.4g} W/m²"] if light else []
    return "\n".join(parts)


def _mark_figures(axes: Axes, result: FitResult, colour: Array, named: bool) -> None:
    """Ring I_sc, the maximum power point and V_oc, and list the figures if `named`."""
    figures = result.figures
    for v, i in ((0, figures.i_sc_A), (figures.v_mp_V, figures.i_mp_A), (figures.v_oc_V, 0)):
        if v is not None and i is not None:
            axes.plot(v, i, "o", ms=8, mfc="none", color=colour)
    if named and (rows := figure_rows(figures, result.flags)):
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


def _log_scale(axes: Axes, measured_A: Array) -> None:
    """Span the measured currents. A dark fit falls far below them where it crosses zero."""
    axes.set_yscale("log", nonpositive="mask")
    lowest, highest = axes.set_ylim(measured_A.min() / 2, measured_A.max() * 2)
    if highest > 100 * lowest:
        axes.yaxis.set_minor_locator(NullLocator())


def points_figure(curves: Sequence[Curve]) -> Figure:
    """The current on a linear scale, which shows its sign, beside its size on a logarithmic one."""
    figure = Figure(figsize=(12, 4.6))
    figure.subplots_adjust(0.08, 0.12, 0.81, 0.97, wspace=0.27)
    linear, log = figure.subplots(1, 2)
    colours = curve_colours(len(curves))
    for curve, colour in zip(curves, colours):
        points, drawn = curve.finite(), slice(None, None, 1 + len(curve) // MAX_DRAWN_POINTS)
        v, i = points.voltage_V[drawn], points.current_A[drawn]
        linear.plot(v, i, ".", ms=3, color=colour)
        log.plot(v[i != 0], np.abs(i[i != 0]), ".", ms=3, color=colour)
    if any(np.size(line.get_xdata()) for line in log.lines):
        log.set_yscale("log")
    for axes, label in ((linear, "Current"), (log, "|Current|")):
        axes.set(xlabel=VOLTAGE_LABEL, ylabel=label)
        axes.yaxis.set_major_formatter(EngFormatter("A"))
        tidy(axes)
    if 0 < len(curves) <= MAX_LEGEND_ENTRIES:
        names = [plain(curve.name)[-LABEL_CHARACTERS:] for curve in curves]
        legend = log.legend(
            log.lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=3
        )
        for text in legend.get_texts():
            text.set_parse_math(False)  # a file's name is not TeX
    return figure


def for_journal(
    curves: Sequence[Curve],
    results: Sequence[FitResult],
    form: str,
    width_mm: float,
    *,
    shares: bool = False,
    ideality: bool = False,
) -> bytes:
    """A png, svg or pdf file of exactly this width, with 8-point labels."""
    if not WIDTHS_MM[0] <= width_mm <= WIDTHS_MM[1]:
        raise UsageError(f"a figure is {WIDTHS_MM[0]} to {WIDTHS_MM[1]} mm wide, not {width_mm:g}")
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure = fits_figure(curves, results, shares=shares, ideality=ideality)
        height_mm = (35 + 0.55 * width_mm) * (1 + 0.4 * (shares + ideality))
        figure.set_size_inches(width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH)
        for axes in figure.axes:
            axes.grid(False)
            axes.spines[:].set_visible(True)
            axes.tick_params(which="both", top=True, right=True)
        _restyle(figure.axes[0])
        figure.align_ylabels()
        key_mm = _key_below(figure, figure.axes[2], width_mm) if shares else 0
        figure.tight_layout(pad=0.4, h_pad=0.3, rect=(0, key_mm / height_mm, 1, 1))
        figure.savefig(buffer, format=form, dpi=DPI)
    return buffer.getvalue()


def _key_below(figure: Figure, axes: Axes, width_mm: float) -> float:
    """Move a legend under the figure, as a column has no room beside it, and give its height."""
    if not (legend := axes.get_legend()):
        return 0
    keys, columns = legend.get_lines(), max(1, int(width_mm // _KEY_WIDTH_MM))
    legend.remove()
    figure.legend(
        handles=keys, loc="lower center", ncols=columns, frameon=False, fontsize=7, borderaxespad=0
    )
    return 1 + _KEY_ROW_MM * math.ceil(len(keys) / columns)


def _restyle(axes: Axes) -> None:
    """Put the unit in the label, open the markers so that the fit shows, and place the legend."""
    log = axes.get_yscale() == "log"
    linear = ScalarFormatter(useMathText=True)
    linear.set_powerlimits((-3, 4))
    axes.yaxis.set_major_formatter(LogFormatterMathtext() if log else linear)
    axes.set_ylabel(f"{axes.get_ylabel()} (A)")
    for line in axes.lines:
        if line.get_marker() == "o" and not line.get_markeredgewidth():
            line.set(markerfacecolor="none", markeredgewidth=0.4, markersize=2.8)
    for text in axes.texts:
        _typeset(axes, text)
    if not (legend := axes.get_legend()):
        return
    if len(legend.get_texts()) == 1:  # the caption names it
        legend.remove()
        return
    draw = partial(axes.legend, frameon=False, fontsize=7, handletextpad=0.1, labelspacing=0.2)
    if len(legend.get_texts()) > MAX_INSIDE_ENTRIES:
        draw(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0)
    else:
        draw(loc="best")


def _typeset(axes: Axes, figures: Text) -> None:
    """Give the figures of merit their subscripts, and lift them clear of the zero line."""
    text = re.sub(r"(?m)^(\w)_(\w+) +", r"$\1_\\mathrm{\2}$ = ", figures.get_text())
    low, high = axes.get_ylim()
    zero = min(max(-low / (high - low), 0), 0.4)
    figures.set(text=re.sub(r"(?m)^([A-Za-z ]+?) +(?=\d)", r"\1 = ", text), y=zero + 0.03, x=0.08)
    figures.set(fontsize=7, family="sans-serif", verticalalignment="bottom")
