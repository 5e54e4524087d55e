"""Time of `ivstation bandgap` on 100 curves: `python -m tests.benchmarks.bench_band_gap`.

The peer is SciPy's least squares on pvlib's model, one curve at a time, started at the truth.
--coverage adds how often the 95 % intervals hold the true gap, and a Schottky barrier's
mean and spread, in a few minutes. --circuits adds E_G of flawed junctions by several circuits.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import ivstation
from tests.support import schottky_series
from tests.support.gap_series import TEMPERATURES_K, TRUE_E_G_EV, flawed_series, mislabelled_series
from tests.support.tools import need_tool
from tests.support.twin_curves import paper_diode, pvlib_current, twin

LIMIT_S = 5.0
TRIALS = 200


def command_s(curves):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.csv") for index in range(len(curves))]
        for curve, path in zip(curves, paths):
            ivstation.write(curve, path)
        start = time.perf_counter()
        subprocess.run([need_tool("ivstation"), "bandgap", *paths], check=True, capture_output=True)
        return time.perf_counter() - start


def peer_fit(curve):
    def residual(logs):
        return pvlib_current(curve.voltage_V, *np.exp(logs)) / curve.current_A - 1

    truth = list(paper_diode(curve.temperature_K).values())
    return least_squares(residual, np.log(truth), loss="cauchy", f_scale=0.05)


def cpu_s(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def coverage(temperatures_K, scatter_K, stated_K):
    rng, hits = np.random.default_rng(0), []
    for _ in range(TRIALS):
        curves = mislabelled_series(rng, 0.5, scatter_K, temperatures_K, span_share=0.005)
        found = ivstation.band_gap(curves, temperature_scatter_K=stated_K).estimates
        hits.append([abs(x.e_g_eV - TRUE_E_G_EV) < 1.96 * x.stderr_eV for x in found.values()])
    shares = ", ".join(f"{name} {x:.1%}" for name, x in zip(found, np.mean(hits, axis=0)))
    print(f"{len(curves)} curves, scatter {scatter_K} K, stated {stated_K} K: {shares}")


def barrier_coverage(mean_eV, sigma_V, rho2=0.0, rho3_V=0.0, a_star=schottky_series.A_STAR):
    rng, hits, flags = np.random.default_rng(0), [], Counter()
    contact = {"gaussians": [(1, mean_eV, sigma_V)], "rho2": rho2, "rho3_V": rho3_V}
    for seed in range(TRIALS):
        curves = schottky_series.misread(schottky_series.contact_series(seed, **contact), rng)
        found = ivstation.band_gap(curves, schottky=True, richardson=a_star).gaussian_barrier
        line = found.modified_richardson
        misses = {
            "mean": (found.mean_eV - mean_eV) / found.mean_stderr_eV,
            "sigma": (found.sigma_V - sigma_V) / found.sigma_stderr_V,
            "rho2": (found.rho2 - rho2) / found.rho2_stderr,
            "rho3": (found.rho3_V - rho3_V) / found.rho3_stderr_V,
            "modified barrier": (line.barrier_eV - mean_eV) / line.stderr_eV,
            "A*": np.log(line.a_star_A_cm2_K2 / schottky_series.A_STAR)
            / np.log(line.a_star_factor),
        }
        hits.append(np.abs([*misses.values()]) < 1.96)
        flags.update(found.flags)
    shares = ", ".join(f"{name} {x:.1%}" for name, x in zip(misses, np.mean(hits, axis=0)))
    print(f"{contact}, A* {a_star}: {shares}; flags {dict(flags)}")


def circuits():
    for flaw in ("second-diode", "power-shunt", "high-injection", "power-shunt+high-injection"):
        for circuit in ("single-diode", "best"):
            gap = ivstation.band_gap(flawed_series(flaw), xti=3, circuit=circuit)
            values = ", ".join(f"{name} {x.e_g_eV:.4f}" for name, x in gap.estimates.items())
            print(f"{flaw} as {gap.circuit}: {values}, n {gap.n:.3f}")


def main():
    curves = [twin(kelvin, seed) for seed, kelvin in enumerate(np.linspace(283, 373, 100))]
    whole_s = command_s(curves)
    ivstation.band_gap(curves[::30])  # imports
    ours_s = cpu_s(lambda: ivstation.band_gap(curves))
    peer_s = cpu_s(lambda: [peer_fit(curve) for curve in curves])
    print(f"command, 100 curves: {whole_s:.2f} s (limit {LIMIT_S:g} s)")
    print(f"band_gap: {ours_s:.2f} s of CPU, {ours_s / peer_s:.2f} times SciPy's fits alone")
    if "--coverage" in sys.argv:
        coverage(TEMPERATURES_K, 0.1, 0.1)
        coverage(TEMPERATURES_K[::3], 0.1, 0.1)
        coverage(TEMPERATURES_K, 0.5, 0.1)
        barrier_coverage(0.85, 0.08)
        barrier_coverage(0.85, 0.08, 0.02, -0.004)
        barrier_coverage(0.85, 0.08, a_star=None)
        barrier_coverage(0.75, 0.0)
    if "--circuits" in sys.argv:
        circuits()
    return whole_s > LIMIT_S


if __name__ == "__main__":
    sys.exit(main())
