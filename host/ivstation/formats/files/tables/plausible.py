"""Check that the columns chosen in a table behave like an I-V curve, and say why if they do not.

A curve may have any shape: shaded, shorted, open or noisy. So the check asks only what holds for
all of them. Every row is one point, the points are swept or lie on a line, and the current is
not another voltage. Headings that name the voltage and the current outweigh most doubts.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from ivstation.analysis.rows import Index
from ivstation.curve import Array
from ivstation.errors import ReadError
from ivstation.formats.files.options import OnlyFigures, ReadOptions
from ivstation.formats.files.tables import splitting, unnamed
from ivstation.formats.files.tables.columns import Column
from ivstation.formats.files.tables.headings import ELECTRICAL
from ivstation.formats.files.tables.pairing import Pair, listed
from ivstation.formats.files.tables.units import CURRENT, DENSITY, VOLTAGE

MIN_ROWS = 6  # Fewer points show no order.
MAX_ROUGHNESS = 0.5  # Values in random order have 1, and a sweep of 6 points has 0.17.
MAX_WRAP = 40  # lines in a record
MAX_COLUMNS = 8  # Relations between columns are looked for among this many.
SENSED_SHARE = (0.05, 1.1)  # of the drop outside the device, that a sense resistor may take
FIGURES = {  # key: (its names, the kind of its unit)
    "v_oc_V": (r"[vu] ?oc|open.circuit voltage", VOLTAGE),
    "i_sc_A": (r"i ?sc|short.circuit current(?! dens)", CURRENT),
    "j_sc_A_cm2": (r"j ?sc|short.circuit current density", DENSITY),
    "v_mp_V": (r"[vu] ?mpp?|max\w* power voltage|voltage at (?:max\w* power|p ?max|mpp)", VOLTAGE),
    "i_mp_A": (r"i ?mpp?|max\w* power current|current at (?:max\w* power|p ?max|mpp)", CURRENT),
    "p_mp_W": (r"p ?(?:mpp?|max)", None),
    "fill_factor": (r"ff|fill factor", None),
    "efficiency": (r"pce|eff(?:iciency)?|eta|η", None),
}
_HEAD_ROWS = 50
_READ_CURVES = "read the files of the curves themselves"
_NAME_THEM = "give --voltage-column and --current-column"
_ACROSS_A_RESISTOR = (
    "give --voltage-column for the device's voltage and --current-column for the current, with "
    "--sense-ohm if that is the voltage across a resistor"
)


def figure_key(title: str) -> str | None:
    """The figure of merit that a heading names, as a key of `FIGURES`."""
    plain = title.lower().replace("_", " ").lstrip("#% ")
    names = ((key, rf"(?:{pattern})(?![a-z])") for key, (pattern, _) in FIGURES.items())
    is_other = re.search(r"err|std|unc|norm|±", plain)
    return next((key for key, name in names if re.match(name, plain) and not is_other), None)


def without_points(rows: list[list[str]]) -> ReadError:
    """The refusal of a sheet in which no table was found."""
    named = {key: cell for row in rows[:_HEAD_ROWS] for cell in row if (key := figure_key(cell))}
    if len(named) < 2:
        return ReadError("no points; expected rows that each hold a voltage and a current")
    return OnlyFigures(f"no points, only {_named_figures([*named.values()])}; {_READ_CURVES}")


def _named_figures(titles: list[str]) -> str:
    return f"figures of merit ({', '.join(repr(title[:30]) for title in titles[:8])})"


@dataclass(frozen=True)
class Check:
    """The check of one table. A user who names a column gets a warning in place of a refusal."""

    rows: list[list[str]]
    columns: list[Column]
    options: ReadOptions

    def passed(self, pair: Pair, groups: list[Index]) -> Pair:
        """The pair, with a warning if it is doubtful. One that was only guessed is refused."""
        in_order = _in_order(pair, groups)
        doubt = self._other_content(pair, in_order, len(groups) > 1)
        if doubt and not self._is_asked():
            raise doubt.error(f"{doubt.cause}; {doubt.advice}")
        if not doubt and in_order:
            if len(pair.voltage.finite) < MIN_ROWS or np.ptp(pair.voltage.finite):
                return pair
            note = f"this may be no I-V curve: {pair.voltage} does not change"
            return pair._replace(warnings=(*pair.warnings, note))
        cause = doubt.cause if doubt else _scattered(pair)
        if not (self._is_asked() or _is_headed(pair)):
            raise ReadError(f"{cause}; if two columns do hold a curve, {_NAME_THEM}")
        return pair._replace(warnings=(*pair.warnings, f"this may be no I-V curve: {cause}"))

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Replace a failure to choose columns with its cause, if the table is no curve."""
        try:
            yield
        except ReadError as error:
            if not self._is_asked() and (doubt := self._other_content()):
                raise doubt.error(f"{doubt.cause}; {doubt.advice}") from None
            raise self.if_counts(error) from None

    def if_counts(self, error: ReadError) -> ReadError:
        """A refusal, led by the likelier cause if the table looks like a converter's raw output."""
        numbers = [column for column in self.columns if len(column.finite)]
        if len(numbers) > 2 and (np.diff(numbers[0].finite) > 0).all():
            del numbers[0]  # It may be a time.
        is_whole = all(not c.unit and not (c.finite % 1).any() for c in numbers)
        told = self.options.voltage_unit or self.options.current_unit or self._is_asked()
        if told or not is_whole or len(self.rows) < MIN_ROWS or len(numbers) < 2:
            return error
        return ReadError(
            "only whole numbers with no unit, like a converter's raw counts, which must first be "
            f"converted to volts and amperes; if they are not counts: {error}"
        )

    def _is_asked(self) -> bool:
        return (self.options.voltage_column, self.options.current_column) != (None, None)

    def _other_content(
        self, pair: Pair | None = None, in_order: bool = False, is_labelled: bool = False
    ) -> "_Doubt | None":
        """What the table holds, if that can be shown to be something other than a curve."""
        is_headed = bool(pair and _is_headed(pair))
        moving = [c for c in self.columns if len(c.finite) > 1 and np.ptp(c.finite)]
        if not is_labelled and (lines := _wrapped(self.rows, moving, pair)):
            return _Doubt(
                f"each record wraps over {lines} lines, as in a simulator's plot file (DF-ISE .plt "
                "of Sentaurus, for one), so a column mixes several quantities",
                "export the curve with one point a line",
            )
        if not (is_headed and in_order) and (held := _figures(moving)):
            return _Doubt(f"the table holds {held}, but no curve", _READ_CURVES, OnlyFigures)
        if not is_headed and _are_settings(self.rows, moving):
            return _Doubt(
                f"these are settings, such as {' '.join(self.rows[0])[:60]!r}, and not points",
                "export the finished curve from the instrument's software",
            )
        if not is_headed and _either_side(moving):
            return _Doubt(
                "two columns agree at low bias and then part, like the voltages at both ends of "
                "a resistor, and no heading names a current",
                "add a column of currents, their difference divided by the resistance",
            )
        if not (is_headed or self.options.sense_ohm) and (voltages := _only_voltages(moving, pair)):
            return _Doubt(
                f"{listed(voltages)} look like voltages, as around a resistor in series with the "
                "device, and no heading names a current",
                _ACROSS_A_RESISTOR,
            )
        return None


@dataclass(frozen=True)
class _Doubt:
    cause: str
    advice: str
    error: type[ReadError] = ReadError


def _is_headed(pair: Pair) -> bool:
    is_named = pair.voltage.kind == VOLTAGE and pair.current.kind in (CURRENT, DENSITY)
    return is_named and not figure_key(pair.voltage.title)


def _scattered(pair: Pair) -> str:
    return (
        f"neither {pair.voltage} nor {pair.current} is swept, and one does not follow the other, "
        "as in a summary or a log"
    )


def _in_order(pair: Pair, groups: list[Index]) -> bool:
    """Whether any curve of the pair is swept or lies on a line."""
    v, i = pair.voltage.values, pair.current.values
    both = np.isfinite(v) & np.isfinite(i)
    parts = (rows[both[rows]] for rows in (*groups, np.arange(len(v))))
    return any(_is_curve(v[rows], i[rows]) for rows in parts)


def _is_curve(v: Array, i: Array) -> bool:
    if len(v) < MIN_ROWS or _is_smooth(v) or _is_smooth(i) or _is_smooth(i[np.argsort(v)]):
        return True
    # Set points show a sweep even if they come in any order and the current is only noise.
    steps = np.diff(np.unique(v))
    is_grid = len(steps) > 1 and np.std(steps) < 0.3 * steps.mean()
    return bool(is_grid or len(splitting.sweeps(v, i)[0]) > 1)


def _is_smooth(values: Array) -> bool:
    """Von Neumann's ratio of successive differences, of the values or, against strays, of ranks."""
    ranks = np.unique(values, return_inverse=True)[1]
    return any(np.mean(np.diff(x) ** 2) <= 2 * MAX_ROUGHNESS * np.var(x) for x in (values, ranks))


def _wrapped(rows: list[list[str]], moving: list[Column], pair: Pair | None) -> int:
    """The lines of a record, if a line is like those a record away and unlike the next; else 0."""
    widths = np.array([len(row) for row in rows[: 20 * MAX_WRAP]])
    is_ragged = bool(np.ptp(widths))
    if not is_ragged and (len(moving) < 3 or (pair and _is_headed(pair))):
        return 0
    if not moving or (pair and _is_interleaved(pair)):
        return 0
    # Lines of one width are weaker evidence, so then every column must show it, and plainly.
    witnesses, most = (moving[:1], 1.0) if is_ragged else (moving, 0.5)
    values = np.nan_to_num([column.values[: len(widths)] for column in witnesses])
    to_next = np.abs(np.diff(values)).mean(axis=1)
    for lines in range(2, min(MAX_WRAP, len(widths) // 3) + 1):
        to_like = np.abs(values[:, lines:] - values[:, :-lines]).mean(axis=1)
        if np.mean(widths[lines:] == widths[:-lines]) > 0.95 and (to_like < most * to_next).all():
            return lines
    return 0


def _is_interleaved(pair: Pair) -> bool:
    """Whether lines that recur are still points: pulses, each polarity in turn, or sweeps."""
    v, i = pair.voltage.values, pair.current.values
    if not np.isfinite(v + i).all():
        return False
    along = i[np.argsort(v)]
    setback = min((np.maximum.accumulate(x) - x).max() for x in (along, -along))
    bases = np.quantile(v, [0.1, 0.5, 0.9])[:, None]
    is_pulsed = (np.abs(v - bases) < 0.01 * np.ptp(v)).mean(axis=1).max() > 0.3
    is_mirrored = _is_smooth(np.abs(v))
    if setback < 0.1 * np.ptp(i) and (is_pulsed or is_mirrored):
        return True
    return len(splitting.sweeps(v, i)[0]) > 1


def _figures(moving: list[Column]) -> str:
    """The figures of merit that change from row to row, if several do."""
    found = [c for c in moving if figure_key(c.title) and 2 * len(c.finite) > len(c.values)]
    found = [c for c in found if np.mean(np.diff(c.finite) != 0) > 0.5]
    if len({figure_key(column.title) for column in found}) > 1:
        return _named_figures([column.title for column in found])
    if found := _product(moving):
        return (
            f"figures of merit ({found[0]} is the product of three others, as an efficiency is of "
            "V_oc, J_sc and the fill factor)"
        )
    return ""


def _product(moving: list[Column]) -> list[Column]:
    """A column in proportion to the product of three that follow it in the list, if one is."""
    logs = {
        c: np.log(np.abs(c.values))
        for c in moving[:MAX_COLUMNS]
        if len(c.values) >= MIN_ROWS and ((c.values > 0).all() or (c.values < 0).all())
    }
    # The columns of a sweep, such as V, I, P and R, are products too, but span more than this.
    logs = {column: x for column, x in logs.items() if np.ptp(x) < 1 or not _is_smooth(x)}
    for result in logs:
        for factors in combinations([column for column in logs if column is not result], 3):
            rest = logs[result] - sum(logs[column] for column in factors)
            if np.std(rest) < 0.2 * min(np.std(logs[c]) for c in (result, *factors)):
                return [result, *factors]
    return []


def _are_settings(rows: list[list[str]], moving: list[Column]) -> bool:
    """Whether the rows give values to names, as in `Gain 2 = 15` or a few of `Range 1 0.001`."""
    lines = [" ".join(row).strip() for row in rows[:_HEAD_ROWS]]
    if not all(line[:1].isalpha() for line in lines):
        return False
    if all(re.fullmatch(r"[^=:]*[=:]\s*[^\s:]+(\s+[^\d\s=]+)?", line) for line in lines):
        return True
    is_numbered = bool(moving) and unnamed.is_counter(moving[0].finite) and not moving[0].headings
    is_assigned = all("=" in line for line in lines)
    return is_numbered and len(rows) < 2 * MIN_ROWS and (len(moving) < 3 or is_assigned)


def _either_side(moving: list[Column]) -> bool:
    """Whether the only two readings agree at low bias and then part, as a drop outside grows."""
    readings = [
        c for c in moving if c.kind in (None, *ELECTRICAL) and not unnamed.is_counter(c.finite)
    ]
    if len(readings) != 2 or any(c.kind in (CURRENT, DENSITY) for c in readings):
        return False
    both = np.isfinite(readings[0].values + readings[1].values)
    if both.sum() < MIN_ROWS:
        return False
    device, drive = sorted((column.values[both] for column in readings), key=np.ptp)
    gaps, span = np.abs(drive - device), np.ptp(device)
    low = np.abs(device) < 0.4 * np.abs(device).max()
    if low.sum() < MIN_ROWS or np.ptp(device[low]) < 0.25 * span:
        return False
    return bool(np.quantile(gaps[low], 0.9) < 0.01 * span < 0.1 * gaps.max())


def _only_voltages(moving: list[Column], pair: Pair | None) -> list[Column]:
    """The columns, if all are headed as voltages or three obey Kirchhoff's voltage law."""
    if any(column.kind in (CURRENT, DENSITY) for column in moving):
        return []
    possible = [c for c in moving if c.kind in (None, VOLTAGE) and not unnamed.is_counter(c.finite)]
    if len(possible) > 1 and all(column.kind == VOLTAGE for column in possible):
        return possible
    whole = np.isfinite(sum((c.values for c in possible[:MAX_COLUMNS]), np.zeros(1)))
    if whole.sum() < MIN_ROWS:
        return []
    for three in permutations(possible[:MAX_COLUMNS], 3):
        drive, device, resistor = (column.values[whole] for column in three)
        if (pair and pair.voltage not in three) or not _in_series(drive, device, resistor):
            continue
        share = np.ptp(resistor) / np.ptp(drive - device)
        is_current = not SENSED_SHARE[0] < share < SENSED_SHARE[1]
        # A drop of less than 1 V for each ampere is in the leads, so either voltage will do.
        voltages = three[:2] if share > 1 else three[1:2]
        if not (is_current and pair and pair.voltage in voltages and pair.current is three[2]):
            return sorted(three, key=lambda column: column.place)
    return []


def _in_series(drive: Array, device: Array, resistor: Array) -> bool:
    """Whether the drive exceeds the device's voltage by a drop that follows the third column."""
    drop = drive - device
    span = min(np.ptp(drive), np.ptp(device))
    if not (span and np.ptp(resistor)) or np.ptp(drop) < 0.05 * span:
        return False
    if np.std(drop - resistor) < 0.02 * min(span, np.ptp(resistor)):
        return True
    # More may be in series, and the drive may saturate. So the points of low current decide.
    low = np.abs(resistor) < 0.5 * np.abs(resistor).max()
    if low.sum() < MIN_ROWS or np.corrcoef(drop, resistor)[0, 1] < 0.9:
        return False
    terms = np.column_stack([resistor, device])[low]
    (ohmic, own), *_ = np.linalg.lstsq(terms, drop[low], rcond=None)
    misfit = np.std(drop[low] - terms @ (ohmic, own))
    return bool(abs(own) < 0.05 and misfit < 0.05 * np.ptp(ohmic * resistor[low]))
