"""Which curves a search or a reanalysis means, as SQL. Users' text is only ever a bound value."""

import json
from dataclasses import dataclass
from typing import Any

MAX_WORDS = 32  # beyond these, the rest of a text is looked for as one phrase


@dataclass(frozen=True)
class Selection:
    """The curves that match every filter. None is no filter.

    Each word of `text` must occur, in any case, in the id, station, series, sample, calibration
    or notes. `flag` is the station's or one of the host's fit. The others match exactly.
    A curve that a later import replaced is found only by its id.
    """

    text: str | None = None
    station: str | None = None
    sample: str | None = None
    series: str | None = None
    calibration: str | None = None
    flag: str | None = None
    ids: tuple[str, ...] | None = None

    def sql(self) -> tuple[str, list[Any]]:
        """A condition on the table `curves`, and its values."""
        tests = [
            (f"curves.{column} = ?", storable(value))
            for column in ("station", "sample", "series", "calibration")
            if (value := getattr(self, column)) is not None
        ]
        if self.ids is not None:
            tests.append(("curves.id IN (SELECT value FROM json_each(?))", json.dumps(self.ids)))
        if self.flag is not None:
            # ", " in quotes is what stands between two flags of a JSON list.
            quoted = json.dumps(self.flag.strip(", "))
            tests.append(("instr(coalesce(fit_flags, curves.flags), ?)", quoted))
        words = storable(self.text or "").casefold().split(maxsplit=MAX_WORDS)
        tests += [("instr(words, ?)", word) for word in words]
        current = ["NOT replaced"] if self.ids is None else []
        return " AND ".join([*current, *(test for test, _ in tests)]), [v for _, v in tests]


def search_words(*labels: object) -> str:
    """A curve's labels as `Selection.text` looks through them. SQLite folds only ASCII itself."""
    return "\n".join(label for label in labels if isinstance(label, str)).casefold()


def storable(text: str) -> str:
    """JSON and file names can carry half a surrogate pair, which SQLite cannot."""
    return text.encode(errors="replace").decode()
