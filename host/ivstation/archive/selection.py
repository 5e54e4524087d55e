"""Which curves a search or a reanalysis means, as SQL. Users' text is only ever a bound value."""

import json
from dataclasses import dataclass, field
from typing import Any

MAX_WORDS = 32  # beyond these, the rest of a text is looked for as one phrase
# LIMIT keeps SQLite from testing every curve, where the index gives each name once.
_SPELLINGS = """SELECT name FROM (SELECT DISTINCT sample AS name FROM curves LIMIT -1)
    WHERE sample_key(name) = sample_key(?)"""
_EXACT_OR_ALIKE = f"""{_SPELLINGS} AND (name = ?
    OR NOT EXISTS (SELECT 1 FROM curves WHERE sample = ? AND NOT replaced))"""


@dataclass(frozen=True)
class Selection:
    """The curves that match every filter. None is no filter.

    Each word of `text` must occur, in any case, in the id, station, series, sample, calibration,
    notes, file or scan. `flag` is the station's or one of the host's fit. `sample` ignores case
    and surrounding space, but a sample of that very spelling is taken alone unless `any_spelling`.
    The others match exactly. `excluded` is True for the excluded curves alone, and None for both
    kinds. An id finds its curve even if that is excluded, or a later import replaced it.
    """

    text: str | None = None
    station: str | None = None
    sample: str | None = None
    series: str | None = None
    calibration: str | None = None
    flag: str | None = None
    ids: tuple[str, ...] | None = None
    excluded: bool | None = field(default=False, kw_only=True)
    any_spelling: bool = field(default=False, kw_only=True)

    def sql(self) -> tuple[str, list[Any]]:
        """A condition on the table `curves`, and its values."""
        tests = [
            (f"curves.{column} = ?", storable(value))
            for column in ("station", "series", "calibration")
            if (value := getattr(self, column)) is not None
        ]
        if self.ids is not None:
            tests.append(("curves.id IN (SELECT value FROM json_each(?))", json.dumps(self.ids)))
        if self.flag is not None:
            # ", " in quotes is what stands between two flags of a JSON list.
            quoted = json.dumps(self.flag.strip(", "))
            tests.append(("instr(coalesce(fit_flags, curves.flags), ?)", quoted))
        words = storable(self.text or "").casefold().split(maxsplit=MAX_WORDS)
        tests += [("instr(coalesce(words || ' ' || file_words, words), ?)", word) for word in words]
        parts, values = [test for test, _ in tests], [value for _, value in tests]
        if self.sample is not None:
            names = _SPELLINGS if self.any_spelling else _EXACT_OR_ALIKE
            parts.append(f"curves.sample IN ({names})")
            values += [storable(self.sample)] * names.count("?")
        if self.excluded:
            parts.append("excluded")
        if self.ids is None:
            parts += ["NOT replaced", *["NOT excluded"] * (self.excluded is False)]
        return " AND ".join(parts), values


def sample_key(name: str | None) -> str | None:
    """What the spellings of one sample have in common."""
    return name and name.strip().casefold()


def search_words(*labels: object) -> str:
    """A curve's labels as `Selection.text` looks through them. SQLite folds only ASCII itself."""
    return "\n".join(label for label in labels if isinstance(label, str)).casefold()


def storable(text: str) -> str:
    """JSON and file names can carry half a surrogate pair, which SQLite cannot."""
    return text.encode(errors="replace").decode()
