"""The safety monitor. It judges what was measured and driven, and knows no control law."""

from ivfw.drivers.heartbeat import SHORTEST_TIMEOUT_MS
from ivfw.errors import Fault
from ivfw.heat_balance import HeatBalance

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ivfw.hardware import Hardware

BLOCK_LIMIT_K = 378.15
HEATSINK_LIMIT_K = 333.15
_SENSOR_LAG_S = 3.0
_OVER_CURRENT = 1.02  # clear of the noise


def check_current(current_A: float, limit_A: float) -> None:
    """A sweep's steps keep a steady device under its limit, so one that is over has changed."""
    if abs(current_A) > limit_A * _OVER_CURRENT:
        raise Fault("over_current", abs(current_A), limit_A)


class Monitor:
    def __init__(self, hardware: "Hardware") -> None:
        self._hardware = hardware
        self._was_driving = False
        self._last_K: "float | None" = None
        self._balance: "HeatBalance | None" = None

    def check(self, block_K: float, heatsink_K: float, period_s: float) -> None:
        """Raises Fault. Call once a period, before the heartbeat."""
        step_K = 0.0 if self._last_K is None else block_K - self._last_K
        self._last_K = block_K
        if block_K > BLOCK_LIMIT_K:
            raise Fault("block_hot", block_K, BLOCK_LIMIT_K)
        if heatsink_K > HEATSINK_LIMIT_K:
            raise Fault("heatsink_hot", heatsink_K, HEATSINK_LIMIT_K)
        gap_ms = self._hardware.heartbeat.gap_ms()
        self._check_heartbeat(gap_ms)
        if self._hardware.bridge.is_enabled():
            self._check_drive(block_K, heatsink_K, step_K, max(period_s, gap_ms / 1000))
        else:
            self._balance = None

    def _check_heartbeat(self, gap_ms: int) -> None:
        """After a long gap the next pulse would restore outputs that have dropped unseen."""
        was_driving, self._was_driving = self._was_driving, self._hardware.is_driving()
        if gap_ms > SHORTEST_TIMEOUT_MS and (was_driving or self._was_driving):
            raise Fault("loop_stalled", gap_ms / 1000, SHORTEST_TIMEOUT_MS / 1000)

    def _check_drive(self, block_K: float, heatsink_K: float, step_K: float, step_s: float) -> None:
        bridge = self._hardware.bridge
        if not bridge.has_supply():
            raise Fault("cutout_open")
        rate_K_per_s = step_K / step_s
        if self._balance is None:
            self._balance = HeatBalance(rate_K_per_s)
        self._balance.check(block_K, heatsink_K, bridge.duty, step_K, step_s)
        ahead_K = block_K + rate_K_per_s * _SENSOR_LAG_S  # the block leads its sensor
        if ahead_K > BLOCK_LIMIT_K:
            raise Fault("block_hot", ahead_K, BLOCK_LIMIT_K, "allowing for the sensor's lag")
