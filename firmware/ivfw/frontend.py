"""The analogue front end: a drive voltage U behind a sense resistor, and V and I as measured.

The DAC sets a load line, U = V + I R, and not the device's voltage.
"""

from ivfw.drivers import ads1220, dac8562, relays
from ivfw.errors import Fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generator

    from ivfw.hardware import Hardware
    from ivfw.scheduler import Steps

SENSE_OHM = (1010101.0, 10101.0, 101.05, 1.0)  # range 2 includes half the worst relay contact
TOP_RANGE = 3
_SETTLE_MS = (20, 5, 5, 5)  # after a DAC step; range 0 charges the cable through 1 MΩ
_MIN_OUTPUT_V = 0.3  # the amplifiers' swing
_MAX_OUTPUT_V = 4.7
_FINE_GAIN = 4  # of ADC-I, for small signals: it has a third of the noise
_FINE_BELOW_V = 0.35
_ZERO_READINGS = {1: 1, _FINE_GAIN: 3}
# By gain: the inputs across the whole ladder, and across its last resistor.
_CURRENT_INPUTS = {
    1: (ads1220.AIN0_AIN1, ads1220.AIN2_AIN3),
    _FINE_GAIN: (ads1220.AIN0_AIN1_GAIN_4, ads1220.AIN2_AIN3_GAIN_4),
}
_GAIN_NAMES = ("current_gain_0", "current_gain_1", "current_gain_2", "current_gain_3")
_DIVIDER = 3.0  # of the second voltage input


class FrontEnd:
    def __init__(self, hardware: "Hardware") -> None:
        self._hardware = hardware
        self._base_V = 2.5
        self._zero_V: "dict[int, float]" = {}  # by input
        self._last_A = 0.0
        self.drive_V = 0.0

    @property
    def range(self) -> int:
        return self._hardware.relays.range

    def zero(self) -> "Steps":
        """Measure the offsets of the current inputs, with K0 open and K3 closed."""
        adc = self._hardware.adc_i
        yield from self._hardware.relays.select(TOP_RANGE)
        for gain, readings in _ZERO_READINGS.items():
            for inputs in _CURRENT_INPUTS[gain]:
                adc.configure(inputs, ads1220.SPS_20)
                total_V = 0.0
                for _ in range(readings):
                    adc.start()
                    total_V += (yield from _volts(adc)) / gain
                self._zero_V[inputs] = total_V / readings
        self._last_A = 0.0

    def prepare(self, base_V: float) -> "Steps":
        """With K0 open: put the cathode side at `base_V`, with no drive, and zero the current."""
        self._hardware.dac.reset()
        self._hardware.dac.set(dac8562.BOTH, base_V)
        self._base_V = base_V
        self.drive_V = 0.0
        yield from self.zero()

    def connect(self, sense_range: int) -> "Steps":
        yield from self._hardware.relays.select(sense_range)
        self._hardware.relays.enable_output()
        yield from self._hardware.heartbeat.wait()
        yield relays.SETTLE_MS

    def disconnect(self) -> None:
        self._hardware.relays.release()

    def drive(self, drive_V: float) -> "Steps":
        output_V = min(max(self._base_V + drive_V, _MIN_OUTPUT_V), _MAX_OUTPUT_V)
        self._hardware.dac.set(dac8562.CHANNEL_A, output_V)
        self.drive_V = output_V - self._base_V
        yield _SETTLE_MS[self.range]

    def range_up(self, drive_V: float) -> "Steps":
        """Lower the drive first: the old one would force a large current through the new range."""
        yield from self.drive(drive_V)
        yield from self._hardware.relays.select(self.range + 1)

    def select(self, sense_range: int) -> "Steps":
        """Change range with the drive as it is, which the caller knows to be safe."""
        yield from self._hardware.relays.select(sense_range)

    def probe_V(self) -> "Generator[int, None, float]":
        """V alone, on the widest scale. Off scale it reads as full scale, and is no fault."""
        share = yield from self._hardware.adc_v.convert(ads1220.AIN2_AIN3, ads1220.SPS_20)
        return self._calibrated_V(share * ads1220.INTERNAL_REFERENCE_V * _DIVIDER, True)

    def measure(
        self, rate: int, divided: bool = False
    ) -> "Generator[int, None, tuple[float, float]]":
        """(V, I), calibrated and converted together. `divided` is for voltages over 2 V."""
        calibration = self._hardware.calibration
        fine = abs(self._last_A) * SENSE_OHM[self.range] < _FINE_BELOW_V
        try:
            voltage_V, current_A = yield from self.raw(rate, divided, fine)
        except Fault as fault:
            if not fine or fault.report["code"] != "adc_clipping":
                raise
            fine = False
            voltage_V, current_A = yield from self.raw(rate, divided, fine)
        self._last_A = current_A
        gain = calibration.number(_GAIN_NAMES[self.range])
        if fine:
            gain *= calibration.number("fine_gain")
        return self._calibrated_V(voltage_V, divided), current_A * gain

    def raw(
        self, rate: int, divided: bool, fine: bool
    ) -> "Generator[int, None, tuple[float, float]]":
        """(V, I) by the parts' nominal values. `fine` quarters the scale of I."""
        adc_v, adc_i = self._hardware.adc_v, self._hardware.adc_i
        gain = _FINE_GAIN if fine else 1
        inputs = _CURRENT_INPUTS[gain][self.range == TOP_RANGE]
        adc_v.configure(ads1220.AIN2_AIN3 if divided else ads1220.AIN0_AIN1, rate)
        adc_i.configure(inputs, rate)
        adc_v.start()
        adc_i.start()
        voltage_V = (yield from _volts(adc_v)) * (_DIVIDER if divided else 1.0)
        sense_V = (yield from _volts(adc_i)) / gain
        return voltage_V, (sense_V - self._zero_V[inputs]) / SENSE_OHM[self.range]

    def _calibrated_V(self, raw_V: float, divided: bool) -> float:
        number = self._hardware.calibration.number
        if divided:
            return (raw_V - number("divided_offset_V")) * number("divided_gain")
        return (raw_V - number("voltage_offset_V")) * number("voltage_gain")


def _volts(adc: ads1220.ADS1220) -> "Generator[int, None, float]":
    share = yield from adc.result()
    full_scale_V = ads1220.INTERNAL_REFERENCE_V
    if abs(share) >= 1:
        raise Fault("adc_clipping", share * full_scale_V, full_scale_V, adc.name)
    return share * full_scale_V
