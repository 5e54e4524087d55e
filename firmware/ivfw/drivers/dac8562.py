"""TI DAC8562 dual 16-bit DAC, on its internal reference at gain 2 (datasheet SLAS719)."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import SPI, Pin

# Commands that load a channel and update its output.
CHANNEL_A = 0x18
CHANNEL_B = 0x19
BOTH = 0x1F

STEP_V = 5.0 / 65536

_START_UP = (
    (0x28, 0x0001),  # reset
    (0x20, 0x0003),  # power both channels
    (0x30, 0x0003),  # ignore the LDAC pin
    (0x38, 0x0001),  # reference on, which also sets both gains to 2
    (BOTH, 0x8000),
)


class DAC8562:
    def __init__(self, spi: "SPI", sync: "Pin") -> None:
        self._spi = spi
        self._sync = sync
        self._frame = bytearray(3)

    def _write(self, command: int, data: int) -> None:
        self._frame[0] = command
        self._frame[1] = data >> 8
        self._frame[2] = data & 0xFF
        self._sync.value(0)
        try:
            self._spi.write(self._frame)
        finally:
            self._sync.value(1)

    def reset(self) -> None:
        """The outputs pass through 0 V, so the device must be disconnected."""
        for command, data in _START_UP:
            self._write(command, data)
        time.sleep_ms(1)

    def set(self, channel: int, voltage_V: float) -> None:
        """Set the nearest code at or below `voltage_V`."""
        self._write(channel, min(max(int(voltage_V / STEP_V), 0), 0xFFFF))
