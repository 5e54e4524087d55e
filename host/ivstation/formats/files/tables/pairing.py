"""Choose the voltage and the current of each curve among a table's columns."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivstation.errors import ReadError
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.tables import derived, unnamed
from ivstation.formats.files.tables.columns import Column
from ivstation.formats.files.tables.conditions import caption_temperature
from ivstation.formats.files.tables.headings import OTHER, TEMPERATURE, parse_heading, words
from ivstation.formats.files.tables.units import CURRENT, DENSITY, VOLTAGE

MIN_SWING = 0.02  # of its size; a column that moves less is held constant
IDLE_SPAN = 0.1  # of the widest voltage; an unused channel picks up less
_SHORT_CIRCUIT = re.compile(r"(?<=\b[ij])[ _]?sc(?![a-z])", re.IGNORECASE)
_STEP = re.compile(r"\((\d+)\)")
_FIGURE = re.compile(r"\b([vu] ?oc|ff|fill|eff\w*|pce|[vuijp] ?(mpp?|max))\b")
_SETPOINT = re.compile(
    r"\b[vui]?(set\w*|prog\w*|target|nominal|soll\w*|command\w*|control|applied|sig)\b"
)
_SENSED = re.compile(
    r"shunt|sense|resist|widerstand|curr|strom|ohm|ω|^[vu]? ?\(?r(s|sh|es)?\b|^i\b"
)
_TERMINAL = re.compile(
    r"^i ?[bcedgsak]\b|^[abg]i$|^i\(|\b(drain|gate|base|collector|emitter|bulk|anode|cathode"
    r"|src|ref\w*|monitor)\b"
)


class Pair(NamedTuple):
    """The two columns of a curve, and what was assumed in choosing them."""

    voltage: Column
    current: Column
    warnings: tuple[str, ...] = ()


def choose(columns: list[Column], options: ReadOptions) -> list[Pair]:
    """The pairs of columns that hold curves."""
    longest = max(len(column.finite) for column in columns)
    numeric = [column for column in columns if len(column.finite) >= min(3, max(longest, 1))]
    if options.voltage_column is None and options.current_column is None:
        if steps := _numbered_steps(numeric):
            return [pair for step in steps for pair in choose(step, options)]
    voltages = _asked(numeric, options.voltage_column, "--voltage-column")
    currents = _asked(numeric, options.current_column, "--current-column")
    if options.sense_ohm and not currents:
        currents = _across_resistor([column for column in numeric if column not in voltages])
    if voltages and voltages == currents:
        raise ReadError("--voltage-column and --current-column name the same column; change one")
    asked = {*voltages, *currents}
    free = [column for column in numeric if column not in asked]
    computed = derived.find(numeric, asked)
    free = [column for column in free if column not in computed]
    notes = [f"ignored {column}, which is {what}" for column, what in computed.items()]
    voltages = voltages or _measured(_not_idle([c for c in free if c.kind == VOLTAGE]))
    currents = currents or _measured(_currents(free))
    if voltages and not currents and (currents := _misnamed_currents(free)):
        notes.append(f"took {listed(currents)} as the current at each voltage")
    warnings = tuple(f"{note} (see --current-column)" for note in notes[:3])
    pairs = _paired(voltages, currents, free, options)
    return [pair._replace(warnings=pair.warnings + warnings) for pair in pairs]


def _numbered_steps(columns: list[Column]) -> list[list[Column]]:
    """The columns of each step, where all terminals come again as `DrainV(1)`, `DrainV(2)`."""
    steps: dict[str, list[Column]] = {}
    for column in columns:
        if column.kind in (VOLTAGE, CURRENT, DENSITY):
            if not (match := _STEP.search(column.title)):
                return []
            steps.setdefault(match[1], []).append(column)
    names = {tuple(_STEP.sub("", column.title) for column in step) for step in steps.values()}
    is_repeated = len(steps) > 1 and len(names) == 1 and len(names.pop()) > 2
    return list(steps.values()) if is_repeated else []


def _paired(
    voltages: list[Column], currents: list[Column], free: list[Column], options: ReadOptions
) -> list[Pair]:
    if not (voltages and currents):
        return _with_unnamed(voltages, currents, free, options)
    if pairs := _side_by_side(voltages, currents, options):
        return pairs
    currents, warnings = _one_terminal(currents)
    live = _live(voltages)
    own = [column for column in live if not _is_resistor(column, currents[0])] or live
    voltage = min(own, key=lambda column: float(np.ptp(column.finite)) * _scale(column))
    if len(voltages) > 1:
        warnings += (
            f"took {voltage} as the device's own voltage, of {listed(voltages)}; "
            "choose another with --voltage-column",
        )
    return [Pair(voltage, current, warnings) for current in currents]


def listed(columns: list[Column]) -> str:
    """Columns named for a message."""
    return ", ".join(map(str, columns[:12])) + (", ..." if len(columns) > 12 else "")


def _asked(columns: list[Column], wanted: str | int | None, option: str) -> list[Column]:
    if wanted is None:
        return []
    text = str(wanted).strip()
    tests = (
        lambda c: text.isdecimal() and str(c.place + 1) == text,
        lambda c: text in (*c.headings, c.title),
        lambda c: text.lower() in [heading.lower() for heading in (*c.headings, c.title)],
        lambda c: any(
            re.split(r"[(\[/]", h)[0].strip().lower() == text.lower() for h in c.headings
        ),
    )
    for test in tests:
        if found := [column for column in columns if test(column)]:
            return found
    raise ReadError(f"{option} {text!r} names no column of numbers; there are {listed(columns)}")


def _across_resistor(columns: list[Column]) -> list[Column]:
    """The voltages whose headings say that they stand for a current."""
    return [c for c in columns if c.kind == VOLTAGE and _SENSED.search(words(c.title))]


def _currents(columns: list[Column]) -> list[Column]:
    """Currents or densities. A table with both repeats itself, so the better stated one is used."""
    currents = [column for column in columns if column.kind == CURRENT]
    densities = [column for column in columns if column.kind == DENSITY]
    if len(_swept(densities)) > len(_swept(currents)):
        return densities
    if currents and densities and densities[0].unit and not currents[0].unit:
        return densities
    return currents or densities


def _misnamed_currents(columns: list[Column]) -> list[Column]:
    """Columns headed I_sc or J_sc, as some call a cell's current, unless they are in a summary."""
    if any(_FIGURE.search(words(column.title)) for column in columns):
        return []
    found = []
    for column in _swept(columns):
        plain = [parse_heading(_SHORT_CIRCUIT.sub("", heading)) for heading in column.headings]
        if _SHORT_CIRCUIT.search(column.title) and plain[0].kind in (CURRENT, DENSITY):
            unit = next((heading.unit for heading in plain if heading.unit), None)
            found.append(replace(column, kind=unit.kind if unit else plain[0].kind, unit=unit))
    return found


def _live(voltages: list[Column]) -> list[Column]:
    """Without the channels that hold a constant or only noise, if any other is left."""
    spans = [float(np.ptp(column.finite)) * _scale(column) for column in voltages]
    small = IDLE_SPAN * max(spans, default=0)
    return [
        column
        for column, span in zip(voltages, spans)
        if span > small or not unnamed.is_idle(column.finite)
    ] or voltages


def _not_idle(voltages: list[Column]) -> list[Column]:
    return _live(voltages) if _differ_in_name(voltages) else voltages


def _differ_in_name(columns: list[Column]) -> bool:
    """Columns under one and the same name each belong to a curve of their own."""
    return len({column.headings[0] for column in columns if column.headings}) > 1


def _swept(columns: list[Column]) -> list[Column]:
    return [c for c in columns if np.ptp(c.finite) > MIN_SWING * np.abs(c.finite).max()]


def _measured(columns: list[Column]) -> list[Column]:
    """Without constants and set points, unless each belongs to a curve of its own."""
    if _differ_in_name(columns):
        columns = _swept(columns) or [c for c in columns if np.ptp(c.finite)] or columns
    return [c for c in columns if not _SETPOINT.search(words(c.title))] or columns


def _is_resistor(voltage: Column, current: Column) -> bool:
    """Whether a voltage follows the current in a straight line, as across a sense resistor."""
    both = np.isfinite(voltage.values) & np.isfinite(current.values)
    v, i = voltage.values[both], current.values[both]
    return bool(len(v) > 2 and np.ptp(v) and np.ptp(i) and abs(np.corrcoef(v, i)[0, 1]) > 0.9999)


def _scale(column: Column) -> float:
    return column.unit.scale if column.unit else 1.0


def _side_by_side(
    voltages: list[Column], currents: list[Column], options: ReadOptions
) -> list[Pair]:
    """Pairs from V I V I, I V I V, V I I V I I, or V1 V2 I1 I2."""
    if len(voltages) < 2:
        return []
    ordered = sorted(voltages + currents, key=lambda column: column.place)
    is_voltage = set(voltages).__contains__
    pattern = "".join("v" if is_voltage(column) else "i" for column in ordered)
    if re.fullmatch(r"(vi+)+|(i+v)+", pattern):
        pairs = []
        for column in ordered if pattern[0] == "v" else ordered[::-1]:
            if is_voltage(column):
                voltage = column
            else:
                pairs.append(Pair(voltage, column))
        return sorted(pairs, key=lambda pair: pair.current.place)
    if len(voltages) == len(currents) and not any(map(_is_terminal, currents)):
        note = "paired the voltage and current columns in their order; see --voltage-column"
        return [Pair(v, i, (note,)) for v, i in zip(voltages, currents)]
    if len(currents) == 1 and options.current_column is not None:
        before = [v for v in voltages if v.place == currents[0].place - 1]
        if before and voltages[-1].place > currents[0].place and voltages[0] is not before[0]:
            note = f"took {before[0]} as the voltage; choose another with --voltage-column"
            return [Pair(before[0], currents[0], (note,))]
    return []


def _is_terminal(column: Column) -> bool:
    title = words(column.title)
    return bool(_TERMINAL.search(title)) and not re.match(r"i ?[(_ ]\W*[munpμ]?a\W*$", title)


def _one_terminal(currents: list[Column]) -> tuple[list[Column], tuple[str, ...]]:
    """Currents at several terminals of one device are not several curves."""
    distinct = len({column.title for column in currents}) == len(currents) > 1
    if not distinct or not all(map(_is_terminal, currents)):
        return currents, ()
    if len({words(column.title)[:3] for column in currents}) == 1 or any(
        caption_temperature(column.headings) for column in currents
    ):
        return currents, ()
    sizes = [float(np.abs(column.finite).max()) * _scale(column) for column in currents]
    largest = next(c for c, size in zip(currents, sizes) if size > 0.9 * max(sizes) or not size)
    note = (
        f"took {largest} as the current, the largest of {listed(currents)}; "
        "choose another with --current-column"
    )
    return [largest], (note,)


def _with_unnamed(
    voltages: list[Column], currents: list[Column], free: list[Column], options: ReadOptions
) -> list[Pair]:
    """Pairs where the headings leave the voltage, the current or both open."""
    unknown = [c for c in free if c.kind is None or _is_titled_by_temperature(c)]
    unknown = [c for c in unknown if not unnamed.is_counter(c.finite)] or unknown
    if len(voltages) == 1 and unknown:
        titled = all(caption_temperature(column.headings) for column in unknown)
        if len(unknown) == 1 or titled or (options.current_unit and unknown[0].headings):
            note = "took {} as the current; choose another with --current-column"
            return [Pair(voltages[0], column, (note.format(column),)) for column in unknown]
    if currents and len(unknown) == 1:
        note = f"took {unknown[0]} as the voltage; choose another with --voltage-column"
        return [Pair(unknown[0], column, (note,)) for column in currents]
    if not (voltages or currents):
        unknown = [c for c in free if c.kind is None]
        while len(unknown) > 2 and _is_unused(unknown[0], unknown[1:]):
            del unknown[0]
        if len(unknown) > 2:
            unknown = [c for c in _swept(unknown) if not unnamed.is_counter(c.finite)]
            # SPICE repeats the swept voltage before each vector.
            unknown[1:] = [c for c in unknown[1:] if c.cells != unknown[0].cells]
        if found := unnamed.guess(unknown):
            others = [column for column in free if column not in found]
            note = (
                f"no heading names them, so took {found[0]} as the voltage and {found[1]} as the "
                f"current{', and ignored ' + listed(others) if others else ''}; "
                "choose others with --voltage-column and --current-column"
            )
            return [Pair(*found, (note,))]
    if len({*free, *voltages, *currents}) < 2:
        raise ReadError("only one column holds numbers; a curve needs voltages and currents")
    missing = [kind for kind, got in ((VOLTAGE, voltages), (CURRENT, currents)) if not got]
    raise ReadError(
        f"{_other_measurement(free, missing)}"
        f"cannot tell which column holds the {' and which the '.join(missing)} among "
        f"{listed(sorted({*free, *voltages, *currents}, key=lambda c: c.place))}; give "
        + " and ".join(f"--{kind}-column" for kind in missing)
    )


def _other_measurement(columns: list[Column], missing: list[str]) -> str:
    """The start of a refusal, where the headings show that naming a column will hardly help."""
    if any(re.match(r"\W*(log|ln|lg)(10)?\b", column.title.lower()) for column in columns):
        return "a logarithm is not read, so convert it back first; if there is none: "
    if all(column.kind for column in columns) and any(c.kind == OTHER for c in columns):
        return f"the headings name no {' and no '.join(missing)}, so this may be no I-V curve: "
    return ""


def _is_unused(first: Column, rest: list[Column]) -> bool:
    """Whether a column is idle in a table whose points are in order."""
    return unnamed.is_idle(first.finite) and not all(unnamed.is_idle(c.finite) for c in rest[:2])


def _is_titled_by_temperature(column: Column) -> bool:
    return column.kind == TEMPERATURE and caption_temperature(column.headings) is not None
