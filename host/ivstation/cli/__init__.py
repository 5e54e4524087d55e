"""The `ivstation` command. Only the module of the command that runs is imported.

To add a command, list it in COMMANDS and give `ivstation.cli.<name>` either a Typer-annotated
function of the module's name, or a Typer `app` for a group.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from ivcore import __version__
from ivstation.cli import output
from ivstation.errors import INTERRUPTED, IvstationError

COMMANDS = {
    "demo": "Run the whole system on a simulated station and write a report.",
    "read": "Show how a file was understood.",
    "fit": "Fit the diode model to every curve.",
    "table": "Tabulate solar cells: one row a curve, groups, yield and pairs.",
    "compare": "Run every method on a curve, side by side.",
    "bandgap": "Derive the band gap from a temperature series.",
    "translate": "Translate lit curves to standard or other conditions.",
    "health": "Judge a module or cell by its datasheet or its earlier curves.",
    "report": "Write one page of curves, verdicts and plots, to hand on.",
    "trend": "Show how figures move with time, irradiance or temperature.",
    "study": "Rank the methods on the synthetic curves of Olikh 2015.",
    "serve": "Receive curves from stations and archive them.",
    "credentials": "Create the web token and the passwords of a lab.",
    "sim": "Run a simulated station.",
    "meter": "Make a source meter a station, or take one curve with it.",
    "import": "Store the curves of files in an archive.",
    "original": "Get an imported file back, byte for byte.",
    "list": "List or search the archived curves.",
    "edit": "Correct, move or exclude archived curves, and undo that.",
    "runs": "List the archived stability runs.",
    "export": "Write curves, results, a model, a figure or a stability log.",
    "reanalyze": "Fit archived curves again, and store the results.",
    "backup": "Copy an archive safely, even while it is in use.",
    "deploy": "Install or upgrade the firmware on a board.",
    "station": "Drive a station: status, temperature, sweeps, series, stability runs, calibration.",
}
_HOMES = {  # the module and the function, where they are not named as the command
    "backup": ("archive", "backup"),
    "import": ("import_files", "import_files"),
    "list": ("archive", "list_curves"),
    "original": ("archive", "original"),
    "runs": ("archive", "runs"),
}
_CONTEXT = {"help_option_names": ["-h", "--help"]}


def main(argv: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit: 0 if all went well, 1 on a failure, 2 for a wrong call."""
    sys.exit(run(sys.argv[1:] if argv is None else argv))


def run(argv: Sequence[str]) -> int:
    """Run the command line and return its exit status."""
    args = [*argv] or ["--help"]
    if args[0] == "help":
        args = [*args[1:], "--help"]
    output.start()
    try:
        command = typer.main.get_command(_app(args[0]))
        _bare_switches(command)
        status = command.main(args, prog_name="ivstation", standalone_mode=False)
    except IvstationError as error:
        return _fail(str(error), error.exit_status, args)
    except OSError as error:
        return _fail(str(error), 1, args)
    except (typer.Abort, KeyboardInterrupt):
        return _fail("interrupted", INTERRUPTED, args)
    except Exception as error:
        # The parser's errors. Typer exports no base class for them, and its home has moved.
        if not hasattr(error, "format_message"):
            raise
        path = getattr(getattr(error, "ctx", None), "command_path", "ivstation")
        message = f"{error.format_message()} (see '{path} --help')".strip()
        return _fail(message, getattr(error, "exit_code", 2), args)
    return status if isinstance(status, int) else 0


def _fail(message: str, status: int, args: Sequence[str]) -> int:
    output.print_error(message)
    if "--json" in args and not output.json_was_printed():
        output.print_json({"ok": False, "error": message})
    return status


def _app(chosen: str) -> typer.Typer:
    app = typer.Typer(add_completion=False, context_settings=_CONTEXT)
    app.callback()(_root)
    for name, summary in COMMANDS.items():
        if name != chosen:
            app.command(name, help=summary)(_listed_only)
            continue
        module_name, function = _HOMES.get(name, (name, name))
        module = import_module(f"{__name__}.{module_name}")
        if isinstance(getattr(module, "app", None), typer.Typer):
            app.add_typer(module.app, name=name, short_help=summary)
        else:
            app.command(name, short_help=summary)(getattr(module, function))
    return app


def _bare_switches(command: Any) -> None:
    """Some versions of Typer show a switch as if it took a value, `<bool>`."""
    for parameter in command.get_params(command.context_class(command, **_CONTEXT)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif parameter.param_type_name == "argument":  # and a Python type, `<list[Path]>`
            parameter.display_type_rich = lambda ctx: None
    for subcommand in getattr(command, "commands", {}).values():
        _bare_switches(subcommand)


def _listed_only() -> None:
    """Stands in the help for a command that was not loaded."""
    raise typer.BadParameter("the command must come first")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ivstation {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Measure, fit and archive the I-V curves of diodes and solar cells."""
