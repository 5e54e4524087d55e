"""What commands print. Users' text stays text: no markup and no escape codes get through."""

import io
import json
import logging
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ivstation.formatting import block, plain_lines
from ivstation.formatting import plain as plain

if TYPE_CHECKING:
    from ivstation.curve import Entry

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

QUIET_S = 1.0  # a batch that is over by then shows no progress
_REDRAW_S, _LOG_EVERY_S = 0.1, 5.0

_json_printed = False

MAX_REPEATS = 20  # A warning that more curves share, as in a log of a day, is printed once.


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

    warned = [(curve.name, text) for curve in readable(entries) for text in curve.warnings]
    counts = Counter(text for _, text in warned)
    for name, text in warned:
        if counts[text] > MAX_REPEATS:
            print_warning(f"{name} and {counts.pop(text) - 1} more: {text}")
        elif counts[text]:
            print_warning(f"{name}: {text}")


def print_status(text: str) -> None:
    """Say on standard error how far the work is: in place on a terminal, and else as a line.

    An empty text clears the terminal's line.
    """
    if sys.stderr.isatty():
        print(f"\r{text:<60}\r", end="", file=sys.stderr, flush=True)
    elif text:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def progress(total: int, what: str = "curves fitted") -> Iterator[Callable[[int], None]]:
    """A function to call with the number done, which shows it with the time that is left."""
    started_s = time.monotonic()
    due_s, shown = started_s + QUIET_S, False

    def show(done: int) -> None:
        nonlocal due_s, shown
        now_s = time.monotonic()
        if now_s < due_s or not 0 < done < total:
            return
        left_s = (now_s - started_s) * (total - done) / done
        left = f"{left_s / 60:.0f} min" if left_s > 100 else f"{max(left_s, 1):.0f} s"
        print_status(f"{done}/{total} {what}, about {left} left")
        due_s, shown = now_s + (_REDRAW_S if sys.stderr.isatty() else _LOG_EVERY_S), True

    try:
        yield show
    finally:
        if shown:
            print_status("")


@contextmanager
def working(what: str) -> Iterator[None]:
    """Show the time spent on a search whose length is not known beforehand."""
    started_s, done = time.monotonic(), threading.Event()

    def tick() -> None:
        if done.wait(QUIET_S):
            return
        every_s = 1.0 if sys.stderr.isatty() else _LOG_EVERY_S
        while not done.is_set():
            print_status(f"{what}, {time.monotonic() - started_s:.0f} s so far")
            done.wait(every_s)
        print_status("")

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()


def print_block(title: str, rows: Iterable[Sequence[str]]) -> None:
    """Print a title over aligned labels and values. Nothing is cut to fit the terminal."""
    print(block(title, [(label, value) for label, value in rows]))
