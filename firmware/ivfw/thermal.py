"""The temperature loop: read, check, control, pulse the heartbeat."""

import time

from ivfw.control import PIController, SettleGate
from ivfw.drivers.bridge import MAX_DUTY, MIN_DUTY
from ivfw.safety import Monitor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ivfw.hardware import Hardware
    from ivfw.scheduler import Steps

MIN_SETPOINT_K = 283.15
MAX_SETPOINT_K = 373.15
PERIOD_MS = 500
_PERIOD_S = PERIOD_MS / 1000


class ThermalLoop:
    def __init__(self, hardware: "Hardware") -> None:
        self._hardware = hardware
        self._monitor = Monitor(hardware)
        self._controller = PIController(MIN_DUTY, MAX_DUTY)
        self._gate = SettleGate()
        self.healthy = False  # whether the latest period passed every check
        self.setpoint_K: "float | None" = None
        self.block_K: "float | None" = None
        self.heatsink_K: "float | None" = None

    def hold(self, setpoint_K: float) -> None:
        if setpoint_K != self.setpoint_K:
            self._gate.reset()
        self.setpoint_K = setpoint_K

    def release(self) -> None:
        self._hardware.bridge.off()
        self.setpoint_K = None
        self._controller.reset()
        self._gate.reset()

    def settled(self) -> bool:
        return self._gate.is_open()

    def run(self) -> "Steps":
        """The task. It raises Fault; whoever runs it switches off and starts it again."""
        self.block_K = self.heatsink_K = None
        try:
            self._hardware.reset_converters()
            yield from self._regulate()
        finally:
            self.healthy = False

    def _regulate(self) -> "Steps":
        hardware = self._hardware
        due_ms = time.ticks_ms()
        while True:
            block_K = self.block_K = yield from hardware.block_sensor.read_K()
            heatsink_K = self.heatsink_K = yield from hardware.heatsink_sensor.read_K()
            self._monitor.check(block_K, heatsink_K, _PERIOD_S)
            if self.setpoint_K is not None:
                error_K = self.setpoint_K - block_K
                hardware.bridge.drive(self._controller.update(error_K, _PERIOD_S))
                self._gate.update(error_K, _PERIOD_S)
            hardware.heartbeat.pulse()
            self.healthy = True

            due_ms = time.ticks_add(due_ms, PERIOD_MS)
            if time.ticks_diff(due_ms, time.ticks_ms()) < 0:  # late: do not race to catch up
                due_ms = time.ticks_ms()
            yield time.ticks_diff(due_ms, time.ticks_ms())
