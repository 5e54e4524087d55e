"""Virtual time, counted in whole microseconds."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class Clock:
    """Time moves only when the firmware sleeps or uses the hardware."""

    def __init__(self) -> None:
        self.now_us = 0
        self._events: list[tuple[int, Callable[[], None]]] = []
        self._next_us = 1 << 60
        self._halt: BaseException | None = None

    def call_after(self, delay_us: int, action: "Callable[[], None]") -> None:
        due_us = self.now_us + delay_us
        position = len(self._events)
        while position and self._events[position - 1][0] > due_us:
            position -= 1
        self._events.insert(position, (due_us, action))
        self._next_us = min(self._next_us, due_us)

    def call_every(self, period_us: int, action: "Callable[[], None]") -> None:
        def repeat() -> None:
            self.call_after(period_us, repeat)
            action()

        self.call_after(period_us, repeat)

    def advance(self, duration_us: int) -> None:
        end_us = self.now_us + duration_us
        if end_us >= self._next_us:
            self._run_events(end_us)
            end_us = max(end_us, self.now_us)  # an event may itself have taken time
        self.now_us = end_us

    def _run_events(self, end_us: int) -> None:
        events = self._events
        while self._halt is None and events and events[0][0] <= end_us:
            self.now_us, action = events.pop(0)
            action()
        if self._halt is not None:
            raise self._halt
        self._next_us = events[0][0] if events else 1 << 60

    def halt(self, reason: BaseException) -> None:
        """Make every advance raise `reason`, so no handler in the firmware reaches a pin."""
        self._halt = reason
        self._next_us = 0

    def resume(self) -> "BaseException | None":
        """Let time run again, and return the reason for the halt if there was one."""
        reason, self._halt = self._halt, None
        return reason
