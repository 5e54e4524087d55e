"""Credentials, and the rules of the built-in broker and of Mosquitto. All on loopback."""

import json
import queue
import socket
import sqlite3
from contextlib import ExitStack, closing

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from ivfw.links import mqtt_packets as packets
from ivstation.cli import run
from ivstation.errors import UsageError
from ivstation.service import Service
from ivstation.service.broker import EmbeddedBroker
from ivstation.stations.access import OPERATOR, Credentials, CredentialsError
from ivstation.stations.access.credentials import update, write_files
from tests.support.tools import wait_for

WAIT_S = 30


class Peer:
    def __init__(self, address, user, password, client_id="", will=None):
        self.messages, self._answers = queue.Queue(), queue.Queue()
        client = self.client = Client(
            CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False
        )
        client.username_pw_set(user, password)
        if will:
            client.will_set(will, b"will")
        client.on_connect = lambda _c, _d, _f, reason, _p: self._answers.put(reason)
        client.on_subscribe = lambda _c, _d, _m, reasons, _p: self._answers.put(reasons[0])
        client.on_message = lambda _c, _d, message: self.messages.put(message.topic)
        client.connect(*address)
        client.loop_start()
        self.admitted = not self._answers.get(timeout=WAIT_S).is_failure

    def subscribe(self, topic):
        self.client.subscribe(topic)
        return not self._answers.get(timeout=WAIT_S).is_failure

    def publish(self, topic, retain=False):
        self.client.publish(topic, b"x", qos=1, retain=retain).wait_for_publish(WAIT_S)

    def next(self):
        return self.messages.get(timeout=WAIT_S)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "credentials.json"


@pytest.fixture
def join(request, path, tmp_path):
    """Connects a user to a broker that knows the stations a.1 and aX1."""
    passwords = update(path, ["a.1", "aX1"]).passwords
    with ExitStack() as stack:
        if getattr(request, "param", None) == "mosquitto":
            broker = request.getfixturevalue("mosquitto")
            logins, acl = write_files(Credentials.load(path), tmp_path)
            broker.stop()
            broker.start(f"user root\npassword_file {logins}\nacl_file {acl}\n")
        else:
            broker = stack.enter_context(EmbeddedBroker(0, credentials=Credentials.load(path)))

        def connect(user, password=None, **options):
            peer = Peer(broker.address, user, password or passwords.get(user), **options)
            stack.callback(peer.client.disconnect)
            return peer

        yield connect


either_broker = pytest.mark.parametrize("join", ["built-in", "mosquitto"], indirect=True)


def test_one_command_issues_secrets_and_stores_none(path, tmp_path, capsys):
    command = ["credentials", str(path), "--json", "--mosquitto", str(tmp_path)]
    assert run([*command, "--station", "a"]) == 0
    issued = json.loads(capsys.readouterr().out)
    assert set(issued["passwords"]) == {OPERATOR, "a"}
    assert len(list(tmp_path.iterdir())) == 3
    for file in tmp_path.iterdir():
        assert file.stat().st_mode & 0o777 == 0o600
        for secret in (issued["token"], *issued["passwords"].values()):
            assert secret not in file.read_text()

    credentials = Credentials.load(path)
    assert credentials.check_token(issued["token"])
    assert not any(map(credentials.check_token, ("", "é\ud800", issued["passwords"]["a"])))
    assert run([*command, "--station", "b", "--revoke", "a", "--new-token"]) == 0
    assert credentials.stations() == ["b"]
    assert not credentials.check_token(issued["token"])
    assert credentials.check_login(OPERATOR, issued["passwords"][OPERATOR])


@pytest.mark.parametrize(
    "change", [{"add": ["a"]}, {"add": ["b", "#"]}, {"revoke": ["b"]}, {"revoke": [OPERATOR]}]
)
def test_a_wrong_change_changes_nothing(path, change):
    update(path, ["a"])
    before = path.read_bytes()
    with pytest.raises(UsageError):
        update(path, **change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new"), [("{", "["), ('"version": 1', '"version": 2'), ("$7$", "$6$")]
)
def test_a_damaged_file_admits_nobody_and_is_not_overwritten(path, old, new):
    token = update(path).token
    credentials = Credentials.load(path)
    path.write_text(path.read_text().replace(old, new))
    assert not credentials.check_token(token)
    with pytest.raises(CredentialsError):
        update(path, ["a"])


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "lab.example"])
def test_only_loopback_goes_without_credentials(path, host):
    with pytest.raises(UsageError, match="ivstation credentials"):
        EmbeddedBroker(0, host)  # it would listen only in a `with` block
    update(path)
    assert EmbeddedBroker(0, host, Credentials.load(path)).address == (host, 0)


@either_broker
def test_a_login_is_needed(join):
    assert join("a.1").admitted
    for user, password in [(None, None), ("a.1", "wrong"), ("c", "x"), ("_service", "x")]:
        assert not join(user, password).admitted


@either_broker
def test_a_station_writes_only_its_own_up_topics(join):
    operator, station = join(OPERATOR), join("a.1")
    assert operator.subscribe("ivstation/#")
    for topic in ("aX1/up/curve", "aX1/down/command", "a.1/down/ack", "a.1/up/curve"):
        station.publish(f"ivstation/{topic}")
    assert operator.next() == "ivstation/a.1/up/curve"


@either_broker
def test_a_station_reads_nothing_of_another_retained_or_live(join):
    operator = join(OPERATOR)
    operator.subscribe("ivstation/#")
    operator.publish("ivstation/aX1/down/command", retain=True)
    operator.next()
    station = join("a.1")
    for topic in ("#", "ivstation/+/down/+", "ivstation/aX1/down/+", "ivstation/a.1/down/+"):
        station.subscribe(topic)
    operator.publish("ivstation/aX1/down/command")
    operator.publish("ivstation/a.1/down/hello")
    assert station.next() == "ivstation/a.1/down/hello"


def test_a_will_must_be_the_stations_own(join):
    assert not join("a.1", will="ivstation/aX1/down/command").admitted
    assert join("a.1", will="ivstation/a.1/up/presence").admitted


def test_only_the_same_login_takes_over_a_client_id(join):
    operator = join(OPERATOR)
    operator.subscribe("ivstation/+/up/+")
    first = join("a.1", client_id="one", will="ivstation/a.1/up/presence")
    first.subscribe("ivstation/a.1/down/+")
    assert join("aX1", client_id="one").admitted
    assert not join("a.1", "wrong", client_id="one").admitted
    operator.publish("ivstation/a.1/down/hello")
    assert first.next() == "ivstation/a.1/down/hello"

    join("a.1", client_id="one").publish("ivstation/a.1/up/status")
    assert operator.next() == "ivstation/a.1/up/presence"
    assert operator.next() == "ivstation/a.1/up/status"


def test_revoking_drops_a_connected_station(join, path):
    revoked, kept = join("a.1"), join("aX1")
    added = update(path, add=["c"], revoke=["a.1"]).passwords
    wait_for(lambda: not revoked.client.is_connected(), "the station to be dropped")
    assert not join("a.1").admitted
    assert join("c", added["c"]).admitted
    assert kept.subscribe("ivstation/aX1/down/+")


def answer(address, data):
    """All that the broker says before it hangs up."""
    with socket.create_connection(address, WAIT_S) as line, line.makefile("rb") as stream:
        line.sendall(data)
        return stream.read()


def test_a_silent_client_is_dropped():
    with EmbeddedBroker(0) as broker:
        assert answer(broker.address, packets.connect("a", 1, "will", b"")) == b"\x20\x02\0\0"


def test_oversized_packets_are_refused_at_their_header(tmp_path):
    with Service(tmp_path / "lab.db", mqtt_port=0) as service:
        assert answer(service.broker, b"\x10\xff\xff\x01") == b""
        assert answer(service.broker, b"POST / HTTP/1.1\r\n") == b""
        answer(service.broker, packets.connect("a", 0, "will", b"") + b"\x30\xff\xff\xff\x7f")
        with closing(sqlite3.connect(tmp_path / "lab.db")) as db:
            rows = wait_for(lambda: db.execute("SELECT reason FROM rejected").fetchall(), "a row")
        assert "268435455 bytes" in rows[0][0]
        assert Peer(service.broker, None, None).admitted
