"""A simulated source meter as a station: a lit cell, a dark diode and a named series."""

import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path

from ivbench.devices import PAPER_DIODE, make_device
from ivbench.meters import SimulatedMeter
from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.fitting import fit
from ivstation.archive import Archive
from ivstation.curve import Curve
from ivstation.demo.run import conclude
from ivstation.demo.starter import SweepsResult
from ivstation.demo.steps import SAMPLE, Story, await_boot, finish_job, verdict
from ivstation.errors import IvstationError
from ivstation.formatting import quantity
from ivstation.service import Service
from ivstation.stations.client import StationClient, StationError
from ivstation.stations.messages import Job
from ivstation.stations.meter import MeterStation
from ivstation.stations.meter.source_meter import open_meter

STATION = "meter"
MODEL = "2450"
INTERPRETER = "cpython"  # a meter's station runs in the host's own Python
ROOM_C = 25
SERIES_C = (20, 35, 50, 65, 80, 95)
LIT_SWEEP = {
    "sample": "simulated cell",
    "direction": "up_down",
    "current_limit_A": 1.0,
    "wires": 4,
    "area_cm2": 25.0,
    "irradiance_W_m2": 1000.0,
}


def run_meter_demo(out: Path, tell: Callable[[str], None] = lambda event: None) -> SweepsResult:
    """Add the sweeps and the series to `out`/archive.db and describe them in `out`/report.html."""
    db = out / "archive.db"
    series = f"demo-{secrets.token_hex(3)}"  # a name used before would add to the earlier series
    story = Story(tell)

    with SimulatedMeter(MODEL, {"kind": "pv"}, sleep=lambda seconds: None) as meter:
        with open_meter(meter.resource):  # without the extra this fails, before anything is written
            story.note(f"A simulated Keithley {MODEL} answers at {meter.resource}")
            story.note("No real meter has been tried")
        with (
            Service(db, mqtt_port=0) as service,
            tempfile.TemporaryDirectory(prefix="ivstation-outbox-") as folder,
            MeterStation(meter.resource, STATION, service.broker, folder=folder),
        ):
            try:
                jobs = _measure(service, meter, series, story.note)
            except StationError as error:
                raise IvstationError(f"the demo failed: {error}") from error

    from ivstation.formats.report import series_report  # slow to import

    with Archive(db, readonly=True) as archive:
        lit, (dark,) = (archive.curves(series=job["id"]) for job in jobs[:2])
        warmed = archive.curves(series=series)
    for curve in lit:
        story.note(_figures(curve))
    true_e_g_eV = PAPER_DIODE["e_g_eV"]
    html, band_gap = series_report(
        warmed,
        title="ivstation demo: a simulated source meter",
        events=story.events,
        simulated=True,
        true_e_g_eV=true_e_g_eV,
        compared=dark,
    )
    curves = [*lit, dark, *warmed]
    result = conclude(out, html, band_gap, series, len(curves), true_e_g_eV, INTERPRETER)
    return SweepsResult(
        **vars(result),
        verdicts=[verdict(job) for job in jobs],
        unknown_time=sum(curve.meta["time_s"] is None for curve in curves),
    )


def _measure(
    service: Service, meter: SimulatedMeter, series: str, note: Callable[[str], None]
) -> list[Job]:
    """The jobs of the lit sweep, the dark sweep and each sweep of the series."""
    with StationClient.over_mqtt(service.broker, STATION) as client:

        def sweep(command: str, celsius: float, **args: object) -> Job:
            meter.load.temperature_K = temperature_K = celsius + ZERO_CELSIUS_K
            started = client.command(command, {**args, "temperature_K": temperature_K})
            return finish_job(service, client, started)

        await_boot(client)
        jobs = [sweep("pv_sweep", ROOM_C, **LIT_SWEEP)]
        note("A lit cell on four wires, swept up and then down")

        meter.load.device = make_device(PAPER_DIODE)
        jobs.append(sweep("sweep", ROOM_C, sample=SAMPLE))
        note("A diode in the dark, at room temperature")

        for celsius in SERIES_C:
            jobs.append(sweep("sweep", celsius, sample=SAMPLE, series=series))
            note(f"The diode at a typed {celsius} °C, added to the series {series}")
    return jobs


def _figures(curve: Curve) -> str:
    figures = fit(curve).figures
    return (
        f"The cell, swept {curve.meta['direction']}: {quantity(figures.v_oc_V, None, 'V')} at open"
        f" circuit, and {quantity(figures.p_mp_W, None, 'W')} at its maximum power point"
    )
