"""Panels, such as the methods' own diagnostic plots: how each is framed, and a grid of them.

The reports draw the same frames as SVG.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ivstation.analysis.panels import Line, Panel
from ivstation.analysis.view import LeftOutPoints
from ivstation.curve import Array
from ivstation.formats.plots.canvas import BLUE, GREY, ORANGE
from ivstation.formatting import plain

POINT_COLOURS = (BLUE, "#2f9e6e", "#7c3aed", GREY)
FITTED_COLOURS = (ORANGE, "#b91c1c", "#111827", "#0e7490", "#7c3aed", "#2f9e6e", "#be185d")
MAX_POINTS = 300
MARGIN = 0.05
WILD_SPANS = 3  # a point this many spans from the central 90 % falls outside the frame

COLUMNS = 5
PANEL_WIDTH_IN, PANEL_HEIGHT_IN = 3.4, 2.7


class Scale(NamedTuple):
    """An axis. On a logarithmic one, limits and positions are decimal logarithms."""

    limits: tuple[float, float]
    ticks: list[tuple[float, str]]


class Frame(NamedTuple):
    """A panel's drawable lines, in the coordinates of its scales."""

    lines: list[Line]
    colours: list[str]
    x: Scale
    y: Scale


def frame(panel: Panel) -> Frame | None:
    """Frame the measured points, which a fitted line may leave. None if nothing can be drawn.

    Left-out points do not set the vertical scale. Those beyond it are moved to its edge.
    """
    lines = [_drawable(line, panel) for line in panel.lines]
    points, fitted = cycle(POINT_COLOURS), cycle(FITTED_COLOURS)
    colours = [next(fitted if line.fitted else points) for line in lines]
    colours = [colour for colour, line in zip(colours, lines) if len(line.x)]
    lines = [line for line in lines if len(line.x)]
    if not lines:
        return None
    framed = [line for line in lines if not line.fitted] or lines
    x = _scale(np.concatenate([line.x for line in framed]), panel.log_x, trim=False)
    used = [line for line in framed if not isinstance(line, LeftOutPoints)] or framed
    y = _scale(np.concatenate([line.y for line in used]), panel.log_y, trim=not used[0].fitted)
    lines = [
        replace(line, y=within(line.y, y.limits)) if isinstance(line, LeftOutPoints) else line
        for line in lines
    ]
    return Frame(lines, colours, x, y)


def within(values: Array, limits: tuple[float, float]) -> Array:
    """The values, with those beyond an axis moved to just inside its ends."""
    low, high = limits
    inset = MARGIN / 2 * (high - low)
    return np.clip(values, low + inset, high - inset)


def _drawable(line: Line, panel: Panel) -> Line:
    with np.errstate(all="ignore"):
        x = np.log10(line.x) if panel.log_x else np.asarray(line.x, dtype=np.float64)
        y = np.log10(line.y) if panel.log_y else np.asarray(line.y, dtype=np.float64)
    keep = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    keep = keep[:: 1 + len(keep) // MAX_POINTS]
    return replace(line, x=x[keep], y=y[keep])


def _scale(values: Array, log: bool, trim: bool) -> Scale:
    if trim:
        low, high = np.percentile(values, [5, 95], method="nearest")
        reach = WILD_SPANS * (high - low) or np.inf
        values = values[(values >= low - reach) & (values <= high + reach)]
    low, high = float(values.min()), float(values.max())
    margin = max(MARGIN * (high - low), 1e-4 * abs(high)) or 1.0
    low, high = low - margin, high + margin
    decades = log and high - low > 2
    ends = (10**low, 10**high) if log and not decades else (low, high)
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10], integer=decades).tick_values(*ends))
    if log and 1 < high - low <= 2:
        ticks = np.outer(10.0 ** np.arange(np.floor(low), high), [1, 3]).ravel()
    ticks = ticks[(ticks >= ends[0]) & (ticks <= ends[1])]
    if not len(ticks):
        ticks = np.array(ends)
    labels = [f"1e{tick:.0f}" if decades else _label(tick) for tick in ticks]
    places = np.log10(ticks) if log and not decades else ticks
    return Scale((low, high), list(zip(places.tolist(), labels)))


def _label(value: float) -> str:
    return f"{value + 0.0:.5g}".replace("e-0", "e-").replace("e+0", "e")


def panels_figure(panels: Sequence[tuple[str, Panel]]) -> Figure:
    """A grid of titled panels."""
    columns = min(COLUMNS, len(panels))
    rows = math.ceil(len(panels) / columns)
    width_in, height_in = columns * PANEL_WIDTH_IN, rows * PANEL_HEIGHT_IN
    figure = Figure(figsize=(width_in, height_in))
    margins = 0.8 / width_in, 0.5 / height_in, 1 - 0.2 / width_in, 1 - 0.35 / height_in
    figure.subplots_adjust(*margins, wspace=0.38, hspace=0.45)
    with rc_context({"font.size": 8, "text.parse_math": False}):
        for number, (title, panel) in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, number)
            axes.set_title(plain(title), y=1)  # a stated place saves a pass of layout
            _draw(axes, panel)
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    framed = frame(panel)
    if framed is None:
        return
    for line, colour in zip(framed.lines, framed.colours):
        style = "-" if line.fitted else "x" if isinstance(line, LeftOutPoints) else "."
        axes.plot(line.x, line.y, style, ms=3, color=colour, label=line.label)
    axes.set(xlim=framed.x.limits, ylim=framed.y.limits, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set_xticks(*zip(*framed.x.ticks))
    axes.set_yticks(*zip(*framed.y.ticks))
    axes.xaxis.set_label_coords(0.5, -0.13)
    axes.yaxis.set_label_coords(-0.22, 0.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="best", fontsize=7)
