"""Search and reanalysis of a large archive: python -m tests.benchmarks.bench_archive [CURVES]"""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from ivstation import fit_many
from ivstation.archive import Archive, CurveRecord
from tests.support.archived_curves import diode_message

JOBS = 2
# The largest process, measured from a small parent: a child starts with its parent's peak.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(f"largest process: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB")"""


def fill(archive, count):
    records = [CurveRecord.from_message(diode_message(n, 290.0 + n)) for n in range(50)]
    with archive.transaction():
        for n in range(count):
            labels = {"station": f"s{n % 200}", "sample": f"wafer {n % 997}", "notes": f"run {n}"}
            archive.add_curve(replace(records[n % 50], id=f"curve-{n}", **labels))


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def reanalyse(archive, count):
    curves = archive.numbered(range(1, 501))
    fit_many(curves[:1])
    start = time.process_time()
    fit_many(curves)
    bare_s = (time.process_time() - start) * count / len(curves)
    call = [sys.executable, "-m", "ivstation", "reanalyze", f"--db={archive.path}"]
    wall_s = seconds(lambda: subprocess.run([sys.executable, "-c", PEAK, *call, f"--jobs={JOBS}"]))
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(f"{wall_s:.1f} s on {JOBS} workers; {cpu_s:.1f} s CPU, {cpu_s / bare_s:.2f} x fit_many")


def main(count):
    with tempfile.TemporaryDirectory() as folder, Archive(Path(folder, "lab.db")) as archive:
        fill(archive, count)
        reanalyse(archive, count)
        pages = {
            "newest": archive.search,
            "last page": lambda: archive.search(offset=max(0, count - 100)),
            "common words": lambda: archive.search("wafer run"),
            "rare words": lambda: archive.search("wafer 996 s77"),
            "station": lambda: archive.search(station="s7"),
            "flag": lambda: archive.search(flag="station_disagrees"),
            "curve": lambda: (archive.curves(["curve-7"]), archive.analyses("curve-7")),
        }
        for name, page in pages.items():
            print(f"{name}: {1e3 * sorted(seconds(page) for _ in range(3))[1]:.1f} ms")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
