"""The choice of a circuit: its time, and its fit against SciPy's `differential_evolution`.

Run `python -m tests.benchmarks.bench_circuits`. Times are CPU times. Evolution has our solver and
SciPy's defaults, so it runs until its population agrees within 1 %, and is then polished. It is
told the true circuit, so its time is a lower bound on that of a search through all of them.
"""

import sys
import time

import numpy as np
from scipy.optimize import differential_evolution

import ivstation
from ivstation.analysis.circuits import Circuit
from tests.support.term_curves import DARK_TERMS, LIT_TERMS, THERMAL_V, named, term_curves
from tests.support.unsteady_curves import KINDS, unsteady_curves

MOST_SECONDS, LEAST_SPEEDUP, LEAST_KEPT = 0.5, 10, 0.95
RACES = (("power-shunt", False), ("high-injection", False), ("collection", True))
AS_CLOSE = 1.05  # Our fit weighs points by their noise, so it does not minimise this very measure.


def timed(curve):
    start = time.process_time()
    return ivstation.fit(curve, circuit="best"), time.process_time() - start


def rms_share(curve, fitted_A):
    """The RMS miss, as a share of I_sc + I in the light, and of I above the floor in the dark."""
    i = curve.current_A
    scale_A = np.maximum(i, 0) + max(-i[0], 1e-4 * i.max())
    return float(np.nan_to_num(np.sqrt(np.mean(((fitted_A - i) / scale_A) ** 2)), nan=1e9))


def evolved(curve, circuit, lit):
    """Evolution's least `rms_share`, within bounds that hold the truth."""
    top_A = curve.current_A.max()
    at = np.log(top_A)
    box = {
        "i_s_A": (at - 35, at - 5),
        "b_per_V": (10, 45),
        "r_s_ohm": (0, 0.3 / top_A),
        "g_S": (0, 0.2 * top_A),
        "i_l_A": (0, 5 * top_A if lit else 1e-9 * top_A),
        "i_s2_A": (at - 25, at - 3),
        "n2": (0, 2),
        "k_A": (at - 12, at + 3),
        "m": (1, 6),
        "i_kf_A": (at - 7, at + 5),
        "i_bc_A": (at - 5, at + 2),
        "n_bc": (-0.5, 1.5),
        "g_bc_S": (at - 2, at + 4),
        "v_bi_V": (-0.7, 0.7),
        "v_c_V": (-5, 0),
    }

    def cost(theta):
        return rms_share(curve, circuit.solve(curve.voltage_V, theta, THERMAL_V).current_A)

    bounds = [box[parameter.key] for parameter in circuit.parameters]
    with np.errstate(all="ignore"):
        return differential_evolution(cost, bounds, seed=1)


def against_evolution(term, lit):
    (curve,) = term_curves(1, term, lit, seed=7)
    result, seconds = timed(curve)
    start = time.process_time()
    theirs = evolved(curve, Circuit.named(term), lit)
    slow, ours = time.process_time() - start, rms_share(curve, result.current(curve.voltage_V))
    print(
        f"{term}, {'lit' if lit else 'dark'}: {ours:.4%} in {seconds:.2f} s; "
        f"evolution {theirs.fun:.4%} in {slow:.1f} s, {slow / seconds:.0f} times as long, "
        f"{'' if theirs.success else 'not '}converged after {theirs.nit} generations"
    )
    return slow >= LEAST_SPEEDUP * seconds and ours <= AS_CLOSE * theirs.fun


def keeps_one_diode(kind, lit):
    curves = [curve for seed in (2, 4) for curve in unsteady_curves(50, kind, lit, seed)]
    results = ivstation.fit_many(curves, circuit="best")
    kept, _ = named(results, "single-diode")
    print(f"one diode, {kind}, {'lit' if lit else 'dark'}: kept {kept:.0%}")
    return kept >= LEAST_KEPT


def main():
    timed(term_curves(1, "second-diode", True)[0])  # for the imports
    met, times = [against_evolution(*race) for race in RACES], []
    for lit, terms in ((False, DARK_TERMS), (True, LIT_TERMS)):
        for term in terms:
            results, seconds = zip(*map(timed, term_curves(8, term, lit, seed=7)))
            times += seconds
            chosen, listed = named(results, term)
            print(
                f"{term}, {'lit' if lit else 'dark'}: chosen {chosen:.0%}, or listed {listed:.0%}"
            )
    print(f"100 points: median {np.median(times):.2f} s, longest {max(times):.2f} s")
    met += [keeps_one_diode(kind, lit) for kind in KINDS for lit in (False, True)]
    return all(met) and max(times) < MOST_SECONDS


if __name__ == "__main__":
    sys.exit(not main())
