"""Curves and their fits as the API's JSON. `analysis.view` works out what there is to show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from starlette.exceptions import HTTPException

from ivstation.analysis import comparison
from ivstation.analysis.circuits import PARAMETERS, Circuit
from ivstation.analysis.panels import Panel
from ivstation.analysis.view import (
    ideality_axis_top,
    ideality_panel,
    left_out_label,
    shares_panel,
    stored_fit,
    view_of,
)
from ivstation.curve import Curve
from ivstation.formatting import figure_rows, parameter_rows, term_rows
from ivstation.result import FitResult, budget_rows

Json = dict[str, object]

MAX_COMPARED_POINTS = 5000
PARAMETER_LIST = [
    {"key": each.key, "symbol": each.symbol, "unit": each.unit, "lit_only": each.lit_only}
    for each in PARAMETERS.values()
]


def fit_view(result: FitResult) -> Json:
    """A fit, with its values also as the command line prints them."""
    terms = Circuit.named(result.circuit).terms
    return {
        **result.to_dict(),
        "parameters": PARAMETER_LIST,
        "param_rows": parameter_rows(result.params, result.uncertainty, result.flags)
        if result.ok
        else [],
        "term_rows": term_rows(
            result.circuit, result.terms, result.terms_uncertainty, result.flags
        ),
        "term_meanings": [(term.name, term.meaning) for term in terms],
        "figure_rows": figure_rows(result.figures, result.flags, result.figures_uncertainty),
        "budget_rows": budget_rows(result),
        "uncertainty_note": result.uncertainty_note,
    }


def analysed_view(curve: Curve, result: FitResult) -> Json:
    """A curve's points as they were read, and its fit at each of them, with the same signs."""
    view = view_of(curve, result)
    fitted_A = view.current_sign * view.fitted_A
    with np.errstate(all="ignore"):
        columns = {
            "fitted_A": fitted_A,
            "residual_A": curve.current_A - fitted_A,
            "residual_percent": view.current_sign * view.residual_percent,
        }
    return {
        **curve.to_dict(),
        **{key: values.tolist() if result.ok else None for key, values in columns.items()},
        "fit": fit_view(result),
        "reading": curve.reading,
        "lit": view.lit,
        "voltage_sign": view.voltage_sign,
        "current_sign": view.current_sign,
        "left_out": [
            {"reason": why, "label": left_out_label(why), "points": np.flatnonzero(mask).tolist()}
            for why, mask in view.left_out.items()
        ],
    }


def circuit_view(curve: Curve, result: FitResult) -> Json:
    """`analysed_view` of a fit by a circuit, with the plots that tell its terms apart."""
    diagnostics = []
    if result.ok:
        ideality = ideality_panel(curve, result)
        n = np.concatenate([line.y[line.y > 0] for line in ideality.lines])
        diagnostics.append(_panel_view("Share of the current", shares_panel(curve, result)))
        if len(n):
            diagnostics.append(_panel_view("Local ideality factor", ideality, ideality_axis_top(n)))
    return {**analysed_view(curve, result), "diagnostics": diagnostics}


def _panel_view(title: str, panel: Panel, y_top: float | None = None) -> Json:
    lines = [
        {"label": line.label, "x": line.x.tolist(), "y": line.y.tolist(), "fitted": line.fitted}
        for line in panel.lines
    ]
    return {**vars(panel), "title": title, "y_top": y_top, "lines": lines}


def stored_view(curve: Curve, analysis: Mapping[str, Any]) -> Json:
    """The view of one of the curve's stored analyses."""
    view = circuit_view if "circuit" in analysis["settings"] else analysed_view
    return view(curve, stored_fit(curve, analysis))


def comparisons(curves: list[Curve]) -> list[list[Json]]:
    """Every method on each curve."""
    if sum(map(len, curves)) > MAX_COMPARED_POINTS:
        raise HTTPException(
            413, f"a comparison takes up to {MAX_COMPARED_POINTS} points; use `ivstation compare`"
        )
    return [[fit_view(result) for result in comparison.compare(curve)] for curve in curves]
