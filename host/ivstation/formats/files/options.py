"""What a user can tell the reader about a file."""

from dataclasses import dataclass, field

from ivstation.errors import ReadError
from ivstation.formats.files.grid_limits import Quota


class OnlyFigures(ReadError):
    """A file has figures of merit in place of curves."""


class TemperatureDoubt(str):
    """A warning about the temperature that the reader took. A given temperature settles it."""


@dataclass(frozen=True)
class ReadOptions:
    """Each option settles one thing that a file may leave open. None lets the reader decide."""

    voltage_column: str | int | None = None  # a heading, or a position counted from 1
    current_column: str | int | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    sign: str | None = None
    sheet: str | int | None = None  # a name, or a position counted from 1
    area_cm2: float | None = None
    temperature_K: float | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None  # "." or ","
    quota: Quota | None = None  # set by a service, not by its users
    date_order: str | None = field(default=None, kw_only=True)  # "day-first" or "month-first"
    # The current column holds the voltage across a resistor of so many ohms.
    sense_ohm: float | None = field(default=None, kw_only=True)

    def check_quota(self, **counts: int) -> None:
        """As `Quota.check`, if there is a quota."""
        if self.quota:
            self.quota.check(**counts)
