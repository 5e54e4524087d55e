"""Speed of `fit_many` and `fit` beside SciPy and pvlib: `python -m tests.benchmarks.bench_fit`.

Fails if a target is missed, or if the objective `current` misses the optimum that SciPy finds.
"""

import sys
import time

import numpy as np
from pvlib.ivtools.sde import fit_sandia_simple
from scipy.optimize import least_squares

import ivstation
from ivstation.model import Diode
from tests.support.peer_fits import rmse_A
from tests.support.twin_curves import pvlib_current

MODULE = Diode(2e-8, 0.85, 0.3, 4e-3, 5.0)
ROUNDS = 12
SAME_OPTIMUM = 1 + 1e-8


def closed_form(curve):
    return fit_sandia_simple(curve.voltage_V, -curve.current_A)


def scipy_fit(curve):
    def diode(x):
        return Diode(np.exp(x[0]), *x[1:])

    def residual(x):
        return pvlib_current(curve.voltage_V, *diode(x)) - curve.current_A

    i_l, i_s, r_s, r_sh, slope_V = closed_form(curve)
    start = [np.log(i_s), 1 / slope_V, max(r_s, 1e-3), abs(1 / r_sh), i_l]
    return diode(
        least_squares(residual, start, bounds=([-80, 0, 0, 0, 0], np.inf), x_scale="jac").x
    )


def seconds_a_curve(jobs):
    """Each job's least CPU time. The jobs take turns, so that they meet the same load."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.process_time()
            count = len(job())
            best[name] = min(best[name], (time.process_time() - start) / count)
    return best


def main():
    rng, v = np.random.default_rng(0), np.linspace(0, 22.7, 100)
    clean_A = pvlib_current(v, *MODULE)
    curves = [ivstation.Curve(v, clean_A + rng.normal(0, 5e-3, 100)) for _ in range(1000)]
    few = curves[:20]
    seconds = seconds_a_curve(
        {
            "SciPy": lambda: [scipy_fit(curve) for curve in few],
            "fit_sandia_simple": lambda: [closed_form(curve) for curve in curves],
            "fit_many, current": lambda: ivstation.fit_many(curves, objective="current"),
            "fit_many, auto": lambda: ivstation.fit_many(curves),
            "fit, current": lambda: [ivstation.fit(c, objective="current") for c in curves[:50]],
        }
    )
    met = True
    for ours, peer, target in (
        ("fit_many, current", "SciPy", 100),
        ("fit_many, current", "fit_sandia_simple", 1),
        ("fit_many, auto", "SciPy", 20),
        ("fit, current", "SciPy", 5),
    ):
        ratio = seconds[peer] / seconds[ours]
        met &= ratio >= target
        print(
            f"{ours}: {1e3 * seconds[ours]:.3f} ms a curve, {peer} {1e3 * seconds[peer]:.3f} ms: "
            f"{ratio:.1f} times as fast (target {target}, {'met' if ratio >= target else 'missed'})"
        )
    results = ivstation.fit_many(curves, objective="current")[:100]
    worst = max(rmse_A(c, r.diode) / rmse_A(c, scipy_fit(c)) for c, r in zip(curves, results))
    print(f"RMSE by pvlib over SciPy's, the worst of {len(results)} curves: {worst:.10f}")
    return met and worst < SAME_OPTIMUM


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
