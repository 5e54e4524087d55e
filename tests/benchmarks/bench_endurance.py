"""The firmware's own live heap: `python -m tests.benchmarks.bench_endurance [peak] [flat]`.

peak: the most that it holds over the largest jobs, with MQTT.
flat: its growth over 1,000 sweeps that a host receives and acknowledges.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median

from conftest import Mosquitto
from hil.tests.driver import MqttDriver
from ivstation.service import Service
from ivstation.stations.deploy import bundle
from ivstation.stations.links.login import tls_settings
from ivstation.stations.sim import VirtualStation, board
from ivstation.stations.sim.board import FIRMWARE_PACKAGES, find_micropython, package_folder
from tests.support.certificates import make_ca, tls_rules
from tests.support.tools import free_port

LIMIT_BYTES = 250_000
GROWTH_LIMIT_BYTES = 2000  # one 32-byte heap block lost in every 12 sweeps exceeds it
SWEEPS_PER_JOB = 50
LONGEST_SWEEP = {"direction": "up_down", "reverse_V": 2.0, "reverse_points": 50}
NAME = "heap"
PROBE = Path(__file__).with_name("bench_endurance_device.py")
IMPORT_ALONE = """
import gc, sys
class Absent:
    SPI = Pin = PWM = WDT = PWRON_RESET = reset_cause = None
sys.modules["machine"] = sys.modules["network"] = Absent
sys.path[:0] = {folders!r}
gc.collect()
before = gc.mem_alloc()
for name in {modules!r}.split():
    __import__(name)
gc.collect()
print(gc.mem_alloc() - before)
"""


def make_station(folder, broker, compiled, settings):
    if not compiled:
        return VirtualStation(folder, NAME, broker, settings, interpreter="micropython", main=PROBE)
    for name, content in {**bundle.build(), bundle.MAIN: PROBE.read_bytes()}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    board.write_settings(folder, NAME, broker, settings)
    return VirtualStation(folder, NAME, interpreter="micropython", deployed=True)


def start_tls_broker(stack, folder, plain_port):
    """The station's address and settings. The host uses a second, plain listener."""
    ca, mosquitto = make_ca(folder, "ca"), Mosquitto(folder)
    stack.callback(mosquitto.stop)
    plain = f"listener {plain_port} 127.0.0.1\nallow_anonymous true\n"
    mosquitto.start(tls_rules(ca, "localhost") + plain)
    return ("localhost", mosquitto.port), tls_settings(ca)


@contextmanager
def probed_station(compiled, stride, modules=(), tls=False):
    os.environ.update(IVHEAP_STRIDE=str(stride), IVHEAP_IMPORT=" ".join(modules))
    broker = ("127.0.0.1", free_port())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address, settings = start_tls_broker(stack, folder, broker[1]) if tls else (broker, {})
        outside = broker if tls else None
        stack.enter_context(Service(folder / "archive.db", mqtt_port=broker[1], broker=outside))
        station = stack.enter_context(make_station(folder / "flash", address, compiled, settings))
        host = stack.enter_context(closing(MqttDriver(broker, NAME)))
        host.meet()
        yield station, host


def readings(station):
    """(live bytes, peak bytes so far) at each stored curve."""
    lines = [line.split() for line in station.log().splitlines() if line.startswith("heap ")]
    return [(int(now), int(peak)) for _, now, peak in lines]


def every_module():
    """A module's names stay in the heap even after the firmware has let go of its code."""
    paths = [path for path in bundle.build() if path.startswith("ivfw/") and "__init__" not in path]
    return sorted(path.removesuffix(".mpy").replace("/", ".") for path in paths)


def hidden_bytes(station, compiled):
    """MicroPython keeps one table of names, and the bench has paid for a part of the firmware's."""
    sources = [package_folder(name).parent for name in FIRMWARE_PACKAGES]
    folders = [str(folder) for folder in ([station.flash_dir] if compiled else sources)]
    script = IMPORT_ALONE.format(folders=folders, modules=" ".join(every_module()))
    alone_bytes = int(subprocess.check_output([*find_micropython(), "-c", script], timeout=60))
    (line,) = [line for line in station.log().splitlines() if line.startswith("code ")]
    return alone_bytes - int(line.split()[1])


def peak(compiled, tls=False):
    largest = {"points": 200, "sample": "s" * 64}
    series = {"temperatures_K": [299.0] * 100, "notes": "n" * 200, **LONGEST_SWEEP, **largest}
    with probed_station(compiled, 23, every_module(), tls) as (station, host):
        host.finish(host.command("self_test")["id"], 600)
        host.command("series", **series)
        host.until(lambda _: len(host.curves) >= 3, "three curves", 600)
        host.command("abort")
        station.bench("set", device={"kind": "pv"})
        host.measure("pv_sweep", 600, **largest)
        seen_bytes, unseen_bytes = readings(station)[-1][1], hidden_bytes(station, compiled)
    peak_bytes = seen_bytes + unseen_bytes
    print(f"{seen_bytes} B seen on the bench, and {unseen_bytes} B of names that it hides")
    print(f"peak live heap {peak_bytes} B, {peak_bytes / LIMIT_BYTES:.2f} of the limit")
    return peak_bytes < LIMIT_BYTES


def flat(compiled, sweeps, points):
    with probed_station(compiled, stride=10**9) as (station, host):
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
    parser.add_argument("--source", action="store_true", help="run .py files, not the bundle")
    parser.add_argument("--tls", action="store_true", help="the peak with MQTT over TLS")
    args = parser.parse_args()
    compiled = not args.source
    parts = {
        "peak": lambda: peak(compiled, args.tls),
        "flat": lambda: flat(compiled, args.sweeps, args.points),
    }
    passed = [parts[name]() for name in args.parts]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
