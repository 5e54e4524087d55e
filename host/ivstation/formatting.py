"""Numbers, flags and users' text as people read them, in the terminal, figures and reports."""

import math
import time
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

# Circuits and flags bring NumPy, which `ivstation --help` does without, so functions import them.
if TYPE_CHECKING:
    from ivstation.analysis.circuits import Parameter

FIGURES = {  # key: (label, unit)
    "i_sc_A": ("I_sc", "A"),
    "v_oc_V": ("V_oc", "V"),
    "p_mp_W": ("P_mp", "W"),
    "v_mp_V": ("V_mp", "V"),
    "i_mp_A": ("I_mp", "A"),
    "fill_factor": ("Fill factor", "%"),
    "efficiency": ("Efficiency", "%"),
}
_PREFIXES = dict(zip(range(-18, 10, 3), [*"afpnµm", "", *"kMG"]))
_PREFIXED_UNITS = ("A", "S", "Ω", "V", "W")
_PER_AREA = {"A": "/cm²", "S": "/cm²", "W": "/cm²", "Ω": " cm²"}
_JOINERS = "\u200c\u200d"  # Persian, the Indic scripts and emoji are spelled with these


class Readable:
    """Makes IPython and Jupyter show what `print` shows."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def plain(text: object) -> str:
    r"""Text that is safe to show, with each character that is not visible spelled out, as `\x1b`.

    That covers control characters and so escape sequences, marks that reorder text, and all that
    XML or UTF-8 cannot hold. Letters and spaces of every script stay as they are.
    """
    return "".join(c if c.isprintable() or _is_spacing(c) else ascii(c)[1:-1] for c in str(text))


def plain_lines(text: object) -> str:
    """As `plain`, for text whose line feeds are meant."""
    return "\n".join(map(plain, str(text).split("\n")))


def _is_spacing(character: str) -> bool:
    return character in _JOINERS or unicodedata.category(character) == "Zs"


def block(title: str, rows: Sequence[tuple[str, str]]) -> str:
    """A title over aligned labels and values."""
    width = max((len(plain(label)) for label, _ in rows), default=0)
    lines = [f"  {plain(label):<{width}}  {plain(value)}" for label, value in rows]
    return "\n".join([plain(title), *lines])


def quantity(value: float | None, stderr: float | None = None, unit: str = "") -> str:
    """A value with an SI prefix, rounded to two digits of its error: `10.52 ± 0.21 nA`."""
    if value is None:
        return "unknown"
    value = value or 0.0  # a negative zero would keep its sign
    size = max(abs(value), stderr or 0)
    power = 3 * math.floor(math.log10(size) / 3) if size and unit in _PREFIXED_UNITS else 0
    if power not in _PREFIXES:
        power = 0
    value, unit = value / 10**power, _PREFIXES[power] + unit
    if not stderr:
        return f"{value:.5g} {unit}".strip()
    stderr /= 10**power
    if not 1e-3 <= size / 10**power < 1e6:
        return f"{value:.4g} ± {stderr:.2g} {unit}".strip()
    decimals = min(max(1 - math.floor(math.log10(stderr)), 0), 7)
    return f"{value:.{decimals}f} ± {stderr:.{decimals}f} {unit}".strip()


def per_area(unit: str, flags: Sequence[str]) -> str:
    """What follows a unit if the flags say that the value is that of 1 cm² of the device."""
    return _PER_AREA.get(unit, "") if "per_cm2" in flags else ""


def local_time(time_s: float | None) -> str:
    """A Unix time in this computer's time zone."""
    if time_s is None:
        return "unknown"
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(time_s))


def figure_text(value: float, error: float | None, unit: str) -> str:
    """As `quantity`, and a fraction in percent if that is the unit."""
    if unit != "%":
        return quantity(value, error, unit)
    return quantity(100 * value, 100 * error, unit) if error else f"{100 * value:.2f} %"


def figure_rows(
    figures: object, flags: Sequence[str] = (), errors: object = None
) -> list[tuple[str, str]]:
    """The known values of a `Figures` with their errors, each as a label and a text."""
    rows = []
    for key, (label, unit) in FIGURES.items():
        if (value := getattr(figures, key)) is not None:
            text = figure_text(value, getattr(errors, key, None), unit) + per_area(unit, flags)
            rows.append((label, text + " (extrapolated)" * (f"extrapolated:{key}" in flags)))
    return rows


def parameter_rows(
    params: object, stderr: object = None, flags: Sequence[str] = ()
) -> list[tuple[str, str]]:
    """The values of a `Params` with their errors. A dark curve's I_L is left out."""
    from ivstation.analysis import circuits

    return [
        (
            each.symbol,
            quantity(getattr(params, key), getattr(stderr, key, None), each.unit)
            + per_area(each.unit, flags),
        )
        for key, each in circuits.PARAMETERS.items()
        if getattr(params, key) or not each.lit_only
    ]


def term_parameters(circuit: str, terms: Mapping[str, float]) -> "list[Parameter]":
    """What each of a result's terms is. One from a newer version goes by its key."""
    from ivstation.analysis import circuits

    known = {
        parameter.key: parameter
        for name in circuit.split("+")
        if name in circuits.TERMS
        for parameter in circuits.TERMS[name].parameters
    }
    return [known.get(key) or circuits.Parameter(key, key, "", "") for key in terms]


def term_rows(
    circuit: str,
    terms: Mapping[str, float],
    errors: Mapping[str, float | None],
    flags: Sequence[str] = (),
) -> list[tuple[str, str]]:
    """The values of a circuit's terms with their errors, each as a label and a text."""
    return [
        (
            each.symbol,
            quantity(terms[each.key], errors.get(each.key), each.unit) + per_area(each.unit, flags),
        )
        for each in term_parameters(circuit, terms)
    ]


def explain(flag: str, circuit_chosen: bool = False) -> str:
    """A flag with its meaning, where that is known. A fit by `best` is not told to try `best`."""
    from ivstation.flags import FLAGS, MISMATCH_OF_BEST

    if circuit_chosen and flag == "model_mismatch":
        return f"{flag} ({MISMATCH_OF_BEST})"
    return f"{flag} ({FLAGS[flag].text})" if flag in FLAGS else flag
