"""Figures of a batch of cells: box plots of its groups, and its curves on one pair of axes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ivstation.analysis.pv.figures import survey
from ivstation.analysis.pv.summary import Group, Table
from ivstation.analysis.pv.summary_text import diode_keys, figure_keys, shortened
from ivstation.analysis.pv.table_rows import COLUMNS
from ivstation.analysis.view import VOLTAGE_LABEL, as_drawn
from ivstation.curve import Curve
from ivstation.errors import FitError
from ivstation.formats.plots.axes import MAX_LABEL_CHARACTERS, Framing, literal
from ivstation.formats.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    legend_beside,
    line_styles,
    log_scale,
    tidy,
)

MIN_FOR_BOX = 3
_LOGARITHMIC = {"j_0_mA_cm2", "i_0_A", "r_sh_ohm_cm2", "r_sh_ohm"}


def table_figure(table: Table) -> Figure:
    """Box plots of the four figures of merit by group, with a point for each cell.

    A box spans the quartiles, and its whiskers the cells within 1.5 boxes of it. A table without
    a lit curve shows the diode's parameters.
    """
    groups = [group for group in table.groups if group.cells]
    keys = figure_keys(groups)
    if not any(group.values[key] for group in groups for key in keys):
        groups = [group for group in table.groups if group.values["n"]]
        keys = diode_keys(groups)
    if not groups:
        raise FitError("no curve gave a number, so there is nothing to draw")
    figure = Figure(figsize=(min(max(7, 1.1 * len(groups)), 24), 5.6), layout="constrained")
    names = [*map(literal, shortened([group.name for group in groups], MAX_LABEL_CHARACTERS))]
    slanted = len(groups) * max(map(len, names)) > 4 * figure.get_figwidth()
    for axes, key in zip(figure.subplots(2, 2, sharex=True).flat, keys):
        _draw_boxes(axes, groups, key)
        axes.set_xticks(
            range(len(groups)), names, rotation=40 * slanted, ha="right" if slanted else "center"
        )
        axes.set_xlim(-0.6, len(groups) - 0.4)
    if any(key in group.doubtful for group in groups for key in keys):
        figure.supxlabel(
            "Open points: half of the group's values or more are in doubt", size="small"
        )
    return figure


def _draw_boxes(axes: Axes, groups: Sequence[Group], key: str) -> None:
    for place, group in enumerate(groups):
        values = group.values[key]
        if len(values) >= MIN_FOR_BOX:
            axes.boxplot(
                values,
                positions=[place],
                widths=0.55,
                showfliers=False,
                manage_ticks=False,
                medianprops={"color": ORANGE, "lw": 1.6},
            )
        spread = 0.36 * ((0.5 + 0.618 * np.arange(len(values))) % 1 - 0.5)  # even, and repeatable
        face = "none" if key in group.doubtful else BLUE
        axes.plot(place + spread, values, "o", ms=4, color=BLUE, mfc=face, mew=0.7, alpha=0.75)
    column = COLUMNS[key]
    main, _, index = column.symbol.partition("_")
    symbol = rf"${main}_\mathrm{{{index}}}$" if index else main
    axes.set_ylabel(f"{symbol} ({column.unit})" if column.unit else symbol)
    if key in _LOGARITHMIC and any(group.values[key] for group in groups):
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    tidy(axes)
    axes.grid(False, axis="x")


def curves_figure(curves: Sequence[Curve], framing: Framing | None = None) -> Figure:
    """The measured curves as lines, without fits. Lit curves show delivered current."""
    framing = (framing or Framing()).suiting(curves)
    named = [pair for pair in zip(curves, framing.names(curves)) if len(pair[0].finite())]
    if not named:
        raise FitError("no curve has points, so there is nothing to draw")
    oriented, merits = survey(curve.finite() for curve, _ in named)
    lit = any(merit.lit for merit in merits)
    figure = Figure(figsize=(5.2, 4))
    figure.subplots_adjust(0.17, 0.13, 0.97, 0.97)
    axes = figure.subplots()
    drawn = [framing.scale(curve) * as_drawn(curve.current_A, lit) for curve in oriented]
    for curve, y, (_, label), style in zip(oriented, drawn, named, line_styles(len(named))):
        axes.plot(curve.voltage_V, y, lw=1.3, label=label, **style)
    if lit:
        axes.axhline(0, color=GREY, lw=0.6)
    elif (sizes := np.concatenate(drawn)).any():
        log_scale(axes, sizes[sizes > 0])
    if not framing.density:
        axes.yaxis.set_major_formatter(EngFormatter("A"))
    axes.set(xlabel=VOLTAGE_LABEL, ylabel=framing.current_label(lit))
    tidy(axes)
    framing.limit(axes, oriented, [merit.figures for merit in merits])
    legend_beside(axes)
    return figure
