"""The figure of a trend: the points, with other conditions taken out, and what was fitted."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ivstation.analysis.trends import Series, Trend
from ivstation.analysis.trends.ageing import KEPT
from ivstation.analysis.trends.light import pseudo_curve
from ivstation.analysis.trends.lines import block_means
from ivstation.analysis.trends.result import HOUR_S, MAX_SHOWN_POINTS
from ivstation.formats.plots.canvas import BLUE, GREY, ORANGE, curve_colours, tidy
from ivstation.formatting import figure_text, plain, quantity

_AXES = {  # key: (symbol, unit, factor)
    "p_mp_W": ("$P_{mp}$", "W", 1),
    "efficiency": ("Efficiency", "%", 100),
    "v_oc_V": ("$V_{oc}$", "V", 1),
    "j_sc_A_cm2": ("$J_{sc}$", "mA/cm²", 1000),
    "i_sc_A": ("$I_{sc}$", "A", 1),
    "fill_factor": ("Fill factor", "%", 100),
    "v_mp_V": ("$V_{mp}$", "V", 1),
    "i_mp_A": ("$I_{mp}$", "A", 1),
    "power_W": ("Power", "W", 1),
    "current_A": ("Current", "A", 1),
}
_STANDS_FOR = {"efficiency": "p_mp_W", "i_sc_A": "j_sc_A_cm2", "v_mp_V": "v_oc_V"}
_STANDS_FOR |= {"i_mp_A": "v_oc_V"}  # a figure is left out if the other one is drawn
_MAX_LABEL = 30


def trend_figure(trend: Trend) -> Figure:
    """A plot for each chief figure or, against irradiance, the plots of I_sc and V_oc."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    several = len(trend.series) > 1
    colours: list[ColorType] = curve_colours(len(trend.series)).tolist() if several else [BLUE]
    if trend.against == "irradiance":
        _draw_light(figure, trend, colours)
    else:
        _draw_figures(figure, trend, colours)
    for axes in figure.axes:
        tidy(axes)
    if several:
        handles = [figure.axes[0].plot([], [], "o", color=colour)[0] for colour in colours]
        labels = [plain(series.label or "unnamed")[-_MAX_LABEL:] for series in trend.series]
        legend = figure.legend(handles, labels, loc="outside right center", fontsize=8)
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    title = f"Figures against {trend.against}"
    if trend.main.label:
        title += f"; the values are those of {plain(trend.main.label)}" if several else ""
        title = title if several else f"{plain(trend.main.label)}: {title.lower()}"
    if trend.main.corrected_for:
        title += f", corrected for {' and '.join(trend.main.corrected_for)}"
    figure.suptitle(title, fontsize=11, parse_math=False)
    return figure


def _draw_figures(figure: Figure, trend: Trend, colours: list[ColorType]) -> None:
    known = {key for series in trend.series for key in series.lines}
    keys = [key for key in _AXES if key in known and _STANDS_FOR.get(key) not in known][:4]
    columns = 2 if len(keys) == 4 else 1
    draw = _draw_loss if trend.against == "time" else _draw_coefficient
    for place, key in enumerate(keys, 1):
        axes = figure.add_subplot(len(keys) // columns, columns, place)
        symbol, unit, factor = _AXES[key]
        largest = max(each.lines[key].y.max() for each in trend.series if key in each.lines)
        if unit in ("W", "A") and largest < 1:
            unit, factor = f"m{unit}", 1000
        if trend.per_cm2 and unit in ("W", "A", "mW", "mA"):
            unit += "/cm²"
        axes.set_ylabel(f"{symbol} ({unit})")
        axes.ticklabel_format(useOffset=False)
        for series, colour in zip(trend.series, colours):
            if key in series.lines:
                title = draw(axes, series, key, factor, colour)
                if series is trend.main:
                    axes.set_title(title, fontsize=9)


def _draw_loss(axes: Axes, series: Series, key: str, factor: float, colour: ColorType) -> str:
    line, loss = series.lines[key], series.losses[key]
    hours, y = (block_means(x, MAX_SHOWN_POINTS) for x in (line.x / HOUR_S, factor * line.y))
    axes.plot(hours, y, "o", ms=4 if len(y) < 100 else 1.5, color=colour)
    ends_s = line.x[[0, -1]]
    fitted = factor * (line.intercept + line.slope * ends_s)
    axes.plot(ends_s / HOUR_S, fitted, "-" if loss.linear else ":", lw=1.2, color=colour)
    if loss.t80_s and loss.t80_kind == "interpolated":
        level = factor * KEPT * loss.initial
        axes.axhline(level, color=GREY, lw=0.8, ls="--")
        axes.plot(loss.t80_s / HOUR_S, level, "D", color=ORANGE, mec="white", ms=7)
    axes.set_xlabel("Time from the first point (h)")
    return loss.text(series.x[-1]).replace("; ", "\n")


def _draw_coefficient(
    axes: Axes, series: Series, key: str, factor: float, colour: ColorType
) -> str:
    """Points outside the linear part are hollow."""
    line, found = series.lines[key], series.coefficients[key]
    used = line.x >= found.from_K
    axes.plot(line.x[used], factor * line.y[used], "o", ms=4, color=colour)
    axes.plot(line.x[~used], factor * line.y[~used], "o", ms=4, color=colour, mfc="none")
    kelvin = np.array([0, found.from_K, found.to_K])
    fitted = factor * (found.value + found.per_K * (kelvin - found.reference_K))
    axes.plot(kelvin[1:], fitted[1:], lw=1.2, color=colour)
    axes.set_xlabel("Temperature (K)")
    title = quantity(found.percent_per_K, found.percent_per_K_stderr, "%/K")
    if key == "v_oc_V" and (zero := series.zero_kelvin):
        axes.plot(kelvin[:2], fitted[:2], "--", lw=0.9, color=colour)
        axes.set_xlim(left=0)
        title += f"; {quantity(zero.v_oc_V, zero.v_oc_V_stderr, 'V')} at 0 K"
    return title


def _draw_light(figure: Figure, trend: Trend, colours: list[ColorType]) -> None:
    temperatures = len({series.temperature_K for series in trend.series if series.level})
    figure.set_size_inches(13 if temperatures > 1 else 10, 4.8)
    pairs, pseudo, *rest = figure.subplots(1, 3 if temperatures > 1 else 2)
    key = trend.main.readings.photocurrent_key
    symbol, unit, factor = _AXES[key]
    for series, colour in zip(trend.series, colours):
        line, found = series.lines["v_oc_V"], series.suns_voc
        assert found
        pairs.semilogx(factor * series.x, line.y, "o", ms=4, color=colour)
        pairs.semilogx(factor * series.x, line.y - line.residuals, lw=1, color=colour)
        voltage_V, share = pseudo_curve(line, found.linear)
        pseudo.plot(voltage_V, share, lw=1, color=colour)
        pseudo.plot(line.y, 1 - np.exp(line.x), "o", ms=3, color=colour)
        for axes in rest:
            axes.errorbar(series.temperature_K, found.n, found.n_stderr, fmt="o", color=colour)
            axes.set(xlabel="Temperature (K)", ylabel="Ideality factor n")
        if series is trend.main:
            fill = figure_text(found.pseudo_fill_factor, found.pseudo_fill_factor_stderr, "%")
            mark = ", extrapolated" * found.pseudo_fill_factor_extrapolated
            pairs.set_title(f"n = {quantity(found.n, found.n_stderr)}", fontsize=10)
            pseudo.set_title(f"pseudo fill factor {fill}{mark}", fontsize=10)
    pairs.set(xlabel=f"{symbol} ({unit})", ylabel="$V_{oc}$ (V)")
    pseudo.set(xlabel="Voltage (V)", ylabel=f"Pseudo current over {symbol}", ylim=(0, 1.05))
