"""The figures of an analysis. Margins are fixed, because automatic layout draws twice."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator

from ivstation.curve import Curve
from ivstation.methods import checks
from ivstation.model import ZERO_CELSIUS_K
from ivstation.result import FitResult

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#6b7280"
MAX_LEGEND_ENTRIES = 16
MAX_DRAWN_POINTS = 2000


def fits_figure(curves: Sequence[Curve], results: Sequence[FitResult]) -> Figure:
    """Points with their fitted curves, over the residuals."""
    figure, (top, bottom) = _panels(6.0, [3, 1.2], right=0.83)
    pairs = [(c.finite(), r) for c, r in zip(curves, results) if len(c.finite())]
    pairs.sort(key=lambda pair: pair[0].temperature_K or 0)
    lit = any(r.ok and checks.is_lit(r.diode.i_l_A, c.current_A) for c, r in pairs)
    shown = np.asarray if lit else np.abs
    colours = colormaps["plasma"](np.linspace(0.05, 0.85, len(pairs)))
    for number, ((curve, result), colour) in enumerate(zip(pairs, colours), 1):
        order = np.argsort(curve.voltage_V)[:: 1 + len(curve) // MAX_DRAWN_POINTS]
        v, i = curve.voltage_V[order], curve.current_A[order]
        kelvin = curve.temperature_K
        label = f"{kelvin - ZERO_CELSIUS_K:.1f} °C" if kelvin else f"curve {number}"
        top.plot(v, shown(i), "o", ms=2.5, mew=0, color=colour, label=label)
        if result.ok:
            top.plot(v, shown(result.current(v)), lw=0.8, color=colour)
            bottom.plot(v, 100 * checks.deviation(v, i, result.diode), ".", ms=3, color=colour)
    if not lit and any(curve.current_A.any() for curve, _ in pairs):
        _log_scale(top)
        smallest_A = min(np.abs(c.current_A[c.current_A != 0]).min(initial=1) for c, _ in pairs)
        top.set_ylim(bottom=smallest_A / 2)
    top.yaxis.set_major_formatter(EngFormatter("A"))
    top.set_ylabel("Current" if lit else "|Current|")
    if 0 < len(pairs) <= MAX_LEGEND_ENTRIES:
        top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2.5)
    bottom.axhline(0, color=GREY, lw=0.6)
    bottom.set(xlabel="Voltage (V)", ylabel="Residual (%)")
    return figure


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


def _panels(
    height_in: float, ratios: list[float], right: float = 0.97
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height_in))
    figure.subplots_adjust(0.11, 0.55 / height_in, right, 0.98, hspace=0.08)
    panels = list(figure.subplots(len(ratios), sharex=True, height_ratios=ratios))
    for axes in panels:
        axes.grid(color="#e5e7eb", lw=0.6)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _log_scale(axes: Axes) -> None:
    axes.set_yscale("log", nonpositive="mask")
    lowest, highest = axes.get_ylim()
    if highest > 100 * lowest:
        axes.yaxis.set_minor_locator(NullLocator())
