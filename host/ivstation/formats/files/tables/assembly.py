"""Make curves of one table's columns and of the conditions stated around them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivstation.analysis.prepare.magnitudes import restore_signs
from ivstation.analysis.rows import Index
from ivstation.curve import Curve
from ivstation.errors import ReadError
from ivstation.formats.files import areas, origin
from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.options import ReadOptions, TemperatureDoubt
from ivstation.formats.files.tables import (
    columns,
    conditions,
    pairing,
    plausible,
    scaling,
    splitting,
)
from ivstation.formats.files.tables.columns import Column
from ivstation.formats.files.tables.conditions import Stated, Temperature
from ivstation.formats.files.tables.headings import AREA, ELECTRICAL, IRRADIANCE, LABEL, TEMPERATURE
from ivstation.formats.files.tables.layout import Table, span
from ivstation.formats.files.tables.pairing import Pair
from ivstation.formats.files.tables.units import DENSITY

MAX_DRIFT_K = 2.0
_SAMPLE_ROWS = 200
_IDLE = 3  # A column of times dates the curves if it counts this many times their duration.


class Draft(NamedTuple):
    """A curve named by its label, with its signs and its temperature still as in the file."""

    curve: Curve
    temperature: Temperature | None


def drafts(sheet: Sheet, table: Table, options: ReadOptions) -> Iterator[Draft]:
    """The curves of a table."""
    rows = [sheet.rows[k] for k in table.indices]
    if options.quota and sum(map(len, rows)) > options.quota.points:
        options.quota.check(points=_count_points(rows, sheet, table, options))
    found = columns.build(rows, table.header.rows, sheet.decimal_comma)
    check = plausible.Check(rows, found, options)
    with check.explaining():
        pairs = pairing.choose(found, options)
    used = {column for pair in pairs for column in (pair.voltage, pair.current)}
    others = [column for column in found if column not in used]
    groups = splitting.groups(others, len(rows))
    pairs = [check.passed(pair, [part for _, part in groups]) for pair in pairs]
    lines = np.array(table.line_numbers())
    stamped = [column for column in others if _tells_origin(column)]
    for pair, beside in zip(pairs, _conditions_beside(others, len(pairs))):
        stated = _in_captions(pair).over(table.stated)
        title = f"{table.label} {pair.current.title}" if len(pairs) > 1 else table.label
        source = _Source(pair, beside, stated, lines, table.warnings, options, table.stamp, stamped)
        try:
            yield from source.drafts([(f"{title} {name}".strip(), part) for name, part in groups])
        except ReadError as error:
            raise check.if_counts(error) from None


def _count_points(rows: list[list[str]], sheet: Sheet, table: Table, options: ReadOptions) -> int:
    """The points of a large table, from a sample of its rows and before its cells are converted."""
    some = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    try:
        pairs = pairing.choose(columns.build(some, table.header.rows, sheet.decimal_comma), options)
    except ReadError:
        return 0  # the whole table may settle what the sample leaves open
    points = sum(len(pair.current.finite) for pair in pairs) * len(rows) // len(some)
    return points // 2  # so that a sample that misleads refuses nothing within the quota


def _conditions_beside(others: list[Column], pairs: int) -> list[list[Column]]:
    """For each pair, its columns of conditions: its own if each pair has one."""
    chosen: list[list[Column]] = [[] for _ in range(pairs)]
    for kind in (TEMPERATURE, IRRADIANCE, AREA):
        found = [c for c in others if c.kind == kind and len(c.finite)]
        found = [c for c in found if not re.search("amb|air|room|ref", c.title.lower())]
        if len(found) != pairs:
            found = sorted(found, key=lambda c: "set" in c.title.lower())[:1] * pairs
        for own, column in zip(chosen, found):
            own.append(column)
    return chosen


def _tells_origin(column: Column) -> bool:
    """Whether a column may hold a sample or a time, and not just the stopwatch of one sweep."""
    values = column.finite
    if column.kind in ELECTRICAL:
        return False
    if len(values) < 2:
        return True
    if column.kind == LABEL:  # numbered samples are as likely to be readings
        return False
    sweeping = np.median(np.abs(np.diff(values))) * len(values)
    return bool(_IDLE * sweeping <= values.max())


def _in_captions(pair: Pair) -> Stated:
    headings = pair.current.headings + pair.voltage.headings
    stated = conditions.parse(headings)
    if temperature := conditions.caption_temperature(headings):
        stated.temperatures = [temperature]
    return stated


@dataclass
class _Source:
    """A pair of columns with all that the file says about it."""

    pair: Pair
    beside: list[Column]
    stated: Stated
    lines: Index
    warnings: list[str]
    options: ReadOptions
    stamp: origin.Origin  # what the text around the table states
    stamped: list[Column]

    def drafts(self, groups: list[tuple[str, Index]]) -> Iterator[Draft]:
        voltage, current = self.pair.voltage, self.pair.current
        area_cm2 = self._value("area_cm2", self.stated, [])
        units = scaling.settle(self.pair, self.stated, area_cm2, self.options)
        for label, rows in groups:
            finite = np.isfinite(voltage.values[rows]) & np.isfinite(current.values[rows])
            kept = rows[finite]
            if not len(kept):
                continue
            warnings = [*self.warnings, *self.pair.warnings, *units.warnings]
            warnings += self._left_out(rows[~finite], kept[-1])
            if re.search(r"\babs|\|.+\|", current.title.lower()) and self._stays_unsigned(kept):
                warnings.append(f"{current} holds absolute values; reverse currents lack a sign")
            legs, note = splitting.sweeps(voltage.values[kept], current.values[kept])
            for count, leg in enumerate(legs, 1):
                way = (
                    "up" if voltage.values[kept[leg][-1]] > voltage.values[kept[leg][0]] else "down"
                )
                name = f"{label} sweep {count} {way}".strip() if len(legs) > 1 else label
                yield self._draft(name, kept[leg], units, list(warnings), note)

    def _stays_unsigned(self, rows: Index) -> bool:
        points = Curve(self.pair.voltage.values[rows], self.pair.current.values[rows])
        return bool(self.options.sign) or restore_signs(points) is None

    def _left_out(self, rows: Index, last: int) -> list[str]:
        """A warning about rows with half a point. A shorter column is not worth one."""
        voltage, current = self.pair.voltage.cells, self.pair.current.cells
        lost = [k for k in rows.tolist() if current[k] or (voltage[k] and k <= last + 1)]
        if not lost:
            return []
        return [
            f"left out {len(lost)} of the rows, with an overflow marker or no number; "
            f"the first is line {self.lines[lost[0]]}"
        ]

    def _draft(
        self, name: str, rows: Index, units: scaling.Units, warnings: list[str], note: str
    ) -> Draft:
        voltage, current = self.pair.voltage, self.pair.current
        stated = self._in_columns(rows, warnings).over(self.stated)
        area_cm2 = self._value("area_cm2", stated, warnings)
        reading = [
            f"points: {span(self.lines[rows[0]], self.lines[rows[-1]])}",
            f"voltage: {voltage}, in {units.voltage.text}",
            f"{units.current.kind}: {current}, in {units.current.text}",
            *[note] * bool(note),
        ]
        scale = units.current.scale
        is_density = units.current.kind == DENSITY
        if is_density and area_cm2:
            self._require_one_area(stated)
            scale *= area_cm2
            reading.append(f"current: the density times {area_cm2:g} cm²")
        if len(stated.temperatures) > 1 and self.options.temperature_K is None:
            values = ", ".join(f"{t.value:g}" for t in stated.temperatures[:5])
            doubt = f"several temperatures ({values}); took the first (see --temperature)"
            warnings.append(TemperatureDoubt(doubt))
        cells = self._value("cells_in_series", stated, warnings) or 1
        curve = Curve(
            voltage.values[rows] * units.voltage.scale,
            current.values[rows] * scale,
            cells_in_series=int(cells) if cells == int(cells) else 1,
            area_cm2=area_cm2,
            irradiance_W_m2=self._value("irradiance_W_m2", stated, warnings),
            name=name,
            warnings=warnings,
            meta=self._origin(rows),
            reading=reading,
        )
        if is_density and not area_cm2:
            curve = areas.per_cm2(curve)
        return Draft(curve, next(iter(stated.temperatures), None))

    def _origin(self, rows: Index) -> origin.Origin:
        """A curve's time is that of its first point. Its sample is the one that all rows name."""
        cells = [column.cells[rows[0]] for column in self.stamped]
        titles = [column.title for column in self.stamped]
        own, last = (
            origin.in_cells(titles, row)
            for row in (cells, [column.cells[rows[-1]] for column in self.stamped])
        )
        if last.get("sample", own.get("sample")) != own.get("sample"):
            own.pop("sample", None)
        found = self.stamp | own
        if "time_s" in own:
            found.pop("date", None)
        return found

    def _require_one_area(self, stated: Stated) -> None:
        if self.options.area_cm2 is None and len(stated.values.get("area_cm2", [])) > 1:
            raise ReadError(
                f"{self.pair.current} is a current density, and the file states several areas; "
                "give --area in cm²"
            )

    def _value(self, key: str, stated: Stated, warnings: list[str]) -> float | None:
        if key == "area_cm2" and self.options.area_cm2 is not None:
            return self.options.area_cm2
        may_be_zero = key == "irradiance_W_m2"
        values = [x for x in stated.values.get(key, []) if 0 < x < 1e12 or (may_be_zero and not x)]
        if len(values) > 1:
            warnings.append(f"several values of {key} are stated; took the first, {values[0]:g}")
        return values[0] if values else None

    def _in_columns(self, rows: Index, warnings: list[str]) -> Stated:
        stated = Stated()
        for column in self.beside:
            values = column.values[rows]
            values = values[np.isfinite(values)]
            if not len(values):
                continue
            mean = float(values.mean() if np.ptp(values) else values[0])
            if column.kind == TEMPERATURE:
                stated.temperatures = [Temperature(mean, conditions.column_degrees(column.title))]
                if np.ptp(values) > MAX_DRIFT_K:
                    warnings.append(f"{column} moves by {np.ptp(values):.3g}; took its mean")
            else:
                key = "area_cm2" if column.kind == AREA else "irradiance_W_m2"
                if scale := conditions.column_unit(key, column.title):
                    stated.values[key] = [mean * scale]
                else:
                    warnings.append(f"ignored {column}, which states no unit")
        return stated
