"""`ivstation credentials`: create, add and revoke the secrets of a lab."""

from pathlib import Path
from typing import Annotated

import typer

from ivstation.cli import output
from ivstation.stations.access import OPERATOR, Credentials
from ivstation.stations.access.credentials import Issued, update, write_files


def credentials(
    file: Annotated[
        Path, typer.Argument(dir_okay=False, help="Created if it does not exist.")
    ] = Path("credentials.json"),
    station: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Add a station; may be repeated.")
    ] = None,
    revoke: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Remove a station; may be repeated.")
    ] = None,
    new_token: Annotated[bool, typer.Option("--new-token", help="Replace the web token.")] = False,
    new_operator: Annotated[
        bool, typer.Option("--new-operator", help="Replace the operator's password.")
    ] = False,
    mosquitto_folder: Annotated[
        Path | None,
        typer.Option(
            "--mosquitto",
            metavar="DIR",
            file_okay=False,
            help="Also write Mosquitto's password and ACL files.",
        ),
    ] = None,
    as_json: output.Json = False,
) -> None:
    """Create the web token, the operator's login and a password for each station.

    Each secret is shown once: the file keeps only hashes. A running service follows the file.
    """
    issued = update(file, station or (), revoke or (), new_token, new_operator)
    stored = Credentials.load(file)
    # Shown first, so that a failure below cannot lose them.
    if as_json:
        secrets = {"token": issued.token, "passwords": issued.passwords}
        output.print_json({"ok": True, "file": str(file), "stations": stored.stations(), **secrets})
    else:
        _show(stored, issued)
    if mosquitto_folder is not None:
        written = write_files(stored, mosquitto_folder)
        if not as_json:
            print(output.plain(f"Wrote {written[0]} and {written[1]}; reload Mosquitto."))


def _show(stored: Credentials, issued: Issued) -> None:
    print(output.plain(f"Stations in {stored.path}: {', '.join(stored.stations()) or 'none'}"))
    rows = [("web token", issued.token)] if issued.token else []
    for user, password in issued.passwords.items():
        rows.append((f"{'user' if user == OPERATOR else 'station'} {user}", password))
    if rows:
        print("Keep these now. They cannot be shown again.")
    for label, text in rows:
        print(f"  {label:<20} {text}")
