"""Virtual stations that keep running, for the dashboard to show and command."""

import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Self

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.demo.steps import SAMPLE, STALL_TIMEOUT_S, await_boot, failure
from ivstation.stations.client import StationClient, StationError, job_of
from ivstation.stations.sim import VirtualStation

WATCH_SPEED = 10  # times real time
SERIES_C = (20, 35, 50, 65, 80)
HELD_C = 40
IRRADIANCES_W_M2 = (400, 700, 1000)
CELL_SETTINGS = {"sample": "simulated cell", "area_cm2": 25.0}
POLL_S = 0.1


class LiveLab:
    """A station with a diode and one with a lit solar cell, inside a `with` block."""

    def __init__(self, broker: tuple[str, int]) -> None:
        self._broker = broker

    def __enter__(self) -> Self:
        lit = {"device": {"kind": "pv"}, "irradiance_W_m2": IRRADIANCES_W_M2[-1], "seed": 2}
        with ExitStack() as stack:
            self.diode = self._start(stack, "sim-diode", {}, {})
            self.cell = self._start(stack, "sim-solar", CELL_SETTINGS, lit)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def fill(self) -> None:
        """Measure some curves at full speed, and leave the diode on its way to a set point."""
        self._drive(self.cell, self._sweep_cell)
        self._drive(self.diode, self._sweep_diode)

    def _start(
        self,
        stack: ExitStack,
        name: str,
        settings: Mapping[str, object],
        bench: Mapping[str, object],
    ) -> VirtualStation:
        flash = stack.enter_context(tempfile.TemporaryDirectory(prefix="ivstation-flash-"))
        bench = {**bench, "speed": WATCH_SPEED}
        return stack.enter_context(VirtualStation(flash, name, self._broker, dict(settings), bench))

    def _drive(self, station: VirtualStation, work: Callable[[StationClient], None]) -> None:
        try:
            with StationClient.over_mqtt(self._broker, station.name) as client:
                await_boot(client, station)
                work(client)
        except StationError as error:
            raise failure(station, error) from error

    def _sweep_cell(self, client: StationClient) -> None:
        for irradiance_W_m2 in IRRADIANCES_W_M2:
            self.cell.bench("set", irradiance_W_m2=irradiance_W_m2)
            _hurry(self.cell, client, "pv_sweep", {})

    def _sweep_diode(self, client: StationClient) -> None:
        temperatures_K = [celsius + ZERO_CELSIUS_K for celsius in SERIES_C]
        _hurry(self.diode, client, "series", {"temperatures_K": temperatures_K, "sample": SAMPLE})
        client.command("set_temperature", {"temperature_K": HELD_C + ZERO_CELSIUS_K})


def _hurry(
    station: VirtualStation, client: StationClient, name: str, args: dict[str, object]
) -> None:
    """Run one job at full speed, until its curves are archived."""
    status = client.command(name, args)
    station.bench("set", speed=0)
    deadline = time.monotonic() + 3 * STALL_TIMEOUT_S
    while job_of(status)["outcome"] is None or status["outbox"]:
        if time.monotonic() > deadline:
            raise StationError(f"the {name} job did not reach the archive in time")
        time.sleep(POLL_S)
        status = client.status()
    station.bench("set", speed=WATCH_SPEED)
    job = job_of(status)
    if job["outcome"] != "done":
        raise StationError(f"the {name} job {job['outcome']}: {job['error']}")
