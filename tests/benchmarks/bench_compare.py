"""Time of `ivstation compare` on 200 points: `python -m tests.benchmarks.bench_compare`."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.twin_curves import paper_diode, pvlib_current

LIMIT_S = 10.0


def seconds(*args):
    """The wall time and the processor time of one command, start-up included."""
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "ivstation", *args], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - start, sum(after[:2]) - sum(before[:2])


def main():
    v = np.linspace(0.005, 0.72, 200)
    i = pvlib_current(v, **paper_diode(318.0))
    i += np.random.default_rng(0).normal(0, np.hypot(1e-3 * i, 1e-9))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "diode.csv")
        header = "# temperature_K: 318\nvoltage_V,current_A"
        np.savetxt(path, np.column_stack([v, i]), delimiter=",", header=header, comments="")
        times = {
            "fit": seconds("fit", path),
            "compare": seconds("compare", path),
            "compare --report": seconds("compare", path, "--report", path.with_suffix(".html")),
            "compare --plot": seconds("compare", path, "--plot", path.with_suffix(".png")),
        }
    for name, (wall_s, cpu_s) in times.items():
        print(f"{name:17} {wall_s:5.2f} s, CPU {cpu_s:5.2f} s, {cpu_s / times['fit'][1]:.1f} x fit")
    return int(times["compare --report"][0] > LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
