"""`ivstation export`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from ivstation.analysis.batch import fit_entries, points_of
from ivstation.analysis.fit_options import OBJECTIVES
from ivstation.analysis.gap import band_gap_from_fits
from ivstation.analysis.gap.choice import circuit_for, without_idle_terms
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.analysis.spice_model import fit_joint
from ivstation.cli import options, output
from ivstation.cli.options import AUTOMATIC, Reading, reads_files
from ivstation.curve import Curve, Entry, Unreadable, readable
from ivstation.errors import IvstationError, UsageError
from ivstation.formats.export import saving
from ivstation.formats.export.batch import expressible, kind_of_export, save_fits, save_readable
from ivstation.formats.export.models import JUNCTION_XTI, TemperatureLaw, shunt_beyond_card
from ivstation.formats.files import expand
from ivstation.formats.files.loading import each_once
from ivstation.formatting import explain
from ivstation.result import FitResult

_SPICE = "SPICE"
_FROM_SERIES = "series"

Out = Annotated[
    Path,
    typer.Option(
        "--out", "-o", metavar="FILE", help="Ends in .csv, .json, .xlsx, .lib, .png, .svg or .pdf."
    ),
]
What = Annotated[
    str | None,
    typer.Option(
        metavar="KIND",
        help=f"One of: {', '.join(saving.SUFFIXES)}. By default the first that the suffix suits.",
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the file if it exists, unless it is an input.")
]
Gap = Annotated[
    str | None,
    typer.Option(
        metavar=f"EV|{_FROM_SERIES}",
        help="The band gap, or derive it from these curves. Silicon's 1.11 eV unless given.",
        rich_help_panel=_SPICE,
    ),
]
Xti = Annotated[
    float | None,
    typer.Option(help=f"One cell's XTI. {JUNCTION_XTI:g} unless given.", rich_help_panel=_SPICE),
]
Name = Annotated[str | None, typer.Option(help="The subcircuit's name.", rich_help_panel=_SPICE)]
Card = Annotated[
    bool,
    typer.Option(
        "--card", help="Only a plain .model card, for any simulator.", rich_help_panel=_SPICE
    ),
]
Joint = Annotated[
    bool,
    typer.Option(
        "--joint",
        help="One model for all the curves of a temperature series, forward and reverse. "
        "EG and XTI are fitted unless given.",
        rich_help_panel=_SPICE,
    ),
]
Run = Annotated[
    str | None, typer.Option(metavar="ID", help="Write the log of this stability run in --db.")
]
Width = Annotated[float, typer.Option(help="A figure's printed width.")]


@reads_files
def export(
    out: Out,
    files: options.Files = None,
    what: What = None,
    overwrite: Overwrite = False,
    method: options.Method = DEFAULT_METHOD,
    objective: options.Objective = OBJECTIVES[0],
    constraints: options.Constraints = options.UNCONSTRAINED,
    shunt: options.Shunt = "junction",
    eg: Gap = None,
    xti: Xti = None,
    name: Name = None,
    width_mm: Width = saving.COLUMN_WIDTH_MM,
    temperature: options.Temperature = None,
    cells: options.Cells = None,
    area: options.Area = None,
    irradiance: options.Irradiance = None,
    richardson: options.Richardson = None,
    reading: Reading = AUTOMATIC,
    archived: options.Archived = options.NO_ARCHIVE,
    as_json: options.Json = False,
    run: Run = None,
    accuracy: options.Accuracy = None,
    circuit: options.Circuit = options.ONE_DIODE,
    card: Card = False,
    joint: Joint = False,
    shares: options.Shares = False,
    ideality: options.Ideality = False,
    frame: options.Frame = options.UNFRAMED,
) -> None:
    """Write curves, or fit them and write results, a SPICE model, pvlib's arguments or a figure.

    With --run, write the log of a stability run.
    """
    if run is not None or what == "log":
        db = archived.db
        if run is None or db is None:
            raise UsageError("a log needs --db and --run ID; `ivstation runs` shows the ids")
        if files or joint or what not in (None, "log") or archived != options.Archived(db):
            raise UsageError("--run writes a log alone; for the run's curves use --series ID")
        _export_log(db, run, out, overwrite, as_json)
        return
    what = kind_of_export(out, what)
    if what != "spice" and (eg, xti, name) != (None, None, None):
        raise UsageError("--eg, --xti and --name describe a SPICE model; end --out in .lib")
    if (card or joint) and what != "spice":
        raise UsageError(f"--{'card' if card else 'joint'} writes a SPICE model; end --out in .lib")
    if joint:
        _check_joint(method, objective, shunt, circuit, constraints)
        if accuracy or richardson is not None:
            output.print_warning(
                "--joint ignores --accuracy and --richardson; `ivstation bandgap` takes them"
            )
    if (shares or ideality) and what != "figure":
        raise UsageError("--shares and --ideality add to a figure; end --out in .png, .svg or .pdf")
    framing = frame.checked(what == "figure", "end --out in .png, .svg or .pdf")
    law = TemperatureLaw(_parse_gap_eV(eg), JUNCTION_XTI if xti is None else xti)
    saving.check_target(out, what, overwrite, [*expand(files or []), *filter(None, [archived.db])])
    given = options.conditions(temperature, cells, area, irradiance, accuracy)
    if joint or eg == _FROM_SERIES:
        files = each_once(files)
    entries = options.load(files, archived, given, reading)
    if joint:
        _export_joint(entries, out, name, law.e_g_eV, xti, constraints, card, as_json)
    if what == "curves":
        chosen = method != DEFAULT_METHOD or objective != OBJECTIVES[0]
        if chosen or circuit != options.ONE_DIODE or constraints != options.UNCONSTRAINED:
            output.print_warning(
                "curves are written whole, so the ranges and fit options were ignored; "
                "add --what results for the fits"
            )
        failed = _report_files(entries)
        written = save_readable(entries, out, overwrite=True)
    else:
        settings = options.fit_settings(*constraints)
        if eg == _FROM_SERIES:  # I_S must mean the same at every temperature.
            with output.working("Choosing one circuit for the series"):
                circuit = circuit_for(readable(entries), circuit, method)
        with output.progress(len(readable(entries))) as progress:
            results = fit_entries(
                entries,
                method,
                shunt,
                objective=objective,
                richardson=richardson,
                circuit=circuit,
                progress=progress,
                **settings,
            )
        curves = [*map(points_of, entries)]
        as_in_bandgap = objective == OBJECTIVES[0] and constraints == options.UNCONSTRAINED
        if eg == _FROM_SERIES and as_in_bandgap:
            results = without_idle_terms(curves, results)
        output.print_warnings(entries)
        failed = _report(results)
        if eg == _FROM_SERIES:
            law = _law_of_series(curves, results, law.xti)
        kept = _expressible(what, results, card, out)
        failed += len(results) - len(kept)
        written = save_fits(
            what,
            out,
            curves,
            kept,
            law,
            name,
            width_mm,
            overwrite=True,
            card=card,
            shares=shares,
            ideality=ideality,
            framing=framing,
        )
        if what == "spice" and law.e_g_eV is None:
            output.print_warning(f"{law}. Away from TNOM, give --eg EV or --eg {_FROM_SERIES}")
    if as_json:
        output.print_json({"path": str(out), "what": what, "written": written, "failed": failed})
    else:
        print(output.plain(f"Wrote {out}: {what}, {written} of {len(entries)} curves"))
    raise typer.Exit(1 if failed else 0)


def _check_joint(
    method: str, objective: str, shunt: str, circuit: str, constraints: options.Constraints
) -> None:
    usual = method == DEFAULT_METHOD and objective == OBJECTIVES[0] and shunt == "junction"
    ranges = options.Constraints(constraints.v_range, constraints.i_range)
    if not usual or circuit not in (options.ONE_DIODE, "best") or constraints != ranges:
        raise UsageError(
            "--joint chooses its own terms and weights, so it takes no --method, --objective, "
            "--shunt, --circuit, --fix or --sigma; guide it with --eg, --xti, --v-range and "
            "--i-range"
        )


def _export_joint(
    entries: Sequence[Entry],
    out: Path,
    name: str | None,
    e_g_eV: float | None,
    xti: float | None,
    constraints: options.Constraints,
    card: bool,
    as_json: bool,
) -> NoReturn:
    output.print_warnings(entries)
    with output.working(f"Fitting one model to {len(entries)} curves"):
        model = fit_joint(
            entries,
            e_g_eV=e_g_eV,
            xti=xti,
            v_range_V=options.parse_range("--v-range", constraints.v_range),
            i_range_A=options.parse_range("--i-range", constraints.i_range),
            card=card,
        )
    saving.save_joint(model, out, name or out.stem, overwrite=True)
    for warning in model.warnings:
        output.print_warning(warning)
    failed = len(model.left_out)
    written = len(entries) - failed
    if as_json:
        summary = {"path": str(out), "what": "spice", "written": written, "failed": failed}
        output.print_json({**summary, "joint": model.to_dict()})
    else:
        print(model)
        print(output.plain(f"Wrote {out}: one SPICE model from {written} of {len(entries)} curves"))
    raise typer.Exit(1 if failed else 0)


def _export_log(db: Path, run_id: str, out: Path, overwrite: bool, as_json: bool) -> None:
    from ivstation.archive import Archive  # an export of files does without it

    saving.check_target(out, "log", overwrite, [db])
    with Archive(db, readonly=True) as archive:
        log = archive.stability_log(run_id)
    saving.save_log(log, out, overwrite=True)
    for warning in [*log.run.warnings, *map(explain, log.run.flags)]:
        output.print_warning(f"{run_id}: {warning}")
    if as_json:
        output.print_json({"path": str(out), "what": "log", "written": len(log), "failed": 0})
    else:
        print(output.plain(f"Wrote {out}: log, {len(log)} rows"))


def _parse_gap_eV(text: str | None) -> float | None:
    try:
        return None if text is None or text == _FROM_SERIES else float(text)
    except ValueError:
        raise UsageError(f"--eg takes eV, as in 1.42, or '{_FROM_SERIES}', not {text!r}") from None


def _report_files(entries: Sequence[Entry]) -> int:
    """Print the reader's errors and warnings, and count the errors."""
    for entry in entries:
        if isinstance(entry, Unreadable):
            output.print_error(f"{entry.name}: {entry.error}")
        output.print_warnings([entry])
    return len(entries) - len(readable(entries))


def _report(results: Sequence[FitResult]) -> int:
    """Print failures and flags, and count the failures."""
    for result in results:
        if not result.ok:
            output.print_error(f"{result.name}: {result.error}")
        for flag in result.flags:
            output.print_warning(f"{result.name}: {explain(flag, result.circuit_chosen)}")
    return sum(not result.ok for result in results)


def _expressible(what: str, results: Sequence[FitResult], card: bool, out: Path) -> list[FitResult]:
    """The results that this kind of file can hold. Prints what it cannot."""
    kept, reasons = expressible(what, results, card)
    if reasons and not any(result.ok for result in kept):
        raise IvstationError("\n".join([*reasons, f"{out} was not written"]))
    for reason in reasons:
        output.print_error(reason)
    if what == "spice" and not card and any(result.terms for result in kept):
        output.print_warning(
            "the terms stay as at TNOM; --joint fits dark curves at several temperatures"
        )
    for result in kept:
        if what == "spice" and result.alternatives:
            others = ", ".join(other.circuit for other in result.alternatives)
            output.print_warning(
                f"{result.name}: the model is {result.circuit}, but the points fit {others} as "
                "well, and these differ beyond the sweep"
            )
        if card and (note := shunt_beyond_card(result)):
            output.print_warning(f"{result.name}: {note}")
    return kept


def _law_of_series(
    curves: Sequence[Curve], results: Sequence[FitResult], xti: float
) -> TemperatureLaw:
    gap = band_gap_from_fits(curves, results, xti=xti)
    for flag in gap.flags:
        output.print_warning(f"band gap: {explain(flag, results[0].circuit_chosen)}")
    return TemperatureLaw.from_band_gap(gap)
