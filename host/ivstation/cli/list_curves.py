"""`ivstation list`: the archived curves."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ivstation.archive import Archive
from ivstation.cli.output import plain, print_json
from ivstation.cli.station_view import celsius
from ivstation.formatting import local_time

HEADINGS = (
    "id",
    "station",
    "series",
    "measured",
    "received",
    "temperature",
    "points",
    "sample",
    "flags",
)


def list_curves(
    db: Annotated[Path, typer.Option(help="The archive.")],
    station: Annotated[str | None, typer.Option(help="Only this station's curves.")] = None,
    series: Annotated[str | None, typer.Option(help="Only the curves of this job.")] = None,
    sample: Annotated[str | None, typer.Option(help="Only this sample's curves.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List the archived curves, oldest first. Safe while `ivstation serve` runs."""
    with Archive(db, readonly=True) as archive:
        curves = archive.summaries(station, series, sample)
    if as_json:
        print_json({"curves": curves})
    elif not curves:
        print("No curves.")
    else:
        rows = [HEADINGS, *map(_row, curves)]
        widths = [max(map(len, column)) for column in zip(*rows)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())


def _row(curve: dict[str, Any]) -> tuple[str, ...]:
    return (
        curve["id"],
        curve["station"],
        curve["series"] or "-",
        local_time(curve["time_s"]),
        local_time(curve["received_s"]),
        celsius(curve["temperature_K"]),
        str(curve["points"]),
        plain(curve["sample"] or "-"),
        plain(" ".join(curve["flags"])),
    )
