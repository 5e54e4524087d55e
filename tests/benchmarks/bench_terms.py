"""Whether each named circuit's errors are honest: `python -m tests.benchmarks.bench_terms [N]`.

It fits N seeded curves of each case in white noise and in 0.5 % flicker, and counts the values that
lie within one and two standard errors of the truth, which should be 68 % and 95 %.
"""

import sys
import time
from collections import Counter

import numpy as np

from ivstation import fit
from tests.support.circuit_curves import CASES, deviations, measured


def main(curves=20):
    for flicker in (0, 0.005):
        print(f"flicker {flicker:.1%}: within 1, within 2, curves beyond 5, CPU a fit, other flags")
        every = []
        for case, (circuit, lit) in enumerate(CASES):
            found, flags, spent_s, far = [], Counter(), 0, 0
            for seed in range(curves):
                curve, values = measured(circuit, lit, (case, seed), flicker)
                start = time.process_time()
                result = fit(curve, circuit=circuit)
                spent_s += time.process_time() - start
                flags.update(result.flags if result.ok else ["failed"])
                if result.ok:
                    sizes = np.abs([*deviations(result, values).values()])
                    found += sizes.tolist()
                    far += sizes.max(initial=0) > 5
            every += found
            one, two = (np.mean(np.less(found, sigmas)) for sigmas in (1, 2))
            other = {flag: n for flag, n in flags.items() if not flag.startswith("undetermined")}
            name = f"{circuit}, {'lit' if lit else 'dark'}"
            print(f"  {name:<34}{one:5.0%}{two:5.0%}{far:3}{spent_s / curves:6.2f} s  {other}")
        print(f"  all: {np.mean(np.less(every, 1)):.1%} and {np.mean(np.less(every, 2)):.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
