"""`ivstation deploy`: install or upgrade the firmware."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ivstation.archive.rows import JsonObject
from ivstation.cli import output
from ivstation.cli.output import Json
from ivstation.errors import UsageError
from ivstation.stations.deploy import DeployError, station_settings, steps
from ivstation.stations.faults import explain_check
from ivstation.stations.links.base import parse_broker
from ivstation.stations.links.login import tls_settings

_BOARDS = ", ".join(station_settings.BOARDS)
_BUILDS = ", ".join(station_settings.BUILDS)
_OWNERS = {"wifi_password": "wifi_ssid", "broker_password": "broker_user"}
_NETWORK_TROUBLE = {
    "no_wifi": "the station has not joined the Wi-Fi; check wifi_ssid and wifi_password (2.4 GHz)",
    "unreachable": "the station cannot reach its broker; check --broker, and that it is running",
    "refused": "the broker refuses the station; check broker_user and broker_password",
    "untrusted": "the station does not trust the broker; check --broker-ca, and that the broker's"
    " certificate is in date and names the host in --broker",
}


def _text(metavar: str, summary: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=summary)


def deploy(
    port: Annotated[
        str | None, _text("DEVICE", "The board's port. Default: find it.", "--port", "--serial")
    ] = None,
    bundle: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="Write to a folder, not to a board."),
    ] = None,
    name: Annotated[str | None, _text("NAME", "The station's name.", "--name", "--id")] = None,
    board: Annotated[str | None, _text("KIND", f"{_BOARDS}. Default: detect it.")] = None,
    wifi_ssid: Annotated[str | None, _text("SSID", "The Wi-Fi network.")] = None,
    broker: Annotated[str | None, _text("HOST:PORT", "The MQTT broker.")] = None,
    broker_user: Annotated[str | None, _text("USER", "The login at the broker.")] = None,
    broker_ca: Annotated[Path | None, _text("FILE", "Use TLS, and trust this CA.")] = None,
    settings_file: Annotated[
        Path | None, _text("FILE", "Settings as JSON. Options override them.", "--settings")
    ] = None,
    unset: Annotated[list[str] | None, _text("NAME", "Remove a stored setting.")] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh-settings", help="Drop every stored setting.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Stop a station that is busy.")] = False,
    self_test: Annotated[bool, typer.Option(help="Verify the instrument afterwards.")] = True,
    as_json: Json = False,
    build: Annotated[
        str | None, _text("KIND", f"{_BUILDS}. Default: the installed one, or reference.")
    ] = None,
) -> None:
    """Install the firmware on a board. An upgrade keeps its settings, calibration and curves.

    Passwords come from IVSTATION_WIFI_PASSWORD and IVSTATION_BROKER_PASSWORD, from the
    settings file, or from a prompt: other users can read a command line.
    """
    if port is not None and bundle is not None:
        raise UsageError("give --port or --bundle, not both")
    if port == "":
        raise UsageError("--port is empty; name a device, or leave it out to find the board")
    values = station_settings.read_file(settings_file) if settings_file else {}
    given = {"name": name, "board": board, "wifi_ssid": wifi_ssid, "broker_user": broker_user}
    given["build"] = build
    values.update({key: value for key, value in given.items() if value is not None})
    if broker is not None:
        values["broker_host"], values["broker_port"] = parse_broker(broker)
    if broker_ca is not None:
        values.update(tls_settings(broker_ca))
    _add_passwords(values, given)
    changes = station_settings.Changes({**values, **dict.fromkeys(unset or [])}, fresh)

    def progress(text: str) -> None:
        print(output.plain(text), file=sys.stderr if as_json else sys.stdout, flush=True)

    with output.working("Installing"):
        if bundle is not None:
            report = steps.to_folder(bundle, changes, progress)
        else:
            report = steps.to_board(port, changes, progress, force, self_test)
    _show(report, unset or [], as_json)


def _add_passwords(values: JsonObject, given: dict[str, str | None]) -> None:
    for secret, owner in _OWNERS.items():
        if (text := os.environ.get(f"IVSTATION_{secret.upper()}")) is not None:
            values[secret] = text
        elif given[owner] and secret not in values and sys.stdin.isatty():
            question = f"{secret} (Enter keeps the stored one)"
            if text := typer.prompt(question, "", hide_input=True, show_default=False, err=True):
                values[secret] = text


def _warn(stored: JsonObject, unset: list[str]) -> None:
    host = stored.get("broker_host") or ""
    if host == "localhost" or host.startswith("127."):
        output.print_warning(f"to a board, {host} is itself; give the broker's network address")
    for secret, owner in _OWNERS.items():
        if stored.get(owner) and secret not in stored:
            output.print_warning(f"{owner} has no password; set IVSTATION_{secret.upper()}")
    for key in unset:
        if key not in station_settings.NAMES:
            output.print_warning(f"--unset {key}: the station has no setting of that name")


def _show(report: steps.Deployment, unset: list[str], as_json: bool) -> None:
    _warn(report["settings"], unset)
    if trouble := _NETWORK_TROUBLE.get(report.get("broker") or ""):
        output.print_warning(trouble)
    result = report.get("self_test")
    ok = result is None or result["ok"]
    if as_json:
        output.print_json({"ok": ok, **report})
    else:
        title = f"Firmware {report['firmware']}, {report['mpy_bytes'] / 1000:.1f} kB of .mpy, is in"
        rows = [(key, str(value)) for key, value in report["settings"].items() if key != "format"]
        output.print_block(f"{title} {report.get('bundle') or report['port']}", rows)
        if result and ok:
            print(f"The self-test passed all {len(result['checks'])} checks.")
    if result and not ok:
        failed = [f"\n  {explain_check(check)}" for check in result["checks"] if not check["ok"]]
        raise DeployError(
            "the firmware is installed, but its self-test failed. "
            + _wiring_advice(report["build"])
            + "".join(failed)
        )


def _wiring_advice(build: str) -> str:
    if build == "reference":
        return (
            "Check the wiring and the 5 V supply: USB alone does not power the converters."
            " For a starter station, add --build."
        )
    return f"Check the wiring against the picture in docs/guide/{build}.md."
