"""The report on a day or a sample: modules, cells and dark diodes, with their verdicts."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.panels import Line, Panel
from ivstation.analysis.pv.checkup import budget_text, shortfall_text
from ivstation.analysis.pv.datasheet import Datasheet
from ivstation.analysis.pv.translate import Coefficients
from ivstation.analysis.pv.verdict import COVERAGE, spoiling
from ivstation.analysis.survey import Finding, Survey, survey
from ivstation.analysis.view import fit_panel, ideality_panel, residual_panel, shares_panel
from ivstation.curve import Curve, Entry
from ivstation.errors import IvstationError, UsageError
from ivstation.formats.report.pages import Chart, charts, render
from ivstation.formatting import (
    explain,
    figure_rows,
    local_time,
    parameter_rows,
    quantity,
    term_rows,
)
from ivstation.result import NO_PROOF, ONE_DIODE, unique

DEFAULT_TITLE = "I-V report"
_MAX_CELL_V, _MAX_CELL_A = 3.0, 2.0  # Up to these, the table is in mV, mA and mW.
_MAX_COLOURS = 6  # More samples than this share one colour in the trends.


@dataclass(frozen=True)
class _Row:
    """A finding as the page shows it."""

    number: int
    finding: Finding
    celsius: float | None
    charts: list[Chart]


def report(
    curves: Entry | Iterable[Entry],
    path: str | PathLike[str],
    module: str | Datasheet | None = None,
    tolerance_percent: float | None = None,
    *,
    title: str = DEFAULT_TITLE,
    coefficients: Coefficients | None = None,
    circuit: str = ONE_DIODE,
    progress: Callable[[int], None] | None = None,
) -> Survey:
    """Write one self-contained page on the curves, and return what it says.

    `module`, `tolerance_percent` and `coefficients` are those of `health`.
    """
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"a report is a web page; end {path} in .html, and print it for a PDF")
    found = survey(
        curves,
        module,
        tolerance_percent,
        coefficients=coefficients,
        circuit=circuit,
        progress=progress,
    )
    if all(finding.unreadable for finding in found.results):
        raise IvstationError(
            "; ".join(["no curve to report on", *(f"{f.reason}" for f in found.results[:3])])
        )
    page = survey_page(found, title=title)
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise IvstationError(f"cannot write {path}: {error.strerror}") from None
    return found


def field_report(
    curves: Iterable[Curve],
    *,
    title: str,
    events: Sequence[str] = (),
    simulated: bool = False,
    interpreter: str | None = None,
    circuit: str = ONE_DIODE,
) -> str:
    """The page of `report` as text, without verdicts. `events` tell of the day."""
    found = survey(curves, circuit=circuit)
    return survey_page(
        found, title=title, events=events, simulated=simulated, interpreter=interpreter
    )


def survey_page(
    found: Survey,
    *,
    title: str = DEFAULT_TITLE,
    events: Sequence[str] = (),
    simulated: bool = False,
    interpreter: str | None = None,
) -> str:
    """The page that shows a survey."""
    rows = [_row(number, finding) for number, finding in enumerate(found.results, 1)]
    measured = [row for row in rows if not row.finding.unreadable]
    lit = [row for row in measured if row.finding.lit]
    sound = [row for row in lit if row.finding.quality != "repeat"]
    trusted = [row for row in sound if not _in_doubt(row.finding)]
    chosen = any(finding.fit.circuit_chosen for finding in found.results)
    times = [row.finding.curve.time_s for row in rows if row.finding.curve.time_s is not None]
    return render(
        "field.html",
        title=title,
        events=events,
        simulated=simulated,
        interpreter=interpreter,
        survey=found,
        checkup=found.checkup,
        measured=measured,
        lit=lit,
        dark=[row for row in measured if not row.finding.lit],
        attention=[row for row in rows if row.finding.outcome not in ("good", "pass")],
        best=max(trusted, key=lambda row: row.finding.fit.figures.p_mp_W or 0, default=None),
        samples=unique(filter(None, (finding.curve.sample for finding in found.results))),
        period=unique(local_time(end(times)) for end in (min, max) if times),
        light=_span([row.finding.curve.irradiance_W_m2 for row in lit], 0, "W/m²"),
        warmth=_span([row.celsius for row in rows], 1, "°C"),
        milli=all(_is_small(row.finding) for row in lit),
        trends=_trends(sound),
        flags=[
            explain(flag, chosen) for flag in unique(f for r in rows for f in _flags(r.finding))
        ],
        coverage=COVERAGE,
        no_proof=NO_PROOF,
        budget_text=budget_text,
        digits=_digits,
        flags_of=_flags,
        spoiling=spoiling,
        local_time=local_time,
        quantity=quantity,
        shortfall_text=shortfall_text,
        values_of=_values,
    )


def _row(number: int, finding: Finding) -> _Row:
    curve, fit = finding.curve, finding.fit
    panels = [] if finding.unreadable else [_curve_panel(finding)]
    if fit.ok:
        panels.append(residual_panel(curve, fit))
    if fit.terms:
        panels += [shares_panel(curve, fit), ideality_panel(curve, fit)]
    celsius = curve.temperature_K and curve.temperature_K - ZERO_CELSIUS_K
    return _Row(number, finding, celsius, charts(panels))


def _curve_panel(finding: Finding) -> Panel:
    """The points and the fit, with the maximum power point and the curve that was expected."""
    panel, figures = fit_panel(finding.curve, finding.fit), finding.fit.figures
    lines = [line for line in panel.lines if len(line.x)]
    if (v_mp := figures.v_mp_V) and (i_mp := figures.i_mp_A):
        corner = np.array([0, v_mp, v_mp]), np.array([i_mp, i_mp, 0])
        lines.append(Line("Maximum power", *corner, fitted=True))
    if finding.health and not finding.health.error:
        expected = [each for each in finding.health.references if not each.error]
        power_W = finding.health.expected["p_mp_W"] or 0
        nearest = min(expected, key=lambda each: abs(each.need("p_mp_W") - power_W)).curve
        order = np.argsort(nearest.voltage_V)
        lines.append(Line("Expected", nearest.voltage_V[order], -nearest.current_A[order], True))
    return replace(panel, lines=tuple(lines))


def _trends(rows: list[_Row]) -> list[Chart]:
    """The figures of merit against light and temperature, with a colour for each sample."""
    samples = np.array([row.finding.curve.sample or "unnamed" for row in rows])
    if not 1 < len(set(samples)) <= _MAX_COLOURS:
        samples = np.full(len(rows), "Measured")
    light = np.array([row.finding.curve.irradiance_W_m2 for row in rows], dtype=float)
    celsius = np.array([row.celsius for row in rows], dtype=float)
    per_area = ", per cm² where no area is known" * any(x.finding.curve.per_cm2 for x in rows)
    panels = []
    for x_label, x, y_label, key in (
        ("Irradiance (W/m²)", light, f"I_sc (A{per_area})", "i_sc_A"),
        ("Irradiance (W/m²)", light, f"P_mp (W{per_area})", "p_mp_W"),
        ("T (°C)", celsius, "V_oc (V)", "v_oc_V"),
    ):
        if len(np.unique(x[np.isfinite(x)])) > 1:
            y = np.array([getattr(row.finding.fit.figures, key) for row in rows], dtype=float)
            names = unique(samples.tolist())
            lines = tuple(Line(name, x[samples == name], y[samples == name]) for name in names)
            panels.append(Panel(x_label, y_label, lines))
    return charts(panels)


def _values(finding: Finding) -> list[tuple[str, str]]:
    """The figures of merit and the fitted parameters, each as a label and a text."""
    fit = finding.fit
    rows = figure_rows(fit.figures, fit.flags, fit.figures_uncertainty)
    if fit.ok and finding.quality != "repeat":
        rows += parameter_rows(fit.params, fit.uncertainty, fit.flags)
        rows += term_rows(fit.circuit, fit.terms, fit.terms_uncertainty, fit.flags)
    return rows


def _flags(finding: Finding) -> list[str]:
    return unique([*finding.fit.flags, *(finding.health.flags if finding.health else ())])


def _in_doubt(finding: Finding) -> bool:
    """Whether the comparison leaves open what was measured, or how well."""
    health = finding.health
    return bool(health and (health.verdict == "retest" or "unlike_datasheet" in health.flags))


def _is_small(finding: Finding) -> bool:
    figures = finding.fit.figures
    volts, amps = figures.v_oc_V or figures.v_mp_V or 0, figures.i_sc_A or figures.i_mp_A or 0
    return volts <= _MAX_CELL_V and amps <= _MAX_CELL_A


def _digits(value: float | None, scale: float = 1) -> str:
    """Four significant digits, without an exponent."""
    if not value:
        return "unknown"
    return f"{scale * value:.{max(3 - math.floor(math.log10(abs(scale * value))), 0)}f}"


def _span(values: Iterable[float | None], decimals: int, unit: str) -> str | None:
    """From the lowest to the highest of the values that are known."""
    if not (known := [value for value in values if value is not None]):
        return None
    return " to ".join(unique(f"{end(known):z.{decimals}f}" for end in (min, max))) + f" {unit}"
