"""What the links cost on a board: an ESP32's UART console, and a Pico's small TCP heap."""

import json
from contextlib import closing

import pytest

from hil.tests.driver import SerialDriver
from ivcore.messages import MAX_DOWN_BYTES
from ivstation.stations.links.login import tls_settings
from ivstation.stations.sim import VirtualStation
from tests.support.certificates import make_ca, tls_rules
from tests.support.tools import wait_for

ESP32 = {"board": "esp32s3", "settings": {"board": "esp32s3"}}

CONSOLE = """
import json, select, sys, time
poller = select.poll()
poller.register(sys.stdin.buffer, select.POLLIN)
while not poller.poll(0):
    time.sleep_ms(1)
started_ms = time.ticks_ms()
sys.stdout.buffer.write(b"x" * 1280)
seen = {"write_ms": time.ticks_diff(time.ticks_ms(), started_ms)}
time.sleep_ms(500)
seen["kept"] = len(sys.stdin.buffer.read(1000))
print(json.dumps(seen), file=sys.stderr)
"""

SOCKETS = """
import json, socket, sys, time

def fill():
    line = socket.socket()
    line.connect(socket.getaddrinfo("127.0.0.1", %d)[0][-1])
    line.setblocking(False)
    started_ms, taken = time.ticks_ms(), 0
    try:
        while count := line.write(bytes(800)):
            taken += count
    except OSError:
        pass
    line.close()
    return taken, time.ticks_diff(time.ticks_ms(), started_ms)

print(json.dumps([fill(), fill()]), file=sys.stderr)
"""


def printed(station):
    wait_for(lambda: station.bench("truth")["firmware"] != "running", "the script's end")
    return json.loads(station.log().splitlines()[-1])


def send_longest(host, name):
    """Send a command of the greatest length once, at the line's full speed. Returns its reply."""
    command = {"v": 1, "type": "command", **host.envelope(name)}
    host.send_bytes("command", json.dumps(command).encode().ljust(MAX_DOWN_BYTES))
    return wait_for(lambda: host._replies.get(command["id"]), f"a reply to {name}", 20)


def test_the_esp32_console_waits_for_its_uart_and_overflows(tmp_path, micropython):
    (tmp_path / "main.py").write_text(CONSOLE)
    station = VirtualStation(tmp_path, bench={"board": "esp32s3"}, main=tmp_path / "main.py")
    with station, closing(SerialDriver(station.serial_port)) as host:
        host.write(bytes(600))
        seen = printed(station)
    assert 100 <= seen["write_ms"] <= 111  # ten bits a byte at 115200 baud, but for the FIFO's 128
    assert seen["kept"] == 259


def test_a_closed_socket_fills_the_heap_and_blocks_the_next(tmp_path, mosquitto, micropython):
    (tmp_path / "main.py").write_text(SOCKETS % mosquitto.port)
    bench = {"wifi": False, "speed": 1000}
    with VirtualStation(tmp_path, bench=bench, main=tmp_path / "main.py") as station:
        assert printed(station) == [[6400, 0], [0, pytest.approx(10_000, abs=1)]]
        assert "heap is full" in station.bench("truth")["violations"][0]


def test_output_never_stretches_a_pulse(start):
    sweep = {"points": 20, "current_limit_A": 0.05}
    rig = start(**ESP32)
    job_id = rig.host.command("sweep", **sweep)["id"]

    def chatter(status):
        rig.host.send("command", **rig.host.envelope("status"))
        return status["job"]["id"] == job_id and status["job"]["outcome"]

    rig.bench("set", speed=8)
    rig.host.until(chatter, "the sweep's end")
    rig.host.until(lambda status: rig.host.curves, "the curve")
    (busy,) = rig.host.curves.values()
    (quiet,) = start().host.measure(**sweep)
    assert busy["heating_K"] == pytest.approx(quiet["heating_K"], rel=0.06)  # one tick of a pulse


@pytest.mark.parametrize("state", ["idle", "sweeping", "fitting"])
def test_the_longest_command_arrives_whole_at_once(start, state):
    rig = start(math_cost_us=400, **ESP32)
    host = rig.host
    if state == "sweeping":
        rig.bench("set", speed=2)
        host.command("sweep", points=100, current_min_A=1e-3, current_limit_A=0.05)
        wait_for(lambda: rig.truth()["peak_current_A"] > 2e-3, "the pulses")
    elif state == "fitting":
        rig.bench("set", speed=0.25)
        # A rough curve, whose fit takes 0.7 s and so outlasts the command's 0.2 s on the line.
        voltage_V = [round(0.3 + 0.005 * index, 3) for index in range(79)]
        current_A = [
            float(f"{1e-9 * 10 ** (volts / 0.1) * (0.9 + index % 3 / 10):.3g}")
            for index, volts in enumerate(voltage_V)
        ]
        host.command("fit", voltage_V=voltage_V, current_A=current_A)
    reply = send_longest(host, "abort")
    assert reply["ok"] and reply["result"]["state"] == "idle"
    assert state == "idle" or reply["result"]["job"]["outcome"] == "aborted"


def test_a_pico_joins_a_network_that_has_only_wpa3(start):
    settings = {"wifi_ssid": "lab", "wifi_password": "correct horse"}
    rig = start("mqtt", settings=settings, wifi_security="wpa3")
    assert rig.host.command("status")["result"]["broker"] == "connected"


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.slow
def test_wifi_lost_in_a_curve_never_blocks_the_loop(tmp_path, mosquitto, micropython, secure):
    settings, address = {}, mosquitto.address
    if secure:
        ca = make_ca(tmp_path, "ca")
        mosquitto.stop()
        mosquitto.start(tls_rules(ca, "localhost") + "allow_anonymous true\n")
        settings, address = tls_settings(ca), ("localhost", mosquitto.port)
    bench = {"wifi": False, "wifi_stall_bytes": 2500}
    station = VirtualStation(tmp_path / "flash", "a", address, settings, bench)
    with station, closing(SerialDriver(station.serial_port, acknowledging=False)) as host:

        def until_broker(state):
            return host.until(lambda status: status["broker"] == state, f"the broker: {state}")

        host.meet()
        (curve,) = host.measure(points=200, direction="up_down")
        assert len(json.dumps(curve, separators=",:")) > 8000
        station.bench("set", wifi=True, speed=1)
        stalled_s = until_broker("connected")["clock_s"]
        host.until(lambda status: status["clock_s"] > stalled_s + 1, "the heap to fill")
        station.bench("set", wifi=False)
        until_broker("no_wifi")
        station.bench("set", wifi=True)
        back_s = until_broker("connected")["clock_s"]
        status = host.until(lambda status: status["clock_s"] > back_s + 1, "the curve's repeat")
        assert status["fault"] is None
        assert station.bench("truth")["violations"] == []
