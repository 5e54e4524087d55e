"""Time and memory of the reader against size, beside numpy.loadtxt on the same points.

python tests/benchmarks/bench_reader.py [POINTS [FORMAT...]]
"""

import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ivstation import files
from ivstation.errors import ReadError

HEAD = ["Voltage (V)", "Current (mA)"]


def content(kind, count):
    volts = np.linspace(0, 0.7, count)
    columns = [volts.round(9).tolist(), (1e-6 * np.expm1(volts / 0.05)).tolist()]
    if kind == "json":
        return json.dumps(dict(zip(HEAD, columns))).encode()
    if kind == "xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        page = book.create_sheet()
        for row in [HEAD, *zip(*columns)]:
            page.append(row)
        book.save(saved := io.BytesIO())
        return saved.getvalue()
    body = "".join(f"{v:.9f},{i:.6e}\n" for v, i in zip(*columns))
    if kind == "native":
        return ("voltage_V,current_A\n" + body).encode()
    return (",".join(HEAD) + "\n" + body).replace(",", ";").replace(".", ",").encode()


def measure(path):
    """Runs in a process of its own, so that the peak memory is the reader's."""
    start = time.process_time()
    (curve,) = files.read(path)
    seconds = time.process_time() - start
    status = Path("/proc/self/status")  # on Linux, ru_maxrss includes the parent's peak
    if status.exists():
        peak_MiB = int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    else:
        peak_MiB = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(len(curve), seconds, peak_MiB)


def main(largest, kinds):
    print("format   points    CPU s  peak MiB  time / loadtxt")
    for count in (largest // 10, largest):
        plain = io.BytesIO(content("native", count))
        start = time.process_time()
        np.loadtxt(plain, delimiter=",", skiprows=1)
        peer_s = time.process_time() - start
        for kind in kinds:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "curve")).write_bytes(content(kind, count))
                output = subprocess.check_output([sys.executable, __file__, "--measure", path])
            points, seconds, peak_MiB = map(float, output.split())
            assert points == count
            print(f"{kind:7} {count:8} {seconds:7.2f} {peak_MiB:9.0f} {seconds / peer_s:10.1f}")
    data, start = b"0.5,1e-3\n" * 6_000_000, time.process_time()
    try:
        files.read_bytes(data, "six million lines")
    except ReadError as error:
        print(f"refused in {time.process_time() - start:.2f} s: {error}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(int((sys.argv[1:] or [10**6])[0]), sys.argv[2:] or ["native", "text", "json", "xlsx"])
