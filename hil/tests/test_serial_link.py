"""The serial link on an ESP32, whose console polls as writable even when nobody reads it."""

from types import SimpleNamespace

import pytest

from ivcore import messages
from ivfw.links import serial
from ivfw.stored import Stored


class Console:
    """As MicroPython's esp32 port: a write that times out still counts as written."""

    def __init__(self):
        self.now_ms, self.byte_ms = 0, 0
        self.incoming, self.sent = bytearray(), bytearray()

    def read(self, count):
        return bytes([self.incoming.pop(0)]) if self.incoming else None

    def write(self, data):
        self.now_ms += self.byte_ms
        if self.byte_ms < 500:
            self.sent += data
        return len(data)

    def frames(self):
        return list(filter(None, map(messages.unframe, bytes(self.sent).split(b"\n"))))


@pytest.fixture
def rig(monkeypatch):
    console = Console()
    stream = SimpleNamespace(buffer=console)
    poller = SimpleNamespace(register=lambda *_: None, poll=lambda _: [console])
    ticks = SimpleNamespace(ticks_ms=lambda: console.now_ms, ticks_diff=lambda a, b: a - b)
    system = SimpleNamespace(platform="esp32", stdin=stream, stdout=stream)
    monkeypatch.setattr(serial, "sys", system)
    monkeypatch.setattr(serial, "select", SimpleNamespace(poll=lambda: poller, POLLIN=1, POLLOUT=4))
    monkeypatch.setattr(serial, "time", ticks)
    link = serial.SerialLink(SimpleNamespace(clock_s=lambda: 1), lambda *_: None)
    task = link.run()
    console.incoming += messages.frame(b"hello")
    next(task)
    return console, link, task


def test_an_unread_port_stalls_the_station_once_and_then_recovers(rig):
    console, link, task = rig
    console.byte_ms = 500
    for _ in range(5):
        link.send("status", b"x" * 2000)
        next(task)
    assert console.now_ms == 500

    console.byte_ms = 0
    console.incoming += messages.frame(b"hello")
    next(task)
    link.send("status", b"fresh")
    next(task)
    assert console.frames() == [b"fresh"]


def test_a_slow_port_gets_whole_frames_in_short_turns(rig):
    console, link, task = rig
    console.byte_ms = 1
    link.send("status", b"x" * 500)
    for _ in range(12):
        before_ms = console.now_ms
        next(task)
        assert console.now_ms - before_ms <= 50
    assert console.frames() == [b"x" * 500]


def test_a_file_that_cannot_be_read_fails_the_task_only_once(rig, tmp_path):
    console, link, task = rig
    path = tmp_path / "1.json"
    path.write_bytes(b"curve")
    link.send("curve", Stored(str(path)))
    path.unlink()
    with pytest.raises(OSError):
        next(task)
    task = link.run()
    next(task)
    link.send("status", b"fresh")
    next(task)
    assert console.frames() == [b"fresh"]
