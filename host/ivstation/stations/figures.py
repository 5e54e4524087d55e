"""The figures of merit in a station's status, which come without their points."""

from ivstation.analysis.pv.figures import MAX_FILL_FACTOR, MAX_I_MP
from ivstation.archive.rows import JsonObject
from ivstation.result import MAX_EFFICIENCY, unique

# A cell's V_oc, from germanium in weak light to a stack of three junctions.
CELL_V_OC_V = (0.1, 3.5)
NOTE = (
    "the station's own, with no uncertainty and no check against the points; "
    "`ivstation fit --db` gives the archived curve both"
)


def figure_flags(result: JsonObject) -> list[str]:
    """The station's flags on the figures of a PV job's result, and those that physics adds."""
    figures, cells = result["figures"], result["cells_in_series"] or 1
    i_sc, v_oc, i_mp, v_mp = map(figures.get, ("i_sc_A", "v_oc_V", "i_mp_A", "v_mp_V"))
    lowest_V, highest_V = CELL_V_OC_V
    raised = {
        "implausible_figures": (figures.get("fill_factor") or 0) > MAX_FILL_FACTOR
        or (v_oc and v_mp and v_mp >= v_oc)
        or (i_sc and i_mp and i_mp > MAX_I_MP * i_sc),
        "implausible_v_oc": v_oc
        and (v_oc > highest_V * cells or (cells > 1 and v_oc < lowest_V * cells)),
        "implausible_efficiency": (figures.get("efficiency") or 0) > MAX_EFFICIENCY,
    }
    return unique([*figures.get("flags", ()), *(flag for flag in raised if raised[flag])])


def nonsense(result: JsonObject) -> list[str]:
    """The flags that overrule a station's verdict of `good`. A wrong area spoils no curve."""
    return [x for x in figure_flags(result) if x in ("implausible_figures", "implausible_v_oc")]
