"""Figures drawn from several curves: a band gap, a translation, and a module's health."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.gap.result import BandGapResult, GapEstimate, Richardson
from ivstation.analysis.pv.datasheet import Health
from ivstation.analysis.pv.measured import Measured
from ivstation.analysis.pv.translate import Translation
from ivstation.curve import Array
from ivstation.formats.plots.axes import Framing, literal
from ivstation.formats.plots.barrier import draw_barrier
from ivstation.formats.plots.canvas import BLUE, GREY, ORANGE, legend_beside, line_styles, tidy
from ivstation.formatting import quantity
from ivstation.result import Figures

_COLUMNS = 3


def band_gap_figure(gap: BandGapResult) -> Figure:
    """Each estimator's own plot over its residuals, and what there is of a Schottky barrier."""
    if gap.gaussian_barrier:
        figure = Figure(figsize=(15, 9.2), layout="constrained")
        halves = figure.add_gridspec(2, 1)
        _draw_estimators(figure.add_subfigure(halves[0]), gap)
        draw_barrier(figure.add_subfigure(halves[1]), gap.gaussian_barrier)
        return figure
    columns = sum(each.error is None for each in gap.estimates.values()) + bool(gap.richardson)
    figure = Figure(figsize=(max(3.6 * columns, 7), 4.6))
    figure.subplots_adjust(0.08, 0.11, 0.985, 0.85, wspace=0.36, hspace=0.08)
    _draw_estimators(figure, gap)
    return figure


def _draw_estimators(figure: FigureBase, gap: BandGapResult) -> None:
    shown = {name: each for name, each in gap.estimates.items() if each.error is None}
    columns = len(shown) + (gap.richardson is not None)
    figure.suptitle(gap.law, fontsize=10, color=GREY)
    grid = figure.subplots(2, columns, sharex="col", height_ratios=[3, 1], squeeze=False).T
    kelvin = np.array([fit.temperature_K for fit in gap.used_fits])
    for (top, bottom), (name, each) in zip(grid, shown.items()):
        title = f"{name}: {quantity(each.e_g_eV, each.uncertainty_eV, 'eV')}"
        top.set_title(title, fontsize=11, weight="bold" if name == gap.estimator else "normal")
        if each.current_A:
            _voltage(top, bottom, each, kelvin, gap.xti or 0)
        else:
            n = np.array([fit.params.n for fit in gap.used_fits]) if name == "cataldo" else each.n
            _saturation(top, bottom, each, kelvin, gap.xti or 0, np.asarray(n))
    if gap.richardson:
        i_s_A = np.array([fit.diode.i_s_A for fit in gap.used_fits])
        _richardson(grid[-1][0], grid[-1][1], gap.richardson, kelvin, i_s_A)
    for axes in grid.flat:
        tidy(axes)


def _saturation(
    top: Axes, bottom: Axes, found: GapEstimate, kelvin: Array, xti: float, n: Array
) -> None:
    """ln I_S against B, as in Fig. 7 of Cataldo 2017."""
    b = 1 / (n * BOLTZMANN_V_PER_K * kelvin)
    y = np.log(found.curve_values)
    law = xti / (found.n or 1) * np.log(kelvin) - b * (found.e_g_eV or 0)
    _draw_law(top, bottom, b, y, law, 100)
    top.set_ylabel("ln(I$_S$ in A)" + ("" if n.ndim else f" at n = {n:.3f}"))
    bottom.set(xlabel="B = q / nkT (1/V)", ylabel="Residual (%)")


def _voltage(top: Axes, bottom: Axes, found: GapEstimate, kelvin: Array, xti: float) -> None:
    y = np.array(found.curve_values)
    e_g_eV = found.e_g_eV or 0
    bend = xti * BOLTZMANN_V_PER_K * kelvin * np.log(kelvin)
    slope = ((y + bend).mean() - e_g_eV) / kelvin.mean()
    _draw_law(top, bottom, kelvin, y, e_g_eV + slope * kelvin - bend, 1000)
    top.set_ylabel(f"Junction (V) at {found.current_A:.2g} A")
    bottom.set(xlabel="Temperature (K)", ylabel="Residual (mV)")


def _richardson(top: Axes, bottom: Axes, line: Richardson, kelvin: Array, i_s_A: Array) -> None:
    law = -line.barrier_eV / (BOLTZMANN_V_PER_K * kelvin)
    _draw_law(top, bottom, 1000 / kelvin, np.log(i_s_A / kelvin**2), law, 100)
    top.set_title(
        f"Richardson: {quantity(line.barrier_eV, line.uncertainty_eV, 'eV')}", fontsize=11
    )
    top.set_ylabel("ln(I$_S$ / T² in A/K²)")
    bottom.set(xlabel="1000 / T (1/K)", ylabel="Residual (%)")


def _draw_law(top: Axes, bottom: Axes, x: Array, y: Array, law: Array, magnify: float) -> None:
    """Points, and a law that is known up to a constant."""
    law, order = law + (y - law).mean(), np.argsort(x)
    top.plot(x[order], law[order], color=ORANGE)
    top.plot(x, y, "o", ms=5, color=BLUE)
    bottom.axhline(0, color=GREY, lw=0.6)
    bottom.plot(x, magnify * (y - law), "o", ms=4, color=BLUE)


def translation_figure(translation: Translation, framing: Framing | None = None) -> Figure:
    """The curves as measured, and after translation, in the power quadrant."""
    framing = (framing or Framing()).suiting([source.curve for source in translation.sources])
    figure = Figure(figsize=(10, 4))
    figure.subplots_adjust(0.07, 0.13, 0.98, 0.92, wspace=0.08)
    before, after = figure.subplots(1, 2, sharex=True, sharey=True)
    names = framing.names([source.curve for source in translation.sources])
    styles = line_styles(len(names))
    for source, result, name, style in zip(translation.sources, translation.results, names, styles):
        if not result.error:
            scale = framing.scale(source.curve)
            _draw_lit(before, source, scale, **style)
            _draw_lit(after, result, scale, label=name, **style)
            target = result.curve
            after.set_title(f"At {target.irradiance_W_m2:g} W/m², {target.temperature_K:g} K")
    before.set_title("Measured")
    drawn = [
        lit
        for pair in zip(translation.sources, translation.results)
        if not pair[1].error
        for lit in pair
    ]
    _finish(before, framing, drawn)
    _finish(after, framing, drawn)
    after.label_outer()
    legend_beside(after)
    return figure


def health_figure(results: Sequence[Health], framing: Framing | None = None) -> Figure:
    """A panel for each comparison, with the expected curves over the measured points."""
    framing = (framing or Framing()).suiting([health.measured.curve for health in results])
    columns, rows = min(len(results), _COLUMNS), -(-len(results) // _COLUMNS)
    figure = Figure(figsize=(5.5 * columns, 4 * rows), layout="constrained")
    if framing.labels:
        titles = framing.names([health.measured.curve for health in results])
    else:
        titles = [literal(health.measured.curve.short_name[-50:]) for health in results]
    for n, (health, name) in enumerate(zip(results, titles)):
        axes = figure.add_subplot(rows, columns, n + 1)
        scale = framing.scale(health.measured.curve)
        _draw_lit(axes, health.measured, scale, "C0", ls="", marker=".", label="measured")
        for k, reference in enumerate(r for r in health.references if not r.error):
            _draw_lit(axes, reference, scale, "C1", label=None if k else "expected")
        title = f"{name}\nshortfall {health.shortfall_percent:z.1f} %"
        axes.set_title(title, fontsize="medium")
        axes.legend(loc="lower left")
        _finish(axes, framing, [health.measured, *(r for r in health.references if not r.error)])
    return figure


def _draw_lit(axes: Axes, lit: Measured, scale: float, color: Any, **style: Any) -> None:
    order = np.argsort(lit.curve.voltage_V)
    volts, delivered = lit.curve.voltage_V[order], -lit.curve.current_A[order]
    axes.plot(volts, scale * delivered, color=color, linewidth=1, **style)
    v_mp, i_mp = lit.figures["v_mp_V"], lit.figures["i_mp_A"]
    if v_mp and i_mp:
        axes.plot(v_mp, scale * i_mp, "o", color=color, fillstyle="none")


def _finish(axes: Axes, framing: Framing, drawn: Sequence[Measured]) -> None:
    ylabel = framing.current_label(lit=True) + " (A)" * (not framing.density)
    axes.set(xlabel="Voltage (V)", ylabel=ylabel, xlim=(0, None), ylim=(0, None))
    figures = [
        Figures(lit.figures["i_sc_A"], lit.figures["v_oc_V"], lit.figures["p_mp_W"])
        for lit in drawn
    ]
    framing.limit(axes, [lit.curve for lit in drawn], figures)
    axes.grid(alpha=0.3)
