"""Many stations against `ivstation serve`: python -m tests.benchmarks.bench_ingest [STATIONS]

Processor time is read from /proc, so this needs Linux.
"""

import os
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from conftest import Mosquitto
from ivstation.archive import Archive
from tests.benchmarks.replayed_stations import Station, play, record, start
from tests.support.tools import free_port, wait_for

TARGET_PER_S = 200
STATUSES_S = 3
STEADY_S = 8
BACKLOG_CURVES = 4000


def cpu_s(pid):
    """Of a process, and of its running children."""

    def own(pid):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return np.array([own(pid), sum(own(p) for file in lists for p in file.read_text().split())])


def measure(label, stations, pid, archive, work):
    """Run `work`, wait for the last acknowledgement, and report. Returns curves a second."""
    for station in stations:
        station.waits_s.clear()
    before_s = cpu_s(pid)
    wall_s = work() + play(stations, lambda _: not any(s.flying for s in stations))
    waits_s = [wait_s for station in stations for wait_s in station.waits_s]
    behind_s = play(stations, lambda _: not archive.unfitted())
    service_ms, analysis_ms = 1e3 * (cpu_s(pid) - before_s) / len(waits_s)
    median_ms, slow_ms = 1e3 * np.percentile(waits_s, [50, 99])
    print(
        f"  {label}: {len(waits_s) / wall_s:.0f} curves/s; acknowledged in {median_ms:.0f} ms"
        f" (99 %: {slow_ms:.0f} ms); all fitted {behind_s:.1f} s later;"
        f" CPU a curve {service_ms:.2f} ms + {analysis_ms:.2f} ms of analysis"
    )
    return len(waits_s) / wall_s


def report_statuses(stations, pid):
    before_s = cpu_s(pid)[0]
    wall_s = play(stations, lambda elapsed_s: elapsed_s >= STATUSES_S)
    each_ms = 1e3 * (cpu_s(pid)[0] - before_s) / wall_s / len(stations)
    print(f"  statuses alone: CPU {each_ms:.2f} ms a second for each station")


def steady(stations):
    return play(stations, lambda elapsed_s: elapsed_s >= STEADY_S, new_curves=1)


def empty_outboxes(stations, curves_each):
    start_s = time.monotonic()
    for station in stations:
        station.outbox = curves_each - 1
        station.tick(1)
    return time.monotonic() - start_s


def count_lost(archive, stations, curves):
    """Acknowledged curves that the archive lacks, or holds with other points."""
    stored = {curve.name: curve.current_A.tolist() for curve in archive.curves()}
    sent = {name: index for station in stations for name, index in station.sent.items()}
    return sum(stored.get(name) != curves[i]["current_A"] for name, i in sent.items()), len(sent)


def run(db, port, option, count, curves, status):
    log = db.with_suffix(".log")
    with ExitStack() as stack:
        call = ["serve", f"--db={db}", "--http-port=0", option]
        serve = stack.enter_context(start(call, stack.enter_context(log.open("w"))))
        stack.callback(serve.terminate)
        wait_for(lambda: "archiving to" in log.read_text(), "the service")
        archive = stack.enter_context(Archive(db, readonly=True))
        stations = [Station(n, ("127.0.0.1", port), curves, status) for n in range(count)]
        for station in stations:
            stack.enter_context(closing(station.socket))
        play(stations, lambda _: all(s.greeted for s in stations))
        stations[0].outbox = 1  # starts the analysis process
        play(stations, lambda _: stations[0].waits_s)
        play(stations, lambda _: not archive.unfitted())
        report_statuses(stations, serve.pid)
        setting = (stations, serve.pid, archive)
        measure("a curve a second each", *setting, lambda: steady(stations))
        each = max(BACKLOG_CURVES // count, 1)
        rate = measure("full outboxes", *setting, lambda: empty_outboxes(stations, each))
        serve.kill()  # so that only what was committed counts
        lost, sent = count_lost(archive, stations, curves)
    print(
        f"  {rate / TARGET_PER_S:.1f} x the target of {TARGET_PER_S} curves/s (at least 1);"
        f" {lost} of {sent} lost, {sum(s.repeats for s in stations)} sent again"
    )
    return not lost and rate >= TARGET_PER_S


def main(count):
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        recorded = record(folder)
        print(f"{count} stations, built-in broker")
        port = free_port()
        held = run(folder / "own.db", port, f"--mqtt-port={port}", count, *recorded)
        print(f"{count} stations, Mosquitto (its own CPU is not counted)")
        mosquitto = Mosquitto(folder)
        stack.callback(mosquitto.stop)
        mosquitto.start()
        option = f"--broker=127.0.0.1:{mosquitto.port}"
        held &= run(folder / "outside.db", mosquitto.port, option, count, *recorded)
    sys.exit(0 if held else 1)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
