"""`ivstation original`: an imported file, back out of the archive."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.archive import Archive
from ivstation.cli import output
from ivstation.errors import IvstationError


def original(
    curve: Annotated[str, typer.Argument(metavar="ID", help="A curve that came from the file.")],
    db: Annotated[Path, typer.Option(help="The archive.")],
    out: Annotated[
        Path, typer.Option(help="A new file, or a folder to hold it under its own name.")
    ] = Path(),
) -> None:
    """Write the file that a curve was imported from, byte for byte. Nothing is overwritten."""
    with Archive(db, readonly=True) as archive:
        archive.require((curve,))
        found = archive.original(curve)
    if found is None:
        raise IvstationError(f"{curve} was not imported from a file; use `ivstation export`")
    path = out / Path(found.name).name if out.is_dir() else out
    try:
        with path.open("xb") as file:
            file.write(found.data)
    except OSError as error:
        raise IvstationError(
            f"cannot write {path}: {error.strerror}; choose another --out"
        ) from None
    print(output.plain(f"Wrote {path}"))
