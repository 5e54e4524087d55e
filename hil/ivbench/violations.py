"""Mistakes that real chips would answer with silently wrong data."""

import sys

MAX_KEPT = 100


class Violation(Exception):
    """The firmware broke a rule of the hardware."""


class Violations:
    """The record of mistakes, which outlives any `except` in the firmware."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def record(self, part: str, mistake: str) -> Violation:
        """Note a mistake once, and return the exception for the caller to raise."""
        message = "%s: %s" % (part, mistake)
        if message not in self.messages and len(self.messages) < MAX_KEPT:
            self.messages.append(message)
            print("violation:", message, file=sys.stderr)
        return Violation(message)
