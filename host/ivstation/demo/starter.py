"""A first afternoon with the starter diode station: self-test, a sweep and a passive series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.archive import Archive
from ivstation.demo.run import DemoResult, conclude
from ivstation.demo.steps import SAMPLE, Story, await_boot, finish_job, verdict, virtual_station
from ivstation.service import Service
from ivstation.stations.capabilities import STARTER_DIODE
from ivstation.stations.client import StationClient, StationError
from ivstation.stations.messages import Job
from ivstation.stations.sim import VirtualStation

STATION = "starter"
BATH_C, UNTIL_C, STEP_K = 80, 30, 5


@dataclass(frozen=True)
class SweepsResult(DemoResult):
    """`curves` counts the sweeps outside the series too."""

    verdicts: list[str]  # of each job: "good" or "repeat"
    unknown_time: int


def run_starter_demo(out: Path, tell: Callable[[str], None] = lambda event: None) -> SweepsResult:
    """Add a sweep and a series to `out`/archive.db and describe them in `out`/report.html."""
    db = out / "archive.db"
    story = Story(tell)

    with (
        Service(db, mqtt_port=0) as service,
        virtual_station(STATION, service.broker, build=STARTER_DIODE) as station,
    ):
        self_test, sweep, series = _measure(service, station, story.note)
        true_e_g_eV = station.bench("truth")["device"]["e_g_eV"]

    from ivstation.formats.report import series_report  # slow to import

    with Archive(db, readonly=True) as archive:
        (single,), cooling = archive.curves(series=sweep["id"]), archive.curves(series=series["id"])
    html, band_gap = series_report(
        cooling,
        title="ivstation demo: a simulated starter diode station",
        events=story.events,
        simulated=True,
        true_e_g_eV=true_e_g_eV,
        interpreter=station.interpreter,
        compared=single,
    )
    curves = [single, *cooling]
    result = conclude(
        out, html, band_gap, series["id"], len(curves), true_e_g_eV, station.interpreter
    )
    return SweepsResult(
        **vars(result),
        verdicts=[verdict(job) for job in (self_test, sweep, series)],
        unknown_time=sum(curve.meta["time_s"] is None for curve in curves),
    )


def _measure(
    service: Service, station: VirtualStation, note: Callable[[str], None]
) -> tuple[Job, Job, Job]:
    with StationClient.over_mqtt(service.broker, STATION) as client:
        finish = partial(finish_job, service, client)
        await_boot(client, station)
        self_test = finish(client.command("self_test"))
        checks = (self_test.get("result") or {})["checks"]
        if failed := [check["name"] for check in checks if not check["ok"]]:
            raise StationError(f"the self-test failed at {', '.join(failed)}")
        note(f"Self-test: all {len(checks)} checks passed")

        sweep = finish(client.command("sweep", {"sample": SAMPLE}))
        note("One sweep at room temperature")

        note(f"The diode and the sensor go into a bath at {BATH_C} °C")
        # At full speed the bath would be cold before the command arrived.
        station.bench("set", speed=1, bath_K=BATH_C + ZERO_CELSIUS_K)
        args = {"sample": SAMPLE, "step_K": STEP_K, "until_K": UNTIL_C + ZERO_CELSIUS_K}
        started = client.command("passive_series", args)
        station.bench("set", speed=0)
        series = finish(started)
        note(f"Passive series: {series['done']} sweeps, {STEP_K} K apart, as the bath cooled")
    return self_test, sweep, series
