"""The front panel: a button that bounces, and a record of the LED."""

from ivbench.clock import Clock

BOUNCE_US = (0, 700, 1900, 3400, 5000)  # when the contact flips; assumed
MAX_EDGES = 200


class Panel:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.button = False
        self.led_edges: list[tuple[int, int]] = []

    def press(self, hold_ms: float) -> None:
        self._bounce(0, True)
        self._bounce(int(hold_ms * 1000), False)

    def _bounce(self, delay_us: int, pressed: bool) -> None:
        for count, flip_us in enumerate(BOUNCE_US):
            action = self._close if pressed == (count % 2 == 0) else self._open
            self._clock.call_after(delay_us + flip_us, action)

    def _close(self) -> None:
        self.button = True

    def _open(self) -> None:
        self.button = False

    def led_changed(self, level: float) -> None:
        self.led_edges.append((self._clock.now_us // 1000, 1 if level else 0))
        if len(self.led_edges) > MAX_EDGES:
            self.led_edges.pop(0)
