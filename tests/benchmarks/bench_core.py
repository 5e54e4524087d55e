"""The cost of the shared fit: `python -m tests.benchmarks.bench_core [--accuracy]`.

--accuracy adds the 32-bit error beside SciPy's at each temperature, in about a minute.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from ivcore.fit import fit_curve
from tests.ivcore.interpreters import SHARED, run_calls
from tests.ivcore.twins import maximum_likelihood, measure, paper_diode, rms, sweep, values
from tests.support.tools import need_tool

HEAP_LIMIT_BYTES = 16_000
ERROR_RATIO_LIMIT = 1.5
AGREEMENT_LIMIT = 1e-3
SIZES = (100, 200, 400, 800)
GROWTH_LIMIT = 1.2  # the cost of a point on the longest curve, over that on the shortest
CELL = np.array([3e-7, 25.6, 0.036, 0.019, 0.76])  # close to RTC France's


def on_micropython(curve, *limit_bytes):
    program = need_tool(os.environ.get("IVSTATION_MICROPYTHON") or "micropython")
    script = Path(__file__).with_name("bench_core_device.py")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "curve.json"
        path.write_text(json.dumps(curve))
        command = [program, "-X", "heapsize=150K", script, SHARED, path, *map(str, limit_bytes)]
        return json.loads(subprocess.check_output(command))


def cpu_ms(function):
    return 1e3 * min(timeit.repeat(function, timer=time.process_time, number=1, repeat=10))


def heap_and_time():
    diode = paper_diode(47.8)
    curve = measure(diode, sweep(diode, 200), np.random.default_rng(0))
    report = on_micropython(curve, HEAP_LIMIT_BYTES)
    live_bytes, fits = report["live_bytes"], report["fits"]
    ours, peer = (
        cpu_ms(lambda: fit_curve(*curve)),
        cpu_ms(lambda: maximum_likelihood(*curve, diode)),
    )
    print(f"200 points: live heap {live_bytes} B, {live_bytes / HEAP_LIMIT_BYTES:.2f} of the limit")
    print(f"fits with {HEAP_LIMIT_BYTES} B free: {fits}; imported code {report['code_bytes']} B")
    print(f"CPython {ours:.1f} ms, SciPy from the truth {peer:.1f} ms, ratio {ours / peer:.1f}")
    return fits and live_bytes <= HEAP_LIMIT_BYTES


def growth(name, diode, top_A):
    """Whether time, allocation and the calls of exp and log are linear in the points."""
    print(f"{name:4} points      ms  allocated kB  live B     exp     log  pauses")
    per_point = []
    curves = [measure(diode, sweep(diode, n, top_A), np.random.default_rng(0)) for n in SIZES]
    turns = [[on_micropython(curve) for curve in curves] for _ in range(3)]  # as the load varies
    for size, reports in zip(SIZES, zip(*turns)):
        r = min(reports, key=lambda report: report["ms"])
        print(
            f"{size:11} {r['ms']:7.1f} {r['allocated_bytes'] / 1000:13.0f} {r['live_bytes']:7}"
            f" {r['exp']:7} {r['log']:7} {r['pauses']:7}"
        )
        per_point.append(np.array([r["ms"], r["allocated_bytes"], r["exp"] + r["log"]]) / size)
    ratios = per_point[-1] / per_point[0]
    print(
        f"a point of {SIZES[-1]} over a point of {SIZES[0]}: time {ratios[0]:.2f}, allocation "
        f"{ratios[1]:.2f}, exp and log {ratios[2]:.2f} (target: at most {GROWTH_LIMIT})"
    )
    return ratios.max() <= GROWTH_LIMIT


def accuracy(celsius, count=12):
    diode, rng = paper_diode(celsius), np.random.default_rng(celsius)
    curves = [measure(diode, sweep(diode), rng) for _ in range(count)]
    narrow = values(run_calls((("fit_curve", curve) for curve in curves), float32=True))
    best = np.array([maximum_likelihood(*curve, diode) for curve in curves])
    errors = rms(narrow / diode[:4] - 1)
    ratios = errors / rms(best / diode[:4] - 1)
    apart = abs(narrow / values(fit_curve(*curve) for curve in curves) - 1).max()
    print(f"{celsius:3} °C  {(100 * errors).round(3)}  {ratios.round(2)}  {apart:.0e}")
    return ratios.max() <= ERROR_RATIO_LIMIT and apart <= AGREEMENT_LIMIT


def main():
    passed = [heap_and_time(), growth("dark", paper_diode(47.8), 0.01), growth("lit", CELL, 0.8)]
    if "--accuracy" in sys.argv:
        print("32-bit RMS error of I_S, B, R_s, G in %; its ratio to SciPy's; 32 against 64 bits")
        passed += [accuracy(celsius) for celsius in range(10, 101, 10)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
