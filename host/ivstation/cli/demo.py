"""`ivstation demo`: the whole system on a simulated station."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.cli.output import print_block, print_json, print_warning
from ivstation.cli.station_view import progress
from ivstation.demo import run_demo
from ivstation.formatting import explain, quantity


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where archive.db and report.html go.")
    ] = Path("ivstation-demo"),
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Measure a simulated diode from 10 to 100 °C, archive it and report its band gap."""
    with progress() as show:
        result = run_demo(out, show)
    if result.interpreter != "micropython":
        print_warning(f"MicroPython is not available, so the firmware ran on {result.interpreter}")
    if as_json:
        print_json({**vars(result), "archive": str(result.archive), "report": str(result.report)})
        return
    print_block(
        f"Simulated station, firmware on {result.interpreter}",
        [
            ("curves", f"{result.curves} in series {result.series}"),
            ("band gap", quantity(result.e_g_eV, result.stderr_eV, "eV")),
            *(("flag", explain(flag)) for flag in result.flags),
            ("true value", f"{result.true_e_g_eV:.4f} eV"),
            ("archive", str(result.archive)),
            ("report", str(result.report)),
        ],
    )
