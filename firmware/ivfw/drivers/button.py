"""A push button to ground, debounced."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import Pin

    from ivfw.scheduler import Steps

_DEBOUNCE_MS = 30
_SAMPLE_MS = 5


class Button:
    def __init__(self, pin: "Pin") -> None:
        self._pin = pin

    def is_down(self) -> bool:
        return not self._pin.value()

    def wait_for_press(self) -> "Steps":
        """A button that is already down, at power-on or stuck, must be let go first."""
        yield from self._wait_for_steady(1)
        yield from self._wait_for_steady(0)

    def _wait_for_steady(self, level: int) -> "Steps":
        steady_ms = 0
        while True:
            if self._pin.value() != level:
                yield _SAMPLE_MS if steady_ms else _DEBOUNCE_MS
                steady_ms = 0
            elif steady_ms < _DEBOUNCE_MS:
                yield _SAMPLE_MS
                steady_ms += _SAMPLE_MS
            else:
                return
