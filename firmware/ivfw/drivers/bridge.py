"""The H-bridge (two BTS7960) that drives the Peltier modules."""

from machine import PWM, Pin

# These keep the current of a module under 3 A.
MIN_DUTY = -0.7
MAX_DUTY = 0.8
_FREQUENCY_HZ = 20000


class Bridge:
    def __init__(self, enable: Pin, heat: Pin, cool: Pin, supply_ok: Pin) -> None:
        self._enable = enable
        self._pins = (heat, cool)
        self._supply_ok = supply_ok
        self._pwms: "list[PWM]" = []
        self.duty = 0.0

    def has_supply(self) -> bool:
        """False if a thermal cut-out is open or the 12 V is missing."""
        return bool(self._supply_ok.value())

    def is_enabled(self) -> bool:
        return bool(self._pwms)

    def drive(self, duty: float) -> None:
        """Positive heats. The bridge comes on at the next heartbeat."""
        if not self._pwms:
            self._pwms = [PWM(pin, freq=_FREQUENCY_HZ, duty_u16=0) for pin in self._pins]
        self.duty = min(max(duty, MIN_DUTY), MAX_DUTY)
        active = 0 if self.duty >= 0 else 1
        self._pwms[1 - active].duty_u16(0)
        self._pwms[active].duty_u16(int(abs(self.duty) * 65535))
        self._enable.value(1)

    def off(self) -> None:
        self._enable.value(0)
        self.duty = 0.0
        while self._pwms:
            self._pwms.pop().deinit()
        # On rp2 a halted PWM can freeze high, so the pins become plain low outputs.
        for pin in self._pins:
            pin.init(Pin.OUT, value=0)
