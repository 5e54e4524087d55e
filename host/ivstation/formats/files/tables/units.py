"""Units of voltage, current and current density, as people write them."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from ivstation.errors import UsageError
from ivstation.formats.files.grid import number

VOLTAGE, CURRENT, DENSITY = "voltage", "current", "current density"
CM2_IN = {"cm": 1.0, "m": 1e4, "mm": 1e-2, "um": 1e-8, "dm": 100.0}  # a square of this side
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELLINGS = (
    (r"\s+vs\b.*", ""),  # against a reference electrode
    (r"\\g\(m\)|\\mu|微", "u"),  # Origin, LaTeX
    (r"[\s^*·⋅{}$]|\\\+", ""),
    (r"μ|\ufffd|micro|mikro|мк", "u"),
    (r"mill?i|м|毫", "m"),
    (r"nano|н|纳", "n"),
    (r"pico", "p"),
    (r"kilo", "k"),
    (r"\u0441m", "cm"),
    (r"(volt(?:io)?s?|\u0432|伏特?)", "v"),
    (r"(amperios?|amp[eè]res?|amps?|\u0430|安培?)", "a"),
    (r"(?<=[va])dc$", ""),
    (r"\u2212", "-"),
    (r"(?:/|_?per_?|_)sq\.?(\w?m)$", r"/\g<1>2"),
    (r"(?<=a)\.?([cmud]?m)-2$", r"/\g<1>2"),
    (r"(?<=a)(?:_?per_?|_)?([cmud]?m2)$", r"/\1"),
)
_UNIT = re.compile(r"(?:[x\xd7]?(?:10|1e)(-\d\d?))?([kmunpf]?)(?:(v)|a(?:/([cmud]?m)2)?)")
_WITH_UNIT = re.compile(r"(?:[VUI] ?[=:] ?)?([-+\u2212]?[\d.,]+(?:[eE][-+]?\d+)?) ?(\D.{0,11})?")


class Unit(NamedTuple):
    """`scale` turns a value into V, A or A/cm²."""

    kind: str
    scale: float
    text: str


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The unit that is the whole text, or None. A capital M is milli: nobody sweeps megavolts."""
    if len(text) > 30:
        return None
    plain = unicodedata.normalize("NFKC", text).lower()
    for pattern, replacement in _SPELLINGS:
        plain = re.sub(pattern, replacement, plain)
    if not (match := _UNIT.fullmatch(plain)):
        return None
    power, prefix, volts, side = match.groups()
    scale = _PREFIXES[prefix] * 10.0 ** int(power or 0)
    if side:
        return Unit(DENSITY, scale / CM2_IN[side], text)
    return Unit(VOLTAGE if volts else CURRENT, scale, text)


def parse_ohms(text: str) -> float:
    """A resistance such as `15`, `4.7k` or `10 mΩ`. Here a capital M is mega."""
    plain = unicodedata.normalize("NFKC", text).strip()
    if match := re.fullmatch(r"([\d.]+(?:[eE][-+]?\d+)?) ?([mkKMG]?) ?(?:Ω|R|[oO]hms?)?", plain):
        prefixes = {"": 1.0, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
        if 1e-9 < (ohms := (number(match[1]) or 0) * prefixes[match[2]]) < math.inf:
            return ohms
    raise UsageError(f"--sense-ohm takes a resistance above 0, such as 15 or 4.7k, not {text!r}")


def quantity(cell: str, decimal_comma: bool) -> tuple[float, Unit | None] | None:
    """The number and the unit in a cell such as `12 mA` or `V=0.5`."""
    if len(cell) > 60 or not (match := _WITH_UNIT.fullmatch(cell)):
        return None
    value = number(match[1], decimal_comma)
    unit = parse_unit(match[2]) if match[2] else None
    return None if value is None or (match[2] and not unit) else (value, unit)
