"""`ivstation station` on the virtual bench: unreachable set points, resuming and autotune."""

import json
import warnings

import pytest

from ivstation.cli import run
from ivstation.cli.station import job as station_job
from ivstation.stations.client import StationClient
from ivstation.stations.sim import VirtualStation


def test_the_user_is_told_what_stopped_and_how_to_go_on(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(station_job, "DRAIN_S", 0)
    with VirtualStation(tmp_path, bench={"plant": {"supply_V": 8.0}, "speed": 1}) as virtual:

        def drive(*words, status=0):
            assert run(["station", *words, "--serial", virtual.serial_port]) == status
            return capsys.readouterr()

        drive("series", "30", "--points", "10", "--no-wait")
        virtual.power_cut()
        virtual.start()
        assert "stopped after 0 of 1 curves (power cut)" in " ".join(drive("status").out.split())
        virtual.bench("set", speed=0)
        assert json.loads(drive("resume", "--json").out)["job"]["done"] == 1
        assert "no series was interrupted" in drive("resume", status=1).err

        assert "gave up 100.00 °C: unreachable" in drive("set-temperature", "100", status=1).err
        assert "40 to 70 °C" in drive("autotune", "--temperature", "90", status=2).err
        assert "(autotune)" in drive("autotune", "--temperature", "45").out
        assert "(default)" in drive("autotune", "--reset").out


def test_a_client_follows_a_series_through_a_power_cut(tmp_path):
    with (
        VirtualStation(tmp_path, bench={"speed": 1}) as virtual,
        StationClient.over_serial(virtual.serial_port) as client,
    ):
        args = {"temperatures_K": [299], "points": 10, "resume_after_power_cut": True}
        started = client.command("series", args)
        virtual.power_cut()
        virtual.start()
        virtual.bench("set", speed=0)
        *_, last = client.follow(started)
        assert last["boot"] != started["boot"] and last["job"]["outcome"] == "done"


@pytest.mark.slow
def test_a_new_series_warns_that_it_discards_an_interrupted_one(tmp_path, capsys):
    args = {"temperatures_K": [360, 365]}
    with VirtualStation(tmp_path, bench={"speed": 1}) as virtual:

        def start_and_cut():
            assert (
                run(["station", "series", "90", "--no-wait", "--serial", virtual.serial_port]) == 0
            )
            virtual.power_cut()
            virtual.start()
            return capsys.readouterr().err

        assert "discards" not in start_and_cut()
        assert "Warning: a new series discards the interrupted series" in start_and_cut()
        with StationClient.over_serial(virtual.serial_port) as client:
            with warnings.catch_warnings(action="error"), pytest.raises(UserWarning):
                client.command("series", args)
            lost = client.status()["interrupted"]["id"]
            with pytest.warns(UserWarning, match=lost):
                assert "0 of 1 curves" in client.command("series", args)["discarded_text"]
