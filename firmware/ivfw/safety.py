"""The safety monitor. It judges what was measured and driven, and knows no control law."""

from ivfw.drivers.bridge import MAX_DUTY, MIN_DUTY
from ivfw.drivers.heartbeat import SHORTEST_TIMEOUT_MS
from ivfw.errors import Fault

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ivfw.hardware import Hardware

BLOCK_LIMIT_K = 378.15
HEATSINK_LIMIT_K = 333.15
_PROGRESS_K = 1.0
_PROGRESS_WINDOW_S = 30.0


class Monitor:
    def __init__(self, hardware: "Hardware") -> None:
        self._hardware = hardware
        self._was_driving = False
        self._full_drive_sign = 0
        self._window_start_K = 0.0
        self._window_s = 0.0

    def check(self, block_K: float, heatsink_K: float, period_s: float) -> None:
        """Raises Fault. Call once a period, before the heartbeat."""
        if block_K > BLOCK_LIMIT_K:
            raise Fault("block_hot", block_K, BLOCK_LIMIT_K)
        if heatsink_K > HEATSINK_LIMIT_K:
            raise Fault("heatsink_hot", heatsink_K, HEATSINK_LIMIT_K)
        bridge = self._hardware.bridge
        if bridge.is_enabled() and not bridge.has_supply():
            raise Fault("cutout_open")
        self._check_progress(block_K, bridge.duty, period_s)
        self._check_heartbeat()

    def _check_heartbeat(self) -> None:
        """After a long gap the next pulse would restore outputs that have dropped unseen."""
        gap_ms = self._hardware.heartbeat.gap_ms()
        was_driving, self._was_driving = self._was_driving, self._hardware.is_driving()
        if gap_ms > SHORTEST_TIMEOUT_MS and (was_driving or self._was_driving):
            raise Fault("loop_stalled", gap_ms / 1000, SHORTEST_TIMEOUT_MS / 1000)

    def _check_progress(self, block_K: float, duty: float, period_s: float) -> None:
        """Full drive must move the sensor, or it has fallen off or the modules are reversed."""
        sign = 1 if duty >= MAX_DUTY else -1 if duty <= MIN_DUTY else 0
        progress_K = sign * (block_K - self._window_start_K)
        if sign == 0 or sign != self._full_drive_sign or progress_K >= _PROGRESS_K:
            self._full_drive_sign = sign
            self._window_start_K = block_K
            self._window_s = 0.0
            return
        self._window_s += period_s
        if self._window_s >= _PROGRESS_WINDOW_S:
            raise Fault("no_progress", progress_K, _PROGRESS_K)
