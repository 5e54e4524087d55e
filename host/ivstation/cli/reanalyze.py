"""`ivstation reanalyze`: fit archived curves again, and store the results."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from ivstation.analysis.fit_options import OBJECTIVES
from ivstation.analysis.methods import DEFAULT_METHOD
from ivstation.archive import Archive, Recipe, Selection
from ivstation.archive.reanalysis.run import Tally, reanalyse
from ivstation.cli import archive as search
from ivstation.cli import options, output
from ivstation.cli.bundles import bundled

MAX_DEFAULT_JOBS = 4


@bundled
def reanalyze(
    db: Annotated[Path, typer.Option(help="The archive: all its curves, unless narrowed.")],
    text: search.Text = None,
    station: search.Station = None,
    series: search.Series = None,
    sample: search.Sample = None,
    calibration: search.Calibration = None,
    flag: search.Flag = None,
    curve: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this curve. Repeatable.")
    ] = None,
    method: options.Method = DEFAULT_METHOD,
    objective: options.Objective = OBJECTIVES[0],
    constraints: options.Constraints = options.UNCONSTRAINED,
    richardson: options.Richardson = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, help=f"Worker processes; one a core, up to {MAX_DEFAULT_JOBS}."),
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Start over, rather than resume an interrupted run.")
    ] = False,
    redo_series: Annotated[
        bool,
        typer.Option(
            "--redo-series", help="Also redo the band gaps and comparisons already stored. Slow."
        ),
    ] = False,
    as_json: options.Json = False,
    circuit: options.Circuit = options.ONE_DIODE,
) -> None:
    """Fit archived curves again and store the results beside the earlier ones.

    After an interruption the same command goes on where it stopped. Safe while `serve` runs.
    """
    given = {
        "objective": None if objective == OBJECTIVES[0] else objective,
        **options.fit_settings(*constraints),
        "richardson": richardson,
    }
    recipe = Recipe(method, {key: value for key, value in given.items() if value not in (None, {})})
    ids = tuple(curve) if curve else None
    selection = Selection(text, station, sample, series, calibration, flag, ids)
    jobs = jobs or min(os.cpu_count() or 1, MAX_DEFAULT_JOBS)
    with Archive(db, create=False) as archive, _progress() as show:
        tally = reanalyse(
            archive,
            selection,
            recipe,
            circuit=circuit,
            jobs=jobs,
            restart=restart,
            redo_series=redo_series,
            show=show,
        )
    _report(tally, as_json)
    if tally.failed:
        raise typer.Exit(1)


@contextmanager
def _progress() -> Iterator[Callable[[Tally], None]]:
    """Show the count of curves, and then that of series."""
    with ExitStack() as stack:

        @cache
        def counter(total: int, what: str) -> Callable[[int], None]:
            return stack.enter_context(output.progress(total, what))

        def show(tally: Tally) -> None:
            if tally.series_total:
                counter(tally.series_total, "series analysed")(tally.series)
            else:
                counter(tally.total - tally.resumed, "curves fitted")(tally.fitted)

        yield show


def _report(tally: Tally, as_json: bool) -> None:
    for name, reason in tally.failures:
        output.print_error(f"{name}: {reason}")
    if more := tally.failed - len(tally.failures):
        output.print_error(f"{more} more failed; each reason is stored with its curve")
    if tally.disputed:
        output.print_warning(
            f"the station's fit disagrees on {tally.disputed} curve(s);"
            " see `ivstation list --flag station_disagrees`"
        )
    if tally.series_outdated:
        output.print_warning(
            f"{tally.series_outdated} series keep the band gap of another version of ivstation;"
            " --redo-series renews them"
        )
    if as_json:
        output.print_json({"ok": not tally.failed, **asdict(tally)})
        return
    resumed = f", after {tally.resumed} before the interruption" if tally.resumed else ""
    print(f"Analysed {tally.fitted} curve(s){resumed}, and {tally.series} series.", end=" ")
    print(f"{tally.failed} curve(s) failed.")
