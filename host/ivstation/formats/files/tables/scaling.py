"""Settle the units of a pair of columns, and bring their values to volts and amperes."""

import re
from typing import NamedTuple

import numpy as np

from ivstation.curve import Array
from ivstation.errors import ReadError
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.tables.columns import Column
from ivstation.formats.files.tables.conditions import Stated
from ivstation.formats.files.tables.headings import parse_heading
from ivstation.formats.files.tables.pairing import Pair
from ivstation.formats.files.tables.units import CURRENT, DENSITY, VOLTAGE, Unit, parse_unit

MAX_BARE_V = 100.0  # beyond these, a number without a unit is more likely in a smaller one
MAX_BARE_A = 2.0
MAX_BARE_LIT_A = 20.0  # a full-size silicon cell, or a module
_FACTOR = re.compile(r"(?<![a-z])[x\xd7*] ?(?:10 ?\^|10[-\u2212⁻³⁶]|1e[-+]?\d|1000)", re.IGNORECASE)
_PREFIXES = {"": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9}


class Units(NamedTuple):
    """The units of a pair, and what was assumed about them."""

    voltage: Unit
    current: Unit
    warnings: list[str]


def settle(pair: Pair, stated: Stated, area_cm2: float | None, options: ReadOptions) -> Units:
    """The units from the options, else from the file, else volts and amperes if plausible."""
    warnings: list[str] = []
    voltage = _given(options.voltage_unit, pair.voltage, VOLTAGE, warnings)
    current: Unit | None
    if options.sense_ohm:
        current = _across_resistor(pair.current, options.current_unit, options.sense_ohm, warnings)
    else:
        current = _given(options.current_unit, pair.current, CURRENT, warnings)
    is_symbol = options.voltage_unit is None and _is_symbol(pair)
    voltage = None if is_symbol else voltage
    voltage = voltage or stated.units.get(VOLTAGE)
    current = current or stated.units.get(DENSITY if pair.current.kind == DENSITY else CURRENT)
    current = current or stated.units.get(DENSITY)
    both = np.isfinite(pair.voltage.values) & np.isfinite(pair.current.values)
    v, i = pair.voltage.values[both], pair.current.values[both]
    if not len(v):
        raise ReadError(f"no row has numbers in both {pair.voltage} and {pair.current}")
    doubts = []
    if voltage is None:
        voltage = Unit(VOLTAGE, 1.0, "V")
        if np.abs(v).max() > MAX_BARE_V:
            doubts.append(_doubt(pair.voltage, v, "volts", "--voltage-unit, such as mV or V"))
        if not is_symbol:
            warnings.append(f"{pair.voltage} states no unit; assumed V (see --voltage-unit)")
    if current is None and (current := _by_summary(pair.current, v, i, stated, area_cm2)):
        warnings.append(
            f"{pair.current} states no unit; assumed {current.text}, which matches the "
            "short-circuit current that the file states (see --current-unit)"
        )
    if current is None:
        current = Unit(CURRENT, 1.0, "A")
        if pair.current.kind == DENSITY:
            doubts.append(f"{pair.current} states no unit; give --current-unit, such as mA/cm2")
        elif not _plausible_amperes(v * voltage.scale, i):
            doubts.append(_doubt(pair.current, i, "amperes", "--current-unit, such as mA, uA or A"))
        warnings.append(f"{pair.current} states no unit; assumed A (see --current-unit)")
    if doubts:
        raise ReadError("; ".join(doubts))
    return Units(voltage, current, warnings)


def _is_symbol(pair: Pair) -> bool:
    """Whether a heading `V` names the quantity, as in `V, I`, or the unit, as in `V, mA`."""
    is_bare = pair.voltage.title.upper() == "V"
    in_cells = any(cell.endswith("V") for cell in pair.voltage.cells[:10])
    return is_bare and not in_cells and parse_heading(pair.current.title).named


def _given(text: str | None, column: Column, kind: str, warnings: list[str]) -> Unit | None:
    own = column.unit
    if own and (own.kind == VOLTAGE) != (kind == VOLTAGE):
        if text is None:
            sensed = ", or --sense-ohm if it was measured across a resistor" * (kind == CURRENT)
            raise ReadError(f"{column} is in {own.text}, not a {kind}; give --{kind}-unit{sensed}")
    if text is None:
        if _FACTOR.search(column.title) and not (own and re.search("10|1e", own.text.lower())):
            raise ReadError(
                f"{column} has a factor that may apply to the numbers or to the unit; "
                f"give --{kind}-unit"
            )
        return own
    unit = parse_unit(text)
    assert unit  # `reader.checked` has seen it
    if own and own[:2] != unit[:2]:
        warnings.append(f"{column} says {own.text}, but was read in {text} as asked")
    return unit


def _across_resistor(column: Column, text: str | None, ohms: float, warnings: list[str]) -> Unit:
    """The unit that turns the voltage across a resistor into the current through it."""
    volts = parse_unit(text) if text else column.unit
    if volts is None:
        volts = Unit(VOLTAGE, 1.0, "V")
        warnings.append(f"{column} states no unit; assumed V (see --current-unit)")
    if volts.kind != VOLTAGE:
        raise ReadError(
            f"{column} is in {volts.text}, not a voltage across a resistor; leave out --sense-ohm"
        )
    return Unit(CURRENT, volts.scale / ohms, f"{volts.text} across {ohms:g} Ω")


def _doubt(column: Column, values: Array, unit: str, option: str) -> str:
    return (
        f"{column} states no unit and reaches {np.abs(values).max():.4g}, which is implausible "
        f"in {unit}; give {option}"
    )


def _plausible_amperes(voltage_V: Array, current: Array) -> bool:
    top, at_zero = np.abs(current).max(), abs(current[np.abs(voltage_V).argmin()])
    is_lit = at_zero > 0.3 * top
    is_silicon = not 0.8 < np.abs(voltage_V).max() < 5  # between them lie small thin-film cells
    return bool(top <= (MAX_BARE_LIT_A if is_lit and is_silicon else MAX_BARE_A))


def _by_summary(
    column: Column, v: Array, i: Array, stated: Stated, area_cm2: float | None
) -> Unit | None:
    """The unit in which the current at 0 V is the short-circuit current of the summary."""
    densities = stated.values.get("j_sc_A_cm2", [])
    currents = stated.values.get("i_sc_A", []) + [j * area_cm2 for j in densities if area_cm2]
    at_zero = abs(i[np.abs(v).argmin()])
    is_density = column.kind == DENSITY
    for target in densities if is_density else currents:
        for prefix, scale in _PREFIXES.items():
            if abs(at_zero * scale - abs(target)) < 0.1 * abs(target):
                if is_density:
                    return Unit(DENSITY, scale, f"{prefix}A/cm²")
                return Unit(CURRENT, scale, f"{prefix}A")
    return None
