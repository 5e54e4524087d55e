"""Find the columns that pass for a voltage or a current, but are computed from the points."""

import re
from itertools import permutations

import numpy as np

from ivstation.curve import Array
from ivstation.formats.files.tables.columns import Column
from ivstation.formats.files.tables.headings import ELECTRICAL, words
from ivstation.formats.files.tables.units import VOLTAGE

NEIGHBOURS = 4  # A column is computed from others that stand at most this far from it.
TOLERANCE = 0.005  # for the rounding of the numbers, at the median point
MIN_SWING = 0.05  # A product shows only where the voltage moves by this share.
_END = 0.025  # of a column's range
_SAMPLE_ROWS = 200
_POWER = re.compile(r"(p|pwr|pow\w*|leistung|puissance)\b(?!.*(curr|volt|suppl|\b[uvi]\b[ (\[]))")


def find(columns: list[Column], asked: set[Column]) -> dict[Column, str]:
    """Each computed column that the user has not asked for, with what it is."""
    electrical = [column for column in columns if column.kind in ELECTRICAL]
    found: dict[Column, str] = {}
    for k, column in enumerate(electrical if len(electrical) > 2 else []):
        near = electrical[max(k - NEIGHBOURS, 0) : k + NEIGHBOURS + 1]
        others = [other for other in near if other is not column and other not in found]
        if column not in asked and (what := _computed_as(column, others)):
            found[column] = what
    bare = [column for column in columns if column.kind is None]
    for p, v, i in permutations(bare, 3) if len(bare) == 3 and not electrical else ():
        if p not in asked and _is_lit_power(*map(_sample, (p, v, i))):
            return {p: f"a power: {v} times {i}"}
    return found


def _is_lit_power(p: Array, v: Array, i: Array) -> bool:
    """A voltage is a product too, of I and R. Only a power peaks away from both factors' ends."""
    if not np.isfinite(p + v + i).all() or not _is_product(p, v, i):
        return False
    peaks = [k for k in (p.argmin(), p.argmax()) if abs(p[k]) > MIN_SWING * np.abs(p).max()]
    return any(
        all(min(x[k] - x.min(), x.max() - x[k]) > _END * np.ptp(x) for x in (v, i)) for k in peaks
    )


def _computed_as(column: Column, others: list[Column]) -> str | None:
    voltages = [other for other in others if other.kind == VOLTAGE]
    currents = [other for other in others if other.kind != VOLTAGE]
    own = _sample(column)
    for current in currents:
        i = _sample(current)
        if (i < 0).any() and (i > 0).any() and np.array_equal(own, np.abs(i), equal_nan=True):
            return f"the magnitude of {current}"
        for voltage in voltages:
            if _is_product(own, _sample(voltage), i):
                return f"a power: {voltage} times {current}"
    if voltages and currents and _POWER.match(words(column.title)):
        if not any(_POWER.match(words(other.title)) for other in others):
            return "named as a power"
    return None


def _sample(column: Column) -> Array:
    return column.values[:: len(column.values) // _SAMPLE_ROWS + 1]


def _is_product(p: Array, v: Array, i: Array) -> bool:
    """Whether |p| is |v·i| times a power of ten, where it is large enough not to be rounded off."""
    product = np.abs(v * i)
    usable = (product > 0) & (np.abs(p) > 0)
    large = usable & (product > 0.01 * product[usable].max(initial=0))
    if large.sum() < 3 or np.ptp(v[large]) < MIN_SWING * np.abs(v[large]).max():
        return False
    decades = np.log10(np.abs(p[large])) - np.log10(product[large])
    misses = np.abs(decades - np.round(np.median(decades))) * np.log(10)
    return bool(np.median(misses) < TOLERANCE and misses.max() < 0.5)
