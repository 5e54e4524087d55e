"""Lit curves: the ivcurves benchmark with its score, and random modules under flickering light."""

import csv
import json

import numpy as np
from scipy.constants import e, k
from scipy.signal import lfilter

from ivstation import Curve
from ivstation.analysis.circuits.model import Diode
from tests.support.twin_curves import pvlib_current

KEYS = ("i_s_A", "b_per_V", "r_s_ohm", "g_S", "i_l_A")


def ivcurves(folder, case):
    """The curves of a case, with current positive into the anode, and their true diodes."""
    with open(folder / f"{case}.csv") as file:
        rows = [{key: float(x) for key, x in row.items()} for row in csv.DictReader(file)]
    curves, diodes = [], []
    for index, entry in enumerate(json.loads((folder / f"{case}.json").read_text())["IV Curves"]):
        row, temperature_K = rows[index % len(rows)], float(entry["Temperature"])
        v, i = (np.array(entry[key], float) for key in ("Voltages", "Currents"))
        curves.append(Curve(v, -i, temperature_K, row["cells_in_series"]))
        b = e / (row["n"] * row["cells_in_series"] * k * temperature_K)
        r_s, g = row["resistance_series"], 1 / row["resistance_shunt"]
        diodes.append(Diode(row["saturation_current"], b, r_s, g, row["photocurrent"]))
    return curves, diodes


def score(results, diodes):
    """The median of the summed relative errors of I_0, n, R_s, R_sh and I_L."""
    ratios = np.array([result.diode for result in results]) / np.array(diodes)
    with np.errstate(divide="ignore"):
        ratios[:, [1, 3]] = 1 / ratios[:, [1, 3]]
    return np.median(np.abs(ratios - 1).sum(axis=1))


def flickering(count, rho, size=3e-3, seed=1, there_and_back=False):
    """Modules swept in 100 points while the light varies by `size`, and their diodes."""
    rng = np.random.default_rng(seed)
    curves, diodes = [], []
    for _ in range(count):
        i_l, v_oc, exponent = rng.uniform(0.5, 9), rng.uniform(0.6, 45), rng.uniform(14, 24)
        r_s, g = v_oc / i_l * rng.uniform(0.02, 0.1), i_l / v_oc * rng.uniform(0.01, 0.1)
        diodes.append(Diode(i_l * np.exp(-exponent), exponent / v_oc, r_s, g, i_l))
        v = np.linspace(0, v_oc, 100)
        if there_and_back:
            v = np.concatenate([v[::2], v[::-2]])
        steps = rng.normal(size=100) * np.append(1, np.full(99, np.sqrt(1 - rho**2)))
        light_A = i_l * (1 + size * lfilter([1], [1, -rho], steps))
        i = pvlib_current(v, *diodes[-1][:4], light_A) + rng.normal(0, 1e-4 * i_l, 100)
        curves.append(Curve(v + rng.normal(0, 5e-5 * v_oc, 100), i))
    return curves, diodes


def modules(count, noise, seed=1):
    """The modules of `flickering` in steady light, with white noise as a share of I_L."""
    rng, (curves, diodes) = np.random.default_rng(seed), flickering(count, 0, seed=seed)
    return [
        Curve(c.voltage_V, pvlib_current(c.voltage_V, *d) + rng.normal(0, noise * d.i_l_A, len(c)))
        for c, d in zip(curves, diodes)
    ]


def clipped(count, seed=1):
    """Modules clipped at 95 to 99 % of I_sc, and then given a noise of 0.01 to 0.2 % of it."""
    rng, curves = np.random.default_rng(seed), []
    for _ in range(count):
        v = np.linspace(0, 38.5, rng.integers(30, 200))
        i = pvlib_current(v, 1.5e-9, 1 / 1.7, 0.3, 10 ** rng.uniform(-2.7, -1.8), 8)
        i = np.maximum(i, rng.uniform(0.95, 0.99) * i[0])
        curves.append(Curve(v, rng.normal(i, 8 * 10 ** rng.uniform(-4, -2.7))))
    return curves
