"""The 74HC123 that drops the bridge and K0 when the firmware stops pulsing it."""

BRIDGE, K0 = 0, 1


class Heartbeat:
    """Two retriggerable monostables with one trigger. Each enable drives a clear input."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_us = int(timeout_s * 1e6)
        self._enables = [False, False]
        self.outputs = [False, False]
        self._edge_us = 0
        self._gap_start_us = self._max_gap_us = 0

    def set_enable(self, half: int, high: bool, now_us: int) -> None:
        """Low switches off at once. High takes effect at the next edge."""
        if True in self._enables:
            self._max_gap_us = max(self._max_gap_us, now_us - self._gap_start_us)
        else:
            self._gap_start_us = now_us
        self._enables[half] = high
        if not high:
            self.outputs[half] = False

    def rising_edge(self, now_us: int) -> None:
        self._max_gap_us = self.max_gap_us(now_us)
        self._edge_us = self._gap_start_us = now_us
        self.outputs = list(self._enables)

    def expire(self, now_us: int) -> bool:
        """Drop the outputs if the last edge is too old, and say whether that happened."""
        if now_us - self._edge_us < self._timeout_us or True not in self.outputs:
            return False
        self.outputs = [False, False]
        return True

    def max_gap_us(self, now_us: int) -> int:
        """The longest wait for an edge while either enable was high, the present one included."""
        waiting_us = now_us - self._gap_start_us if True in self._enables else 0
        return max(self._max_gap_us, waiting_us)

    def reset_gap(self, now_us: int) -> None:
        self._gap_start_us, self._max_gap_us = now_us, 0
