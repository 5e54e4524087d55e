"""A stability run and its log, as the archive gives them and the exports take them."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ivstation.curve import Array
from ivstation.errors import Problem

QUANTITIES = ("voltage_V", "current_A", "power_W", "temperature_K", "irradiance_W_m2")
COLUMNS = ("elapsed_s", *QUANTITIES)  # the numbers of a row, in the order that stations send


@dataclass(frozen=True)
class StabilityRun:
    """What is known of a run without reading its log. Times are Unix times."""

    id: str
    station: str
    series: str  # selects the run's curves, together with `station`
    sample: str | None
    notes: str | None
    calibration: str | None
    settings: dict[str, object]  # the command's arguments and defaults; each build has its own
    started_s: float | None
    time_source: Literal["station", "recovered", "unknown"]
    received_s: float  # when the latest part of its log arrived
    elapsed_s: float
    rows: int
    curves: int
    sweeps_skipped: int
    flags: list[str]  # those of all its rows
    outcome: str | None  # None until the end of the run has been delivered
    error: Problem | None
    missing_parts: int  # messages that have not arrived, although a later one has

    @property
    def warnings(self) -> list[str]:
        """Why the log is not that of a whole run."""
        found = []
        if self.outcome is None:
            found.append("the run is still going, or its end has not been delivered")
        elif self.outcome != "done":
            cause = f" ({self.error.get('code')})" if self.error else ""
            found.append(f"the run ended early, as {self.outcome}{cause}")
        if self.missing_parts:
            found.append(f"{self.missing_parts} part(s) of the log have not been delivered")
        return found


@dataclass(frozen=True, eq=False)
class StabilityLog:
    """A run's rows in time order. Each holds the means over the period that ends at `elapsed_s`.

    A cell that generates has a negative current and a positive power. NaN is unknown.
    """

    run: StabilityRun
    elapsed_s: Array
    voltage_V: Array
    current_A: Array
    power_W: Array
    temperature_K: Array
    irradiance_W_m2: Array
    flags: list[str]  # each row's codes, separated by spaces

    def __len__(self) -> int:
        return len(self.elapsed_s)

    @property
    def time_s(self) -> Array:
        """The Unix time of each row, or NaN if the run has no date."""
        started_s = self.run.started_s
        return self.elapsed_s + (np.nan if started_s is None else started_s)

    def thinned(self, max_rows: int) -> Self:
        """At most `max_rows` of the rows, or 12 if that is more, for a plot.

        The first and last rows stay. So do the lowest and highest of each quantity within each
        stretch of the log, so that a short dropout still shows.
        """
        if len(self) <= max_rows:
            return self
        stretches = max((max_rows - 2) // (2 * len(QUANTITIES)), 1)
        kept = {0, len(self) - 1}
        for rows in np.array_split(np.arange(len(self)), stretches):
            for key in QUANTITIES:
                values = getattr(self, key)[rows]
                if not np.isnan(values).all():
                    kept.update(rows[[np.nanargmin(values), np.nanargmax(values)]].tolist())
        order = sorted(kept)
        columns = {key: getattr(self, key)[order] for key in COLUMNS}
        return replace(self, flags=[self.flags[row] for row in order], **columns)
