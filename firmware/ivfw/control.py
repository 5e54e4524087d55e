"""The control law, the settle gate and the judge of what is out of reach. No hardware here."""

DEFAULT_GAINS = {"kp_per_K": 0.25, "ti_s": 10.0, "td_s": 2.5}

SETTLED_BAND_K = 0.1
_SETTLED_FOR_S = 15.0  # five time constants of the sensor

_WINDOW_S = 20.0
SETTLE_TIMEOUT_S = 900.0
_HORIZON_S = 300.0  # over twice the slowest time constant of the reference design
_RESPONSE_K = 1.0
_UNRESPONSIVE_S = 120.0

_DERATE_ABOVE_K = 303.15  # of the block
_DERATE_SPAN_K = 6.0
_DERATE_CLEAR_K = 2.0


def cooling_share(block_K: float, headroom_K: float) -> float:
    """How much of full cooling a heatsink that is `headroom_K` under its trip can take.

    Only a warm block's stored heat is rationed. A heatsink that overheats under a cool block
    has lost its fan, and that must still trip.
    """
    if block_K <= _DERATE_ABOVE_K:
        return 1.0
    return min(max((headroom_K - _DERATE_CLEAR_K) / _DERATE_SPAN_K, 0.0), 1.0)


class Controller:
    """PID in velocity form, with only the integral acting on the set point.

    The duty itself is the state, so clamping it leaves nothing to wind up. The derivative
    undoes the sensor's lag: the loop steers the block, not the thermistor.
    """

    def __init__(self, gains: dict, min_duty: float, max_duty: float) -> None:
        self._gains = gains
        self._min_duty = min_duty
        self._max_duty = max_duty
        self._duty = 0.0
        self._sensor_K: "float | None" = None
        self._block_K = 0.0

    def update(
        self, setpoint_K: float, sensor_K: float, period_s: float, cooling: float = 1.0
    ) -> float:
        """The duty for the next period, with at most the share `cooling` of full cooling."""
        gains = self._gains
        if self._sensor_K is None:
            self._sensor_K = self._block_K = sensor_K
        block_K = sensor_K + gains["td_s"] * (sensor_K - self._sensor_K) / period_s
        wanted_K = (setpoint_K - block_K) * period_s / gains["ti_s"]
        duty = self._duty + gains["kp_per_K"] * (wanted_K - (block_K - self._block_K))
        self._sensor_K, self._block_K = sensor_K, block_K
        self._duty = min(max(duty, self._min_duty * cooling), self._max_duty)
        return self._duty


class SettleGate:
    """Opens once the error has stayed within the band, and shuts as soon as it leaves."""

    def __init__(self) -> None:
        self._inside_s = 0.0
        self.shut_s = 0.0

    def update(self, error_K: float, period_s: float) -> None:
        inside = abs(error_K) <= SETTLED_BAND_K
        self._inside_s = min(self._inside_s + period_s, _SETTLED_FOR_S) if inside else 0.0
        self.shut_s = 0.0 if self.is_open() else self.shut_s + period_s

    def is_open(self) -> bool:
        return self._inside_s >= _SETTLED_FOR_S


class Reach:
    """At full drive the block only slows down, so its present rate bounds how far it gets."""

    def __init__(self) -> None:
        self._start_K = self._window_K = 0.0
        self._full_s = self._window_s = 0.0
        self._step_K = 0.0
        self._responded = False

    def is_hopeless(self, error_K: float, full_drive: bool, period_s: float) -> bool:
        gap_K = abs(error_K)
        if gap_K <= SETTLED_BAND_K:
            self._responded = True
        if not full_drive or gap_K <= SETTLED_BAND_K or not self._full_s:
            self._start_K, self._window_K, self._step_K = gap_K, gap_K, 0.0
            self._full_s, self._window_s = period_s if full_drive else 0.0, 0.0
            return False
        self._full_s += period_s
        self._window_s += period_s
        if self._start_K - gap_K > _RESPONSE_K:
            self._responded = True
        if self._window_s < _WINDOW_S:
            return False
        step_K = self._window_K - gap_K
        reach_K = step_K * _horizon_s(self._step_K, step_K) / _WINDOW_S
        self._window_K, self._window_s, self._step_K = gap_K, 0.0, step_K
        # A block that never answered is first left to the safety monitor, which names the cause.
        judged = self._responded or self._full_s > _UNRESPONSIVE_S
        return judged and reach_K < gap_K - SETTLED_BAND_K


def _horizon_s(earlier_K: float, step_K: float) -> float:
    """Longer for a heavy block: twice the time constant that two windows' progress shows."""
    if earlier_K <= step_K:
        return SETTLE_TIMEOUT_S
    return min(max(2 * _WINDOW_S * earlier_K / (earlier_K - step_K), _HORIZON_S), SETTLE_TIMEOUT_S)
