"""Pairs of scans of one cell: forward with reverse, and lit with dark."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ivstation.analysis.pv.scans import DARK, FORWARD, REVERSE
from ivstation.analysis.pv.table_rows import Member, specific_cm2
from ivstation.analysis.view import FitView
from ivstation.curve import Array
from ivstation.result import Figures

SAME_TEMPERATURE_K = 2.0
SAME_SHARE = 0.05  # Irradiances, areas and scan rates within this share are the same.
CLEARLY_NEARER = 2.0  # The nearest scan in time is chosen if the next is this many times as far.
LEAK_RANGE_V = 0.2  # Up to here a dark cell is nearly a resistor.
JUNCTION_V_PER_K = 0.002  # about what a cell's voltage loses as it warms
LAMP_K = 1.0  # A lit and a dark curve are taken to be this uncertain in their difference.
SLOPE_MARGIN = 1.05  # for the error of the slope at open circuit


@dataclass(frozen=True, kw_only=True)
class Hysteresis:
    """Two scans in opposite directions. The index is (P_reverse - P_forward) / P_reverse."""

    kind: str = "hysteresis"
    sample: str | None
    cell: str
    forward: str
    reverse: str
    hysteresis_index: float | None
    hysteresis_index_uncertainty: float | None
    doubt: str | None


@dataclass(frozen=True, kw_only=True)
class LightDark:
    """A lit and a dark curve, and the series resistance at the maximum power point.

    `r_s_dark_ohm` is the dark curve's own at I_sc, if it reaches that far.
    """

    kind: str = "light_dark"
    sample: str | None
    cell: str
    lit: str
    dark: str
    r_s_ohm_cm2: float | None
    r_s_ohm: float | None
    r_s_dark_ohm: float | None
    r_s_ohm_cm2_uncertainty: float | None
    r_s_ohm_uncertainty: float | None
    doubt: str | None


Pair = Hysteresis | LightDark


def pairs_of(members: Sequence[Member], labels: Mapping[str, str]) -> tuple[list[Pair], list[str]]:
    """The pairs, and a note for each scan that has several possible partners, by its label."""
    cells = defaultdict(list)
    for member in members:
        if len(member.curve):
            cells[member.scan.device].append(member)
    scanned: list[Pair] = []
    shaded: list[Pair] = []
    notes = []
    for own in cells.values():
        lit = [each for each in own if each.row.lit]
        dark = [each for each in own if _is_dark_curve(each)]
        forward, reverse = ([x for x in lit if x.scan.direction == to] for to in (FORWARD, REVERSE))
        for one in forward:
            found = _likeliest(one, [x for x in reverse if _same_light(one, x)])
            rivals = found[:1] and _likeliest(
                found[0], [x for x in forward if _same_light(x, found[0])]
            )
            if len(found) == len(rivals) == 1 and rivals[0] is one:
                scanned.append(_hysteresis(one, found[0]))
            elif any(rival is one for rival in rivals) or len(found) > 1:
                notes.append(
                    f"{labels[one.row.name]}: not paired, as its reverse scan is ambiguous"
                )
        for one in lit:
            found = _likeliest(one, [x for x in dark if _same_device(one, x)])
            if one.scan.named_light == DARK:
                continue
            if len(found) == 1:
                shaded.append(_light_dark(one, found[0]))
            elif found:
                notes.append(
                    f"{labels[one.row.name]}: not paired, as {len(found)} dark curves suit it"
                )
    return scanned + shaded, notes


def _is_dark_curve(member: Member) -> bool:
    """Whether it is named dark or shows a diode. A tracer's noise at night is neither."""
    is_known = member.scan.named_light == DARK or member.view.result.ok
    return is_known and not member.row.lit and not member.dead


def _close(a: float | None, b: float | None) -> bool:
    return not a or not b or math.isclose(a, b, rel_tol=SAME_SHARE)


def _same_device(a: Member, b: Member) -> bool:
    """Whether nothing that is known speaks against one cell at one temperature."""
    first_K, second_K = a.curve.temperature_K, b.curve.temperature_K
    kelvins = [{x for x in each.scan.settings if x.endswith(("k", "c"))} for each in (a, b)]
    return (
        (not first_K or not second_K or abs(first_K - second_K) <= SAME_TEMPERATURE_K)
        and (not all(kelvins) or kelvins[0] == kelvins[1])
        and _close(a.curve.area_cm2, b.curve.area_cm2)
        and a.curve.cells_in_series == b.curve.cells_in_series
    )


def _same_light(a: Member, b: Member) -> bool:
    return (
        _same_device(a, b)
        and a.scan.settings == b.scan.settings
        and _close(a.curve.irradiance_W_m2, b.curve.irradiance_W_m2)
        and _close(a.curve.meta.get("scan_rate_V_s"), b.curve.meta.get("scan_rate_V_s"))
    )


_LIKENESSES: tuple[Callable[[Member], object], ...] = (
    lambda each: each.row.folder,
    lambda each: each.scan.label.partition(" [")[0],  # the file
    lambda each: each.scan.settings,
    lambda each: each.scan.named_light,
    lambda each: each.scan.counter,
    lambda each: each.scan.direction,
)


def _likeliest(one: Member, others: list[Member]) -> list[Member]:
    """Those most like `one`, and of them the nearest in time if that is clear."""
    for trait in _LIKENESSES:
        own = trait(one)
        others = [each for each in others if trait(each) == own] or others
    gaps_s = [_apart_s(one, each) for each in others]
    if len(others) < 2 or math.isnan(sum(gaps_s)):
        return others
    first, second = np.argsort(gaps_s)[:2]
    return [others[first]] if gaps_s[second] > CLEARLY_NEARER * gaps_s[first] else others


def _apart_s(a: Member, b: Member) -> float:
    for first, second in ((a.curve.time_s, b.curve.time_s), (a.curve.elapsed_s, b.curve.elapsed_s)):
        if first is not None and second is not None:
            return abs(first - second)
    return math.nan


def _hysteresis(forward: Member, reverse: Member) -> Hysteresis:
    rows = forward.row, reverse.row
    key = "efficiency_percent" if all(row.efficiency_percent for row in rows) else "p_mp_mW"
    out, back = (row.value(key) for row in rows)
    index, error, doubt = None, None, "a scan has no maximum power point"
    if out and back:
        index = (back - out) / back
        first, second = (_relative_stderr(each.view, "p_mp_W") for each in (forward, reverse))
        error = out / back * math.hypot(first, second) if first and second else None
        doubt = "a scan's power is in doubt" if any("p_mp_mW" in x.doubtful for x in rows) else ""
    return Hysteresis(
        sample=forward.row.sample,
        cell=forward.row.cell,
        forward=forward.row.name,
        reverse=reverse.row.name,
        hysteresis_index=index,
        hysteresis_index_uncertainty=error,
        doubt=doubt or None,
    )


def _light_dark(lit: Member, dark: Member) -> LightDark:
    r_s_ohm, r_s_dark_ohm = series_resistances_ohm(lit.view, dark.view)
    area_cm2 = specific_cm2(lit.curve) or specific_cm2(dark.curve)
    error_ohm = None if r_s_ohm is None else _uncertainty_ohm(lit, dark)
    return LightDark(
        sample=lit.row.sample,
        cell=lit.row.cell,
        lit=lit.row.name,
        dark=dark.row.name,
        r_s_ohm_cm2=r_s_ohm * area_cm2 if r_s_ohm is not None and area_cm2 else None,
        r_s_ohm=r_s_ohm,
        r_s_dark_ohm=r_s_dark_ohm,
        r_s_ohm_cm2_uncertainty=error_ohm * area_cm2 if error_ohm and area_cm2 else None,
        r_s_ohm_uncertainty=error_ohm,
        doubt=next(_doubts(lit, r_s_ohm, r_s_dark_ohm), None),
    )


def _relative_stderr(view: FitView, key: str) -> float | None:
    """A figure's error from the scatter alone, since an instrument's gain cancels in a pair."""
    value, error = getattr(view.result.figures, key), getattr(view.result.figures_stderr, key)
    return error / value if error and value else None


def _uncertainty_ohm(lit: Member, dark: Member) -> float | None:
    """From the scatter, and from a difference in temperature, which shifts one curve's voltages.

    At the maximum power point dV/dI is V_mp / I_mp, which turns errors of current into volts.
    The dark curve is taken to scatter as the lit one does.
    """
    figures = lit.view.result.figures
    if not (figures.i_sc_A and figures.i_mp_A and figures.v_mp_V):
        return None
    power, current = (_relative_stderr(lit.view, key) or 0 for key in ("p_mp_W", "i_sc_A"))
    scatter_ohm = math.hypot(power, power, current) * figures.v_mp_V / figures.i_mp_A
    lit_K, dark_K = lit.curve.temperature_K, dark.curve.temperature_K
    apart_K = math.hypot(LAMP_K, lit_K - dark_K if lit_K and dark_K else 0)
    shift_V = JUNCTION_V_PER_K * lit.curve.cells_in_series * apart_K
    return math.hypot(scatter_ohm, shift_V / figures.i_sc_A)


def series_resistances_ohm(lit: FitView, dark: FitView) -> tuple[float | None, float | None]:
    """R_s in the light at the maximum power point, and R_s in the dark at I_sc.

    The junction is in the same state at the maximum power point as in the dark at a current of
    I_sc - I_mp, so the voltages differ by the drops over R_s alone:

        R_s = (V_dark(I_sc - I_mp) - V_mp - (I_sc - I_mp) R_dark) / I_mp
        R_dark = (V_dark(I_sc) - V_oc) / I_sc

    The method is that of Aberle, Wenham and Green (23rd IEEE PVSC, 1993, 133), and the term in
    R_dark is Dicker's correction (Pysch, Mette and Glunz, Sol. Energy Mater. Sol. Cells 91, 2007,
    1698). Without a positive R_dark, it is taken to equal R_s. Light must only add a current.
    A second pass puts the photocurrent in place of I_sc, which lacks the leak at I_sc R_s.
    """
    figures = lit.result.figures
    if not (i_sc_A := figures.i_sc_A):
        return None, None
    first = _resistances_ohm(figures, dark, i_sc_A)
    if not first[0] or first[0] < 0:
        return first
    better = _resistances_ohm(figures, dark, i_sc_A + _leak_A(dark, i_sc_A * first[0]))
    return first if better[0] is None else better


def _resistances_ohm(
    figures: Figures, dark: FitView, i_l_A: float
) -> tuple[float | None, float | None]:
    i_mp, v_mp = figures.i_mp_A, figures.v_mp_V
    if not (i_mp and v_mp) or (dark_V := _dark_voltage_V(dark, i_l_A - i_mp)) is None:
        return None, None
    far_V = _dark_voltage_V(dark, i_l_A)
    dark_ohm = (far_V - figures.v_oc_V) / i_l_A if far_V and figures.v_oc_V else None
    if dark_ohm is None or dark_ohm < 0:
        return (dark_V - v_mp) / i_l_A, dark_ohm
    return (dark_V - v_mp - (i_l_A - i_mp) * dark_ohm) / i_mp, dark_ohm


def _leak_A(dark: FitView, voltage_V: float) -> float:
    """The dark current at a small voltage, from the slope near 0 V, which no offset affects."""
    v, i = _sound_points(dark)
    near = v <= max(voltage_V, LEAK_RANGE_V)
    if len(np.unique(v[near])) < 2:
        return 0.0
    return max(float(np.polyfit(v[near], i[near], 1)[0]), 0.0) * voltage_V


def _sound_points(view: FitView) -> tuple[Array, Array]:
    """The points in forward bias in the order of voltage, without those at a current limit."""
    keep = (view.voltage_V > 0) & np.isfinite(view.voltage_V + view.current_A)
    if "compliance" in view.left_out:
        keep &= ~view.left_out["compliance"]
    order = np.argsort(view.voltage_V[keep])
    return view.voltage_V[keep][order], view.current_A[keep][order]


def _dark_voltage_V(dark: FitView, current_A: float) -> float | None:
    """The voltage at a current, from V = a + b ln I + c I through the points around it."""
    v, i = _sound_points(dark)
    v, ratio = v[i > 0], i[i > 0] / current_A if current_A > 0 else np.empty(0)
    if len(ratio) < 4 or not ratio.min() <= 1 <= ratio.max():
        return None
    distance = np.abs(np.log(ratio))
    near = distance <= max(np.sort(distance)[3], 0.3)
    basis = np.column_stack([np.ones(near.sum()), np.log(ratio[near]), ratio[near] - 1])
    return float(np.linalg.lstsq(basis, v[near], rcond=None)[0][0])


def _open_circuit_ohm(lit: FitView) -> float:
    """dV/dI at open circuit, which is R_s plus the junction's own resistance."""
    v, i = _sound_points(lit)
    distance = np.abs(i) / (lit.result.figures.i_sc_A or 1)
    if len(v) < 3:
        return math.inf
    near = distance <= max(np.sort(distance)[2], 0.2)
    basis = np.vander(i[near] / np.abs(i[near]).max(), 3)
    return float(np.linalg.lstsq(basis, v[near], rcond=None)[0][1] / np.abs(i[near]).max())


def _doubts(lit: Member, r_s_ohm: float | None, dark_ohm: float | None) -> Iterator[str]:
    if lit.row.p_mp_mW is None or lit.row.i_sc_mA is None:
        yield "the lit curve lacks I_sc or P_mp"
    elif r_s_ohm is None:
        yield "the dark curve does not reach I_sc - I_mp"
    elif r_s_ohm <= 0 or (dark_ohm or 0) < 0:
        yield "negative: the curves differ by more than R_s"
    elif max(r_s_ohm, dark_ohm or 0) > SLOPE_MARGIN * _open_circuit_ohm(lit.view):
        yield "above the slope at V_oc: light changes the diode"
    elif {"p_mp_mW", "i_sc_mA"} & set(lit.row.doubtful):
        yield "the lit curve's figures are in doubt"
