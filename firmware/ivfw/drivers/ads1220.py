"""TI ADS1220 24-bit ADC, in single-shot mode (datasheet SBAS501C)."""

import time

from ivfw.errors import Fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

    from machine import SPI, Pin

_RESET = b"\x06"
_START = b"\x08"
_RDATA = b"\x10\x00\x00\x00"  # the chip decodes filler bytes too, so they are zero
_RREG_ALL = b"\x23\x00\x00\x00\x00"
_WREG_ALL = 0x43
_FULL_SCALE = 1 << 23

# Register 0: input and gain, with the amplifier bypassed so that inputs may reach the rails.
AIN0_AIN1 = 0x01
AIN0_AIN1_GAIN_4 = 0x05
AIN2_AIN3 = 0x51
AIN2_AIN3_GAIN_4 = 0x55
AIN0_AVSS = 0x81
AIN1_AVSS = 0x91
AIN3_AVSS = 0xB1
REFERENCE = 0xC1  # a quarter of the external reference
SUPPLY = 0xD1  # a quarter of AVDD
SHORTED = 0xE1

SPS_20 = 0
SPS_175 = 3
SPS_330 = 4
_FASTEST = 6
_CONVERSION_MS = (52, 23, 12, 6, 4, 2, 2)  # by data rate, with the oscillator 2 % slow
_TURN_POLL_MS = 5

INTERNAL_REFERENCE_V = 2.048
_EXTERNAL_REFERENCE = 0x40
_REJECT_MAINS = 0x10  # allowed at 20 SPS only


class ADS1220:
    def __init__(self, name: str, spi: "SPI", select: "Pin", ready: "Pin") -> None:
        self.name = name
        self._spi = spi
        self._select = select
        self._ready = ready
        self._setup = bytearray((_WREG_ALL, 0, 0, 0, 0))
        self._reply = memoryview(bytearray(5))
        self._started_ms = time.ticks_ms()
        self._conversion_ms = 0
        self._in_use = False
        self._last_code = 0

    def _transfer(self, data: "bytes | bytearray") -> memoryview:
        reply = self._reply[: len(data)]
        self._select.value(0)
        try:
            self._spi.write_readinto(data, reply)
        finally:
            self._select.value(1)
        return reply

    def reset(self) -> None:
        """Reset the chip and prove that it is there: an absent one reads like a reset one."""
        self._transfer(_RESET)
        time.sleep_ms(1)
        self.configure(AIN2_AIN3, SPS_20)
        if bytes(self._transfer(_RREG_ALL)[1:]) != bytes(self._setup[1:]):
            raise Fault("adc_absent", detail=self.name)

    def configure(self, inputs: int, rate: int, external_reference: bool = False) -> None:
        reference = _EXTERNAL_REFERENCE if external_reference else 0
        self._setup[1] = inputs
        self._setup[2] = rate << 5
        self._setup[3] = reference | (_REJECT_MAINS if rate == SPS_20 else 0)
        self._conversion_ms = _CONVERSION_MS[rate]
        self._transfer(self._setup)

    def start(self) -> None:
        self._transfer(_START)
        self._started_ms = time.ticks_ms()

    def convert(
        self, inputs: int, rate: int, external_reference: bool = False
    ) -> "Generator[int, None, float]":
        """One whole conversion, for tasks that share the chip: each waits for its turn."""
        while self._in_use:
            yield _TURN_POLL_MS
        self._in_use = True
        try:
            self.configure(inputs, rate, external_reference)
            self.start()
            return (yield from self.result())
        finally:
            self._in_use = False

    def result(self) -> "Generator[int, None, float]":
        """Wait for the started conversion. Returns its share of full scale; ±1 means clipped."""
        code = yield from self._code()
        if code in (self._last_code, 0, 2 * _FULL_SCALE - 1):  # as from a hung chip or bus
            yield from self._prove_alive(code)
        self._last_code = code
        if code == _FULL_SCALE - 1:
            return 1.0
        return (code - 2 * _FULL_SCALE if code >= _FULL_SCALE else code) / _FULL_SCALE

    def _prove_alive(self, suspect: int) -> "Generator[int, None, None]":
        """A sound chip repeats a code by chance, but gives another for another input."""
        setup, conversion_ms = bytes(self._setup), self._conversion_ms
        self.configure(SHORTED if setup[1] == SUPPLY else SUPPLY, _FASTEST)
        self.start()
        if (yield from self._code()) == suspect:
            raise Fault("adc_stuck", detail=self.name)
        self._setup[:], self._conversion_ms = setup, conversion_ms
        self._transfer(setup)

    def _code(self) -> "Generator[int, None, int]":
        while self._ready.value():
            waited_ms = time.ticks_diff(time.ticks_ms(), self._started_ms)
            timeout_ms = 2 * self._conversion_ms + 5
            # The pin is read again: an interrupt may have held us up since the last look.
            if waited_ms > timeout_ms and self._ready.value():
                raise Fault("adc_timeout", waited_ms / 1000, timeout_ms / 1000, self.name)
            yield max(1, self._conversion_ms - waited_ms)
        reply = self._transfer(_RDATA)
        return reply[1] << 16 | reply[2] << 8 | reply[3]
