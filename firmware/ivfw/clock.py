"""Time since the start, and Unix time once a host has told it. All in whole seconds."""

import os
import time
from binascii import hexlify


class Clock:
    def __init__(self) -> None:
        self.boot = hexlify(os.urandom(8)).decode()
        self._calendar_start_s = int(time.time())
        self._unix_start_s: "int | None" = None
        self._counted_ms = time.ticks_ms()
        self._uptime_s = 0

    def clock_s(self) -> int:
        """By the calendar clock, which times the links. Its epoch does not matter."""
        return int(time.time()) - self._calendar_start_s

    def uptime_s(self) -> int:
        """By the tick counter. It must be read more often than the counter wraps."""
        elapsed_s = time.ticks_diff(time.ticks_ms(), self._counted_ms) // 1000
        self._counted_ms = time.ticks_add(self._counted_ms, elapsed_s * 1000)
        self._uptime_s += elapsed_s
        return self._uptime_s

    def continue_from(self, clock_s: int) -> None:
        """Call it after setting the calendar, with the `clock_s` of just before."""
        self._calendar_start_s = int(time.time()) - clock_s

    def set_unix(self, time_s: int) -> None:
        self._unix_start_s = time_s - self.clock_s()

    def stamp(self) -> dict:
        """The time fields of a message."""
        clock_s = self.clock_s()
        time_s = None if self._unix_start_s is None else self._unix_start_s + clock_s
        return {"clock_s": clock_s, "uptime_s": self.uptime_s(), "time_s": time_s}
