"""The options that search an archive."""

from typing import Annotated

import typer

Text = Annotated[
    str | None,
    typer.Option(
        "--text",
        "--search",
        metavar="WORDS",
        help="Words that all occur in the id, station, series, sample, calibration or notes.",
    ),
]
Station = Annotated[str | None, typer.Option(help="Only this station's curves.")]
Series = Annotated[str | None, typer.Option(help="Only the curves of this series id.")]
Sample = Annotated[str | None, typer.Option(help="Only this sample's curves.")]
Calibration = Annotated[str | None, typer.Option(help="Only curves with this calibration id.")]
Flag = Annotated[
    str | None, typer.Option(help="Only curves with this flag, such as station_disagrees.")
]
