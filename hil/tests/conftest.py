"""Stations to drive: the unmodified firmware on the virtual bench."""

from contextlib import ExitStack, closing

import pytest

from hil.tests.driver import MqttDriver, SerialDriver
from ivstation.sim import VirtualStation

NAME = "hil"


class Rig:
    """A station, and a host on one of its links."""

    def __init__(self, station, host):
        self.station, self.host = station, host
        self.bench = station.bench

    def truth(self):
        return self.bench("truth")

    def reboot(self):
        boot = self.host.status["boot"]
        self.station.power_cut()
        self.station.start()
        return self.host.meet(other_than=boot)

    def assert_off(self):
        self.host.until(lambda status: not self.truth()["k0_closed"], "K0 to open")
        truth = self.truth()
        assert not truth["bridge_on"] and truth["duty"] == 0


@pytest.fixture
def start(request, tmp_path, micropython):
    """Boots a station with these bench options. No chip may see a protocol mistake."""
    with ExitStack() as stack:
        rigs = []

        def boot(link="serial", interpreter=None, settings=None, **bench):
            broker = request.getfixturevalue("mosquitto").address if link == "mqtt" else None
            flash = tmp_path / f"flash-{len(rigs)}"
            station = VirtualStation(flash, NAME, broker, settings, bench, interpreter)
            stack.enter_context(station)
            host = MqttDriver(broker, NAME) if broker else SerialDriver(station.serial_port)
            stack.enter_context(closing(host))
            host.meet()
            rigs.append(Rig(station, host))
            return rigs[-1]

        yield boot
        for rig in rigs:
            assert rig.truth()["violations"] == []
