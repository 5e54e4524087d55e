"""A fit as a model for other tools: a SPICE subcircuit with a bare `.model` card, or pvlib's."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from ivcore import __version__
from ivstation.analysis.circuits import Circuit, thermal_voltage
from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.circuits.spice import JUNCTION_XTI as JUNCTION_XTI
from ivstation.analysis.circuits.spice import MIN_IS_A, Junction, check_law
from ivstation.analysis.circuits.spice import SILICON_E_G_EV as SILICON_E_G_EV
from ivstation.analysis.gap.result import BandGapResult
from ivstation.curve import PER_CM2
from ivstation.errors import FitError, UsageError
from ivstation.result import ASSUMED_TEMPERATURE_K, NO_FIGURES, FitResult

FORMAT = "ivstation-spice"
VERSION = 1
FIRST_LINE = f"* {FORMAT} {VERSION}, written by ivstation {__version__}"
_MAX_NAME = 40

PVLIB_FORMAT = "ivstation-pvlib"
PVLIB_VERSION = 1


@dataclass(frozen=True)
class TemperatureLaw:
    """I_S = A T^(xti / n) exp(-e_g_eV / n k T) for one cell. With no E_G, silicon is assumed."""

    e_g_eV: float | None = None
    xti: float = JUNCTION_XTI
    source: str = "as given"

    def __post_init__(self) -> None:
        check_law(self.e_g_eV, self.xti)

    @classmethod
    def from_band_gap(cls, gap: BandGapResult) -> "TemperatureLaw":
        """The E_G of a temperature series, with the XTI that it was derived under."""
        if not gap.ok or gap.e_g_eV is None:
            raise FitError(f"the curves give no E_G: {gap.error}")
        total_eV = gap.uncertainty_eV or gap.stderr_eV or 0
        source = f"+/- {total_eV:.2g} eV, from a series of {sum(gap.used)} curves"
        flags = f" (flags: {' '.join(gap.flags)})" if gap.flags else ""
        return cls(gap.e_g_eV, gap.xti or 0.0, source + flags)

    @property
    def gap_eV(self) -> float:
        """The E_G in use."""
        return self.e_g_eV or SILICON_E_G_EV

    def __str__(self) -> str:
        source = self.source if self.e_g_eV else "ASSUMED (silicon), not measured"
        return f"E_G = {self.gap_eV:.5g} eV {source}; XTI = {self.xti:.4g} assumed"


def spice_library(
    results: FitResult | Iterable[FitResult],
    law: TemperatureLaw | BandGapResult | None = None,
    name: str | None = None,
    *,
    card: bool = False,
) -> str:
    """For each fit, the subcircuit `NAME anode cathode` and, if one can hold its terms, `NAME_d`.

    NAME is `name` or the curve's own, in letters and digits, and numbered where it repeats.
    `law` sets EG and XTI. R_s, the shunt, the photocurrent and the terms do not change with
    temperature. With `card`, each fit is only a plain `.model NAME`, which has no shunt; a lit
    curve, or a term that no card holds, then raises a `UsageError`.
    """
    if isinstance(law, BandGapResult):
        law = TemperatureLaw.from_band_gap(law)
    lines = [FIRST_LINE]
    taken: set[str] = set()
    for result in [results] if isinstance(results, FitResult) else results:
        label = identifier(name or _stem(result.name), taken)
        lines += ["", *_device(result, law or TemperatureLaw(), label, card)]
    return "\n".join(lines) + "\n"


def _stem(name: str) -> str:
    return re.sub(r"\.[A-Za-z]{2,4}\b", "", PurePath(name).name)


def identifier(text: str, taken: set[str]) -> str:
    """A SPICE name like the text. It and its card's name are added to `taken`."""
    stem = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:_MAX_NAME] or "diode"
    stem = stem if stem[0].isalpha() else f"d_{stem}"
    label, number = stem, 1
    while taken & {label, f"{label}_d"}:
        number += 1
        label = f"{stem}_{number}"
    taken |= {label, f"{label}_d"}
    return label


def _device(result: FitResult, law: TemperatureLaw, name: str, card: bool) -> list[str]:
    diode, circuit = result.diode, Circuit.named(result.circuit)
    nominal_K = result.temperature_K or ASSUMED_TEMPERATURE_K
    n = 1 / (diode.b_per_V * BOLTZMANN_V_PER_K * nominal_K)
    cells = max(1, round(n / (result.with_shunt("junction").params.n or n)))
    junction = Junction(diode.i_s_A, n, cells * law.gap_eV, cells * law.xti, nominal_K)
    notes = [f"Curve: {result.name}, fitted by {result.method}", str(law)]
    if circuit.terms:
        notes.append(f"Circuit: {circuit.name}")
    if result.temperature_K is None:
        notes.append("TNOM is ASSUMED: the curve states no temperature")
    if cells > 1:
        notes.append(f"{cells} cells in series: N, EG and XTI are {cells} times one cell's")
    if result.flags:
        notes.append("Flags: " + " ".join(result.flags))
    if PER_CM2 in result.flags:
        notes.append("This is a model of 1 cm² of the device, whose area is unknown")
    if card:
        return [*map(comment, notes), *_only_card(result, junction, cells, name)]
    if "offset" in result.flags:
        notes.append("IL is the meter's offset, not the device's; delete it for circuit design")
    try:
        whole = circuit.spice(diode, result.terms, thermal_voltage(nominal_K, cells), junction)
    except UsageError as error:
        raise UsageError(f"{result.name}: {error}") from None
    if lacking := _beyond_a_card(result, cells):
        bare = [comment(f"There is no card {name}_d: a plain .model cannot express {lacking}")]
    else:
        bare = _card(result, junction, cells, f"{name}_d")
    return [
        *map(comment, [*notes, f"The whole fit: X1 a k {name}"]),
        f".subckt {name} anode cathode",
        *whole,
        f".ends {name}",
        *bare,
    ]


def _card_entries(result: FitResult, cells: int) -> dict[str, dict[str, float] | None]:
    """What each term adds to a plain card, by the term's name. None is a term that no card has."""
    return {
        term.name: term.card([result.terms[each.key] for each in term.parameters], cells)
        for term in Circuit.named(result.circuit).terms
        if f"switched_off:{term.name}" not in result.flags
    }


def _beyond_a_card(result: FitResult, cells: int) -> str:
    return " or ".join(name for name, held in _card_entries(result, cells).items() if held is None)


def _card(result: FitResult, junction: Junction, cells: int, name: str) -> list[str]:
    diode, entries = result.diode, _card_entries(result, cells)
    parts = ", ".join(["The diode", *entries])
    notes = [f"{parts} and RS alone, with no shunt and no photocurrent: D1 a k {name}"]
    if entries:
        notes.append(
            "Simulators differ in how they carry a term to reverse bias and other temperatures"
        )
    notes += small_is_notes(diode.i_s_A)
    more = "".join(
        f" {key}={x:.10g}" for held in entries.values() for key, x in (held or {}).items()
    )
    main = junction.card(name, diode.i_s_A, diode.r_s_ohm)
    return [*map(comment, notes), f"{main.removesuffix(')')}{more})"]


def small_is_notes(i_s_A: float) -> list[str]:
    """The option that a card needs if its IS is below the least that ngspice takes."""
    if i_s_A >= MIN_IS_A:
        return []
    return [f"With this card, ngspice needs .options epsmin={i_s_A / 10:.0e}"]


def _only_card(result: FitResult, junction: Junction, cells: int, name: str) -> list[str]:
    lit = result.figures != NO_FIGURES
    if lacking := _beyond_a_card(result, cells) or "a photocurrent" * lit:
        raise UsageError(
            f"{result.name}: a plain .model card cannot express {lacking}; "
            "leave out --card for a subcircuit"
        )
    shunt = [comment(note)] if (note := shunt_beyond_card(result)) else []
    return [*shunt, *_card(result, junction, cells, name)]


def shunt_beyond_card(result: FitResult) -> str | None:
    """What to say of a fit's shunt, if it has one, when only a plain card is written."""
    if not (result.ok and result.diode.g_S):
        return None
    return f"the card lacks the shunt; put {1 / result.diode.g_S:.6g} ohm across the diode"


def comment(text: str) -> str:
    """The text as one line of comment."""
    return "* " + ascii(text)[1:-1]  # a line break in a name must not start a command


def pvlib_arguments(result: FitResult) -> dict[str, float]:
    """The keywords of `pvlib.pvsystem.i_from_v` and `singlediode`, at the curve's conditions.

    pvlib counts delivered current as positive, so its current is minus ours. Its model is one
    diode, so a fit with terms raises a `UsageError`.
    """
    if result.terms:
        raise UsageError(
            f"{result.name}: pvlib's single diode cannot express {result.circuit}; "
            "fit with --circuit single-diode, or export to SPICE"
        )
    diode = result.diode
    return {
        "photocurrent": diode.i_l_A,
        "saturation_current": diode.i_s_A,
        "resistance_series": diode.r_s_ohm,
        "resistance_shunt": 1 / diode.g_S if diode.g_S else math.inf,
        "nNsVth": 1 / diode.b_per_V,
    }


def pvlib_json(results: Sequence[FitResult]) -> bytes:
    """The arguments of each fit, with its name, temperature and flags."""
    models = [
        {
            "name": result.name,
            "temperature_K": result.temperature_K,
            "flags": result.flags,
            "arguments": pvlib_arguments(result),
        }
        for result in results
    ]
    text = json.dumps(
        {"format": PVLIB_FORMAT, "version": PVLIB_VERSION, "models": models}, indent=1
    )
    # JSON has no Infinity, but 1e999 is valid, and Python and JavaScript read it as that.
    return re.sub(r"Infinity(?=,\n)", "1e999", text).encode() + b"\n"
