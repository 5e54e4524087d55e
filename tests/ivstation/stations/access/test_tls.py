"""TLS from the host and from the real firmware to a real Mosquitto."""

import json
import socket
import ssl
import time
from base64 import b64decode

import pytest

from ivstation.cli import run
from ivstation.service import Service
from ivstation.stations.access import OPERATOR, Credentials
from ivstation.stations.access.credentials import update, write_files
from ivstation.stations.client import StationClient
from ivstation.stations.links.login import tls_settings
from ivstation.stations.sim import VirtualStation
from tests.support.certificates import make_ca, tls_rules
from tests.support.tools import wait_for

pytestmark = pytest.mark.usefixtures("micropython")


@pytest.fixture
def ca(tmp_path):
    return make_ca(tmp_path, "ca")


def restart(mosquitto, rules):
    mosquitto.stop()
    mosquitto.start(rules)
    return "localhost", mosquitto.port


def wait_for_broker(client, state):
    wait_for(lambda: client.status()["broker"] == state, f"the broker to be {state}")


def test_a_curve_crosses_tls_and_leaves_no_secret(mosquitto, ca, tmp_path, monkeypatch, capsys):
    passwords = update(tmp_path / "credentials.json", ["a"]).passwords
    logins, acl = write_files(Credentials.load(tmp_path / "credentials.json"), tmp_path)
    rules = f"{tls_rules(ca, 'localhost')}password_file {logins}\nacl_file {acl}\n"
    address = restart(mosquitto, rules)
    with monkeypatch.context() as environment:
        environment.setenv("IVSTATION_BROKER_USER", OPERATOR)
        environment.setenv("IVSTATION_BROKER_PASSWORD", passwords[OPERATOR])
        service = Service(tmp_path / "lab.db", broker=address, broker_ca=str(ca))
    monkeypatch.setenv("IVSTATION_BROKER_PASSWORD", passwords["a"])
    with service:
        service.mqtt.wait_connected()
        sim = ["sim", "--id", "a", "--flash", str(tmp_path / "flash"), "--sweeps", "1"]
        assert run([*sim, "--broker", f"localhost:{address[1]}", "--broker-ca", str(ca)]) == 0
    assert service.writer.stored == 1
    seen = "".join(capsys.readouterr()).encode() + (tmp_path / "lab.db").read_bytes()
    assert not any(password.encode() in seen for password in passwords.values())


@pytest.mark.parametrize("flaw", ["wrong CA", "wrong name", "expired"])
def test_host_and_station_refuse_a_bad_certificate(
    mosquitto, ca, tmp_path, monkeypatch, capsys, flaw
):
    signer = make_ca(tmp_path, "other") if flaw == "wrong CA" else ca
    name = "other.example" if flaw == "wrong name" else "localhost"
    rules = tls_rules(signer, name, -1 if flaw == "expired" else 30)
    address = restart(mosquitto, rules + "allow_anonymous true\n")
    monkeypatch.setenv("IVSTATION_BROKER_CA", str(ca))
    assert run(["station", "status", "--broker", f"localhost:{address[1]}"]) == 1
    assert "certificate is not trusted" in " ".join(capsys.readouterr().err.split())
    station = VirtualStation(tmp_path / "flash", "a", address, tls_settings(ca), {"speed": 1})
    with station, StationClient.over_serial(station.serial_port) as client:
        wait_for_broker(client, "untrusted")
        assert client.status()["fault"] is None


def test_the_handshake_waits_until_nothing_is_driven(mosquitto, ca, tmp_path):
    rules = tls_rules(ca, "localhost") + "allow_anonymous true\n"
    address = restart(mosquitto, rules)
    station = VirtualStation(tmp_path / "flash", "a", address, tls_settings(ca), {"speed": 1})
    with station, StationClient.over_serial(station.serial_port) as client:
        wait_for_broker(client, "connected")
        client.command("set_temperature", {"temperature_K": 310})
        restart(mosquitto, rules)
        wait_for_broker(client, "deferred")
        time.sleep(3.5)  # past the next attempt
        assert client.status()["broker"] == "deferred"
        client.command("abort")
        wait_for_broker(client, "connected")


def test_a_handshake_under_way_gives_way_to_an_output(ca, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(60)
        address = silent.getsockname()
        station = VirtualStation(tmp_path / "flash", "a", address, tls_settings(ca), {"speed": 1})
        with station, StationClient.over_serial(station.serial_port) as client:
            line, _ = silent.accept()
            with line, line.makefile("rb") as stream:
                line.settimeout(15)  # the station's own patience is 20 s
                assert stream.read(1) == b"\x16"  # a handshake record
                client.command("set_temperature", {"temperature_K": 310})
                assert b"MQTT" not in stream.read()
            assert client.status()["broker"] == "deferred"


CALENDAR = """
import json, time
from ivfw.clock import Clock
from ivfw.links.tls import Calendar

def date(calendar):
    calendar.set()
    return time.gmtime()[:3]

DEPLOYED_S = 1767268800  # noon on 1 January 2026
clock = Clock()
calendar = Calendar(clock, DEPLOYED_S)
seen = {"first": date(calendar), "stamp": clock.stamp()}
calendar.refused("The certificate validity starts in the future")
seen["early"] = date(calendar)
calendar.refused("The certificate validity has expired")
seen["expired"] = date(calendar)
clock.set_unix(DEPLOYED_S + 31 * 86400)
calendar.save_daily()
seen["rebooted"] = date(Calendar(Clock(), DEPLOYED_S))
seen["redeployed"] = date(Calendar(Clock(), DEPLOYED_S + 86400))
with open("seen.json", "w") as file:
    json.dump(seen, file)
"""


@pytest.mark.parametrize("board", ["pico2w", "esp32s3"])
def test_the_calendar_starts_from_the_latest_known_time(tmp_path, board):
    (tmp_path / "main.py").write_text(CALENDAR)
    with VirtualStation(tmp_path, bench={"board": board}, main=tmp_path / "main.py") as station:
        wait_for(lambda: station.bench("truth")["firmware"] != "running", "the script")
        assert (tmp_path / "seen.json").exists(), station.log()
    seen = json.loads((tmp_path / "seen.json").read_text())
    stamp = seen.pop("stamp")
    assert stamp["time_s"] is None and 0 <= stamp["clock_s"] < 60
    assert seen == {
        "first": [2026, 1, 1],
        "early": [2026, 1, 6],
        "expired": [2026, 1, 1],
        "rebooted": [2026, 2, 1],
        "redeployed": [2026, 1, 2],
    }


def test_deploy_copies_the_ca_and_an_upgrade_keeps_it(ca, tmp_path):
    deploy = ["deploy", "--bundle", str(tmp_path / "board")]
    network = ["--wifi-ssid", "lab", "--broker", "lab.example:8883"]
    assert run([*deploy, *network, "--broker-ca", str(ca.with_suffix(".key"))]) == 2
    assert run([*deploy, *network]) == 2
    assert run([*deploy, *network, "--broker-ca", str(ca)]) == 0
    assert run(deploy) == 0
    settings = json.loads((tmp_path / "board/settings.json").read_text())
    assert b64decode(settings["broker_ca"]) == ssl.PEM_cert_to_DER_cert(ca.read_text())
    assert settings["deployed_s"] == pytest.approx(time.time(), abs=600)
