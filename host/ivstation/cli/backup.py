"""`ivstation backup`: a checked copy of an archive."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.archive.backup import back_up
from ivstation.cli.output import plain, print_json


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy; must not exist.")],
    db: Annotated[Path, typer.Option(help="The archive.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Copy an archive to one new file, and check the copy. Safe while `ivstation serve` runs."""
    curves = back_up(db, target)
    if as_json:
        print_json({"ok": True, "path": str(target), "curves": curves})
    else:
        print(f"Copied {curves} curve(s) to {plain(target)} and checked the copy.")
