"""What commands print. Users' text stays text: no markup and no escape codes get through."""

import io
import json
import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ivstation.formatting import block, plain_lines
from ivstation.formatting import plain as plain

if TYPE_CHECKING:
    from ivstation.curve import Entry

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

_json_printed = False


class LogFormatter(logging.Formatter):
    """Keeps a message on one line, and escape codes out of it and out of its traceback."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return plain(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        return plain_lines(super().format(record))


def start() -> None:
    """Begin a command. A terminal that lacks a character gets its escape, not a crash."""
    global _json_printed
    _json_printed = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if logging.lastResort:  # it prints the warnings of every logger without a handler
        logging.lastResort.setFormatter(LogFormatter())


def print_json(document: Mapping[str, Any]) -> None:
    """Print the one JSON object of a `--json` run."""
    global _json_printed
    print(json.dumps(document, allow_nan=False))
    _json_printed = True


def json_was_printed() -> bool:
    """Whether this command has already printed its JSON object."""
    return _json_printed


def print_error(message: str) -> None:
    """Print an error to standard error."""
    print("Error:", plain_lines(message), file=sys.stderr)


def print_warning(message: str) -> None:
    """Print a warning to standard error."""
    print("Warning:", plain(message), file=sys.stderr)


def print_warnings(entries: "Iterable[Entry]") -> None:
    """Print what the reader had to assume about each curve."""
    from ivstation.curve import readable  # and NumPy with it, which `--help` does without

    for curve in readable(entries):
        for warning in curve.warnings:
            print_warning(f"{curve.name}: {warning}")


def print_block(title: str, rows: Iterable[Sequence[str]]) -> None:
    """Print a title over aligned labels and values. Nothing is cut to fit the terminal."""
    print(block(title, [(label, value) for label, value in rows]))
