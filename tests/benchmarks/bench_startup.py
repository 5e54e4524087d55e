"""`ivstation fit` on one file, as a whole process: `python -m tests.benchmarks.bench_startup`."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.ivcore.twins import current, measure, paper_diode, sweep

RATIO_LIMIT = 1.5
REPEATS = 9
CELL = (3e-7, 25.6, 0.036, 0.019, 0.76)  # I_S, B, R_s, G and I_L, close to RTC France's
IVSTATION = Path(sys.executable).with_name("ivstation")
PEER = [sys.executable, "-c", "import scipy.optimize"]


def write_curves(folder):
    rng, diode = np.random.default_rng(0), paper_diode(47.8)
    v = np.linspace(0, 0.58, 100)
    curves = {
        "dark": measure(diode, sweep(diode, 100), rng),
        "lit": (v, current(v, *CELL) + rng.normal(0, 5e-4, len(v))),
    }
    for name, columns in curves.items():
        path = folder / f"{name}.csv"
        np.savetxt(path, np.transpose(columns), "%.7g", ",", header="V (V),I (A)", comments="")
        yield path


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(command):
    """Processor time and elapsed time in seconds. The command must succeed."""
    cpu_s, start_s = children_cpu_s(), time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return children_cpu_s() - cpu_s, time.perf_counter() - start_s


def beside_scipy(path):
    """The two take turns, so that a change of load meets both. The first turn warms the caches."""
    turns = [(timed([IVSTATION, "fit", path]), timed(PEER)) for _ in range(1 + REPEATS)]
    ours, peer = np.array(turns[1:]).transpose(1, 0, 2)
    ratio, elapsed_ratio = np.median(ours / peer, axis=0)
    print(
        f"ivstation fit {path.name}: {np.median(ours[:, 0]):.2f} s, "
        f"import scipy.optimize: {np.median(peer[:, 0]):.2f} s, "
        f"ratio {ratio:.2f} (target: at most {RATIO_LIMIT}); in elapsed time {elapsed_ratio:.2f}"
    )
    return ratio <= RATIO_LIMIT


def main():
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with tempfile.TemporaryDirectory() as folder:
        passed = [beside_scipy(path) for path in write_curves(Path(folder))]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
