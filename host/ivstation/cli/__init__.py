"""The `ivstation` command. Only the module of the command that runs is imported.

To add a command, list it under its task and give `ivstation.cli.<name>` either a Typer-annotated
function of the module's name, or a Typer `app` for a group.
"""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from ivcore import __version__
from ivstation.cli import output
from ivstation.errors import INTERRUPTED, IvstationError

_TASKS = {
    "Try it without hardware": {
        "demo": "Run the whole system on a simulated station and write a report.",
        "sim": "Run a simulated station.",
    },
    "Analyse curves": {
        "read": "Show how a file was understood.",
        "fit": "Fit the diode model to every curve.",
        "bandgap": "Derive the band gap from a temperature series.",
        "compare": "Run every method on a curve, side by side.",
        "study": "Rank the methods on the synthetic curves of Olikh 2015.",
    },
    "Assess solar cells and modules": {
        "table": "Tabulate solar cells: one row a curve, groups, yield and pairs.",
        "trend": "Show how figures move with time, irradiance or temperature.",
        "translate": "Translate lit curves to standard or other conditions.",
        "health": "Judge a module or cell by its datasheet or its earlier curves.",
    },
    "Hand on the results": {
        "report": "Write one page of curves, verdicts and plots, to hand on.",
        "export": "Write curves, results, a model, a figure or a stability log.",
    },
    "Measure": {
        "meter": "Make a source meter a station, or take one curve with it.",
        "station": "Drive a station: sweeps, temperature, series, calibration.",
        "serve": "Receive curves from stations and archive them.",
    },
    "Keep an archive": {
        "import": "Store the curves of files in an archive.",
        "list": "List or search the archived curves.",
        "runs": "List the archived stability runs.",
        "edit": "Correct, move or exclude archived curves, and undo that.",
        "reanalyze": "Fit archived curves again, and store the results.",
        "original": "Get an imported file back, byte for byte.",
        "backup": "Copy an archive safely, even while it is in use.",
    },
    "Set up a station or a lab": {
        "deploy": "Install or upgrade the firmware on a board.",
        "credentials": "Create the web token and the passwords of a lab.",
    },
}
COMMANDS = {name: summary for task in _TASKS.values() for name, summary in task.items()}
# These ask questions, run until they are stopped, or show what a station is doing.
_OWN_DISPLAY = {"credentials", "demo", "deploy", "meter", "serve", "sim", "station"}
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
        # Whatever a command does between its counted stages, a terminal shows that it is alive.
        watched = args[0] in COMMANDS.keys() - _OWN_DISPLAY and sys.stderr.isatty()
        with output.working("Working") if watched else nullcontext():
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
    for task, commands in _TASKS.items():
        for name, summary in commands.items():
            if name == chosen:
                _load(app, name, summary)
            else:
                app.command(name, help=summary, rich_help_panel=task)(_listed_only)
    return app


def _load(app: typer.Typer, name: str, summary: str) -> None:
    module_name, function = _HOMES.get(name, (name, name))
    module = import_module(f"{__name__}.{module_name}")
    if isinstance(getattr(module, "app", None), typer.Typer):
        app.add_typer(module.app, name=name, short_help=summary)
    else:
        app.command(name, short_help=summary)(getattr(module, function))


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
    """Measure, fit and archive the I-V curves of diodes and solar cells.

    Start with `ivstation demo`, or `ivstation fit FILE`. Every command has its own --help.
    """
