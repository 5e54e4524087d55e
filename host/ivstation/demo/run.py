"""A simulated temperature series, from firmware through broker and archive to the report."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from ivstation.analysis.gap import BandGapResult
from ivstation.archive import Archive
from ivstation.demo.steps import SAMPLE, await_boot, finish_job, virtual_station, write_report
from ivstation.errors import IvstationError
from ivstation.service import Service
from ivstation.stations.client import StationClient
from ivstation.stations.messages import Status
from ivstation.stations.sim import VirtualStation

STATION = "demo"
TEMPERATURES_K = [round(283.15 + 10 * step, 2) for step in range(10)]  # 10 to 100 °C
COMPARED_K = 320.95  # the temperature of Table 1 in Cataldo 2017


@dataclass(frozen=True)
class DemoResult:
    """What the demo measured, beside the truth of the simulated diode."""

    interpreter: str
    series: str
    curves: int
    e_g_eV: float
    stderr_eV: float | None
    flags: list[str]
    true_e_g_eV: float
    archive: Path
    report: Path
    uncertainty_eV: float | None = field(default=None, kw_only=True)


def run_demo(out: Path, show: Callable[[Status], None] = lambda status: None) -> DemoResult:
    """Add one series to `out`/archive.db and describe it in `out`/report.html."""
    db = out / "archive.db"
    with (
        Service(db, mqtt_port=0) as service,
        virtual_station(STATION, service.broker) as station,
    ):
        # The plotting libraries load while the station measures.
        threading.Thread(target=import_module, args=("ivstation.formats.report",)).start()
        series = _measure(service, station, show)
        true_e_g_eV = station.bench("truth")["device"]["e_g_eV"]
    interpreter = station.interpreter

    from ivstation.formats.report import series_report

    with Archive(db, readonly=True) as archive:
        curves, trace = archive.curves(series=series), archive.trace(series)
    html, band_gap = series_report(
        curves,
        title="ivstation demo: a simulated silicon diode",
        trace=trace,
        simulated=True,
        true_e_g_eV=true_e_g_eV,
        interpreter=interpreter,
        compared=min(curves, key=lambda curve: abs((curve.temperature_K or 0) - COMPARED_K)),
    )
    return conclude(out, html, band_gap, series, len(curves), true_e_g_eV, interpreter)


def conclude(
    out: Path,
    html: str,
    band_gap: BandGapResult,
    series: str,
    curves: int,
    true_e_g_eV: float,
    interpreter: str,
) -> DemoResult:
    """Write a series' report, even if it has no band gap."""
    report = write_report(out, html)
    if band_gap.e_g_eV is None:
        raise IvstationError(f"the series gave no band gap: {band_gap.error}; see {report}")
    return DemoResult(
        interpreter=interpreter,
        series=series,
        curves=curves,
        e_g_eV=band_gap.e_g_eV,
        stderr_eV=band_gap.stderr_eV,
        uncertainty_eV=band_gap.uncertainty_eV,
        flags=band_gap.flags,
        true_e_g_eV=true_e_g_eV,
        archive=out / "archive.db",
        report=report,
    )


def _measure(service: Service, station: VirtualStation, show: Callable[[Status], None]) -> str:
    """Run the series until every curve is archived, and return its id."""
    with StationClient.over_mqtt(service.broker, STATION) as client:
        await_boot(client, station)
        args = {"temperatures_K": TEMPERATURES_K, "sample": SAMPLE}
        return finish_job(service, client, client.command("series", args), show)["id"]
