"""How often the default fit notices a second diode: `python -m tests.benchmarks.bench_misfit`."""

import ivstation
from tests.support.lit_curves import clipped, flickering
from tests.support.random_curves import FAULTS, random_cases
from tests.support.two_diodes import flagged, second_diode_cases, silently_wrong

if __name__ == "__main__":
    for name, lit in (("dark", False), ("lit", True)):
        curves, true_n = second_diode_cases(500, lit, seed=7)
        share = silently_wrong(ivstation.fit_many(curves), true_n)
        print(f"second diode, {name}, silently wrong: {100 * share:.1f} %")
    share = flagged(ivstation.fit_many(clipped(300, seed=7)))
    print(f"photocurrent clipped under noise, flagged: {100 * share:.1f} %")
    curves = [curve for fault in FAULTS for curve in random_cases(200, fault, seed=7)[0]]
    print(f"one diode, flagged: {100 * flagged(ivstation.fit_many(curves)):.1f} %")
    for size in (3e-3, 3e-4):
        share = flagged(ivstation.fit_many(flickering(200, 0.98, size, seed=7)[0]))
        print(f"slow flicker of {size:.2%}, flagged: {100 * share:.1f} %")
