"""How long the dashboard takes to show a long curve in Chromium.

python -m tests.benchmarks.bench_dashboard [FILE...]

Without a file, the curve is a made-up one of 50,000 points. Each figure is a median of CPU time,
from opening the curve's page to the drawn plot, with plotly.js already loaded.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

from ivstation.archive import Archive
from ivstation.cli import run
from ivstation.formats.export import save_curves
from ivstation.service import Service
from ivstation.web import WebServer
from tests.support.dense_curves import dense_diode

REPEATS = 3


def tab_cpu_s(session):
    metrics = session.send("Performance.getMetrics")["metrics"]
    return next(each["value"] for each in metrics if each["name"] == "ThreadTime")


def open_curve(page, session, url, curve_id):
    """The CPU time of the tab and of the host, and the time by the clock."""
    page.goto(f"{url}/#/runs")
    page.get_by_role("heading", name="Stability runs").wait_for()
    clocks = (lambda: tab_cpu_s(session), time.process_time, time.perf_counter)
    starts = [clock() for clock in clocks]
    page.goto(f"{url}/#/curve?id={curve_id}")
    page.wait_for_function("() => document.querySelector('.plot .point')", timeout=0, polling=50)
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    return [clock() - start for clock, start in zip(clocks, starts)]


def main(files, folder):
    db = folder / "archive.db"
    if not files:
        files = [str(folder / "made-up.csv")]
        save_curves(dense_diode()[0], files[0])
    run(["import", *files, "--db", str(db)])
    run(["reanalyze", "--db", str(db)])
    with Archive(db, readonly=True) as archive:
        curves = archive.summaries()
    with (
        Service(folder / "idle.db", mqtt_port=0) as service,  # so that no search runs meanwhile
        WebServer(service, db, port=0) as web,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")
        open_curve(page, session, web.url, curves[0]["id"])
        for curve in curves:
            runs = [open_curve(page, session, web.url, curve["id"]) for _ in range(REPEATS)]
            tab_s, host_s, clock_s = map(median, zip(*runs))
            print(
                f"{curve['name']}: {curve['points']} points as {page.locator('.point').count()}"
                f" marks; tab {tab_s:.2f} s, host {host_s:.2f} s, by the clock {clock_s:.2f} s"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1:], Path(scratch))
