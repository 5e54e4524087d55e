"""`ivstation station` on the starter builds: the firmware on the virtual bench."""

import json
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from ivstation.archive import Archive
from ivstation.cli import run
from ivstation.service import Service
from ivstation.stations.client import StationClient
from ivstation.stations.sim import VirtualStation
from ivstation.web import WebServer
from tests.support.tools import wait_for

BENCH_E_G_EV = 1.117  # of the bench's default diode


@pytest.fixture
def start(tmp_path, capsys, micropython):
    """Boots a build. Gives the station, and a function that runs a command on it."""
    with ExitStack() as stack:

        def boot(build, **bench):
            station = VirtualStation(tmp_path / build, bench=bench, build=build)
            stack.enter_context(station)

            def drive(words, status=0):
                found = run(["station", *words.split(), "--serial", station.serial_port])
                printed = capsys.readouterr()
                assert found == status, printed
                return printed

            return station, drive

        yield boot


def answer(monkeypatch, *answers):
    """Sit at the terminal. A function among the answers is called when its turn comes."""
    lines = (f"{each() if callable(each) else each}\n" for each in answers)
    terminal = SimpleNamespace(readline=lambda: next(lines), isatty=lambda: False)
    monkeypatch.setattr("sys.stdin", terminal)


def test_the_diode_build_offers_only_what_it_can_do(start):
    _, drive = start("starter-diode")
    shown = drive("status").out
    assert "starter-diode" in shown and "temperature" in shown
    assert not any(row in shown for row in ("setpoint", "heatsink", "gains", "stored settings"))
    listed = drive("capabilities").out
    assert "passive-series" in listed and "0.05 V to 3 V; default 3 V" in listed
    assert "autotune" not in listed and "--reverse" not in listed

    for words in ("series 20 30", "set-temperature 40", "resume --discard"):
        refusal = drive(words, 1).err
        assert "starter-diode build" in refusal and "station passive-series`" in refusal
    assert "has no field mode" in drive("configure", 1).err
    assert "`sweep` has no --reverse" in drive("sweep --reverse 1", 1).err
    assert "--current-limit takes 1e-06 A to 0.011 A" in drive("sweep --current-limit 0.1", 2).err
    assert "no step `block`; use voltage, current" in drive("calibrate block", 1).err
    assert "--range takes 0, 1" in drive("calibrate current --range 2", 2).err
    assert json.loads(drive("status --json").out)["job"] is None
    drive("sweep --voltage-limit 2.5 --points 10 --no-wait")  # beyond the reference build


def test_the_module_build_takes_a_typed_irradiance(start):
    _, drive = start("starter-pv")
    assert "Use `ivstation station pv-sweep` instead" in drive("sweep", 1).err
    stored = drive("configure --irradiance 800 --cells 36 --shunt 0.01").out
    assert "typed irradiance 800 W/m²" in stored and "no reference cell" in stored
    swept = json.loads(drive("pv-sweep --irradiance 950 --json").out)
    assert swept["job"]["result"]["irradiance_W_m2"] == 950
    assert swept["field"]["settings"]["irradiance_W_m2"] == 800
    assert "typed irradiance" not in drive("configure --irradiance 0").out
    assert "--irradiance takes 1 W/m²" in drive("configure --irradiance 5000", 2).err


@pytest.mark.parametrize(
    ("build", "words_by_fault"),
    [
        (
            "starter-diode",
            {
                "inputs_swapped": "the ADS1115's inputs are swapped. Next: ",
                "i2c_swapped": "SDA and SCL are connected and not swapped",
            },
        ),
        (
            "starter-pv",
            {
                "gate_open": "load_on_A: no current flows while the MOSFET should be on",
            },
        ),
    ],
)
def test_the_self_test_names_the_miswired_part(start, build, words_by_fault):
    station, drive = start(build)
    assert "self-test passed" in drive("self-test").out
    for fault, words in words_by_fault.items():
        station.bench("fault", name=fault)
        if fault == "i2c_swapped":  # A trip during the self-test would end it early.
            wait_for(lambda: json.loads(drive("status --json").out)["fault"], "the trip")
        assert words in drive("self-test", 1).err
        station.bench("fault", name=fault, on=False)


def test_calibrating_the_diode_build(start, monkeypatch, tmp_path):
    station, drive = start("starter-diode", device={"kind": "resistor", "r_ohm": 1002.0}, seed=3)
    db = tmp_path / "a.db"
    assert "calibrate voltage` first" in drive("calibrate current --yes", 1).err
    answer(monkeypatch, "", lambda: station.bench("truth")["voltage_V"], "", "1.002 kohm", "")
    record = json.loads(drive(f"calibrate --db {db} --json").out)["calibration"]
    resistors_ohm = station.bench("truth")["resistors_ohm"]
    assert record["current_gain_1"] == pytest.approx(100 / resistors_ohm["high"], rel=0.003)
    shown = drive("calibrate show").out
    assert "current range 1" in shown and "range 2" not in shown and "not calibrated" not in shown

    assert "3 % apart" in drive("calibrate current --yes --reading 1200", 1).err
    assert "outside 600 to 2500 Ω" in drive("calibrate current --yes --reading 1.002", 1).err
    assert station.bench("truth")["safe"]
    with Archive(db) as archive:
        assert archive.calibration("sim")["id"] == record["id"]
    assert record["id"] in drive(f"calibrate restore --db {db}").out

    _, drive_rewired = start("starter-pv")
    assert "is of the starter-diode build" in drive_rewired(f"calibrate restore --db {db}", 1).err


def test_calibrating_the_module_build(start, monkeypatch, tmp_path):
    station, drive = start("starter-pv", parts={"shunt_ohm": 0.0105})
    station.bench("fault", name="resistor_fitted", ohm=47)

    def meter(key):
        return lambda: station.bench("truth")[key]

    ohms, volts = meter("across_capacitor_ohm"), meter("voltage_V")
    answer(monkeypatch, "", ohms, "", "", volts, "", meter("capacitor_V"))
    record = json.loads(drive("calibrate --json").out)["calibration"]
    assert record["current_gain_0"] == pytest.approx(1 / 1.05, abs=0.012)  # the shunt's tolerance
    assert record["voltage_gain"] == pytest.approx(1, abs=0.003)
    assert station.bench("truth")["safe"]
    with Service(tmp_path / "a.db", mqtt_port=0, serial=[station.serial_port]):
        with Archive(tmp_path / "a.db", readonly=True) as archive:
            assert wait_for(lambda: archive.calibrations("sim"), "the copy") == [record]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cooling_s", "words", "too_fast"), [(1800, "--until 45", False), (200, "", True)]
)
def test_a_passive_series_gets_its_band_gap(
    start, tmp_path, monkeypatch, cooling_s, words, too_fast
):
    station, drive = start("starter-diode", bath={"cooling_s": cooling_s})
    station.bench("set", block_K=353.15)
    follow = StationClient.follow

    def hurried(client, started):
        """The bench would wait in real time for the first sweep."""
        station.bench("set", speed=500)
        yield from follow(client, started)
        station.bench("set", speed=0)

    monkeypatch.setattr(StationClient, "follow", hurried)
    progress = drive(f"passive-series --step 8 --points 20 {words}").err
    assert "in something hot" in progress
    assert ("cover or wrap" if too_fast else "leave it to cool undisturbed") in progress

    db = tmp_path / "a.db"
    with (
        Service(db, mqtt_port=0, serial=[station.serial_port]) as service,
        WebServer(service, db, port=0) as web,
        httpx.Client(base_url=f"{web.url}/api/v1", trust_env=False, timeout=30) as api,
    ):

        def finished():
            listed = api.get("/series").json()["series"]
            return listed and listed[0]["complete"] and listed[0]["band_gap"]

        gap = wait_for(finished, "the band gap")
        offered = api.get("/stations").json()["stations"][0]["capabilities"]
        refused = api.post("/stations/sim/commands", json={"name": "autotune"})
    assert ("cooling_too_fast" in gap["flags"]) == too_fast
    assert too_fast or gap["e_g_eV"] == pytest.approx(BENCH_E_G_EV, abs=0.02)
    assert offered["arguments"]["passive_series"]["step_K"] == [1, 20] and not offered["thermal"]
    assert refused.status_code == 409 and "no Peltier" in refused.json()["error"]
