"""`ivstation station autotune` and `resume`."""

from typing import Annotated

import typer

from ivstation.cli.bundles import bundled
from ivstation.cli.station_args import LOCAL_BROKER, Json, Link, NoWait, parse_setpoint_K
from ivstation.cli.station_job import connect, report, run_job
from ivstation.errors import UsageError

TUNING_RANGE_K = (313.15, 343.15)


@bundled
def autotune(
    temperature: Annotated[
        str | None, typer.Option(help="Where to tune: 40 to 70 °C; 50 if unset.")
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Go back to the default gains; heat nothing.")
    ] = False,
    link: Link = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Heat the block for a few minutes to find the loop's gains, and store them."""
    args = {}
    if temperature is not None:
        if reset:
            raise UsageError("give --temperature or --reset, not both")
        args["temperature_K"] = parse_setpoint_K(temperature)
        if not TUNING_RANGE_K[0] <= args["temperature_K"] <= TUNING_RANGE_K[1]:
            raise UsageError("autotune works at 40 to 70 °C; its gains serve the whole range")
    if reset:
        with connect(*link) as client:
            report(client, client.command("reset_gains"), as_json)
    else:
        run_job(connect(*link), "autotune", args, no_wait, as_json)


@bundled
def resume(
    discard: Annotated[
        bool, typer.Option("--discard", help="Forget the series; its curves are kept.")
    ] = False,
    link: Link = LOCAL_BROKER,
    no_wait: NoWait = False,
    as_json: Json = False,
) -> None:
    """Go on with an interrupted series, from the first curve that it lacks."""
    if discard:
        with connect(*link) as client:
            report(client, client.command("resume", {"discard": True}), as_json)
    else:
        run_job(connect(*link), "resume", {}, no_wait, as_json)
