"""A `JointModel` as a SPICE library: one subcircuit and one plain card for all temperatures."""

import textwrap
from collections.abc import Callable

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K, ZERO_CELSIUS_K, Diode
from ivstation.analysis.circuits.spice import Junction, junction_gain
from ivstation.analysis.spice_model import JointModel
from ivstation.analysis.spice_model.equations import GRADING, LEAK_ONSET_V, VJ_V, Values
from ivstation.analysis.spice_model.result import on_card
from ivstation.errors import UsageError
from ivstation.formats.export.models import FIRST_LINE, comment, identifier, small_is_notes

_CURRENTS = ("IS", "ISR", "IKF", "IBV")
_IN_SERIES = ("RS", "TRS1", "TRS2")
_FAR_K = 200  # An RS that falls to 0 within this distance of TNOM gets a note.
_IN_ASCII = str.maketrans({"±": "+/-", "Ω": "ohm", "µ": "u", "²": "^2"})


def joint_library(model: JointModel, name: str | None = None) -> str:
    """The subcircuit `NAME anode cathode` and the card `NAME_d`, with the fit's account.

    A model that was fitted as a card gives only the card `NAME`.
    """
    if not isinstance(model, JointModel):
        raise UsageError("expected a JointModel, as `fit_joint` gives it")
    label = identifier(name or "diode", set())
    card = label if model.card_only else f"{label}_d"
    subcircuit = [
        *_comments([f"The whole model, for ngspice with its default options: X1 a k {label}"]),
        f".subckt {label} anode cathode",
        *_elements(model),
        f".ends {label}",
        "",
    ]
    lines = [
        FIRST_LINE,
        *_comments(_account(model)),
        "",
        *([] if model.card_only else subcircuit),
        *_comments([f"A plain card, also for other simulators: D1 a k {card}"]),
        *_comments(_card_notes(model)),
        *_card(card, model.card_params, model.nominal_K),
    ]
    return "\n".join(lines) + "\n"


def _account(model: JointModel) -> list[str]:
    kelvin = [miss.temperature_K for miss in model.misses]
    reach_V = [miss.reach_V for miss in model.misses]
    notes = [
        *str(model).split("\n"),
        "Errors are standard errors, without the calibration of the meter and the thermometer.",
        f"For DC, from {min(kelvin):.1f} to {max(kelvin):.1f} K and from {min(0, *reach_V):.3g} to "
        f"{max(reach_V):.3g} V. Anything beyond is extrapolated. There is no capacitance.",
    ]
    if min(reach_V) > 0:
        notes.append("Reverse bias was not measured: expect more leakage, and a breakdown.")
    if model.cells > 1:
        notes.append(f"{model.cells} cells in series: N, EG and XTI are those of the whole string.")
    if "ISR" in {*model.params, *model.card_params}:
        notes.append(
            "ngspice 39 to 41 drop ISR below -3 N kT/q, as this fit does. "
            "Later versions and other simulators add about ISR to the reverse current."
        )
    notes += [f"Curve: {name}" for name in dict.fromkeys(miss.name for miss in model.misses)]
    return [*notes, *(f"WARNING: {warning}" for warning in model.warnings)]


def _card_notes(model: JointModel) -> list[str]:
    p = model.card_params
    notes = [
        "The simulator adds GMIN across it, by default 1 pA for each volt, which its miss above "
        "includes.",
        "It also settles currents only to ABSTOL, by default 1 pA. "
        "For picoamperes, set .options gmin=1e-18 abstol=1e-18.",
    ]
    if model.card_lacks:
        notes.append(f"A card CANNOT express, and this one lacks: {', '.join(model.card_lacks)}.")
    if p != on_card(model.params):
        notes.append("It was fitted on its own, so its values differ from the subcircuit's.")
    if "TRS1" in p and "TRS2" not in p and abs(p["TRS1"]) > 1 / _FAR_K:
        notes.append(f"Its RS falls to 0 at {model.nominal_K - 1 / p['TRS1']:.0f} K.")
    if later := [key for key in ("TRS1", "TRS2", "IKF", "ISR", "NBV", "TCV") if key in p]:
        notes.append(
            f"Beyond SPICE3, and fitted as ngspice defines them: {', '.join(later)}. "
            "Check that another simulator has the same names and equations."
        )
    return notes + small_is_notes(p["IS"])


def _comments(notes: list[str]) -> list[str]:
    return [comment(note.translate(_IN_ASCII)) for note in notes]


def _card(name: str, values: Values, nominal_K: float) -> list[str]:
    shape = {"VJ": VJ_V, "M": GRADING} if "ISR" in values else {}
    stated = {**values, **shape, "TNOM": nominal_K - ZERO_CELSIUS_K}
    text = " ".join(f"{key}={value:.10g}" for key, value in stated.items())
    return textwrap.wrap(f".model {name} D({text})", 100, subsequent_indent="+ ")


def _elements(model: JointModel) -> list[str]:
    """The lines between `anode` and `cathode`. Node j is the junction's anode."""
    p, nominal_K = model.params, model.nominal_K
    # These two are SPICE's expressions for T - TNOM and for Arrhenius's (1 / TNOM - 1 / T) / k.
    rise = f"(temper-({nominal_K - ZERO_CELSIUS_K:.10g}))"
    warmth = f"(1/{nominal_K:.10g}-1/(temper+{ZERO_CELSIUS_K}))/{BOLTZMANN_V_PER_K:.10g}"
    lines = [
        "* RS as a controlled source: a resistor would round small currents away",
        "VRS anode s 0",
    ]
    if "TRS1" in p:
        bend = f"+({p['TRS2']:.10g})*{rise}*{rise}" if "TRS2" in p else ""
        lines.append(f"BRS s j V=i(VRS)*{p['RS']:.10g}*max(1+({p['TRS1']:.10g})*{rise}{bend},1e-3)")
    else:
        lines.append(f"HRS s j VRS {p['RS']:.10g}")
    main = {key: value for key, value in on_card(p).items() if key not in _IN_SERIES}
    if "PKF" in p or "XKF" in p:
        del main["IKF"]
        lines += _junction("1", main, nominal_K, lambda i: _knee(i, p, nominal_K))
    else:
        lines += _junction("1", main, nominal_K)
    if "IS2" in p:
        second = {"IS": p["IS2"], "N": p["N2"], "EG": p["EG2"], "XTI": p["XTI"]}
        lines += _junction("2", second, nominal_K)
    if "ESH" in p:
        lines.append(
            f"BSH j cathode I=v(j,cathode)/{p['RSH']:.10g}*exp(({p['ESH']:.10g})*{warmth})"
        )
    elif "RSH" in p:
        lines.append(f"RSH j cathode {p['RSH']:.10g}")
    # A leak's shape is a node voltage, which ngspice settles even at currents below ABSTOL.
    if "IPS" in p:
        lines += [
            "* The power shunt",
            f"BPV ps 0 V=v(j,cathode)*pow(abs(v(j,cathode))+1e-12,{p['MPS'] - 1:.10g})",
            f"BPS j cathode I=v(ps)*{p['IPS']:.10g}*exp(({p['EPS']:.10g})*{warmth})",
        ]
    if "ILK" in p:
        x = "max(v(cathode,j),0)"
        steeper = [f"+ *(1+{x}*{x}/{p['VLK'] ** 2:.10g})"] if "VLK" in p else []
        lines += [
            "* The reverse leak",
            f"BLV lk 0 V={x}*pow({x}+{LEAK_ONSET_V},{p['MLK'] - 1:.10g})",
            *steeper,
            f"BLK cathode j I=v(lk)*{p['ILK']:.10g}*exp(({p['ELK']:.10g})*{warmth})",
        ]
    return lines


def _knee(current: str, p: Values, nominal_K: float) -> str:
    """The diode's current under high injection. The small constant keeps its slope finite at 0."""
    knee = f"{p['IKF']:.10g}"
    if "XKF" in p:
        knee += f"*pow((temper+{ZERO_CELSIUS_K})/{nominal_K:.10g},{p['XKF']:.10g})"
    sharpness = p.get("PKF", 1)
    excess = f"pow(max({current},0)/({knee})+1e-20,{sharpness / 2:.10g})"
    return f"{current}/pow(1+{excess},{1 / sharpness:.10g})"


def _junction(
    tag: str, values: Values, nominal_K: float, law: Callable[[str], str] | None = None
) -> list[str]:
    """A diode from j to the cathode. It runs at a multiple of its current, if GMIN would show.

    `law` turns an expression for the diode's own current into one for the current that flows.
    """
    junction = Junction(values["IS"], values["N"], values["EG"], values["XTI"], nominal_K)
    diode = Diode(values["IS"], 1 / (values["N"] * BOLTZMANN_V_PER_K * nominal_K), 0, 0, 0)
    gain = junction_gain(diode, junction)
    scaled = {key: value * (gain if key in _CURRENTS else 1) for key, value in values.items()}
    card = _card(f"junction{tag}", scaled, nominal_K)
    if gain == 1 and not law:
        return [f"D{tag} j cathode junction{tag}", *card]
    return [
        f"* This junction runs at {gain:g} times its current, clear of GMIN and the least IS",
        f"E{tag} copy{tag} 0 j cathode 1",
        f"V{tag} copy{tag} d{tag} 0",
        f"D{tag} d{tag} 0 junction{tag}",
        f"B{tag} j cathode I={law(f'(i(V{tag})/{gain:g})')}"
        if law
        else f"F{tag} j cathode V{tag} {1 / gain:g}",
        *card,
    ]
