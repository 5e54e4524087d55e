"""Stations that share a name, restart or fall silent, and what the host then says of them."""

import json
import subprocess
import sys
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from ivcore.messages import encode
from ivstation.archive import Archive
from ivstation.cli import run
from ivstation.service import Service
from ivstation.service.stations import QUIET_S, Stations
from ivstation.stations.client import NameClash, NoAnswer, StationClient
from ivstation.stations.links import Link, MqttLink, Received, SerialLink
from ivstation.stations.links.boots import SILENCE_S
from ivstation.stations.sim import VirtualStation
from ivstation.web import WebServer
from tests.support.cables import NetworkCable
from tests.support.tools import wait_for

MQTT, SERIAL = MqttLink(("127.0.0.1", 1)), SerialLink("unused")  # never started
HOT = {"state": "holding", "temperature_K": 363.15, "setpoint_K": 363.15}
IDLE = {"state": "idle", "temperature_K": 298.15, "setpoint_K": None}

# The first release took its client id from its name alone, and did not announce it.
TAKES_TURNS = """
from ivcore import messages
from ivfw.boot import run
from ivfw.links import mqtt, mqtt_packets

connect = mqtt_packets.connect
mqtt_packets.connect = lambda client_id, *rest: connect("ivstation-sim", *rest)
mqtt.MqttLink._presence = lambda link, online: messages.encode(
    "presence", {"station": "sim", "boot": link._clock.boot, "online": online}
)
run()
"""


class Heard:
    """The list of stations on a clock that the test moves."""

    def __init__(self):
        self.now_s = 0
        self.stations = Stations(lambda: self.now_s)

    def at(self, now_s, boot, kind="status", link=MQTT, **fields):
        self.now_s = now_s
        self.stations.note(link, {"type": kind, "station": "s", "boot": boot, **fields})
        return self.stations.summaries()[0]


def test_two_boots_side_by_side_are_a_clash_until_one_has_gone():
    heard = Heard()
    for second in range(2):
        heard.at(second, "a", clock_s=500 + second, **HOT)
        entry = heard.at(second + 0.5, "b", clock_s=20 + second, **IDLE)
    assert [status["state"] for status in entry["clash"]] == ["holding", "idle"]
    assert "90.0 °C" in entry["clash_text"] and "--id NAME" in entry["clash_text"]
    assert entry["live"] and entry["status"]["state"] == "holding"
    for second in range(2, 13):
        entry = heard.at(second + 0.5, "b", clock_s=20 + second, **IDLE)
        assert entry["online"] and entry["live"]
    assert entry["clash"] is None and entry["status"]["state"] == "idle"


@pytest.mark.parametrize("late_s", [0.1, 1, 3, 8])
def test_restarts_and_their_late_messages_are_no_clash(late_s):
    heard = Heard()
    events = [(second, "a", MQTT, 100 + second) for second in range(5)]
    events += [(second + late_s, "a", SERIAL, 100 + second) for second in range(5)]
    events += [(4.2 + second, "b", MQTT, second) for second in range(3)]
    events += [(6.4 + second, "c", MQTT, second) for second in range(12)]
    for now_s, boot, link, clock_s in sorted(events, key=lambda event: event[0]):
        entry = heard.at(now_s, boot, link=link, clock_s=clock_s)
        assert entry["clash"] is None


def test_a_board_that_takes_anothers_place_is_no_clash():
    heard = Heard()
    for second in range(12):
        assert heard.at(second, "ab"[second > 5], clock_s=900 + second)["clash"] is None


@pytest.mark.parametrize("away_s", [2, 60])
def test_a_status_from_before_a_power_cut_is_never_live(away_s):
    heard = Heard()
    assert heard.at(0, "a", clock_s=500, **HOT)["live"]
    entry = heard.at(away_s, "b", "presence", online=True)
    assert entry["online"] and not entry["live"] and entry["status"] is None
    entry = heard.at(away_s + 1, "b", clock_s=1, **IDLE)
    assert entry["live"] and entry["status"]["state"] == "idle"


@pytest.mark.parametrize("kind", ["curve", "presence"])
def test_a_status_from_before_a_dropout_is_never_live(kind):
    heard = Heard()
    heard.at(0, "a", clock_s=500, **HOT)
    entry = heard.at(SILENCE_S + 1, "a", kind, online=True)
    assert entry["online"] and not entry["live"] and entry["status"] is None


def test_a_steady_station_is_seldom_saved_but_its_last_reading_always_is():
    heard, saved = Heard(), []
    for second in range(300):
        heard.at(second, "a", clock_s=second, **{**HOT, "temperature_K": 363.1 + second % 2 / 10})
        saved += heard.stations.take_unsaved()
    assert len(saved) == 10
    heard.now_s += QUIET_S
    (last,) = heard.stations.take_unsaved()
    assert last.status["clock_s"] == 299 and not heard.stations.take_unsaved()


def test_an_offline_station_outlasts_a_killed_host(tmp_path, mosquitto):
    db, address = tmp_path / "db", f"127.0.0.1:{mosquitto.port}"
    Archive(db).close()
    serve = ["serve", "--db", str(db), "--broker", address, "--http-port", "0"]
    status = encode("status", {"station": "s", "boot": "a", **HOT})

    def saved():
        station.publish("ivstation/s/up/status", status)
        with Archive(db, readonly=True) as archive:
            return archive.last_seen()

    with (
        closing(MqttLink(mosquitto.address)) as station,
        subprocess.Popen([sys.executable, "-m", "ivstation", *serve]) as host,
    ):
        try:
            station.start(lambda received: None)
            wait_for(saved, "the reading to be saved")
        finally:
            host.kill()
    with Service(db, mqtt_port=0) as service:
        (entry,) = service.stations()
    assert not entry["online"] and not entry["live"] and entry["link"] == "mqtt"
    assert entry["status"]["temperature_K"] == 363.15
    assert 0 < time.time() - entry["status_time_s"] < 60


def test_damage_is_logged_once_and_served_in_words(tmp_path, caplog):
    trouble = {
        "damaged": [{"what": "curve", "count": 2, "detail": "checksum"}],
        "warning": {"code": "block_may_be_hot", "detail": "sensor_open"},
    }
    with (
        Service(tmp_path / "db", mqtt_port=0) as service,
        WebServer(service, tmp_path / "db") as web,
    ):
        for name, fields in [("s", trouble)] * 3 + [("t", {"damaged": 7})]:
            status = encode("status", {"station": name, "boot": "a", **fields})
            service.mqtt.publish(f"ivstation/{name}/up/status", status)
        wait_for(lambda: len(service.stations()) == 2, "both stations")
        with urllib.request.urlopen(f"{web.url.rstrip('/')}/api/v1/stations") as answer:
            listed = json.load(answer)
    damaged, malformed = listed["stations"]
    assert "2 damaged curve" in damaged["damage_text"] and "may be hot" in damaged["warning_text"]
    assert malformed["damage_text"] == "7" and listed["archive_problem"] is None
    assert caplog.text.count("2 damaged curve") == 1


def heat(station):
    with StationClient.over_serial(station.serial_port) as client:
        client.command("set_temperature", {"temperature_K": 343.15})
    wait_for(lambda: station.bench("truth")["bridge_on"], "the heater")


def on_the_broker(station):
    with StationClient.over_serial(station.serial_port) as client:
        wait_for(lambda: client.status()["broker"] == "connected", "the broker")


@pytest.mark.parametrize(
    ("broker", "firmware"),
    [("mosquitto", "takes turns"), ("built in", "takes turns"), ("mosquitto", "present")],
)
def test_abort_reaches_both_stations_of_one_name(
    broker, firmware, request, tmp_path, micropython, capsys
):
    main = None
    if firmware == "takes turns":
        main = tmp_path / "main.py"
        main.write_text(TAKES_TURNS)
    with ExitStack() as stack:
        if broker == "mosquitto":  # and no service at all
            address = request.getfixturevalue("mosquitto").address
        else:
            address = stack.enter_context(Service(tmp_path / "db", mqtt_port=0)).broker
        twins = [
            VirtualStation(tmp_path / flash, "sim", address, bench={"speed": 1}, main=main)
            for flash in "ab"
        ]
        for twin in twins:
            stack.enter_context(twin)
            heat(twin)
            on_the_broker(twin)
        link = ["--id", "sim", "--broker", f"127.0.0.1:{address[1]}"]
        assert run(["station", "sweep", *link]) == 1
        assert "2 stations share the name sim" in " ".join(capsys.readouterr().err.split())
        assert run(["station", "abort", "--json", *link]) == 0
        clash = json.loads(capsys.readouterr().out)["clash"]
        assert [(status["state"], status["job"]) for status in clash] == [("idle", None)] * 2
        assert not any(twin.bench("truth")["bridge_on"] for twin in twins)


def test_a_clash_between_a_serial_port_and_the_broker(tmp_path, micropython, caplog):
    with (
        VirtualStation(tmp_path / "a", bench={"speed": 1}) as wired,
        ExitStack() as stack,
    ):
        heat(wired)
        service = Service(tmp_path / "db", mqtt_port=0, serial=[wired.serial_port])
        stack.enter_context(service)
        stack.enter_context(
            VirtualStation(tmp_path / "b", "sim", service.broker, bench={"speed": 1})
        )
        wait_for(lambda: "share the name" in caplog.text, "the warning")
        with pytest.raises(NameClash, match="--id NAME"):
            service.command("sim", "sweep")
        with StationClient.over_mqtt(service.broker, "sim") as client, pytest.raises(NameClash):
            client.status()
        assert len(service.command("sim", "abort")["clash"]) == 2
        assert not wired.bench("truth")["bridge_on"]
    assert caplog.text.count("share the name") == 1


class DeafTwin(Link):
    """Two stations are heard at each command, and only the idle one answers it."""

    def _start(self): ...

    def wait_connected(self): ...

    def close(self): ...

    def send(self, station, kind, payload):
        now = {"station": "s", "clock_s": int(time.monotonic()) + 100}
        reply = {"id": json.loads(payload)["id"], "ok": True, "result": now | IDLE}
        self._deliver(Received(self, encode("status", now | HOT | {"boot": "hot"})))
        self._deliver(Received(self, encode("reply", now | reply | {"boot": "cold"})))


def test_an_abort_that_one_of_two_does_not_confirm_fails_and_names_it(monkeypatch):
    monkeypatch.setattr("ivstation.stations.client.NAMESAKE_TIMEOUT_S", 1)
    with StationClient(DeafTwin("test"), "s") as client, pytest.raises(NameClash) as raised:
        client.command("abort")
    assert str(raised.value).startswith("boot hot (holding, at 90.0 °C, set to 90.0 °C) did not")


def test_aborts_for_an_offline_station_hold_nothing_and_still_arrive(tmp_path, micropython):
    def abort(_):
        with pytest.raises(NoAnswer, match="may still be heating"):
            service.command("sim", "abort")

    with (
        Service(tmp_path / "db", mqtt_port=0) as service,
        closing(NetworkCable(service.broker)) as cable,
        VirtualStation(tmp_path / "flash", "sim", cable.address, bench={"speed": 1}) as station,
    ):
        heat(station)
        wait_for(lambda: any(entry["live"] for entry in service.stations()), "the station")
        cable.plugged = False
        wait_for(lambda: not service.stations()[0]["online"], "the dropout")
        threads = threading.active_count()
        with ThreadPoolExecutor(7) as taps:
            list(taps.map(abort, range(7)))
        assert threading.active_count() <= threads
        cable.plugged = True
        wait_for(lambda: not station.bench("truth")["bridge_on"], "the repeated abort")


def test_work_that_a_restart_ended_is_listed_until_there_is_new_work():
    heard = Heard()
    passive = {"id": "j", "kind": "series", "done": 2, "count": 5, "next_K": 330, "outcome": None}
    heard.at(0, "a", **IDLE, job=passive)
    assert heard.at(60, "b", **IDLE)["before_restart"]["job"] == passive
    assert "before_restart" in heard.at(61, "b", **IDLE)
    assert "before_restart" not in heard.at(62, "b", **HOT)
    # The station reports this one itself.
    assert "before_restart" not in heard.at(120, "c", **IDLE, interrupted={"id": "k"})
    assert "before_restart" not in heard.at(180, "d", **IDLE)


def test_a_job_keeps_its_arguments_while_other_commands_are_refused():
    heard = Heard()
    heard.at(0, "a", **IDLE)
    heard.stations.note_command("s", {"id": "j", "args": {"temperatures_K": [300]}})
    heard.at(1, "a", **HOT, job={"id": "j"})
    for number in range(50):
        heard.stations.note_command("s", {"id": str(number), "args": {"temperatures_K": [370]}})
    assert heard.at(2, "a", **HOT, job={"id": "j"})["job_args"] == {"temperatures_K": [300]}
    assert "job_args" not in heard.at(3, "a", **HOT, job={"id": "unseen"})
