"""From ngspice's raw file, ASCII or binary, to sheets that each hold one sweep.

The format is in the ngspice manual, under "Rawfile". Each plot has a header, a list of variables,
and then their values point by point.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivstation.curve import Array
from ivstation.errors import ReadError
from ivstation.formats.files import grid_split
from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.grid_limits import MAX_LINES, Tally, TooLarge, check
from ivstation.formats.files.kinds import refusing_damage
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.text import decode

_BINARY = re.compile(rb"^Binary:\r?\n", re.MULTILINE)
_VALUES = re.compile(rb"^(Values|Binary):[ \t\r]*\n", re.MULTILINE)
_VARIABLE = re.compile(r"^[ \t]*(?:Variables:)?[ \t]*\d+[ \t]+(\S+)[ \t]+(\S+)", re.MULTILINE)
_WHOLE_END = re.compile(rb"(\s|e[-+]\d\d)\Z")
_SOURCE_CURRENT = re.compile(r"i\(v[^()]*\)|v.*#branch", re.IGNORECASE)
_NESTED = (
    "a nested sweep: the file does not hold the outer value of each step; "
    "if that is the temperature, give --sheet and --temperature for one step at a time"
)


class _Variable(NamedTuple):
    name: str
    kind: str  # "voltage", "current", "time" and so on
    values: Array


@dataclass
class _Plot:
    title: str
    variables: list[_Variable]  # the swept one comes first; none if the values are complex
    warnings: tuple[str, ...]


def sheets(data: bytes, options: ReadOptions) -> list[Sheet]:
    """A sheet of one voltage and one current for each plot, step of a nested sweep, and source."""
    if "\nBinary:".encode("utf-16-le") in data:
        raise ReadError("LTspice's binary raw file is not read; use File > Export data as text")
    if not _BINARY.search(data):
        data = decode(data, options.encoding).content.encode()
    tally = Tally(options.quota)
    with refusing_damage("SPICE raw file", "run the simulation again"):
        plots = list(_plots(data, tally))
    found: list[Sheet] = []
    failures = []
    for k, plot in enumerate(plots, 1):
        try:
            with np.errstate(all="ignore"):  # damaged values may be of any size
                found += _sweeps(plot, [f"plot {k}"] if len(plots) > 1 else [], options, tally)
        except TooLarge:
            raise
        except ReadError as error:
            failures.append(f"plot {k} ({plot.title}): {error}")
    if not found:
        raise ReadError("; ".join(failures[:3]))
    if options.sheet is not None:
        return [found[grid_split.choose_sheet([sheet.name for sheet in found], options.sheet)]]
    found[0].warnings += tuple(f"left out {failure}" for failure in failures[:10])
    return found


def _plots(data: bytes, tally: Tally) -> Iterator[_Plot]:
    start = 0
    while mark := _VALUES.search(data, start):
        header = data[start : mark.start()].decode(errors="replace")
        stated = dict(re.findall(r"^(\w[\w. ]*):[ \t]*(.*?)\r?$", header, re.MULTILINE))
        width, points = int(stated["No. Variables"]), int(stated["No. Points"])
        tally.add(sheets=1, arrays=width)
        names = _VARIABLE.findall(header.partition("\nVariables:")[2])
        if len(names) != width or not width or points < 0:
            raise ValueError(f"it lists {len(names)} of {width} variables")
        is_complex = "complex" in stated.get("Flags", "")
        if mark[1] == b"Binary":
            size = 8 * width * (1 + is_complex) * points
            start = min(mark.end() + size, len(data))
            count = (start - mark.end()) // (8 * width)
            tally.add(rows=count, cells=count * width)
            table = np.frombuffer(data, "<f8", count * width, mark.end()).reshape(-1, width)
        else:
            following = data.find(b"\nTitle:", mark.end() - 1)
            start = following + 1 if following >= 0 else len(data)
            table = _ascii_table(b"" if is_complex else data[mark.end() : start], width, tally)
        cut = f"the file ends after {len(table)} of {points} points; they were read as they are"
        variables = [_Variable(name, kind, x) for (name, kind), x in zip(names, table.T)]
        warnings = (cut,) if len(table) < points else ()
        yield _Plot(stated.get("Plotname", "").strip(), [] if is_complex else variables, warnings)
    if not start:
        raise ValueError("it has no values")


def _ascii_table(body: bytes, width: int, tally: Tally) -> Array:
    """The whole points. Each is its number, then a value for each variable."""
    count = sum(map(body.count, (b"\t", b" ", b"\n"))) // 2  # a value has a tab and a line end
    tally.add(cells=count)
    check(count // (width + 1), MAX_LINES, "points")
    words = body.split()
    if words and not _WHOLE_END.search(body[-5:]):
        words.pop()  # the file ends within a number
    table = np.array(words[: len(words) - len(words) % (width + 1)], float).reshape(-1, width + 1)
    if (np.diff(table[:, 0]) != 1).any():
        raise ValueError("its points are not numbered in turn, so a value is missing")
    return table[:, 1:]


def _sweeps(plot: _Plot, labels: list[str], options: ReadOptions, tally: Tally) -> list[Sheet]:
    if not plot.variables or len((swept := plot.variables[0]).values) < 2:
        raise ReadError("no sweep of real values; use a .dc analysis")
    starts = np.flatnonzero(swept.values == swept.values[0])
    tally.add(sheets=len(starts) - 1)
    steps = list(map(slice, starts, [*starts[1:], None]))
    if not steps or len(starts) == len(swept.values):
        raise ReadError(f"{swept.name} does not change; use a .dc analysis")
    warnings = [*plot.warnings, *([_NESTED] if len(steps) > 1 else [])]
    if swept.kind == "time":
        warnings.append("a transient analysis: the current includes what charges capacitances")
    elif swept.kind not in ("voltage", "current"):
        raise ReadError(f"it sweeps {swept.name}; name a voltage or current source first in .dc")
    voltage, others = _voltage(plot.variables, steps[0], options)
    if others:
        warnings.append(
            f"took the swept source's voltage for the device's; if that is {others}, "
            "give --voltage-column"
        )
    currents = _currents(plot.variables, steps, options)
    tally.add(rows_of_values=len(currents) * len(swept.values))
    found = []
    for k, step in enumerate(steps, 1):
        for current in currents:
            name = labels + [f"step {k}"] * (len(steps) > 1) + [current.name] * (len(currents) > 1)
            rows, how = _rows(voltage, current, step, options)
            found.append(Sheet(", ".join(name) or "plot 1", rows, False, (how,), tuple(warnings)))
    return found


def _voltage(
    variables: list[_Variable], step: slice, options: ReadOptions
) -> tuple[_Variable, str]:
    """The device's voltage, and the names of other nodes that it might be."""
    if options.voltage_column is not None:
        return _named(variables, options.voltage_column, "voltage"), ""
    nodes = _distinct([x for x in variables if x.kind == "voltage"], [step])
    if not nodes:
        raise ReadError("no voltage changes; save the device's voltage too")
    if len(nodes) > 1 and nodes[0] is not variables[0]:
        raise ReadError(f"several voltages; give --voltage-column one of {_listed(nodes)}")
    return nodes[0], _listed(nodes[1:], " or ")


def _currents(
    variables: list[_Variable], steps: list[slice], options: ReadOptions
) -> list[_Variable]:
    """The swept current, else those through voltage sources, else those of devices."""
    if options.current_column is not None:
        return [_named(variables, options.current_column, "current")]
    if variables[0].kind == "current":
        return variables[:1]
    currents = [x for x in variables if x.kind.endswith("current")]
    sources = [x for x in currents if _SOURCE_CURRENT.fullmatch(x.name)]
    if found := _distinct(sources, steps) or _distinct(currents, steps):
        return found
    raise ReadError("no current changes; save the source's current too, such as i(v1)")


def _distinct(variables: list[_Variable], steps: list[slice]) -> list[_Variable]:
    """Without those that stay constant, or that repeat an earlier one but for the sign."""
    found: dict[bytes, _Variable] = {}
    for variable in variables:
        size = np.abs(variable.values)
        least = 1e-9 * size.max()
        if any(np.ptp(variable.values[step]) > least for step in steps):
            rounded = np.round(size, 6 - int(np.log10(size.max())))
            found.setdefault(rounded.tobytes(), variable)
    return list(found.values())


def _named(variables: list[_Variable], wanted: str | int, what: str) -> _Variable:
    for k, variable in enumerate(variables, 1):
        if str(wanted).strip().lower() in (variable.name.lower(), str(k)):
            return variable
    raise ReadError(f"no variable {wanted!r}; give --{what}-column one of {_listed(variables)}")


def _listed(variables: list[_Variable], separator: str = ", ") -> str:
    return separator.join(repr(variable.name) for variable in variables[:10])


def _rows(
    voltage: _Variable, current: _Variable, step: slice, options: ReadOptions
) -> tuple[list[list[str]], str]:
    """SPICE counts a source's current into its positive terminal, against the device's current.

    A source of 0 V that serves as an ammeter may face either way. A device's current rises with its
    voltage, in the dark or in light, so that tells the two apart.
    """
    voltage_V, current_A = voltage.values[step], current.values[step]
    how = f"SPICE raw file, {voltage.name} and {current.name}"
    falls = current_A[voltage_V.argmax()] < current_A[voltage_V.argmin()]
    if falls and options.sign is None and _SOURCE_CURRENT.fullmatch(current.name):
        current_A, how = 0.0 - current_A, f"{how}, negated as it flows into the source"
    points = zip(voltage_V.tolist(), current_A.tolist())
    return [["voltage (V)", "current (A)"], *([repr(v), repr(i)] for v, i in points)], how
