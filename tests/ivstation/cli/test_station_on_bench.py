"""`ivstation station` against the firmware on the virtual bench."""

import json

import pytest

from ivstation.archive import Archive
from ivstation.cli import run
from ivstation.cli.station import job as station_job
from ivstation.demo.field import MODULE
from ivstation.service import Service
from ivstation.stations.sim import VirtualStation
from tests.support.tools import wait_for


def test_a_serial_station_directly_and_then_through_serve(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(station_job, "DRAIN_S", 0.5)

    def drive(*words):
        assert run(["station", *words, "--json"]) == 0
        printed = capsys.readouterr()
        return json.loads(printed.out), printed.err

    db = tmp_path / "archive.db"
    with VirtualStation(tmp_path / "flash", name="usb") as virtual:
        port = ["--serial", virtual.serial_port]
        status, errors = drive("sweep", "--points", "30", "--sample", "é [b]", *port)
        assert status["outbox"] == 1
        assert "no host is archiving" in errors

        with Service(db, mqtt_port=0, serial=[virtual.serial_port]) as service:
            wait_for(lambda: service.writer.stored, "the waiting curve")
            relay = ["--id", "usb", "--broker", f"127.0.0.1:{service.broker[1]}"]
            held, _ = drive("set-temperature", "30", *relay)
            assert held["settled"] and abs(held["temperature_K"] - 303.15) < 0.5
            drive("sweep", "--points", "30", *relay)
            assert drive("abort", *relay)[0]["state"] == "idle"
            wait_for(lambda: service.writer.stored == 2, "the second curve")
            assert run(["station", "status", *port]) == 1
            assert "in use by another program" in capsys.readouterr().err
    with Archive(db, readonly=True) as archive:
        assert [curve.meta["sample"] for curve in archive.curves()] == ["é [b]", None]


def test_pv_sweep_prints_its_own_figures(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(station_job, "DRAIN_S", 0)
    with VirtualStation(tmp_path / "flash", bench={"device": {"kind": "pv"}}) as virtual:
        assert run(["station", "pv-sweep", "--area", "25", "--serial", virtual.serial_port]) == 0
        printed = capsys.readouterr().out
        assert run(["station", "pv-sweep", "--area", "2.5", "--serial", virtual.serial_port]) == 0
    assert "implausible_efficiency" in capsys.readouterr().out
    assert "25 cm²" in printed and "unknown" not in printed and "implausible" not in printed
    assert float(printed.split("I_sc")[1].split()[0]) == pytest.approx(900, rel=0.01)
    assert all(label in printed for label in ("V_oc", "P_mp", "fill factor"))


@pytest.mark.slow
def test_pv_sweep_does_not_pass_a_module_as_one_cell(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(station_job, "DRAIN_S", 0)
    with VirtualStation(
        tmp_path / "flash", bench={"device": MODULE}, build="starter-pv"
    ) as virtual:
        words = ["station", "pv-sweep", "--serial", virtual.serial_port, "--cells"]
        assert run([*words, "1"]) == 1
        printed = capsys.readouterr().out
        assert run([*words, "36"]) == 0
    assert "in doubt" not in capsys.readouterr().out
    assert "implausible_v_oc" in printed and "in doubt" in printed and "no uncertainty" in printed


def test_sweep_options_reach_the_station(tmp_path, monkeypatch):
    monkeypatch.setattr(station_job, "DRAIN_S", 0)
    words = "station sweep --points 10 --reverse -1 --reverse-points 3 --up-down --pulse-duty 0.1"
    db = tmp_path / "archive.db"
    with VirtualStation(tmp_path / "flash") as virtual:
        assert run([*words.split(), "--serial", virtual.serial_port]) == 0
        with Service(db, mqtt_port=0, serial=[virtual.serial_port]) as service:
            wait_for(lambda: service.writer.stored, "the curve")
    with Archive(db, readonly=True) as archive:
        (curve,) = archive.curves()
    assert len(curve.voltage_V) == 5 + 19 and -1 <= min(curve.voltage_V) < -0.98
