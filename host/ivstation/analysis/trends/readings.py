"""What a trend is drawn from: figures of merit and their conditions, a row for each measurement."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ivstation.analysis.pv.measured import Measured, measure
from ivstation.analysis.pv.scans import FORWARD, REVERSE, directions_of, legs_of
from ivstation.analysis.pv.translate import SPOILING_FLAGS
from ivstation.analysis.stability import StabilityLog
from ivstation.curve import PER_CM2, Array, Curve, Unreadable
from ivstation.errors import UsageError
from ivstation.flags import doubts, lookup

FIGURES = {  # key: (symbol, unit)
    "p_mp_W": ("P_mp", "W"),
    "efficiency": ("efficiency", "%"),
    "v_oc_V": ("V_oc", "V"),
    "i_sc_A": ("I_sc", "A"),
    "j_sc_A_cm2": ("J_sc", "A/cm²"),
    "fill_factor": ("FF", "%"),
    "v_mp_V": ("V_mp", "V"),
    "i_mp_A": ("I_mp", "A"),
    "power_W": ("power", "W"),  # This and the next are delivered at a fixed voltage.
    "current_A": ("current", "A"),
}
CONDITIONS = (
    *("time_s", "elapsed_s", "temperature_K", "irradiance_W_m2"),
    *("area_cm2", "cells_in_series"),
)
DIRECTIONS = {REVERSE: -1.0, FORWARD: 1.0}  # as the column "direction" holds them
COLUMNS = (*FIGURES, *CONDITIONS, "direction")
MIN_POINTS = 3  # two fix a line, and the third gives its error


class LeftOut(NamedTuple):
    """A measurement that plays no part in a trend, and why."""

    name: str
    reason: str


@dataclass(frozen=True, eq=False)
class Readings:
    """`columns` has an array for each key of COLUMNS, with NaN for the unknown."""

    names: NDArray[np.object_]
    samples: NDArray[np.object_]  # "" for a sample without a name
    columns: dict[str, Array]
    warnings: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    is_log: bool = False

    @classmethod
    def of(
        cls, names: Sequence[str], samples: Sequence[str | None], known: Mapping[str, ArrayLike]
    ) -> Self:
        """Readings from the columns that are known. One value stands for a whole column."""
        if unknown := set(known) - {*COLUMNS}:
            keys = ", ".join(COLUMNS)
            raise UsageError(f"no column {unknown.pop()!r}; choose from {keys}")
        columns = {
            key: np.broadcast_to(np.array(known.get(key, np.nan), float), len(names)).copy()
            for key in COLUMNS
        }
        for values in columns.values():
            values[np.isinf(values)] = np.nan
        return cls(np.array(names, object), np.array([s or "" for s in samples], object), columns)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, key: str) -> Array:
        return self.columns[key]

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        """Some of the rows."""
        columns = {key: values[rows] for key, values in self.columns.items()}
        return replace(self, names=self.names[rows], samples=self.samples[rows], columns=columns)

    def only(self, keep: NDArray[np.bool_], reason: str) -> Self:
        """The rows to keep. The others are noted as left out, those of a log in one entry."""
        lost = [LeftOut(name, reason) for name in self.names[~keep]]
        if self.is_log and lost:
            lost = [LeftOut(f"{len(lost)} row(s) of {lost[0].name}", reason)]
        return replace(self.take(keep), left_out=self.left_out + lost)

    def knows(self, key: str) -> bool:
        """Whether every row has a value."""
        return bool(np.isfinite(self[key]).all())

    def span(self, key: str) -> float:
        """The range of a column's known values."""
        known = self[key][np.isfinite(self[key])]
        return float(np.ptp(known)) if len(known) else 0.0

    def median(self, key: str) -> float | None:
        """The median of a column's known values."""
        known = self[key][np.isfinite(self[key])]
        return float(np.median(known)) if len(known) else None

    @property
    def photocurrent_key(self) -> str:
        """J_sc, or I_sc if more rows have that."""
        return max(("j_sc_A_cm2", "i_sc_A"), key=lambda key: np.isfinite(self[key]).sum())

    @property
    def light(self) -> Array:
        """What measures the light: the irradiance if all rows state it, else the photocurrent."""
        return self["irradiance_W_m2" if self.knows("irradiance_W_m2") else self.photocurrent_key]


Source = Curve | Unreadable | StabilityLog | Readings


def gather(sources: Iterable[Source], progress: Callable[[int], None] | None = None) -> Readings:
    """All the sources as one table, without the measurements that are in doubt."""
    parts: list[Readings] = []
    curves: list[Curve] = []
    unread: list[LeftOut] = []
    for source in sources:
        if isinstance(source, Curve):
            curves.append(source)
        elif isinstance(source, Unreadable):
            unread.append(LeftOut(source.name, source.error))
        elif isinstance(source, StabilityLog):
            run, mode = source.run, source.run.settings.get("mode")
            parts.append(of_log(run.id, run.sample, vars(source), source.flags, run.warnings, mode))
        elif isinstance(source, Readings):
            parts.append(source)
        else:
            raise UsageError(
                f"a trend takes curves or a stability log, not {type(source).__name__}; "
                "read files with ivstation.read"
            )
    is_log = any(part.is_log for part in parts)
    if is_log and (curves or len(parts) > 1):
        raise UsageError("a stability log is a trend of its own; give it alone")
    parts.append(_of_curves(curves, progress))
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0].columns}
    return Readings(
        np.concatenate([part.names for part in parts]),
        np.concatenate([part.samples for part in parts]),
        _completed(columns),
        [warning for part in parts for warning in part.warnings],
        unread + [each for part in parts for each in part.left_out],
        is_log,
    )


def of_log(
    name: str,
    sample: str | None,
    log: Mapping[str, Array],
    flags: Sequence[str],
    warnings: Sequence[str],
    mode: object = None,
) -> Readings:
    """The rows of a stability log in which the cell was held as asked, in the run's `mode`."""
    known = {key: log[key] for key in ("elapsed_s", "temperature_K", "irradiance_W_m2")}
    if mode == "open_circuit":
        known["v_oc_V"] = output = log["voltage_V"]
    elif mode == "voltage":
        known["power_W"], known["current_A"] = log["power_W"], (output := -log["current_A"])
    else:
        known["p_mp_W"] = output = log["power_W"]
        known |= {"v_mp_V": log["voltage_V"], "i_mp_A": -log["current_A"]}
    rows = Readings.of([name] * len(flags), [sample] * len(flags), known)
    rows = replace(rows, warnings=list(warnings), is_log=True)
    codes = {text: doubts(text.split()) for text in set(flags)}
    lit = (output > 0) & np.array(["dark" not in text.split() for text in flags], bool)
    rows = rows.only(lit, "the cell gave no power")
    return _without_flagged(rows, [codes[text] for text, kept in zip(flags, lit) if kept])


def _of_curves(curves: Sequence[Curve], progress: Callable[[int], None] | None) -> Readings:
    measured: list[Measured] = []
    for done, curve in enumerate(curves, 1):
        measured += map(measure, legs_of(curve))
        if progress:
            progress(done)
    lit = [each for each in measured if not each.error]
    known: dict[str, list] = {key: [each.figures.get(key) for each in lit] for key in FIGURES}
    known |= {key: [getattr(each.curve, key) for each in lit] for key in CONDITIONS}
    scans = directions_of([each.curve for each in lit])
    known["direction"] = [DIRECTIONS[way] if way else None for way in scans]
    rows = Readings.of([m.curve.name for m in lit], [m.curve.sample for m in lit], known)
    _heed_edited_times(rows, [each.curve for each in lit])
    if count := sum(each.curve.per_cm2 for each in lit):
        rows.warnings.append(f"for {count} of {len(lit)} curves {lookup(PER_CM2).words}")
    rows.left_out.extend(LeftOut(each.curve.name, each.error) for each in measured if each.error)
    return _without_flagged(rows, [[f for f in m.flags if f in SPOILING_FLAGS] for m in lit])


def _heed_edited_times(rows: Readings, curves: Sequence[Curve]) -> None:
    """An edit changes a date, so the dates must then take the place of the elapsed times."""
    if not any(c.meta.get("time_source") == "edited" and c.elapsed_s is not None for c in curves):
        return
    dated, timed = (len(np.unique(rows[key])) for key in ("time_s", "elapsed_s"))
    if rows.knows("time_s") and dated >= timed:
        rows["elapsed_s"][:] = np.nan
    else:
        rows.warnings.append(
            "the edited times play no part, as the elapsed times tell more curves apart; "
            "give every curve a time of its own"
        )


def _without_flagged(rows: Readings, codes: list[list[str]]) -> Readings:
    """A flag on most rows is the nature of the device or of the run, so it only gets a warning."""
    total = len(rows)
    for code, count in Counter(code for own in codes for code in own).items():
        words = lookup(code).words
        if 2 * count > total:
            rows.warnings.append(f"{count} of {total} are flagged {code}, and were kept: {words}")
        else:
            rows = rows.only(np.array([code not in own for own in codes], bool), words)
            codes = [own for own in codes if code not in own]
    return rows


def _completed(columns: dict[str, Array]) -> dict[str, Array]:
    """The columns, with the figures that follow from others."""

    def fill(key: str, values: Array) -> None:
        columns[key] = np.where(np.isnan(columns[key]) & np.isfinite(values), values, columns[key])

    columns["irradiance_W_m2"][columns["irradiance_W_m2"] <= 0] = np.nan
    with np.errstate(all="ignore"):
        fill("i_sc_A", columns["j_sc_A_cm2"] * columns["area_cm2"])
        fill("j_sc_A_cm2", columns["i_sc_A"] / columns["area_cm2"])
        fill("p_mp_W", columns["v_mp_V"] * columns["i_mp_A"])
        fill("p_mp_W", columns["fill_factor"] * columns["v_oc_V"] * columns["i_sc_A"])
        fill("fill_factor", columns["p_mp_W"] / (columns["v_oc_V"] * columns["i_sc_A"]))
    for key in FIGURES:
        columns[key][columns[key] <= 0] = np.nan
    return columns
