"""`ivstation station` against the firmware on the virtual bench."""

import json

from ivstation.archive import Archive
from ivstation.cli import run, station_job
from ivstation.service import Service
from ivstation.sim import VirtualStation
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
