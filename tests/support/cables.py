"""Cables between a station and its host, which can be cut and which note the curves passing."""

import json
import os
import re
import select
import socket
import threading
import tty
from contextlib import suppress

CURVE = re.compile(rb'\{"id":"[0-9a-f]{16}-\d+","voltage_V"')
ACK = b'"type":"ack"'


class Cable:
    """Copies bytes in a thread. A subclass supplies `_ends`, `_part` and `_release`."""

    def __init__(self):
        self.plugged = True
        self.cut_next_curve = False  # part the cable 100 bytes into the next curve
        self.lose_acks = False
        self.lost_acks = 0
        self._sent = b""
        self._closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._closing = True
        self._thread.join()
        self._part()
        self._release()

    def curves(self):
        """Every whole curve message that the station has put on this cable."""
        found, sent = [], self._sent
        for match in CURVE.finditer(sent):
            with suppress(ValueError):
                text = sent[match.start() : match.start() + 8192].decode("latin-1")
                found.append(json.JSONDecoder().raw_decode(text)[0])
        return found

    def _run(self):
        while not self._closing:
            try:
                if not self.plugged:
                    self._part()
                self._copy(*self._ends())
            except OSError:
                self._part()

    def _copy(self, station, host):
        ready = select.select([end for end in (station, host) if end], [], [], 0.02)[0]
        for end in ready:
            data = os.read(end, 65536)
            if not data:
                raise OSError("closed")
            if end == station:
                self._up(data, host)
            elif self.lose_acks and ACK in data:
                self.lost_acks += 1
            else:
                os.write(station, data)

    def _up(self, data, host):
        if not host:
            return
        start = len(self._sent)
        self._sent += data
        match = self.cut_next_curve and CURVE.search(self._sent, max(0, start - 100))
        if match and len(self._sent) > match.start() + 100:
            self._sent = self._sent[: match.start() + 100] + b"\n"
            os.write(host, self._sent[start:-1])
            self.plugged = self.cut_next_curve = False
            raise OSError("cut")
        os.write(host, data)


class NetworkCable(Cable):
    """A station connects to `address`, and reaches the broker."""

    def __init__(self, broker):
        self._broker = broker
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = self._listener.getsockname()
        self._sockets = []
        super().__init__()

    def _ends(self):
        if select.select([self._listener], [], [], 0)[0]:
            self._part()
            self._sockets.append(self._listener.accept()[0])
            if not self.plugged:
                raise OSError("unplugged")
            self._sockets.append(socket.create_connection(self._broker))
            for end in self._sockets:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return [end.fileno() for end in self._sockets] or (None, None)

    def _part(self):
        while self._sockets:
            self._sockets.pop().close()

    def _release(self):
        self._listener.close()


class UsbCable(Cable):
    """`device` exists only while the cable is plugged in, as with USB."""

    def __init__(self, station_port, device):
        self.device = device
        self._station = os.open(station_port, os.O_RDWR | os.O_NOCTTY)
        self._terminal = ()
        super().__init__()

    def _ends(self):
        if self.plugged and not self._terminal:
            self._terminal = master, slave = os.openpty()
            tty.setraw(slave)
            os.set_blocking(master, False)
            self.device.symlink_to(os.ttyname(slave))
        return self._station, self._terminal[0] if self._terminal else None

    def _part(self):
        self.device.unlink(missing_ok=True)
        for end in self._terminal:
            os.close(end)
        self._terminal = ()

    def _release(self):
        os.close(self._station)
