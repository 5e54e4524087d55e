"""Speed of the default fit on dark curves beside SciPy: `python -m tests.benchmarks.bench_dark`.

Fails if a batch misses its target, or if the default fit finds n less well than SciPy does.
"""

import sys
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import wrightomega

import ivstation
from tests.benchmarks.bench_fit import seconds_a_curve

CURVES, POINTS = 1000, 100
SIGMA_V_V, SIGMA_I_REL = 1e-4, 2e-3
TARGET = 10
AS_ACCURATE = 1.05


def current_A(v, log_i_s, b, r_s, log_g=-np.inf):
    i_s, g = np.exp(log_i_s), np.exp(log_g)
    k = 1 + r_s * g
    omega = wrightomega(np.log(b * r_s / k) + log_i_s + b * (v + r_s * i_s) / k)
    return omega / (b * r_s) + (g * v - i_s) / k


def diodes(shunted):
    """Forward sweeps of varied diodes, to where R_s takes 2 to 10 times n kT/q, and each B."""
    rng, curves, slopes = np.random.default_rng(0), [], []
    for _ in range(CURVES):
        log_i_s, b = np.log(10) * rng.uniform(-13, -7), 38.7 / rng.uniform(1, 2)
        top_A, drop = 10 ** rng.uniform(-2.5, -1), rng.uniform(2, 10)
        v = np.linspace(3, np.log(top_A) - log_i_s + drop, POINTS) / b
        level_V = v[rng.integers(10, 30)]  # Here a shunt carries as much as the junction.
        log_g = log_i_s + b * level_V - np.log(level_V) if shunted else -np.inf
        true_V = v + rng.normal(0, SIGMA_V_V, POINTS)
        i = current_A(true_V, log_i_s, b, drop / (b * top_A), log_g)
        curves.append(ivstation.Curve(v, i * (1 + rng.normal(0, SIGMA_I_REL, POINTS))))
        slopes.append(b)
    return curves, np.array(slopes)


def scipy_fit(curve, shunted):
    """Least squares on ln I, from a regression of V on ln I and I over the upper half."""
    v, i = curve.voltage_V, curve.current_A
    log_i = np.log(i)
    plane = np.column_stack([np.ones(len(v)), log_i, i])
    intercept_V, slope_V, r_s = np.linalg.lstsq(plane[POINTS // 2 :], v[POINTS // 2 :], rcond=None)[
        0
    ]
    start = [-intercept_V / slope_V, 1 / slope_V, r_s]
    start += [np.log(i[0] / v[0])] if shunted else []
    return least_squares(lambda p: np.log(current_A(v, *p)) - log_i, start, method="lm").x


def is_fast(curves, shunted):
    peers = {"SciPy": lambda: [scipy_fit(curve, shunted) for curve in curves[:100]]}
    if not shunted:  # Our fit is not told either. This peer is reported, and sets no target.
        peers["SciPy, not told"] = lambda: [scipy_fit(curve, True) for curve in curves[:100]]
    jobs = {
        "fit_many": lambda: ivstation.fit_many(curves),
        "fit": lambda: [ivstation.fit(curve) for curve in curves[:20]],
    }
    seconds = seconds_a_curve(peers | jobs)
    for ours, peer in product(jobs, peers):
        print(
            f"{ours}: {1e3 * seconds[ours]:.3f} ms a curve, {peer} {1e3 * seconds[peer]:.3f} ms: "
            f"{seconds[peer] / seconds[ours]:.2f} times as fast"
        )
    met = seconds["SciPy"] / seconds["fit_many"] >= TARGET
    print(f"The target of {TARGET} for fit_many is {'met' if met else 'missed'}")
    return met


def is_accurate(curves, slopes, shunted):
    ours = [result.diode.b_per_V for result in ivstation.fit_many(curves)]
    peers = [scipy_fit(curve, shunted)[1] for curve in curves]
    error, peer_error = (np.sqrt(np.mean((found / slopes - 1) ** 2)) for found in (ours, peers))
    print(f"RMS error of n: {100 * error:.4f} %, SciPy {100 * peer_error:.4f} %")
    return error < AS_ACCURATE * peer_error


def main():
    passed = True
    for title, shunted in (("Diodes with a shunt", True), ("With none, as SciPy is told", False)):
        print(f"# {title}")
        curves, slopes = diodes(shunted)
        passed &= is_fast(curves, shunted) & is_accurate(curves, slopes, shunted)
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
