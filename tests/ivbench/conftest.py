"""A bench in this process, worked through `machine` with raw bytes and no firmware."""

import pytest

from ivbench import machine
from ivbench.board import Board
from ivbench.timekeeping import Calendar

# GPIO numbers of the reference design, stated apart from the bench's own table.
SELECTS = {"V": 17, "I": 20, "T": 21, "DAC": 22}
DRDY = {"V": 10, "I": 11, "T": 12}
OUTPUTS = {"K1": 6, "K2": 7, "K3": 8, "OUT_EN": 9, "TEC_EN": 13, "HEARTBEAT": 14}


class Rig:
    def __init__(self, **options):
        self.board = Board({"errors": "none", "noise": 0, **options})
        machine.attach(self.board, Calendar())
        self.spi = machine.SPI(0, 1_000_000, phase=1)
        self.pins = {n: machine.Pin(g, machine.Pin.OUT, value=1) for n, g in SELECTS.items()}
        self.pins |= {n: machine.Pin(g, machine.Pin.OUT, value=0) for n, g in OUTPUTS.items()}
        self.drdy = {n: machine.Pin(g, machine.Pin.IN) for n, g in DRDY.items()}

    def wait(self, seconds):
        self.board.clock.advance(round(seconds * 1e6))

    def send(self, chip, *frames):
        """Send each frame of hex under its own chip select, and return the last answer."""
        for frame in map(bytes.fromhex, frames):
            answer = bytearray(len(frame))
            self.pins[chip].off()
            self.spi.write_readinto(frame, answer)
            self.pins[chip].on()
        return bytes(answer)

    def code(self, adc):
        return int.from_bytes(self.send(adc, "10 000000")[1:], "big", signed=True)

    def convert(self, adc, registers):
        self.send(adc, "43" + registers, "08")
        self.wait(0.052)
        return self.code(adc)

    def volts(self, adc, registers="01 00 10 00"):
        return self.convert(adc, registers) * 2.048 / 2**23

    def beat(self):
        self.pins["HEARTBEAT"].on()
        self.pins["HEARTBEAT"].off()

    def drive(self, current_range, drive_V):
        """Close K0 on a range, with B at 2.5 V."""
        code = 0x8000 + round(drive_V * 65536 / 5)
        self.send("DAC", "38 0001", "19 8000", f"18 {code:04x}")
        for relay in (1, 2, 3):
            self.pins[f"K{relay}"].value(relay == current_range)
        self.pins["OUT_EN"].on()
        self.beat()
        self.wait(0.02)


@pytest.fixture
def make_rig():
    return Rig


@pytest.fixture
def rig():
    return Rig()
