"""The DAC8562 at register level, after TI SLAS719, with LDAC tied low."""

from math import pi, sin

from ivbench.scatter import Scatter
from ivbench.violations import Violation, Violations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

SUPPLY_V = 5.0
_CHANNELS = {0: (0,), 1: (1,), 7: (0, 1)}
_LOAD, _UPDATE, _LOAD_UPDATE_ALL, _LOAD_UPDATE, _POWER, _RESET, _LDAC, _REFERENCE = range(8)
_GAIN_ADDRESS = 2


class DAC8562:
    name = "DAC"
    max_baudrate = 50_000_000

    def __init__(
        self, on_output: "Callable[[float, float], None]", scatter: Scatter, violations: Violations
    ) -> None:
        self._on_output, self._violations = on_output, violations
        self._reference_V = 2.5 + scatter.error(5e-3)
        self._offsets_V = (scatter.error(4e-3), scatter.error(4e-3))
        self._bow_codes = (scatter.error(12, 4), scatter.error(12, 4))
        self._frame = b""
        self._power_on()

    def _power_on(self) -> None:
        self._inputs, self.codes = [0, 0], [0, 0]
        self._gains, self._powered = [1, 1], [True, True]
        self._ignores_ldac = 0
        self._reference_on = False

    def _reject(self, mistake: str) -> Violation:
        self._frame = b""
        return self._violations.record(self.name, mistake)

    def output_V(self, channel: int) -> float:
        if not (self._reference_on and self._powered[channel]):
            return 0.0
        code = self.codes[channel]
        fraction = (code + self._bow_codes[channel] * sin(pi * code / 65536)) / 65536
        volts = fraction * self._reference_V * self._gains[channel] + self._offsets_V[channel]
        return min(SUPPLY_V, max(0.0, volts))

    def deselect_quietly(self) -> None:
        self._frame = b""

    def deselect(self) -> None:
        if 0 < len(self._frame) < 3:
            raise self._reject("SYNC rose before the 24th clock")
        self._frame = b""

    def transfer(self, data: bytes) -> bytes:
        self._frame = frame = self._frame + data
        if len(frame) > 3:
            raise self._reject("SYNC must rise between frames")
        if data and len(frame) == 3:
            self._execute(frame[0] >> 3 & 7, frame[0] & 7, frame[1] << 8 | frame[2])
            self._on_output(self.output_V(0), self.output_V(1))
        return bytes(len(data))  # the chip has no data output

    def _execute(self, command: int, address: int, word: int) -> None:
        if command == _LOAD and address == _GAIN_ADDRESS:
            self._gains = [1 if word & 1 else 2, 1 if word & 2 else 2]
        elif command <= _LOAD_UPDATE:
            self._write(command, address, word)
        elif command == _POWER:
            for channel in (0, 1):
                if word >> channel & 1:
                    self._powered[channel] = not word & 0x30
            self._reference_on = self._reference_on and any(self._powered)
        elif command == _RESET:
            self._inputs, self.codes = [0, 0], [0, 0]
            if word & 1:
                self._power_on()
        elif command == _LDAC:
            self._ignores_ldac = word & 3
        else:
            self._reference_on = bool(word & 1)
            self._gains = [2, 2] if word & 1 else [1, 1]

    def _write(self, command: int, address: int, code: int) -> None:
        if address not in _CHANNELS:
            raise self._reject("address %d is reserved" % address)
        for channel in _CHANNELS[address]:
            if command == _LOAD and not self._ignores_ldac >> channel & 1:
                raise self._reject("a plain load is undefined while LDAC is tied low")
            if command != _UPDATE:
                self._inputs[channel] = code
            if command != _LOAD:
                self.codes[channel] = self._inputs[channel]
        if command == _LOAD_UPDATE_ALL:
            self.codes = list(self._inputs)
