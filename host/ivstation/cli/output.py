"""What commands print. Users' text stays text: no markup and no escape codes get through."""

import io
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_json_printed = False


def start() -> None:
    """Begin a command. A terminal that lacks a character gets its escape, not a crash."""
    global _json_printed
    _json_printed = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def plain(text: object) -> str:
    """The text with its control characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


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
    print("Error:", "\n".join(map(plain, message.split("\n"))), file=sys.stderr)


def print_warning(message: str) -> None:
    """Print a warning to standard error."""
    print("Warning:", plain(message), file=sys.stderr)


def print_block(title: str, rows: Iterable[Sequence[str]]) -> None:
    """Print a title over aligned labels and values. Nothing is cut to fit the terminal."""
    rows = list(rows)
    width = max((len(label) for label, _ in rows), default=0)
    print(plain(title))
    for label, value in rows:
        print(f"  {label:<{width}}  {plain(value)}")
