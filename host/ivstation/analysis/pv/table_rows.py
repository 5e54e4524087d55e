"""One curve as a row in the units of cell research, with the numbers that are in doubt."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ivstation.analysis.pv.scans import DARK, Scan
from ivstation.analysis.view import FitView
from ivstation.curve import Curve
from ivstation.flags import BY_TOPIC, doubts
from ivstation.result import Figures, Params


class Column(NamedTuple):
    """How a quantity is shown. `source` is the key of the result that it comes from."""

    symbol: str
    unit: str
    source: str
    form: str


COLUMNS = {
    "v_oc_V": Column("V_oc", "V", "v_oc_V", ".4g"),
    "j_sc_mA_cm2": Column("J_sc", "mA/cm²", "i_sc_A", ".4g"),
    "fill_factor_percent": Column("FF", "%", "fill_factor", ".1f"),
    "efficiency_percent": Column("PCE", "%", "efficiency", ".2f"),
    "j_0_mA_cm2": Column("J_0", "mA/cm²", "i_s_A", ".1e"),
    "n": Column("n", "", "n", ".3g"),
    "r_s_ohm_cm2": Column("R_s", "Ω cm²", "r_s_ohm", ".3g"),
    "r_sh_ohm_cm2": Column("R_sh", "Ω cm²", "g_S", ".3g"),
    "i_sc_mA": Column("I_sc", "mA", "i_sc_A", ".4g"),
    "p_mp_mW": Column("P_mp", "mW", "p_mp_W", ".4g"),
    "i_0_A": Column("I_0", "A", "i_s_A", ".1e"),
    "r_s_ohm": Column("R_s", "Ω", "r_s_ohm", ".3g"),
    "r_sh_ohm": Column("R_sh", "Ω", "g_S", ".3g"),
}

_FIGURES = frozenset(vars(Figures()))
_PARAMS = frozenset(vars(Params()))
_POWER = frozenset({"p_mp_W", "fill_factor", "efficiency"})
_FIT_FLAGS = {flag.code for flag in BY_TOPIC["The fit"]}
# What a flag puts in doubt, where that is less than everything or than the whole fit.
_REACH = {
    "steps": _PARAMS,
    "no_fit": set(),
    "temperature_assumed": {"n"},
    "implausible_efficiency": {"efficiency", "i_sc_A"},
    "implausible_v_oc": {"n"},
    "sparse_peak": _POWER,
    "sparse_v_oc": {"v_oc_V", "fill_factor"},
    "i_sc_A": {"i_sc_A", "fill_factor"},
    "v_oc_V": {"v_oc_V", "fill_factor"},
    "p_mp_W": _POWER,
    "fill_factor": {"fill_factor"},
    "looks_like:clipping": {"i_sc_A", "fill_factor"},
    "b_per_V": {"n", "i_s_A"},
    **{key: {key} for key in ("i_s_A", "n", "r_s_ohm", "g_S", "i_l_A")},
}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One curve. None is unknown, and `doubtful` lists the keys of the numbers that a flag doubts.

    Quantities per area are those of one cell, also in a module. `uncertainty` holds the total
    standard uncertainties by key. `error` says why there is no fit; the figures may still stand.
    """

    name: str
    sample: str | None
    cell: str
    lit: bool
    direction: str | None
    v_oc_V: float | None
    j_sc_mA_cm2: float | None
    fill_factor_percent: float | None
    efficiency_percent: float | None
    j_0_mA_cm2: float | None
    n: float | None
    r_s_ohm_cm2: float | None
    r_sh_ohm_cm2: float | None
    i_sc_mA: float | None
    p_mp_mW: float | None
    i_0_A: float | None
    r_s_ohm: float | None
    r_sh_ohm: float | None
    uncertainty: dict[str, float | None]
    doubtful: list[str]
    flags: list[str]
    error: str | None
    circuit: str | None
    terms: dict[str, float]  # of a richer circuit, in SI units for the whole device
    area_cm2: float | None
    cells_in_series: int
    irradiance_W_m2: float | None
    temperature_K: float | None
    time_s: float | None
    folder: str | None
    label: str
    id: str | None

    def value(self, key: str) -> float | None:
        """The number under one of the keys of `COLUMNS`."""
        number: float | None = getattr(self, key)
        return number

    @property
    def empty(self) -> bool:
        """Whether the curve gave no number at all."""
        return all(self.value(key) is None for key in COLUMNS)


def row_of(curve: Curve, view: FitView, scan: Scan) -> Row:
    """The row of a curve and its fit."""
    result = view.result
    values = vars(result.params) | vars(result.figures)
    errors = vars(result.uncertainty) | vars(result.figures_uncertainty)
    g_S, g_error_S = values["g_S"], errors["g_S"]
    values["g_S"] = 1 / g_S if g_S and g_S > 0 else None  # The columns hold its inverse.
    errors["g_S"] = g_error_S / g_S / g_S if values["g_S"] and g_error_S else None
    factors = _factors(curve)

    def scaled(numbers: dict[str, float | None]) -> dict[str, float | None]:
        pairs = {key: (numbers[COLUMNS[key].source], factors.get(key)) for key in COLUMNS}
        return {key: None if x is None or not by else x * by for key, (x, by) in pairs.items()}

    shown, doubted = scaled(values), _doubted(result.flags)
    return Row(
        name=curve.name,
        sample=scan.sample or None,
        cell=scan.cell,
        lit=result.figures != Figures(),
        direction=scan.direction,
        **shown,
        uncertainty=scaled(errors),
        doubtful=[
            key for key, x in shown.items() if x is not None and COLUMNS[key].source in doubted
        ],
        flags=list(result.flags),
        error=result.error,
        circuit=result.circuit if result.ok else None,
        terms=dict(result.terms),
        area_cm2=curve.area_cm2,
        cells_in_series=curve.cells_in_series,
        irradiance_W_m2=curve.irradiance_W_m2,
        temperature_K=curve.temperature_K,
        time_s=curve.time_s,
        folder=scan.folder or None,
        label=scan.label,
        id=curve.meta.get("id"),
    )


def labels_of(rows: Sequence[Row]) -> dict[str, str]:
    """Each row's short name, after its sample where there are several."""
    several = len({row.sample for row in rows}) > 1
    short = [f"{row.sample}/{row.label}" if several and row.sample else row.label for row in rows]
    counts = Counter(short)
    return {row.name: text if counts[text] == 1 else row.name for row, text in zip(rows, short)}


def specific_cm2(curve: Curve) -> float | None:
    """What turns a resistance into Ω cm² of one cell, which has 1/N of it and of the area."""
    return curve.area_cm2 / curve.cells_in_series**2 if curve.area_cm2 else None


def _factors(curve: Curve) -> dict[str, float | None]:
    """What turns the result's SI values into each column's unit."""
    density = 1e3 * curve.cells_in_series / curve.area_cm2 if curve.area_cm2 else None
    whole = None if curve.per_cm2 else 1.0  # The device's own values need its area.
    return {
        **dict.fromkeys(("v_oc_V", "n"), 1.0),
        **dict.fromkeys(("i_0_A", "r_s_ohm", "r_sh_ohm"), whole),
        **dict.fromkeys(("fill_factor_percent", "efficiency_percent"), 100.0),
        "i_sc_mA": whole and 1e3,
        "p_mp_mW": 1e3,  # It ranks the cells, so a curve that is per cm² keeps it.
        **dict.fromkeys(("j_sc_mA_cm2", "j_0_mA_cm2"), density),
        **dict.fromkeys(("r_s_ohm_cm2", "r_sh_ohm_cm2"), specific_cm2(curve)),
    }


def _doubted(flags: Iterable[str]) -> set[str]:
    """The keys of a result that its flags put in doubt. An unknown flag doubts them all."""
    keys: set[str] = set()
    for code in [*doubts(flags), *(code for code in flags if code in _REACH)]:
        whole = _PARAMS if code in _FIT_FLAGS else _PARAMS | _FIGURES
        keys |= _REACH.get(code, _REACH.get(code.partition(":")[2], whole))
    return keys


class Member(NamedTuple):
    """All that a table knows of one curve."""

    curve: Curve
    view: FitView
    scan: Scan
    row: Row

    @property
    def dead(self) -> bool:
        """Whether it gave no figures though it is said to be lit."""
        said = self.scan.named_light or (not self.curve.irradiance_W_m2 and DARK)
        return bool(len(self.curve)) and not self.row.lit and said != DARK
