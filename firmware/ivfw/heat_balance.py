"""Whether the block's thermistor moves as the drive says it must.

A model of the block gives the slowest and the fastest warming that any plausible plant could
show. Movement outside that band is summed, and the sum drains while the reading is inside it.
"""

from ivfw.drivers.bridge import MAX_DUTY
from ivfw.errors import Fault

# The reference design: two modules in parallel. Each constant may be 35 % off.
_SPREAD = (0.65, 1.35)
_SEEBECK_V_PER_K = 0.053
_MODULE_OHM = 4.4
_SUPPLY_V = 12.0
_LEAK_W_PER_K = 0.53  # through both modules, and to the air
_BLOCK_J_PER_K = 58.0
_DEAD_ZONE = 0.12  # the most that the bridge swallows of the duty
_SENSOR_LAG_S = 4.0  # at most

_SLACK_K_PER_S = 0.05  # draughts, light, and the device's own heat
_FULL_HEAT = 0.97 * MAX_DUTY
_FULL_HEAT_FALL_K_PER_S = 0.15  # however weak the plant, it got this hot with no more drive
_LIMIT_K = 2.0
_MOVED_K = 1.0


def rate_band(block_K: float, heatsink_K: float, duty: float) -> "tuple[float, float]":
    """The lowest and highest plausible dT/dt of the block, in K/s."""
    rise_K = block_K - heatsink_K
    weakest = duty - min(max(duty, -_DEAD_ZONE), _DEAD_ZONE)
    low_W, high_W = 1e9, -1e9
    for drive_V in (weakest * _SUPPLY_V * _SPREAD[0], duty * _SUPPLY_V * _SPREAD[1]):
        for factor in _SPREAD:
            seebeck = _SEEBECK_V_PER_K * factor
            net_V = drive_V - seebeck * rise_K
            power_W = (2 * seebeck * block_K + net_V) * net_V / _MODULE_OHM  # Peltier and Joule
            low_W, high_W = min(low_W, power_W), max(high_W, power_W)
    low_W, high_W = _widen(low_W, high_W)  # for the resistance
    leak_W = _LEAK_W_PER_K * rise_K
    doubt_W = abs(leak_W) * (_SPREAD[1] - 1)
    low_W, high_W = _widen(low_W - leak_W - doubt_W, high_W - leak_W + doubt_W)  # heat capacity
    low = low_W / _BLOCK_J_PER_K - _SLACK_K_PER_S
    if duty >= _FULL_HEAT:
        low = max(low, -_FULL_HEAT_FALL_K_PER_S)
    return low, high_W / _BLOCK_J_PER_K + _SLACK_K_PER_S


def _widen(low: float, high: float) -> "tuple[float, float]":
    """The band after division by a constant that is known only within the spread."""
    return low / _SPREAD[low > 0], high / _SPREAD[high < 0]


class HeatBalance:
    """One spell of control, begun with the sensor moving at `rate_K_per_s`."""

    def __init__(self, rate_K_per_s: float) -> None:
        self._band = [rate_K_per_s, rate_K_per_s]
        self._unexplained_K = [0.0, 0.0]  # too cold, too hot
        self._moved_K = [0.0, 0.0]  # since each sum left zero

    def check(
        self, block_K: float, heatsink_K: float, duty: float, step_K: float, step_s: float
    ) -> None:
        """`duty` was applied while the reading changed by `step_K`. Raises Fault."""
        follow = step_s / (step_s + _SENSOR_LAG_S)
        for side, rate in enumerate(rate_band(block_K, heatsink_K, duty)):
            sign = 2 * side - 1
            # The band widens at once, and narrows only as fast as the sensor follows.
            change = rate - self._band[side]
            self._band[side] += change if sign * change > 0 else change * follow
            total_K = self._unexplained_K[side] + sign * (step_K - self._band[side] * step_s)
            self._unexplained_K[side] = max(total_K, 0.0)
            self._moved_K[side] = self._moved_K[side] + sign * step_K if total_K > 0 else 0.0
            if total_K > _LIMIT_K:
                runaway = "runaway_heating" if side else "runaway_cooling"
                code = runaway if self._moved_K[side] > _MOVED_K else "no_progress"
                raise Fault(code, total_K, _LIMIT_K, "at duty %.2f" % duty)
