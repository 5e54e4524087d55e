"""The firmware's own live heap: `python -m tests.benchmarks.bench_endurance [peak] [flat]`.

peak: the most that it holds over the largest jobs, with MQTT.
flat: its growth over 1,000 sweeps that a host receives and acknowledges.
"""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median

from hil.tests.driver import MqttDriver
from ivstation.service import Service
from ivstation.sim import VirtualStation
from tests.support.tools import free_port

LIMIT_BYTES = 250_000
GROWTH_LIMIT_BYTES = 2000  # a leak of one 32-byte heap block in 14 sweeps would pass it
SWEEPS_PER_JOB = 50
NAME = "heap"
PROBE = Path(__file__).with_name("bench_endurance_device.py")


@contextmanager
def probed_station(stride):
    os.environ["IVHEAP_STRIDE"] = str(stride)
    broker = ("127.0.0.1", free_port())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(Service(folder / "archive.db", mqtt_port=broker[1]))
        station = VirtualStation(folder / "flash", NAME, broker, None, None, "micropython", PROBE)
        stack.enter_context(station)
        host = stack.enter_context(closing(MqttDriver(broker, NAME)))
        host.meet()
        yield station, host


def readings(station):
    """(live bytes, peak bytes so far) at each stored curve."""
    lines = [line.split() for line in station.log().splitlines() if line.startswith("heap ")]
    return [(int(now), int(peak)) for _, now, peak in lines]


def peak():
    labels = {"points": 200, "sample": "s" * 64}
    with probed_station(stride=23) as (station, host):
        host.measure("series", 600, temperatures_K=[299], notes="n" * 200, **labels)
        print(f"after a 200-point dark sweep: peak {readings(station)[-1][1]} B")
        station.bench("set", device={"kind": "pv"})
        host.measure("pv_sweep", 600, **labels)
        peak_bytes = readings(station)[-1][1]
    print(f"after a 200-point lit sweep too: peak {peak_bytes} B")
    print(f"{peak_bytes / LIMIT_BYTES:.2f} of the limit of {LIMIT_BYTES} B")
    return peak_bytes < LIMIT_BYTES


def flat(sweeps, points):
    with probed_station(stride=10**9) as (station, host):
        for _ in range(sweeps // SWEEPS_PER_JOB):
            host.measure(timeout_s=1200, count=SWEEPS_PER_JOB, points=points, current_min_A=1e-5)
        live = [now for now, _ in readings(station)]
    tenth = len(live) // 10
    medians = [int(median(live[start : start + tenth])) for start in range(0, len(live), tenth)]
    growth_bytes = medians[-1] - medians[1]  # the first tenth fills the bounded lists
    print(f"{len(live)} sweeps of {points} points, {len(host.curves)} received")
    print(f"median live heap of each tenth: {medians} B; largest reading {max(live)} B")
    print(f"growth from the second tenth to the last: {growth_bytes} B")
    return growth_bytes < GROWTH_LIMIT_BYTES and len(host.curves) == len(live)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="peak|flat", default=["peak", "flat"])
    parser.add_argument("--sweeps", type=int, default=1000, help="a multiple of 50")
    parser.add_argument("--points", type=int, default=20)
    args = parser.parse_args()
    parts = {"peak": peak, "flat": lambda: flat(args.sweeps, args.points)}
    passed = [parts[name]() for name in args.parts]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
