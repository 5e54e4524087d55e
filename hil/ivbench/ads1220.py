"""The ADS1220 at register level, after TI SBAS501C."""

from ivbench.clock import Clock
from ivbench.scatter import Scatter
from ivbench.violations import Violation, Violations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ivbench.circuit import CurrentInputs, VoltageInputs
    from ivbench.thermistors import ThermalInputs

AVDD_V = 5.0
INTERNAL_REFERENCE_V = 2.048
FULL_SCALE = 1 << 23
RESET_US = 58
WAKE_US = 50
COMMAND_TIMEOUT_US = 55000
DIE_CELSIUS = 27.0

NORMAL, DUTY_CYCLE, TURBO = 0, 1, 2
_AVSS = 4
_MUX_PAIRS = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3), (1, 0), (3, 2)) + tuple(
    (pin, _AVSS) for pin in range(4)
)
_MUX_REFERENCE, _MUX_SUPPLY, _MUX_SHORTED = 12, 13, 14

# By data rate. Noise is input-referred, in microvolts rms, by gain.
_NORMAL_US = (50010, 22270, 11290, 5800, 3070, 1710, 1040)
_TURBO_US = (25010, 11140, 5650, 2900, 1540, 860, 520)
_BYPASSED_NOISE = {
    1: (3.89, 6.97, 8.50, 12.99, 18.18, 25.29, 38.04),
    2: (1.85, 2.94, 4.49, 6.24, 8.12, 12.77, 18.40),
    4: (1.26, 1.41, 2.07, 3.04, 4.71, 6.27, 9.48),
}
_PGA_NOISE = {
    1: (3.71, 7.36, 10.55, 11.90, 19.19, 24.78, 37.53),
    8: (0.80, 0.88, 1.51, 1.82, 2.68, 3.66, 5.37),
    32: (0.23, 0.29, 0.42, 0.57, 0.79, 1.14, 1.65),
    128: (0.09, 0.12, 0.18, 0.26, 0.34, 0.55, 0.70),
}


class Setup:
    """The four registers, decoded."""

    def __init__(self, registers: bytes) -> None:
        r0, r1, r2, r3 = registers
        self.mux, self.gain = r0 >> 4, 1 << (r0 >> 1 & 7)
        self.rate, self.mode = r1 >> 5, r1 >> 3 & 3
        self.continuous, self.die_temperature = bool(r1 & 4), bool(r1 & 2)
        self.reference = r2 >> 6
        self.bypassed = bool(r0 & 1) and self.gain <= 4
        if 8 <= self.mux <= 11:
            self.bypassed, self.gain = True, min(self.gain, 4)
        elif self.mux in (_MUX_REFERENCE, _MUX_SUPPLY):
            self.bypassed, self.gain, self.reference = True, 1, 0

        self.reserved = _first_true(
            (self.mux == 15, "MUX 15"),
            (self.rate == 7, "data rate 7"),
            (self.mode == 3, "mode 3"),
            (r3 >> 5 == 7 or r3 >> 2 & 7 == 7, "IDAC routing 7"),
            (r3 & 1, "bit 0 of register 3"),
        )
        # These may pass between two register writes, but not be measured with.
        self.mistake = _first_true(
            (
                r2 & 0x30 and (self.rate or self.mode == TURBO),
                "the 50/60 Hz filter is on at a rate other than 20 SPS",
            ),
            (r2 & 8, "the low-side switch grounds AIN3, which carries a signal"),
            (r1 & 1 or (r2 & 7 and r3 >> 2), "a current source drives the inputs"),
        )
        if self.reserved is None:
            self.duration_us = (_TURBO_US if self.mode == TURBO else _NORMAL_US)[self.rate]
            table = _BYPASSED_NOISE if self.bypassed else _PGA_NOISE
            listed = max(gain for gain in table if gain <= self.gain)
            self.noise_V = table[listed][self.rate] * 1e-6 * (listed / self.gain) ** 0.8


def _first_true(*cases: tuple) -> "str | None":
    for condition, text in cases:
        if condition:
            return text
    return None


class ADS1220:
    max_baudrate = 6_600_000

    def __init__(
        self,
        name: str,
        inputs: "VoltageInputs | CurrentInputs | ThermalInputs",
        clock: Clock,
        scatter: Scatter,
        violations: Violations,
    ) -> None:
        self.name = name
        self.present = True
        self.stuck = False  # conversions end, but the result stays
        self.forced_V: float | None = None  # on every external input
        self._inputs, self._clock = inputs, clock
        self._scatter, self._violations = scatter, violations
        self._offset_V = scatter.error(30e-6, 4e-6)
        self._gain_factor = 1 + scatter.error(1e-3, 1.5e-4)
        self._bow = scatter.error(15e-6, 6e-6)
        self._internal_V = INTERNAL_REFERENCE_V + scatter.error(3e-3)
        self._oscillator = 1 + scatter.error(0.02)
        self._setups: dict[bytes, Setup] = {}  # decoded once each, for speed
        self._quiet_until_us = self._last_byte_us = 0
        self.deselect_quietly()
        self._reset()

    def _reject(self, mistake: str) -> Violation:
        self.deselect_quietly()
        return self._violations.record(self.name, mistake)

    def _reset(self) -> None:
        self._result = b"\0\0\0"
        self._result_mistake: str | None = None
        self._ready = self._running = False
        self._configure(bytes(4))
        self._start()  # one conversion with the defaults

    def _configure(self, registers: bytes) -> None:
        setup = self._setups.get(registers)
        if setup is None:
            setup = self._setups[registers] = Setup(registers)
        if setup.reserved:
            raise self._reject(setup.reserved + " is reserved")
        self.registers, self._setup = registers, setup

    # Conversion

    def _start(self) -> None:
        self._converting = False
        self._inputs.prepare()
        self._begin(self._clock.now_us + WAKE_US)

    def _begin(self, start_us: int) -> None:
        self._converting = True
        self._length_us = int(self._setup.duration_us * self._oscillator)
        self._summed_us, self._end_us = start_us, start_us + self._length_us
        self._mean_V = 0.0
        self._mistake = self._setup.mistake

    def catch_up(self) -> None:
        """Average the input up to now. The circuit calls this before its signals change."""
        now_us = self._clock.now_us
        while self._converting and now_us > self._summed_us:
            until_us = min(now_us, self._end_us)
            levels = self._inputs.levels(self._summed_us, until_us)
            self._mean_V += self._input_V(levels) * (until_us - self._summed_us) / self._length_us
            self._summed_us = until_us
            if until_us < self._end_us:
                return
            self._finish(levels)
            if self._running:
                rest = 3 if self._setup.mode == DUTY_CYCLE else 0
                self._begin(until_us + rest * self._length_us)

    def _input_V(self, levels: tuple) -> float:
        setup = self._setup
        if setup.mux == _MUX_SHORTED:
            return 0.0
        if setup.mux == _MUX_SUPPLY:
            return AVDD_V / 4
        if setup.mux == _MUX_REFERENCE:
            return (self._inputs.reference_V or 0.0) / 4
        if self.forced_V is not None:
            return self.forced_V
        positive, negative = _MUX_PAIRS[setup.mux]
        high_V, low_V = levels[positive], 0.0 if negative == _AVSS else levels[negative]
        if not setup.bypassed and not setup.die_temperature:
            margin_V = 0.2 + setup.gain * abs(high_V - low_V) / 2
            if not max(margin_V, AVDD_V / 4) <= (high_V + low_V) / 2 <= AVDD_V - margin_V:
                self._mistake = "the input is outside the PGA's common-mode range; bypass the PGA"
        return high_V - low_V

    def _finish(self, levels: tuple) -> None:
        setup = self._setup
        references_V = (self._internal_V, self._inputs.reference_V, levels[0] - levels[3], AVDD_V)
        reference_V = references_V[setup.reference]
        if setup.die_temperature:
            code = round(DIE_CELSIUS / 0.03125) << 10
        elif reference_V is None or reference_V < 0.75:
            code, self._mistake = 0, "the selected reference is absent or under 0.75 V"
        else:
            input_V = self._mean_V + self._offset_V + self._scatter.noise(setup.noise_V)
            x = max(-1.1, min(1.1, input_V * setup.gain * self._gain_factor / reference_V))
            x += self._bow * 4 * x * (1 - abs(x))
            code = max(-FULL_SCALE, min(FULL_SCALE - 1, round(x * FULL_SCALE)))
        if not self.stuck:
            self._result = (code & 0xFFFFFF).to_bytes(3, "big")
        self._result_mistake = self._mistake
        self._converting, self._ready = False, True

    def drdy(self) -> int:
        """The level of the DRDY pin: low when new data waits."""
        if self._converting and self._clock.now_us >= self._end_us:
            self.catch_up()
        return 0 if self._ready and self.present else 1

    # Serial interface

    def deselect_quietly(self) -> None:
        self._reply = b""  # still to be clocked out; DIN is ignored meanwhile
        self._direct = 0  # result bytes clocked out with no command
        self._write_at = self._write_left = 0
        self._written = bytearray()

    def deselect(self) -> None:
        if self._write_left:
            raise self._reject("CS rose in the middle of a register write")
        self._reply, self._direct = b"", 0

    def transfer(self, data: bytes) -> bytes:
        if not self.present:
            return bytes(len(data))
        now_us = self._clock.now_us
        if (self._reply or self._write_left) and now_us - self._last_byte_us > COMMAND_TIMEOUT_US:
            raise self._reject("a command was left unfinished for over 55 ms")
        self._last_byte_us = now_us
        self.drdy()
        self._ready = False
        answer = bytearray(len(data))
        for index, byte in enumerate(data):
            if self._reply:
                answer[index], self._reply = self._reply[0], self._reply[1:]
            elif self._write_left:
                self._write_register(byte)
            elif now_us < self._quiet_until_us:
                raise self._reject("a byte came within 58 us of RESET")
            elif byte:
                self._direct = 3
                self._command(byte)
            elif self._direct < 3:
                answer[index] = self._checked_result()[self._direct]
                self._direct += 1
        return bytes(answer)

    def _checked_result(self) -> bytes:
        if self._result_mistake:
            raise self._reject(self._result_mistake)
        return self._result

    def _command(self, byte: int) -> None:
        group = byte >> 4
        if group == 1:  # RDATA
            self._reply = self._checked_result()
        elif byte & 0xFE == 0x08:  # START/SYNC
            if self._setup.mistake:
                raise self._reject(self._setup.mistake)
            self._running = self._setup.continuous
            self._start()
        elif group in (2, 4):  # RREG, WREG
            first, count = byte >> 2 & 3, (byte & 3) + 1
            if first + count > 4:
                raise self._reject("command 0x%02X runs past register 3" % byte)
            if group == 2:
                self._reply = self.registers[first : first + count]
            else:
                self._write_at, self._write_left = first, count
                self._written = bytearray(self.registers)
        elif byte & 0xFE == 0x06:  # RESET
            self._reset()
            self._quiet_until_us = self._clock.now_us + RESET_US
        elif byte & 0xFE == 0x02:  # POWERDOWN, after the running conversion
            self._running = False
        else:
            raise self._reject("0x%02X is not a command; send 0x00 as filler" % byte)

    def _write_register(self, byte: int) -> None:
        self._written[self._write_at] = byte
        self._write_at += 1
        self._write_left -= 1
        if not self._write_left:
            self._configure(bytes(self._written))
            self._running = self._running and self._setup.continuous
            if self._converting or not self._setup.continuous:
                self._start()
