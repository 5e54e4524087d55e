"""The figure of a Schottky series: its apparent barrier and n, and the Gaussian model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.gap.result import GaussianBarrier
from ivstation.curve import Array
from ivstation.formats.plots.canvas import BLUE, GREY, ORANGE, tidy
from ivstation.formatting import quantity


def draw_barrier(figure: FigureBase, found: GaussianBarrier) -> None:
    """Four plots in a row, each over its residuals."""
    figure.suptitle("Gaussian barrier (Werner and Güttler)", fontsize=10, color=GREY)
    grid = figure.subplots(2, 4, sharex="col", height_ratios=[3, 1]).T
    kelvin = np.array([each.temperature_K for each in found.apparent])
    barrier_eV = np.array([each.barrier_eV for each in found.apparent])
    n = np.array([each.n for each in found.apparent])
    x = 1 / (2 * BOLTZMANN_V_PER_K * kelvin)
    law_eV, law_n = found.mean_eV - found.variance_V2 * x, 1 / (1 - found.rho2 + found.rho3_V * x)

    top, bottom = grid[0]
    _draw(top, bottom, kelvin, barrier_eV, law_eV, 1000)
    _draw_ideality(top.twinx(), kelvin, n)
    top.set_title("Apparent barrier and n", fontsize=11)
    top.set_ylabel("Apparent barrier (eV)", color=BLUE)
    bottom.set(xlabel="Temperature (K)", ylabel="Residual (meV)")

    top, bottom = grid[1]
    _draw(top, bottom, x, barrier_eV, law_eV, 1000)
    mean = quantity(found.mean_eV, found.mean_uncertainty_eV, "eV")
    sigma = quantity(found.sigma_V, found.sigma_uncertainty_V, "V")
    top.set_title(f"mean {mean}\nσ = {sigma}", fontsize=11, weight="bold")
    top.set_ylabel("Apparent barrier (eV)")
    bottom.set(xlabel="q / 2kT (1/V)", ylabel="Residual (meV)")

    top, bottom = grid[2]
    _draw(top, bottom, x, 1 / n - 1, 1 / law_n - 1, 100)
    rho2 = quantity(found.rho2, found.rho2_uncertainty)
    rho3 = quantity(found.rho3_V, found.rho3_uncertainty_V, "V")
    top.set_title(f"ρ₂ = {rho2}\nρ₃ = {rho3}", fontsize=11)
    top.set_ylabel("1 / n − 1")
    bottom.set(xlabel="q / 2kT (1/V)", ylabel="Residual (%)")

    _draw_modified(grid[3][0], grid[3][1], found, kelvin, barrier_eV)
    for axes in grid.flat:
        tidy(axes)


def _draw_ideality(axes: Axes, kelvin: Array, n: Array) -> None:
    axes.plot(kelvin, n, "s", ms=4, color=GREY, mfc="none")
    axes.set_ylabel("n (squares)", color=GREY)
    axes.ticklabel_format(useOffset=False)
    axes.spines["top"].set_visible(False)


def _draw_modified(
    top: Axes, bottom: Axes, found: GaussianBarrier, kelvin: Array, barrier_eV: Array
) -> None:
    line, thermal_V = found.modified_richardson, BOLTZMANN_V_PER_K * kelvin
    if line is None:
        top.set_title("Modified Richardson\nneeds four temperatures", fontsize=11)
        return
    plain = np.log(found.area_a_star_A_K2 or np.nan) - barrier_eV / thermal_V
    law = np.log(line.area_a_star_A_K2 or np.nan) - line.barrier_eV / thermal_V
    _draw(top, bottom, 1000 / kelvin, plain - line.variance_V2 / (2 * thermal_V**2), law, 100)
    barrier = quantity(line.barrier_eV, line.uncertainty_eV, "eV")
    a_star = f", A* = {line.a_star_A_cm2_K2:.4g}" if line.a_star_A_cm2_K2 else ""
    top.set_title(f"Modified Richardson\n{barrier}{a_star}", fontsize=11)
    top.set_ylabel("ln(I$_S$ / T²) − q²σ² / 2(kT)²")
    bottom.set(xlabel="1000 / T (1/K)", ylabel="Residual (%)")


def _draw(top: Axes, bottom: Axes, x: Array, y: Array, law: Array, magnify: float) -> None:
    top.plot(x, law, color=ORANGE)
    top.plot(x, y, "o", ms=5, color=BLUE)
    top.ticklabel_format(useOffset=False)
    bottom.axhline(0, color=GREY, lw=0.6)
    bottom.plot(x, magnify * (y - law), "o", ms=4, color=BLUE)
