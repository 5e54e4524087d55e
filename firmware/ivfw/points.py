"""The points that a sweep collects, dark or lit."""

from array import array


class Points:
    """A measured curve."""

    def __init__(self) -> None:
        self.voltage_V = array("f")
        self.current_A = array("f")
        self.flags: "list[str]" = []
        self.legs: "dict[str, list[int]]" = {}  # name: [first index, one past the last]

    def flag(self, name: str) -> None:
        if name not in self.flags:
            self.flags.append(name)

    def leg(self, name: str) -> "Points":
        first, end = self.legs[name]
        part = Points()
        part.voltage_V, part.current_A = self.voltage_V[first:end], self.current_A[first:end]
        return part
