"""`ivstation edit`: correct the labels and conditions of archived curves."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ivstation.archive import ArchiveError, Selection, editing
from ivstation.archive.rows import EditRecord, JsonObject
from ivstation.cli import options, output
from ivstation.cli.archive import print_table
from ivstation.errors import UsageError
from ivstation.formatting import local_time

HEADINGS = ("edit", "made", "curve", "revision", "change", "")


def _new(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, rich_help_panel='New values; "" clears one')


def edit(
    db: Annotated[Path, typer.Option(help="The archive.")],
    curve: options.CurveIds = None,
    series: options.Series = None,
    sample: options.Sample = None,
    set_sample: Annotated[str | None, _new("NAME", "What was measured.")] = None,
    set_notes: Annotated[str | None, _new("TEXT", "Replaces the notes.")] = None,
    set_series: Annotated[str | None, _new("ID", "Move to this series, old or new.")] = None,
    set_temperature: Annotated[str | None, _new("T", "In °C, or in kelvin as 300K.")] = None,
    set_area: Annotated[str | None, _new("AREA", "In cm².")] = None,
    set_cells: Annotated[int | None, _new("N", "Cells in series.")] = None,
    set_irradiance: Annotated[str | None, _new("G", "In W/m².")] = None,
    set_time: Annotated[str | None, _new("TIME", "Local, as in '2024-05-17 14:30'.")] = None,
    exclude: Annotated[
        bool, typer.Option("--exclude", help="Leave the curves out of series and selections.")
    ] = False,
    include: Annotated[bool, typer.Option("--include", help="Restore excluded curves.")] = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Take back the latest edit of these curves.")
    ] = False,
    history: Annotated[
        bool, typer.Option("--history", help="List the edits of these curves, or of all.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Correct archived curves, and renew their analyses. Raw points never change.

    Every edit is kept and can be undone. Safe while `ivstation serve` runs.
    """
    if exclude and include:
        raise UsageError("--exclude and --include contradict each other; give one")
    typed: dict[str, tuple[str | None, Callable[[str], object]]] = {
        "sample": (set_sample, str),
        "notes": (set_notes, str),
        "series": (set_series, str),
        "temperature_K": (set_temperature, options.parse_temperature_K),
        "area_cm2": (set_area, _number),
        "irradiance_W_m2": (set_irradiance, _number),
        "time_s": (set_time, editing.parse_time_s),
    }
    changes: JsonObject = {
        key: parse(text) if text.strip() else None
        for key, (text, parse) in typed.items()
        if text is not None
    }
    if set_cells is not None:
        changes["cells_in_series"] = set_cells
    if exclude or include:
        changes["excluded"] = exclude
    if bool(changes) + undo + history != 1:
        raise UsageError(
            "give either changes (--set-sample and the like, --exclude, --include),"
            " or --undo, or --history"
        )
    selection = Selection(sample=sample, series=series, ids=tuple(curve) if curve else None)
    if history:
        _show_history(editing.history(db, selection)[::-1], as_json)
        return
    if selection == Selection():
        raise UsageError("name the curves with --curve, --series or --sample")
    done = (editing.undo if undo else editing.edit)(db, selection, analyse=False, **changes)
    for warning in done.warnings:
        output.print_warning(warning)
    try:
        done = editing.renew_analyses(db, done, output.progress)
    except (KeyboardInterrupt, ArchiveError) as error:  # the edit is stored, and must be reported
        output.print_warning(
            f"the edit is stored, but its analyses are unfinished ({str(error) or 'interrupted'});"
            " `ivstation reanalyze` or `ivstation serve` makes them"
        )
    if as_json:
        output.print_json(done.to_dict())
    else:
        print(*map(output.plain, str(done).splitlines()), sep="\n")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"{text!r} is no number; write it as 0.16, without a unit") from None


def _show_history(edits: list[EditRecord], as_json: bool) -> None:
    if as_json:
        output.print_json({"edits": edits})
    elif edits:
        print_table(HEADINGS, map(_row, edits))
    else:
        print("No edits.")


def _row(change: EditRecord) -> tuple[str, ...]:
    steps = (
        f"{key}: {_value(key, change['before'][key])} -> {_value(key, value)}"
        for key, value in change["after"].items()
    )
    remark = f"undoes {change['undoes']}" if change["undoes"] else "undone" * change["undone"]
    made = (str(change["edit"]), local_time(change["time_s"]), change["id"])
    return *made, str(change["revision"]), ", ".join(steps), remark


def _value(key: str, value: object) -> str:
    if value is None:
        return "none"
    if isinstance(value, float):
        return local_time(value) if key == "time_s" else f"{value:g}"
    return ("no", "yes")[value] if isinstance(value, bool) else repr(value)
