"""A simulated source meter as a station: in this process, and as a command that gets signals."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

import ivstation
from ivbench.meters import SimulatedMeter
from ivstation.archive.store import Archive
from ivstation.cli import run
from ivstation.errors import IvstationError, UsageError
from ivstation.service.host import Service
from ivstation.stations.client import StationClient, StationError
from ivstation.stations.links.login import Login
from ivstation.stations.meter import MeterStation
from tests.support.certificates import make_ca, tls_rules
from tests.support.tools import wait_for

pytest.importorskip("pymeasure")

BENCH_N = 1.79  # the bench's default diode
SLOW = {"points": 200, "delay_s": 0.5}


@pytest.fixture
def meter():
    with SimulatedMeter("2400", sleep=lambda _: None) as simulated:
        yield simulated


@pytest.fixture
def host(tmp_path):
    with Service(tmp_path / "lab.db", mqtt_port=0) as running:
        yield running


@pytest.fixture
def client(meter, host, tmp_path):
    with MeterStation(meter.resource, "k", host.broker, folder=tmp_path / "k", timeout_s=1):
        with StationClient.over_mqtt(host.broker, "k") as connected:
            yield connected


def finish(client, name, args):
    return [*client.follow(client.command(name, args))][-1]


def archived(tmp_path, count):
    with Archive(tmp_path / "lab.db") as archive:
        wait_for(lambda: len(archive.summaries()) >= count, "the curves")
        return archive.curves()


def test_a_sweep_is_fitted_and_leaves_the_program_as_it_was(meter):
    def surroundings():
        firmware = {name for name in sys.modules if name.startswith("ivfw")}
        return os.getcwd(), firmware, dir(time), dir(os), signal.getsignal(signal.SIGTERM)

    before = surroundings()
    with MeterStation(meter.resource) as station:
        (typed,) = station.sweep(temperature_K=298.15, points=40)
        (untyped,) = station.sweep(points=10)
        assert not meter.output_on
    assert surroundings() == before
    thermal_V = 8.617333e-5 * 298.15
    assert 1 / (typed.meta["fit"]["b_per_V"] * thermal_V) == pytest.approx(BENCH_N, rel=0.005)
    assert (typed.temperature_K, untyped.temperature_K) == (298.15, None)
    assert meter.rejected == []


def test_bad_arguments_are_refused_before_the_output_goes_on(meter):
    with MeterStation(meter.resource) as station:
        for args, cause in [
            ({"stop_V": 31}, "--allow-high-voltage"),
            ({"stop_V": 31, "allow_high_voltage": True}, "--allow-high-voltage"),
            ({"series": "d7"}, "needs its temperature"),
            ({"series": "a/b", "temperature_K": 300}, "series must be"),
            ({"current_limit_A": float("nan")}, "finite"),
            ({"stop_V": 25, "current_limit_A": 1}, "cannot give"),
            ({"direction": "left"}, "direction"),
        ]:
            with pytest.raises(UsageError, match=cause):
                station.sweep(**args)
    assert meter.readings == 0


def test_the_points_from_before_an_error_are_kept(meter):
    meter.inject("error", after_readings=15)
    with MeterStation(meter.resource) as station:
        with pytest.raises(IvstationError, match="The meter reports"):
            station.sweep(points=30)
        assert not meter.output_on
    assert [(len(curve), curve.flags) for curve in station.curves] == [(15, ("cut_short",))]


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx"])
def test_a_file_tells_the_directions_apart_and_marks_compliance(meter, tmp_path, capsys, suffix):
    path = tmp_path / f"curve{suffix}"
    call = ["meter", meter.resource, "--sweep", "-o", str(path), "--json", "--temperature", "25"]
    call += ["--stop", "0.76", "--points", "20", "--direction", "up_down"]
    assert run(call) == 0
    assert json.loads(capsys.readouterr().out)["file"] == str(path)
    up, down = ivstation.read(path)
    assert (up.meta["direction"], up.meta["compliance"], up.warnings) == ("up", [19], ())
    assert (down.meta["direction"], down.meta["compliance"]) == ("down", [0])
    assert ivstation.fit(up).left_out["compliance"] == (19,)  # too few to be seen as a plateau
    ivstation.write(down, tmp_path / "again.csv")
    assert ivstation.read(tmp_path / "again.csv")[0].meta == {
        "direction": "down",
        "compliance": [0],
        "time_s": down.time_s,
    }
    saved, readings = path.read_bytes(), meter.readings
    assert run(call) == 2
    assert (path.read_bytes(), meter.readings) == (saved, readings)


def test_marks_that_no_longer_match_the_rows_are_ignored(tmp_path):
    path = tmp_path / "edited.csv"
    path.write_text("# ivstation-curves: 1\n# compliance: 0\nvoltage_V,current_A\n0,0\n1,1\n")
    (curve,) = ivstation.read(path)
    assert "compliance" not in curve.meta and "no longer match" in curve.warnings[0]


def test_a_file_that_appears_during_the_sweep_is_not_replaced(tmp_path):
    path = tmp_path / "curve.csv"
    with SimulatedMeter("2400", sleep=lambda _: path.write_text("mine")) as meter:
        assert run(["meter", meter.resource, "--sweep", "-o", str(path), "--points", "10"]) == 0
    (other,) = tmp_path.glob("curve-*.csv")
    assert path.read_text() == "mine" and len(ivstation.read(other)[0]) == 10


def test_a_named_series_gets_its_band_gap(meter, client, tmp_path):
    for temperature_K in (290, 315, 340, 365):
        meter.load.temperature_K = temperature_K
        args = {"series": "d7", "temperature_K": temperature_K, "points": 30}
        assert finish(client, "sweep", args)["job"]["outcome"] == "done"
    assert {curve.meta["series"] for curve in archived(tmp_path, 4)} == {"d7"}
    with Archive(tmp_path / "lab.db") as archive:
        wait_for(lambda: (archive.series_analysis("d7") or {}).get("curves") == 4, "the band gap")
        gap = archive.series_analysis("d7")["band_gap"]
    assert gap["e_g_eV"] == pytest.approx(1.117, abs=0.05)  # the bench's diode


@pytest.mark.parametrize(
    ("args", "voltage_V"),
    [({"mode": "open_circuit"}, 0.609), ({"mode": "voltage", "voltage_V": 0.3}, 0.3), ({}, 0.49)],
)
def test_a_stability_run(host, tmp_path, args, voltage_V):
    args = args | {"duration_s": 3, "log_every_s": 1, "points": 20, "current_limit_A": 1}
    with (
        SimulatedMeter("2450", {"kind": "pv"}, sleep=lambda _: None) as meter,
        MeterStation(meter.resource, "k", host.broker, folder=tmp_path / "k") as station,
        StationClient.over_mqtt(host.broker, "k") as client,
    ):
        job = finish(client, "stability", args | {"dwell_s": 0.4})["job"]
        assert (job["outcome"], job["error"], job["done"]) == ("done", None, 1)
        assert job["result"]["latest"]["voltage_V"] == pytest.approx(voltage_V, rel=0.03)
        assert job["result"]["latest"]["temperature_K"] is None
        wait_for(lambda: not meter.output_on and not station.status()["outbox"], "the end")
    assert meter.rejected == []


def test_curves_outlast_a_restart_and_arrive_once(meter, mosquitto, tmp_path):
    def station():
        return MeterStation(meter.resource, "k", mosquitto.address, folder=tmp_path / "k")

    with station(), StationClient.over_mqtt(mosquitto.address, "k") as client:
        assert finish(client, "sweep", {"points": 10, "count": 3})["outbox"] == 3
        with pytest.raises(IvstationError, match="another station is using"), station():
            pass
    with Service(tmp_path / "lab.db", broker=mosquitto.address), station() as again:
        wait_for(lambda: again.status()["outbox"] == 0, "the delivery")
        assert [curve.meta["job"]["index"] for curve in archived(tmp_path, 3)] == [0, 1, 2]


def test_it_connects_over_tls(meter, mosquitto, tmp_path):
    ca = make_ca(tmp_path, "ca")
    mosquitto.stop()
    mosquitto.start("allow_anonymous true\n" + tls_rules(ca, "localhost"))
    broker = ("localhost", mosquitto.port)
    with MeterStation(meter.resource, "k", broker, folder=tmp_path / "k", login=Login(ca=ca)) as k:
        wait_for(lambda: k.broker_problem is None, "the connection")


@pytest.mark.slow
def test_a_silent_meter_stops_neither_the_status_nor_an_abort(meter, client):
    client.command("sweep", SLOW)
    wait_for(lambda: meter.output_on, "the output")
    meter.inject("hang")
    assert client.command("abort")["job"]["outcome"] == "aborted"
    wait_for(lambda: client.status()["fault"], "the fault")
    status = client.status()
    assert (status["fault"]["code"], status["meter"]["output"]) == ("output_stuck_on", "unknown")
    with pytest.raises(StationError, match="a cause remains"):
        client.command("clear_fault")
    meter.repair()
    wait_for(lambda: client.status()["meter"]["output"] == "off", "another try")
    assert not meter.output_on and client.command("clear_fault")["state"] == "idle"


def test_an_exception_in_the_program_switches_off(meter, host, tmp_path):
    station = MeterStation(meter.resource, "k", host.broker, folder=tmp_path / "k")
    with pytest.raises(ZeroDivisionError), station:
        with StationClient.over_mqtt(host.broker, "k") as client:
            client.command("sweep", SLOW)
        wait_for(lambda: meter.output_on, "the output")
        raise ZeroDivisionError
    assert not meter.output_on
    wait_for(lambda: not host.stations()[0]["online"], "the farewell")


def signalled(meter, number, *args, cwd, start=lambda: None):
    """The exit status and the errors of a Python process that gets a signal in mid-sweep."""
    command = [sys.executable, *args]
    with subprocess.Popen(command, cwd=cwd, stderr=subprocess.PIPE, text=True) as process:
        try:
            start()
            wait_for(lambda: meter.output_on, "the output")
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    return process.returncode, errors


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
class TestSignals:
    @pytest.mark.parametrize(
        ("name", "stuck"), [("SIGINT", False), ("SIGTERM", False), ("SIGTERM", True)]
    )
    def test_the_command(self, meter, tmp_path, name, stuck):
        number = getattr(signal, name)
        if stuck:
            meter.inject("stuck_output")
        call = ["-m", "ivstation", "meter", meter.resource, "--sweep", "--delay", "5"]
        status, errors = signalled(meter, number, *call, cwd=tmp_path)
        assert status == (3 if stuck else 128 + number)
        assert meter.output_on == ("MAY STILL BE ON" in errors) == stuck

    def test_a_kill_leaves_the_curves_so_far(self, meter, tmp_path):
        path = tmp_path / "c.csv"
        call = ["-m", "ivstation", "meter", meter.resource, "--sweep", "-o", path.name]
        call += ["--count", "10000", "--points", "20"]

        def two_are_saved():
            wait_for(lambda: path.exists() and len(ivstation.read(path)) >= 2, "two curves")

        status, _ = signalled(meter, signal.SIGKILL, *call, cwd=tmp_path, start=two_are_saved)
        assert status == -signal.SIGKILL
        assert len(ivstation.read(path)) >= 2
        assert list(tmp_path.glob("*.csv")) == [path]

    def test_a_station(self, meter, host, tmp_path):
        address = ["--broker", f"127.0.0.1:{host.broker[1]}", "--id", "k"]
        call = ["-m", "ivstation", "meter", meter.resource, *address, "--folder", "k"]

        def start():
            wait_for(host.stations, "the station")
            assert run(["station", "sweep", *address, "--delay", "5", "--no-wait"]) == 0

        assert signalled(meter, signal.SIGTERM, *call, cwd=tmp_path, start=start)[0] == 0
        assert not meter.output_on

    def test_a_script(self, meter, tmp_path):
        script = (
            "from ivstation.stations.meter import MeterStation\n"
            f"with MeterStation({meter.resource!r}) as meter: meter.sweep(delay_s=5)"
        )
        assert signalled(meter, signal.SIGTERM, "-c", script, cwd=tmp_path)[0] == 143
        assert not meter.output_on
